"""Results as vectors of smooth numbers, which can be corrected and then put together again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.goals import Goals
from fwask.goals.decomposition import decompose, limit_owners
from fwask.models.sqp import CONSTRAINT
from fwask.record.history import History
from fwask.strategies.details import FullResult, Parts
from fwask.strategies.surrogate.parts import PartTable, roles_of
from fwask.trial import Outcome


class Reading(NamedTuple):
    """A successful outcome as the goals read it. The constraints are not scaled."""

    losses: Floats
    constraints: Floats
    parts: Parts


def read(goals: Goals, x: Any, returned: Outcome) -> Reading | None:
    """Return the reading of an outcome at a point; None if it is a failure."""
    outcome, measures = goals.judge(x, returned)
    if measures is None:
        return None
    parts = tuple((role, numbers) for role, numbers in decompose(goals, x, returned))
    return Reading(goals.signs * measures.objectives, np.array(outcome.constraints), parts)


def at_zero(goals: Goals, x: Any, returned: Outcome) -> Reading | None:
    """Return the reading of an outcome if all its numbers were 0; None if it would have none."""
    outputs = {name: 0 * it for name, it in returned.outputs.items()}
    value, constraints = returned.value and 0.0, [0.0] * len(returned.constraints)
    zero, own = (
        read(goals, x, Outcome(value, constraints, outputs=outputs)),
        read(goals, x, returned),
    )
    if zero is None or own is None or roles_of(zero.parts) != roles_of(own.parts):
        return None
    # Only the limits are of use. A loss of 0 might be far from all the others.
    parts = (a if a[0] == "limit" else b for a, b in zip(zero.parts, own.parts, strict=True))
    return own._replace(parts=tuple(parts))


def as_result(history: History, reading: Reading | None) -> FullResult:
    """Return a reading as a strategy is told it."""
    if reading is None:
        return FullResult(np.inf, np.empty(0))
    constraints = np.array(history.scaled(reading.constraints.tolist()), dtype=float)
    several = history.goals.several
    has_parts = not history.goals.plain and (len(constraints) or not several)
    parts, losses = reading.parts if has_parts else (), reading.losses if several else None
    return FullResult(float(reading.losses[0]), constraints, parts, losses)


class Vectors:
    """Some readings as the rows of one matrix, ``values``: their parts, and any further losses.

    A part whose length differs between them, as between two meshes, is reduced to one number.

    Attributes
    ----------
    is_limit
        Which columns have to be at most 0.
    """

    def __init__(self, goals: Goals, readings: Sequence[Reading]) -> None:
        self._goals, self._readings = goals, readings
        self._losses = np.array([it.losses for it in readings])
        parts = [it.parts for it in readings]
        if len({roles_of(it) for it in parts}) > 1:  # As where a parameter is inactive.
            parts = [
                (("peak", it.losses[:1]), *(p for p in it.parts if p[0] == "limit"))
                for it in readings
            ]
        self._table = PartTable.of(np.arange(len(readings)), parts)
        self._width = self._table.width
        self.values: Floats = np.hstack(
            [*self._table.blocks, self._losses[:, : len(goals.signs) * goals.several]]
        )
        self.is_limit: Bools = np.zeros(self.values.shape[1], dtype=bool)
        self.is_limit[: self._width] = self._table.composition.roles == CONSTRAINT

    def readings(self, rows: Ints, values: Floats) -> list[Reading]:
        """Return the readings that some rows would be, if they had these ``values``."""
        table, goals = self._table, self._goals
        ends = np.cumsum([block.shape[1] for block in table.blocks])
        blocks = np.hsplit(values[:, : self._width], ends[:-1])
        limits = [block for role, block in zip(table.roles, blocks, strict=True) if role == "limit"]
        worst = np.full((len(rows), len(goals.limits)), -np.inf)
        for owner, block in zip(limit_owners(goals), limits, strict=False):
            worst[:, owner] = np.maximum(worst[:, owner], block.max(axis=1))
        losses = values[:, self._width :] if goals.several else self._losses_of(values)[:, None]
        found = []
        for i, row in enumerate(rows.tolist()):
            own, rules = np.split(
                self._readings[row].constraints,
                [len(self._readings[row].constraints) - len(goals.limits)],
            )
            constraints = np.append(
                np.resize(limits[-1][i], len(own)), np.where(worst[i] > -np.inf, worst[i], rules)
            )
            parts = tuple((role, block[i]) for role, block in zip(table.roles, blocks, strict=True))
            found.append(Reading(losses[i], constraints, parts))
        return found

    def _losses_of(self, values: Floats) -> Floats:
        """Return the losses that parts add up to, by the increasing relation that the rows show."""
        sums = self._table.composition.objective(values[:, : self._width])
        known, first = np.unique(self._table.objective, return_index=True)
        losses = self._losses[first, 0]
        # Beyond its ends, the relation is extended by a secant.
        middle = (len(known) + 1) // 2 if len(known) > 1 else 0
        slope = (losses[middle] - losses[0]) / (known[middle] - known[0]) if middle else 1.0
        found: Floats = np.interp(sums, known, losses) + slope * (
            sums - sums.clip(known[0], known[-1])
        )
        return found
