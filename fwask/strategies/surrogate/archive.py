"""The results that fireworks build their models from, in the unit cube."""

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.strategies.state import violation
from fwask.strategies.surrogate import constants as k

MOST_RESULTS = 1000
SHARED, SPENT = -1, -2  # Sources: the wide model or the user; a firework that has burnt out.
BEYOND = -3  # A result from outside the box.


class Archive(Data):
    x: Floats
    values: Floats
    constraints: Floats
    source: Ints  # The number of the firework that each belongs to.

    @classmethod
    def empty(cls, d: int) -> "Archive":
        return cls(np.empty((0, d)), np.empty(0), np.empty((0, 0)), np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Archive":
        return Archive(self.x[rows], self.values[rows], self.constraints[rows], self.source[rows])

    @property
    def violation(self) -> Floats:
        """Infinite for a failure. To be outside the box is one too."""
        broken = violation(self.constraints) + (self.source == BEYOND)
        return np.where(np.isfinite(self.values), broken, np.inf)

    def ranking(self) -> Ints:
        """Rows from best to worst: feasible by value, infeasible by violation, then failed."""
        return np.lexsort((self.values, self.violation))

    def best(self) -> tuple[int, tuple[float, float]]:
        """The best row, with its violation and value."""
        row = int(self.ranking()[0])
        return row, (float(self.violation[row]), float(self.values[row]))

    def seen_by(self, number: int, inherits: bool) -> Bools:
        seen: Bools = (self.source == number) | (inherits & (self.source == SHARED))
        return seen

    def relabel(self, old: int, new: int) -> "Archive":
        return self.replace(source=np.where(self.source == old, new, self.source))

    def retire(self, number: int, centre: Floats) -> "Archive":
        """Keep a firework's best result and its wide ones; the rest say little about elsewhere."""
        squares = np.square(self.x - centre).mean(axis=1)
        near = (self.source == number) & (squares < k.RETIRED_RADIUS**2)
        order = self.ranking()
        near[order[near[order]][:1]] = False
        return self[~near].relabel(number, SPENT)

    def joined(self, new: "Archive") -> "Archive":
        width = max(self.constraints.shape[1], new.constraints.shape[1])
        return Archive(
            np.concatenate([self.x, new.x]),
            np.concatenate([self.values, new.values]),
            np.concatenate([_widen(self.constraints, width), _widen(new.constraints, width)]),
            np.concatenate([self.source, new.source]),
        )

    def extend(self, new: "Archive") -> "Archive":
        """Add results. Past the limit, the latest and the very best are kept."""
        if len(joined := self.joined(new)) <= MOST_RESULTS:
            return joined
        kept = np.arange(len(joined)) >= len(joined) - MOST_RESULTS * 8 // 10
        kept[joined.ranking()[: MOST_RESULTS // 10]] = True
        return joined[kept]


def _widen(constraints: Floats, width: int) -> Floats:
    """Failures may come before the number of constraints is known."""
    if constraints.shape[1] == width:
        return constraints
    return np.pad(constraints, [(0, 0), (0, width - constraints.shape[1])])
