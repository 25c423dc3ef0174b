"""Every trial of a run, in columns, so that a million of them stay small and quick."""

import copy
import dataclasses
import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fwask._data import Bools, Floats, Ints
from fwask.goals import Goals
from fwask.goals.anatomy import dissect
from fwask.outputs import Part
from fwask.record.gauge import Gauge
from fwask.space import Layout
from fwask.trial import Outcome, Report, Run, Status, Times, Trial

STATUSES: tuple[Status, ...] = ("pending", "done", "failed", "timeout")
PENDING, DONE, FAILED, TIMEOUT = range(4)

_BLANK_ROW = {
    "status": np.int8(PENDING),
    "loss": np.inf,  # The value to minimize; infinite unless done.
    "violation": np.inf,
    "kind": np.array(None),
    "asked": np.nan,
    "started": np.nan,
    "finished": np.nan,
    "worker": np.int32(-1),
    "spark": np.int64(-1),  # The strategy's id for it.
    "arrival": np.int64(-1),  # Row i holds the id of the i-th trial to finish.
}


class History:
    """The table of trials. A trial's id is its row; ``history["loss"]`` is a column."""

    def __init__(self, space: Layout, goals: Goals, seed: int) -> None:
        self.space, self.goals, self.seed = space, goals, seed
        self.direction, self.sign = goals.direction, goals.sign
        self.count = self.added = self.finished = 0
        self.best: int | None = None  # By the first objective, if there are several.
        self.losses: dict[int, Floats] = {}  # Of the successes, if there are several.
        self.outcomes: dict[int, Outcome] = {}  # Only those that say more than a value.
        self.returned: dict[int, Outcome] = {}  # As they came, where the goals made a difference.
        self.output_names: dict[str, None] = {}  # In order of appearance.
        self._gauge = Gauge(goals.scales)
        self._columns = {name: np.full(0, blank) for name, blank in _BLANK_ROW.items()}
        self._columns["numbers"] = np.empty((0, space.box.dimension))
        self._ids: dict[int, int] = {}  # By the hash of the point.
        self._salt = np.random.default_rng(0).integers(2**64, size=space.box.dimension, dtype="u8")

    def __getitem__(self, column: str) -> Any:
        return self._columns[column][: self.count]

    @property
    def spent(self) -> int:
        """Trials charged to the budget."""
        return self.count - self.added

    @property
    def distinct(self) -> int:
        return len(self._ids)

    def keys(self, numbers: Floats) -> list[int]:
        """A 64-bit hash of each point."""
        bits = (numbers + 0.0).view(np.uint64) + self._salt
        for _ in range(2):
            bits ^= bits >> np.uint64(32)
            bits *= self._salt | np.uint64(1)
        keys: list[int] = bits.sum(axis=1).tolist()
        return keys

    def find(self, keys: list[int]) -> Ints:
        """The id of the trial at each point, or -1."""
        return np.array([self._ids.get(key, -1) for key in keys], dtype=np.int64)

    def append(
        self, numbers: Floats, kinds: Any, now: float | None, sparks: ArrayLike = -1
    ) -> Ints:
        """Add pending trials, and return their ids."""
        rows = slice(self.count, self.count + len(numbers))
        if rows.stop > len(self._columns["loss"]):
            self._grow(max(64, rows.stop * 3 // 2))
        for name, value in (
            ("numbers", numbers),
            ("kind", kinds),
            ("asked", now),
            ("spark", sparks),
        ):
            self._columns[name][rows] = value
        self._ids.update(zip(self.keys(numbers), range(rows.start, rows.stop), strict=True))
        self.count = rows.stop
        return np.arange(rows.start, rows.stop)

    def add(self, numbers: Floats, report: Report) -> None:
        """Add a result from elsewhere."""
        self.append(numbers[None], "added", None)
        self.added += 1
        self.finish(report)

    def finish(self, report: Report) -> Report:
        """Take in a result, and return it as the goals judge it."""
        row, outcome, columns = report.id, report.outcome, self._columns
        if outcome.error is None and (outcome.value is None or not self.goals.plain):
            self.returned[row] = outcome
            outcome = self.goals.judge(self.space.point(columns["numbers"][row]), outcome)
            report = dataclasses.replace(report, outcome=outcome)
        columns["status"][row] = STATUSES.index(report.status)
        columns["started"][row], columns["finished"][row] = report.started, report.finished
        columns["worker"][row] = -1 if report.worker is None else report.worker
        columns["arrival"][self.finished] = row
        self.finished += 1
        if outcome.constraints or outcome.info or outcome.outputs or outcome.error is not None:
            self.outcomes[row] = outcome
            self.output_names.update(dict.fromkeys(outcome.outputs))
        if outcome.value is not None:
            columns["loss"][row] = self.sign * outcome.value
            if self.goals.several:
                x = self.space.point(columns["numbers"][row])
                self.losses[row] = self.goals.losses(x, self.returned[row])
            self._weigh(row)
        return report

    def as_returned(self, row: int) -> Outcome:
        """A finished trial's outcome, before the goals judged it."""
        outcome = self.returned.get(row) or self.outcomes.get(row)
        return outcome or Outcome(self.sign * float(self._columns["loss"][row]))

    def parts(self, row: int) -> tuple[Part, ...]:
        """Of a finished trial's objective and limits; none for a failure."""
        if self._columns["status"][row] != DONE:
            return ()
        if self.goals.several:
            return (Part("losses", self.losses[row]),)
        x = self.space.point(self._columns["numbers"][row])
        return dissect(self.goals, x, self.as_returned(row))

    def finish_many(self, ids: Ints, values: Floats, started: float, finished: float) -> None:
        """`finish`, for trials that gave a finite value and nothing else."""
        losses = self.sign * values
        for name, value in (
            ("status", DONE), ("loss", losses), ("violation", 0.0),
            ("started", started), ("finished", finished), ("worker", 0),
        ):  # fmt: skip
            self._columns[name][ids] = value
        self._columns["arrival"][self.finished : self.finished + len(ids)] = ids
        self.finished += len(ids)
        self._consider(int(ids[losses.argmin()]))

    def constraints(self, ids: Ints) -> Floats | None:
        """Shape ``(n, m)``. A constraint that a trial did not report counts as holding."""
        if not self.outcomes:
            return None
        rows = [self._scaled(row) for row in ids.tolist()]
        width = max(map(len, rows), default=0)
        return np.array([[*row, *[0.0] * (width - len(row))] for row in rows]) if width else None

    def fractions(self, rows: Ints | Bools) -> Floats:
        """The searched coordinates of some trials, in the unit cube."""
        box = self.space.box
        offsets = self.space.coordinates(self["numbers"][rows]) - box.lower
        return offsets[:, box.side > 0] / box.side[box.side > 0]

    def trial(self, row: int) -> Trial:
        cell = {name: column[row] for name, column in self._columns.items()}
        outcome = self.outcomes.get(row, _PLAIN)
        times = (float(cell[name]) for name in Times._fields)
        digest = hashlib.blake2s(f"{self.seed} {row}".encode(), digest_size=4).digest()
        return Trial(
            id=row,
            x=self.space.point(cell["numbers"]),
            status=STATUSES[cell["status"]],
            value=self.sign * float(cell["loss"]) if cell["status"] == DONE else None,
            error=outcome.error,
            info=dict(outcome.info),
            constraints=tuple(outcome.constraints),
            kind=cell["kind"],
            times=Times(*(None if math.isnan(time) else time for time in times)),
            worker=None if cell["worker"] < 0 else int(cell["worker"]),
            seed=int.from_bytes(digest) >> 1,
            outputs=dict(outcome.outputs),
            _others=(*(self.goals.signs * self.losses[row])[1:].tolist(),)
            if row in self.losses
            else (),
            _run=Run(self.seed, self.goals.rank, self.goals.data, (*self.space.conditions,)),
        )

    def frozen(self) -> "History":
        """A copy to read, which later results do not change. Points are shared: they never do."""
        frozen = copy.copy(self)
        frozen._columns = {name: self[name].copy() for name in _BLANK_ROW}
        frozen._columns["numbers"] = self["numbers"]
        frozen.outcomes, frozen.returned = dict(self.outcomes), dict(self.returned)
        frozen.output_names, frozen._ids = dict(self.output_names), {}
        frozen.losses = dict(self.losses)
        return frozen

    def rank(self, row: int) -> tuple[float, float, int]:
        """Lower is better. Ties go to the earlier trial, whichever finished first."""
        return self._columns["violation"][row], self._columns["loss"][row], row

    def _scaled(self, row: int) -> Sequence[float]:
        """The limits, each in its scale, and then the trial's own constraints."""
        constraints, limits = self.outcomes.get(row, _PLAIN).constraints, len(self.goals.limits)
        if not (limits and constraints):
            return constraints
        return [*self._gauge.scaled(np.array(constraints[-limits:])), *constraints[:-limits]]

    def _weigh(self, row: int) -> None:
        """Set a successful trial's violation; and the others', if it changes a scale."""
        rows, limits = [row], len(self.goals.limits)
        if limits:
            excesses = np.array(self.outcomes[row].constraints[-limits:])
            if self._gauge.note(excesses, self.count, row):
                rows += np.flatnonzero((self["status"] == DONE) & (self["violation"] > 0)).tolist()
        for each in rows:
            self._columns["violation"][each] = sum(
                min(max(c, 0), 1e300) for c in self._scaled(each)
            )
        for each in rows:
            self._consider(each)

    def _consider(self, row: int) -> None:
        if self.best is None or self.rank(row) < self.rank(self.best):
            self.best = row

    def _grow(self, capacity: int) -> None:
        for name, old in self._columns.items():
            new = np.empty((capacity, *old.shape[1:]), old.dtype)
            new[: self.count] = old[: self.count]
            if name in _BLANK_ROW:
                new[self.count :] = _BLANK_ROW[name]
            self._columns[name] = new


_PLAIN = Outcome(0.0)


class Trials(Sequence[Trial]):
    """A history as a read-only list, which makes each `Trial` when it is looked at."""

    def __init__(self, history: History) -> None:
        self._history = history

    def __len__(self) -> int:
        return self._history.count

    @overload
    def __getitem__(self, index: int) -> Trial: ...
    @overload
    def __getitem__(self, index: slice) -> list[Trial]: ...
    def __getitem__(self, index: int | slice) -> Trial | list[Trial]:
        rows = range(len(self))[index]
        if isinstance(rows, range):
            return [self._history.trial(row) for row in rows]
        return self._history.trial(rows)

    def __iter__(self) -> Iterator[Trial]:
        return map(self._history.trial, range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self)} trials>"
