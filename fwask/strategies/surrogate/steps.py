"""The one record of pending steps: what each search expected of the sparks that it awaits."""

from collections.abc import Mapping
from dataclasses import field

import numpy as np

from fwask._data import Data, Floats, Ints
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.searcher import PendingStep


class _Unnumbered(Data):
    """A spark that has been proposed, and whose id is not known yet."""

    source: int
    kind: str
    x: Floats
    step: PendingStep | None


class PendingSteps(Data):
    """Pending steps by spark id.

    A spark gets its id after ``propose`` has returned, and a strategy that wraps this one may add,
    drop or reorder sparks before then. So steps are matched with ids at the next call.
    """

    by_id: dict[int, PendingStep] = field(default_factory=dict)
    unnumbered: tuple[_Unnumbered, ...] = ()
    first_id: int = 0  # The least id that those can get.

    def add(self, sparks: Sparks, steps: Mapping[int, PendingStep], next_id: int) -> "PendingSteps":
        """Record the steps of one search's proposal, which are given by row."""
        rows = np.flatnonzero(np.isin(sparks.kind, sparks.kind[list(steps)])).tolist()
        new = (
            _Unnumbered(
                int(sparks.source[row]), str(sparks.kind[row]), sparks.x[row], steps.get(row)
            )
            for row in rows
        )
        return self.replace(unnumbered=(*self.unnumbered, *new), first_id=next_id)

    def numbered(self, pending: Sparks, next_id: int) -> "PendingSteps":
        """Give each proposed step the id of the nearest new pending spark of its kind."""
        from scipy.optimize import linear_sum_assignment

        if not self.unnumbered or next_id == self.first_id:
            return self
        by_id, new = dict(self.by_id), pending[pending.ids >= self.first_id]
        for source, kind in dict.fromkeys((it.source, it.kind) for it in self.unnumbered):
            proposed = [it for it in self.unnumbered if (it.source, it.kind) == (source, kind)]
            handed_out = new[(new.source == source) & (new.kind == kind)]
            offsets = handed_out.x[:, None] - np.array([it.x for it in proposed])
            rows, columns = linear_sum_assignment(np.linalg.norm(offsets, axis=2))
            for row, column in zip(rows, columns, strict=True):
                if (step := proposed[column].step) is not None:
                    by_id[int(handed_out.ids[row])] = step
        return PendingSteps(by_id)

    def take(
        self, ids: Ints, pending: Sparks
    ) -> tuple["PendingSteps", tuple[PendingStep | None, ...]]:
        """Remove and return the steps of some sparks, and forget those no longer ``pending``."""
        by_id = dict(self.by_id)
        taken = tuple(by_id.pop(spark, None) for spark in ids.tolist())
        awaited = set(pending.ids.tolist()) if by_id else ()
        by_id = {spark: step for spark, step in by_id.items() if spark in awaited}
        return self.replace(by_id=by_id), taken
