"""The data that strategies pass around."""

from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwask._data import Bools, Data, Floats, Ints
from fwask.space import Box
from fwask.strategies.details import Details


class Sparks(Data):
    """Proposed points.

    Attributes
    ----------
    ids : (n,)
        What to hand back to ``tell``.
    x : (n, d)
        The points, in search coordinates.
    kind : (n,)
        The operator that made each, such as ``"explosion"``.
    source : (n,)
        The firework or particle that each came from, or -1.
    """

    ids: Ints
    x: Floats
    kind: NDArray[np.str_]
    source: Ints

    @classmethod
    def of(cls, x: Floats, kind: str, source: ArrayLike = -1) -> "Sparks":
        """Return new sparks of one kind. They get their ids when ``ask`` hands them out."""
        n = len(x)
        return cls(np.zeros(n, np.int64), x, np.full(n, kind), np.full(n, source, np.int64))

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Sparks":
        return Sparks(self.ids[rows], self.x[rows], self.kind[rows], self.source[rows])

    def __add__(self, other: "Sparks") -> "Sparks":
        if not (len(self) and len(other)):
            return self if len(self) else other
        return Sparks(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


class State(Data):
    """Everything a strategy knows. ``to_json`` and ``State.from_json`` save and restore it.

    Attributes
    ----------
    best_x : (d,) or None
        The best point told, feasible if any was.
    best_value
        Its value; infinite until something succeeds.
    box
        The coordinates being searched. Fixed parameters are left out of it, and out of
        ``pending`` and of what the strategy's own methods see.
    pending
        Sparks handed out and not yet told.
    evaluations
        The number of results told.
    memory
        Whatever the algorithm keeps.
    """

    box: Box
    pending: Sparks
    seed: int
    budget: int | None
    noisy: bool
    fixed: Floats  # One entry for each parameter: its fixed coordinate, or NaN.
    memory: Any = None
    evaluations: int = 0
    best_x: Floats | None = None
    best_value: float = np.inf
    best_violation: float = np.inf
    next_id: int = 0
    steps: int = 0  # With the seed, this is the whole random state.
    tolerance: float = 0.0  # A gain too small to be worth a trial.
    details: Details = field(default_factory=Details, repr=False)  # Private to fwask.


def violation(constraints: Floats) -> Floats:
    """Return the total violation of each row of constraints, ``(n, m)``; 0 where all hold."""
    total: Floats = np.clip(constraints, 0, 1e300).sum(axis=1)
    return total
