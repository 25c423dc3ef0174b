"""A function that counts its calls and notes when each error target is first reached."""

from collections.abc import Callable
from typing import Any

import numpy as np

TARGETS = 10.0 ** np.linspace(2, -8, 51)


class Finished(BaseException):
    """The budget is spent or the last target is reached. No peer catches a BaseException."""


class Problem:
    """A function on the box [-5, 5], whose least value is ``optimum``."""

    def __init__(self, function: Callable, optimum: float, dimension: int, budget: int) -> None:
        self.function = function
        self.optimum = optimum
        self.dimension = dimension
        self.bounds = [(-5.0, 5.0)] * dimension
        self.budget = budget
        self.calls = 0
        self.error = np.inf  # The least so far.
        self.clock = 0.0  # Simulated time, kept by the solvers that have one.
        self.hits: list[int] = []
        self.hit_times: list[float] = []

    def __call__(self, x: Any) -> float:
        value = float(self.function(np.clip(np.asarray(x, dtype=float), -5, 5)))
        self.calls += 1
        self.error = min(self.error, value - self.optimum)
        while len(self.hits) < len(TARGETS) and self.error <= TARGETS[len(self.hits)]:
            self.hits.append(self.calls)
            self.hit_times.append(round(self.clock, 2))
        if self.calls >= self.budget or len(self.hits) == len(TARGETS):
            raise Finished
        return value
