"""The one store of results, which every searcher reads and only the portfolio writes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.models.pareto import nondominated, sparsity
from fwask.strategies.details import Parts
from fwask.strategies.state import violation
from fwask.strategies.surrogate.parts import PartTable, roles_of

Rank = tuple[float, float]
"""A result's violation and value. Tuples compare by the feasibility rule of Deb (2000)."""

UNRANKED = (math.inf, math.inf)

SHARED = -1  # The source of results from a global search, the initial design or the user.
OUTSIDE = -2  # The source of results that lie outside the cube.

# The limits that keep the cost of a proposal from growing with the run.
MAX_OBSERVATIONS = 1000
_AFTER_EVICTION, _BEST_KEPT, _FRONT_KEPT = 900, 100, 800
_MAX_PART_NUMBERS = 1_000_000
_PART_ROWS = (400, 800)  # Between these, the table of parts has four rows for each parameter.


class Observations(Data):
    """Results in the unit cube, a row for each.

    Attributes
    ----------
    serials : (n,)
        Each result's place in the order of arrival, by which a searcher can remember it.
    x : (n, d)
    values : (n,)
        Infinite for a failure.
    constraints : (n, m)
        Each holds when it is <= 0.
    losses : (n, k)
        A column for each objective if there are several, and otherwise none.
    source : (n,)
        The number of the local search that proposed each, `SHARED` or `OUTSIDE`.
    parts
        The parts of the latest successes, if the results have any. A selection of rows has none.
    """

    serials: Ints
    x: Floats
    values: Floats
    constraints: Floats
    losses: Floats
    source: Ints
    parts: PartTable | None = None

    @classmethod
    def empty(cls, d: int) -> "Observations":
        """Return a store with no results, for ``d`` parameters."""
        none, no_columns = np.empty(0, np.int64), np.empty((0, 0))
        return cls(none, np.empty((0, d)), np.empty(0), no_columns, no_columns, none)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Observations":
        return Observations(*(column[rows] for column in self._columns()))

    @property
    def count(self) -> int:
        """The number of results that the store has received, evicted ones included."""
        return int(self.serials[-1]) + 1 if len(self) else 0

    @property
    def succeeded(self) -> Bools:
        return self.values < np.inf

    @property
    def violation(self) -> Floats:
        """Each row's total violation. It is infinite for a failure, and above 0 if outside."""
        total = violation(self.constraints) + (self.source == OUTSIDE)
        return np.where(self.succeeded, total, np.inf)

    def ranking(self) -> Ints:
        """Order the rows, best first: feasible by value, infeasible by violation, then failed."""
        return np.lexsort((self.values, self.violation))

    def best(self) -> tuple[int, Rank]:
        """Return the best row and its rank."""
        row = int(self.ranking()[0])
        return row, (float(self.violation[row]), float(self.values[row]))

    def front(self) -> Ints:
        """Return the rows on the Pareto front or, while none is feasible, the least infeasible."""
        rows = np.flatnonzero(self.violation == 0)
        return rows[nondominated(self.losses[rows])] if len(rows) else self.ranking()[:1]

    def inside(self) -> "Observations":
        """Return the store without the results that lie outside the cube."""
        outside = self.source == OUTSIDE
        return self[~outside].replace(parts=self.parts) if outside.any() else self

    def with_serials(self, serials: Ints) -> "Observations":
        """Return the rows that have these serial numbers, in the order given."""
        return self[np.searchsorted(self.serials, serials)]

    def with_limit_parts(self, rows: Bools) -> "Observations":
        """Return some rows, with a constraint for each smooth part of a limit if those are known.

        A limit on an array is told as its worst element, which is harder to model than each is.
        Successes whose parts are no longer kept are left out, unless that would be most of them.
        """
        chosen = self[rows]
        if self.parts is None or self.parts.is_plain:
            return chosen
        known = np.isin(chosen.serials, self.parts.serials)
        if 2 * known.sum() <= chosen.succeeded.sum():
            return chosen
        limits = self.parts[np.isin(self.parts.serials, chosen.serials)].columns("limit")
        constraints = np.zeros((len(chosen), limits.shape[1]))
        constraints[known] = limits
        return chosen.replace(constraints=constraints)[known | ~chosen.succeeded]

    def near_failure(self, x: Floats) -> Bools:
        """Return whether the result nearest to each point failed, once some other has succeeded."""
        failed = ~self.succeeded
        if failed.all() or not failed.any():
            return np.zeros(len(x), dtype=bool)
        squares = np.square(self.x).sum(axis=1) - 2 * x @ self.x.T
        nearest: Bools = failed[squares.argmin(axis=1)]
        return nearest

    def extend(
        self, new: "Observations", parts: Sequence[Parts], needed: Ints, centres: Sequence[Floats]
    ) -> "Observations":
        """Add results, and evict old ones if the store is full.

        Parameters
        ----------
        new
            Rows whose serial numbers follow on from the store's.
        parts
            The parts of each new row, or ``()``.
        needed
            The serial numbers of rows that must stay.
        centres
            Points whose parts must stay.
        """
        columns = zip(self._columns(), new._columns(), strict=True)
        joined = Observations(*(_concatenate(old, more) for old, more in columns))
        joined = joined.replace(parts=self._extended_parts(new, parts, centres))
        if len(joined) <= MAX_OBSERVATIONS:
            return joined
        return joined[joined._survivors(needed)].replace(parts=joined.parts)

    def _columns(self) -> list[Any]:
        return [self.serials, self.x, self.values, self.constraints, self.losses, self.source]

    def _extended_parts(
        self, new: "Observations", parts: Sequence[Parts], centres: Sequence[Floats]
    ) -> PartTable | None:
        """Return the table with the new successes. Its oldest rows give way, but for centres.

        Once a success has come without parts, or with other roles than the rest, only values and
        constraints are tabulated, so that the rows stay comparable.
        """
        table, rows = self.parts, np.flatnonzero(new.succeeded & (new.source != OUTSIDE))
        if not len(rows):
            return table
        found = [parts[row] for row in rows.tolist()]
        roles = {roles_of(it) for it in found} | ({table.roles} if table is not None else set())
        if all(found) and len(roles) == 1 and not (table is not None and table.is_plain):
            added = PartTable.of(new.serials[rows], found)
        elif table is not None or new.constraints.size:
            added = PartTable.plain(new.serials[rows], new.values[rows], new.constraints[rows])
        else:
            return None
        if table is None or not table.is_like(added):
            return added
        d = self.x.shape[1]
        most = min(int(np.clip(4 * d, *_PART_ROWS)), _MAX_PART_NUMBERS // table.width)
        most = max(most, 3 * d + 6)
        kept = np.arange(len(table)) >= len(table) + len(added) - most
        if not kept.all():
            x = self.with_serials(table.serials).x
            for centre in centres:
                kept |= (x == centre).all(axis=1)
        return table[kept] + added

    def _survivors(self, needed: Ints) -> Bools:
        """Choose the rows that are needed, the best or the least crowded, and then the latest."""
        kept = np.isin(self.serials, needed)
        if self.parts is not None:
            kept |= np.isin(self.serials, self.parts.serials)
        if self.losses.shape[1]:
            front = self.front()
            if len(front) > _FRONT_KEPT:
                front = front[np.argsort(-sparsity(self.losses[front]), kind="stable")]
            kept[front[:_FRONT_KEPT]] = True
        else:
            kept[self.ranking()[:_BEST_KEPT]] = True
        latest = np.flatnonzero(~kept)[::-1]
        kept[latest[: max(_AFTER_EVICTION - kept.sum(), 0)]] = True
        kept[-1] = True  # `count` is read from the last row.
        return kept


def _concatenate(old: Any, new: Any) -> Any:
    """Append rows, padding with zeros: failures may come before any constraint is known."""
    if old.ndim == 2 and old.shape[1] != new.shape[1]:
        width = max(old.shape[1], new.shape[1])
        old, new = (np.pad(it, [(0, 0), (0, width - it.shape[1])]) for it in (old, new))
    return np.concatenate([old, new])
