"""A history, the search that extends it and the journal that keeps it, changed in step."""

import contextlib
import dataclasses
import numbers
import os
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fwask._checks import check_count, check_range
from fwask._data import Floats, Ints
from fwask.goals import GoalError, Misfit, read_goals
from fwask.journal import events
from fwask.journal.file import JournalFile
from fwask.journal.values import Record
from fwask.optimizer import resume
from fwask.optimizer.sieve import Feasible, Sieve
from fwask.record.history import PENDING, History
from fwask.record.result import Result, summarize
from fwask.space import Layout
from fwask.strategies.base import Strategy, draw_seed
from fwask.strategies.catalogue import resolve
from fwask.trial import Outcome, Report, Trial, gist

_MOST_ASKED = 1_000_000
_SNAPSHOT_SECONDS = 1.0  # Of proposing, which is what a snapshot saves.


class Campaign:
    """What `Optimizer`, `minimize`, the command line and the adapters all drive.

    It deals in rows of the history and in points as numbers. ``inputs`` are the digests of what an
    external program is given; the other arguments are those of `Optimizer`, its goals
    among them.
    """

    def __init__(
        self,
        space: Layout,
        *,
        strategy: Strategy | str | None = None,
        seed: int | None = None,
        budget: int | None = None,
        direction: str = "minimize",
        noisy: bool = False,
        feasible: Feasible | None = None,
        x0: Any = None,
        journal: str | os.PathLike[str] | None = None,
        inputs: dict[str, str] | None = None,
        tolerance: float | None = None,
        **wanted: Any,
    ) -> None:
        for name, count in (("seed", seed), ("budget", budget)):
            if count is not None:
                check_count(name, count, 0)
        if tolerance is not None:
            check_range("tolerance", tolerance, 0, 1e300)
        self.tolerance = None if tolerance is None else float(tolerance)
        goals = read_goals(space, direction, **wanted)
        if goals.several and tolerance is not None:
            raise ValueError("tolerance is for one objective; with several, patience ends a run")
        chosen = None if strategy is None else resolve(strategy)
        self.history = History(space, goals, draw_seed() if seed is None else int(seed))
        self.budget, self.noisy = None if budget is None else int(budget), bool(noisy)
        self.lock = threading.RLock()
        self._for_program = inputs is not None
        sieve = Sieve(space, goals, feasible, x0, self._for_program)
        self._starts, self._doubted = sieve.starts, False
        self._unsaved_seconds = 0.0
        self._closed = self._ran_dry = False
        self._file = None if journal is None else JournalFile(Path(journal).resolve())
        wishes = resume.Wishes(
            chosen, seed is None, self.budget, self.noisy, sieve, inputs, self.tolerance
        )
        try:
            self.search = resume.open_search(self._file, self.history, wishes)
        except BaseException:
            if self._file is not None:
                self._file.close()
            raise

    def ask(self, n: int | None) -> Ints:
        """The rows of up to ``n`` new trials; None asks for the rest of a generation."""
        with self._changing() as history:
            left = _MOST_ASKED + 1 if self.budget is None else max(self.budget - history.spent, 0)
            if n is not None and min(n, left) > _MOST_ASKED:
                raise ValueError(f"at most {_MOST_ASKED:,} trials can be asked at once, not {n}")
            if n == 0 or left == 0:
                return np.arange(0)
            if len(self._starts):
                self._starts = self._starts[history.find(history.keys(self._starts)) < 0]
            rows = self._propose(n, self._starts[: min(n or left, left)])
            self._ran_dry = len(rows) < min(n or 1, left)
            return rows

    def trials(self, n: int) -> list[Trial]:
        """`ask`, for a user."""
        check_count("n", n, 0)
        with self.lock:
            return [self.history.trial(row) for row in self.ask(int(n)).tolist()]

    def tell(self, row: int, outcome: Outcome) -> Trial:
        """`record`, for a user."""
        with self.lock:
            if not isinstance(row, numbers.Integral) or not 0 <= row < self.history.count:
                raise ValueError(f"unknown trial id {row!r}: it was never asked")
            known = self.history.trial(int(row))
            if known.status == "pending":
                self.check_names(known.x, outcome)
                for advice in self.record(Report(known.id, outcome, finished=time.time())).advice:
                    warnings.warn(advice, stacklevel=3)
            elif not self.has_result(known.id, outcome):
                was = known.status if known.value is None else known.value
                raise ValueError(f"trial {row} already has another result ({was})")
            return self.history.trial(known.id)

    def expect(self, point: Floats) -> int:
        """The row of a pending trial at a point that is being evaluated elsewhere."""
        with self._changing() as history:
            row = int(history.find(history.keys(point[None]))[0])
            return row if row >= 0 else int(self._propose(1, point[None])[0])

    def record(self, report: Report) -> Report:
        """Returns the report as the goals judge it."""
        with self._changing() as history:
            if report.outcome.outputs and not self._doubted:
                self._doubted, x = True, history.trial(report.id).x
                advice = (*report.advice, *history.goals.doubts(x, report.outcome))
                report = dataclasses.replace(report, advice=advice)
            self._write([events.write_tell(report)] if self._file else [])
            return history.finish(report)

    def misfit(self, x: Any, returned: Outcome) -> Misfit | None:
        """Why the goals may be at fault, so long as they have fitted no result.

        A program that should give one number may print anything when it fails.
        """
        history, excused = self.history, returned.value is not None or self._for_program
        if history.best is not None or (history.goals.plain and excused):
            return None
        return history.goals.misfit(x, returned)

    def check_names(self, x: Any, returned: Outcome) -> None:
        """A result given by hand can be given again, so one with a wrong name is refused."""
        if (misfit := self.misfit(x, returned)) and misfit.certain:
            raise GoalError(misfit.message)

    def record_many(self, ids: Ints, values: Floats, started: float, finished: float) -> None:
        """`record`, for trials that gave a finite value and nothing else."""
        with self._changing() as history:
            pairs = zip(ids.tolist(), values.tolist(), strict=True) if self._file else ()
            reports = (Report(row, Outcome(value), started, finished, 0) for row, value in pairs)
            self._write([events.write_tell(report) for report in reports])
            history.finish_many(ids, values, started, finished)

    def add(self, point: Floats, report: Report) -> int:
        """Record a result from elsewhere, unless it is known, and return its row."""
        with self._changing() as history:
            row = int(history.find(history.keys(point[None]))[0])
            if row >= 0 and history["status"][row] == PENDING:
                self.record(dataclasses.replace(report, id=row))
            elif row < 0 or self.noisy or not self.has_result(row, report.outcome):
                row = history.count
                report = dataclasses.replace(report, id=row)
                self._write([events.write_add(history.space, point, report)] if self._file else [])
                history.add(point, report)
            return row

    def has_result(self, row: int, outcome: Outcome) -> bool:
        return gist(self.history.as_returned(row)) == gist(outcome)

    def withdraw(self, row: int) -> None:
        """Let the strategy stop waiting for a trial that a host library did not run as asked."""
        with self.lock:
            state = self.search.strategy.forget(self.search.state, self.history["spark"][row])
            self.search = dataclasses.replace(self.search, state=state)

    def result(self, stop: str | None = None) -> Result:
        with self.lock:
            history, name = self.history, type(self.search.strategy).__name__
            if stop is None and self._ran_dry and history.finished == history.count:
                stop = "exhausted" if self.search.has_seen_all(history) else "stalled"
            return summarize(history, name, self.budget, self.noisy, self.tolerance, stop)

    def close(self) -> None:
        with self.lock:
            if self._file is not None and not self._closed:
                self._closed = True
                with contextlib.closing(self._file):
                    resume.save(self._file, self.history, self.search)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[History]:
        """Every change goes to the journal first, so a failed write changes nothing."""
        with self.lock:
            if self._closed:
                raise ValueError("this Optimizer is closed")
            yield self.history

    def _write(self, records: list[Record]) -> None:
        if self._file is not None:
            self._file.append(records)

    def _propose(self, n: int | None, given: Floats) -> Ints:
        history, began = self.history, time.perf_counter()
        search, sparks = self.search.propose(history, n, given)
        if not len(sparks):
            return np.arange(0)
        now = time.time()
        if self._file is not None:
            self._unsaved_seconds += time.perf_counter() - began
            self._write([events.write_ask(history, sparks.x, sparks.kind, now, n, len(given))])
        self.search = search
        rows = history.append(sparks.x, sparks.kind, now, sparks.ids)
        if self._file is not None and self._unsaved_seconds > _SNAPSHOT_SECONDS:
            resume.save(self._file, history, search)
            self._unsaved_seconds = 0.0
        return rows
