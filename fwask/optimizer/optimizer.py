"""The manual loop."""

import contextlib
import dataclasses
import numbers
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from fwask._checks import check_count
from fwask._data import Floats, Ints
from fwask.history import PENDING, History, Trials
from fwask.journal import events
from fwask.journal.file import JournalError, JournalFile, read_lines, reading
from fwask.journal.header import Settings, difference, read_strategy, write_header, write_strategy
from fwask.journal.load import has_unsaved_info, warn_unsaved
from fwask.optimizer import resume
from fwask.optimizer.novelty import Feasible
from fwask.optimizer.search import Search
from fwask.result import Result, summarize
from fwask.space import Space
from fwask.strategies.base import Strategy, draw_seed
from fwask.strategies.catalogue import default_strategy, resolve
from fwask.trial import Outcome, Report, Trial, as_outcome

_MOST_ASKED = 1_000_000
_SNAPSHOT_SECONDS = 1.0  # Of proposing, which is what a snapshot saves.


class Optimizer:
    """Ask for points, evaluate them anywhere, and tell the results in any order.

    It can be shared between threads. With a journal, close it or use it in a ``with`` block.

    Parameters
    ----------
    direction
        ``"minimize"`` or ``"maximize"``.
    budget
        The most trials that ``ask`` hands out; None for no limit.
    space, strategy, seed, noisy, feasible, x0, journal
        As for `minimize`.

    Examples
    --------
    >>> opt = Optimizer({"length": (0, 10)}, seed=0, budget=20)
    >>> while trials := opt.ask(2):
    ...     for trial in trials:
    ...         _ = opt.tell(trial, (trial.x["length"] - 3) ** 2)
    >>> round(opt.best.x["length"], 2)
    3.0
    """

    def __init__(
        self,
        space: Any,
        *,
        strategy: Strategy | str | None = None,
        seed: int | None = None,
        budget: int | None = None,
        direction: str = "minimize",
        noisy: bool = False,
        feasible: Feasible | None = None,
        x0: Any = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        for name, count in (("seed", seed), ("budget", budget)):
            if count is not None:
                check_count(name, count, 0)
        if feasible is not None and not callable(feasible):
            raise TypeError(f"feasible must be a function of x, got {feasible!r}")
        chosen = None if strategy is None else resolve(strategy)
        self._history = History(Space(space), direction, draw_seed() if seed is None else int(seed))
        self._starts = _starting_points(self._history.space, x0, feasible)
        self._budget, self._noisy = None if budget is None else int(budget), bool(noisy)
        self._lock = threading.RLock()
        self._unsaved_seconds = 0.0
        self._closed = False
        self._file = None if journal is None else JournalFile(Path(journal).resolve())
        try:
            self._search = self._open(chosen, feasible, keep_seed=seed is None)
        except BaseException:
            if self._file is not None:
                self._file.close()
            raise

    def ask(self, n: int = 1) -> list[Trial]:
        """``n`` new trials; fewer only when the budget or a finite space is used up."""
        check_count("n", n, 0)
        with self._lock:
            return [self._history.trial(row) for row in self._ask(int(n)).tolist()]

    def tell(self, trial: Trial | int, value: Outcome | float | BaseException | None) -> Trial:
        """Record a trial's result, and return the trial as it now stands.

        ``value`` is a number or an `Outcome`; None, NaN, an infinity or an exception makes a
        failure. Telling the same result again changes nothing, and another is an error.
        """
        outcome = as_outcome(value)
        with self._lock:
            row = trial.id if isinstance(trial, Trial) else trial
            if not isinstance(row, numbers.Integral) or not 0 <= row < self._history.count:
                raise ValueError(f"unknown trial id {row!r}: it was never asked")
            known = self._history.trial(int(row))
            if known.status == "pending":
                self._record(Report(known.id, outcome, finished=time.time()))
            elif not _same_result(known, outcome):
                was = known.status if known.value is None else known.value
                raise ValueError(f"trial {row} already has another result ({was})")
            return self._history.trial(known.id)

    def add(self, x: Any, value: Outcome | float | BaseException | None) -> Trial:
        """Record a result obtained elsewhere. It steers the search and costs no budget.

        At a pending trial's point it is that trial's result. Unless the run is noisy, adding the
        same result again changes nothing.
        """
        return self._add(self._history.space._numbers(x), Report(-1, as_outcome(value)))

    @property
    def best(self) -> Trial | None:
        """The best trial, feasible if any is; in a noisy run, the one estimated to be best."""
        with self._lock:
            if self._noisy:
                return self.result().best
            return None if self._history.best is None else self._history.trial(self._history.best)

    @property
    def pending(self) -> list[Trial]:
        """Trials asked and not yet told."""
        with self._lock:
            rows = np.flatnonzero(self._history["status"] == PENDING)
            return [self._history.trial(row) for row in rows.tolist()]

    @property
    def trials(self) -> Sequence[Trial]:
        """Every trial so far, by id."""
        with self._lock:
            return Trials(self._history.frozen())

    def result(self) -> Result:
        """The run so far."""
        return self._result(None)

    def close(self) -> None:
        """Release the journal, if there is one. Results can still be read."""
        with self._lock:
            if self._file is not None and not self._closed:
                self._closed = True
                with contextlib.closing(self._file):
                    resume.save(self._file, self._history, self._search)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(
        self, strategy: Strategy | None, feasible: Feasible | None, keep_seed: bool
    ) -> Search:
        file, history, space = self._file, self._history, self._history.space
        lines = [] if file is None else read_lines(file.path)
        if file is not None and lines:
            records, last = resume.parse(file, lines)
            strategy = strategy or read_strategy(last.strategy)
            history.seed = last.seed if keep_seed else history.seed
        strategy = strategy or default_strategy(int((space._box.side > 0).sum()), self._budget)
        state = strategy.init(space, history.seed, self._budget, self._noisy)
        search = Search(strategy, state, feasible)
        if file is None:
            return search
        settings = Settings(write_strategy(strategy), history.seed, self._budget, self._noisy)
        header = write_header(space, history.direction, settings)
        if not lines:
            file.append([header])
            return search
        with reading(file.path, 1):
            why = difference(records[0], header)
        if why:
            raise JournalError(f"{file.path} is about another problem: {why}")
        if has_unsaved_info(lines):
            warn_unsaved(file.path)
        return resume.resume(file, lines, records, history, search, settings)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[History]:
        """Every change goes to the journal first, so a failed write changes nothing."""
        with self._lock:
            if self._closed:
                raise ValueError("this Optimizer is closed")
            yield self._history

    def _ask(self, n: int | None) -> Ints:
        with self._changing() as history:
            left = _MOST_ASKED + 1 if self._budget is None else max(self._budget - history.spent, 0)
            if n is not None and min(n, left) > _MOST_ASKED:
                raise ValueError(f"at most {_MOST_ASKED:,} trials can be asked at once, not {n}")
            if n == 0 or left == 0:
                return np.arange(0)
            if len(self._starts):
                self._starts = self._starts[history.find(history.keys(self._starts)) < 0]
            given, began = self._starts[: min(n or left, left)], time.perf_counter()
            search, sparks = self._search.propose(history, n, given)
            if not len(sparks):
                return np.arange(0)
            now = time.time()
            if self._file is not None:
                self._unsaved_seconds += time.perf_counter() - began
                self._file.append(
                    [events.write_ask(history, sparks.x, sparks.kind, now, n, len(given))]
                )
            self._search = search
            ids = history.append(sparks.x, sparks.kind, now, sparks.ids)
            if self._file is not None and self._unsaved_seconds > _SNAPSHOT_SECONDS:
                resume.save(self._file, history, search)
                self._unsaved_seconds = 0.0
            return ids

    def _record(self, report: Report) -> None:
        with self._changing() as history:
            if self._file is not None:
                self._file.append([events.write_tell(report)])
            history.finish(report)

    def _record_many(self, ids: Ints, values: Floats, started: float, finished: float) -> None:
        """`_record`, for trials that gave a finite value and nothing else."""
        with self._changing() as history:
            if self._file is not None:
                pairs = zip(ids.tolist(), values.tolist(), strict=True)
                reports = (
                    Report(row, Outcome(value), started, finished, 0) for row, value in pairs
                )
                self._file.append([events.write_tell(report) for report in reports])
            history.finish_many(ids, values, started, finished)

    def _add(self, point: Floats, report: Report) -> Trial:
        with self._changing() as history:
            row = int(history.find(history.keys(point[None]))[0])
            if row >= 0 and history["status"][row] == PENDING:
                self._record(dataclasses.replace(report, id=row))
            elif row < 0 or self._noisy or not _same_result(history.trial(row), report.outcome):
                row = history.count
                report = dataclasses.replace(report, id=row)
                if self._file is not None:
                    self._file.append([events.write_add(history.space, point, report)])
                history.add(point, report)
            return history.trial(row)

    def _withdraw(self, trial: Trial) -> None:
        """Let the strategy stop waiting for a trial that a host library did not run as asked."""
        with self._lock:
            search = self._search
            state = search.strategy.forget(search.state, self._history["spark"][trial.id])
            self._search = dataclasses.replace(search, state=state)

    def _result(self, stop: str | None) -> Result:
        with self._lock:
            name = type(self._search.strategy).__name__
            return summarize(self._history, name, self._budget, self._noisy, stop)


def _same_result(trial: Trial, outcome: Outcome) -> bool:
    return (trial.value, trial.constraints) == (outcome.value, outcome.constraints)


def _starting_points(space: Space, x0: Any, feasible: Feasible | None) -> Floats:
    """The distinct points of ``x0``, as numbers."""
    if x0 is None:
        x0 = []
    elif isinstance(x0, Mapping) or not np.iterable(x0) or any(map(np.isscalar, x0)):
        x0 = [x0 if np.iterable(x0) else [x0]]
    rows = {}
    for x in x0:
        try:
            row = space._numbers(x)
        except ValueError as error:
            raise ValueError(f"x0: {error}") from None
        if feasible is not None and not feasible(space._point(row)):
            raise ValueError(f"x0: feasible= rejects {x}")
        rows[tuple(row)] = row
    return np.reshape(list(rows.values()), (-1, space._box.dimension))
