"""A problem, written so that every solver can read it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Point = dict[str, Any]


class Knob(NamedTuple):
    """A range, or ``choices``. It is active only where its ``parent`` has these ``values``."""

    low: float = 0
    high: float = 1
    log: bool = False
    whole: bool = False
    choices: tuple[str, ...] = ()
    parent: str | None = None
    values: tuple[str, ...] = ()

    def is_active(self, x: Point) -> bool:
        return self.parent is None or x[self.parent] in self.values

    def at(self, share: float) -> Any:
        if self.choices:
            return self.choices[min(int(share * len(self.choices)), len(self.choices) - 1)]
        low, high = self.low, self.high
        value = low * (high / low) ** share if self.log else low + share * (high - low)
        return round(value) if self.whole else float(value)


@dataclass(frozen=True)
class Task:
    knobs: dict[str, Knob]  # Parents come first.
    losses: Callable[[list[Point]], np.ndarray]
    floor: float | None = None  # The least loss, if it is known.

    def at(self, shares: np.ndarray) -> Point:
        return {name: self.knobs[name].at(it) for name, it in zip(self.knobs, shares, strict=True)}

    def measure(self) -> dict[str, float]:
        """The median of random settings, and the floor: the best of three long searches."""
        from scipy.optimize import differential_evolution

        def losses(columns: np.ndarray) -> np.ndarray:
            return self.losses([*map(self.at, columns.T)])

        d, floor = len(self.knobs), self.floor
        median = float(np.median(losses(np.random.default_rng(0).random((d, 1000)))))
        if floor is None:
            long = {"popsize": 100 // d + 1, "maxiter": 80, "tol": 0, "polish": False}
            long |= {"vectorized": True, "updating": "deferred"}
            runs = (differential_evolution(losses, [(0, 1)] * d, rng=i, **long) for i in range(3))
            floor = min(float(run.fun) for run in runs)
        return {"median": median, "floor": floor}
