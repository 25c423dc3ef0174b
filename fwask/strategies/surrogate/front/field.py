"""The results of a run with several objectives."""

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.models.pareto import nondominated, normalize
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.front import constants as k

_MOST_RESULTS, _MOST_ON_FRONT = 1000, 800


class Field(Data):
    archive: Archive
    losses: Floats  # A row for each result; infinite for a failure.
    logs: tuple[Floats, ...] = ()  # As in `Atlas`.
    unfitted: int = 0
    turn: int = 0  # Sparks so far.

    def extend(self, new: Archive, losses: Floats) -> "Field":
        """Past the limit, the oldest that are off the front go, and the most crowded on it."""
        archive, losses = self.archive.joined(new), np.concatenate([self.losses, losses])
        field = self.replace(archive=archive, losses=losses, unfitted=self.unfitted + len(new))
        if len(archive) <= _MOST_RESULTS:
            return field
        front, kept = field.front(), np.zeros(len(archive), dtype=bool)
        kept[front[np.argsort(-gaps(losses[front]), kind="stable")[:_MOST_ON_FRONT]]] = True
        kept[np.flatnonzero(~kept)[kept.sum() - _MOST_RESULTS * 9 // 10 :]] = True
        return field.replace(archive=archive[kept], losses=losses[kept])

    def front(self) -> Ints:
        """The rows on it; or, while none is feasible, the least infeasible."""
        rows = np.flatnonzero(self.archive.violation == 0)
        return rows[nondominated(self.losses[rows])] if len(rows) else self.archive.ranking()[:1]

    def stretch(self, front: Ints, end: int | None, rng: np.random.Generator) -> Ints:
        """Part of the front, from its middle out: at an objective's ``end``, or where it's thin."""
        losses = self.losses[front]
        if end is None:
            chances = gaps(losses).clip(1e-9, 0.3) ** 2
            middle = rng.choice(len(front), p=chances / chances.sum())
        else:
            middle = int(losses[:, end].argmin())
        scaled = normalize(losses, losses)
        return front[
            np.argsort(np.square(scaled - scaled[middle]).sum(axis=1), kind="stable")[: k.STRETCH]
        ]

    def round(self, x: Floats, row: int, rng: np.random.Generator) -> Bools:
        """The results for a model: those near one, in ``x``, and a sample of the rest."""
        order = np.argsort(np.square(x - x[row]).sum(axis=1), kind="stable")
        chosen = np.zeros(len(x), dtype=bool)
        chosen[order[: k.NEAR]] = chosen[rng.permutation(order[k.NEAR :])[: k.FAR]] = True
        return chosen


def gaps(losses: Floats) -> Floats:
    """How thin a front is at each point, in extents; infinite at its ends."""
    from scipy.spatial import KDTree

    scaled, count = normalize(losses, losses), min(losses.shape[1] + 1, len(losses))
    found: Floats = KDTree(scaled).query(scaled, [count])[0][:, 0]
    found[losses.argmin(axis=0)] = np.inf
    return found
