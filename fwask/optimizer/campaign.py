"""A history, the search that extends it and the journal that keeps it, changed in step."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fwask._checks import check_count, check_range
from fwask._data import Floats, Ints
from fwask.evidence import curves
from fwask.evidence.imputation import to_complete
from fwask.goals import Goals, read_goals
from fwask.journal import events
from fwask.journal.earlier import digest_of, read_study
from fwask.journal.file import JournalFile
from fwask.journal.lines import JournalError
from fwask.journal.values import Record
from fwask.optimizer import resume
from fwask.optimizer.amending import Amend
from fwask.optimizer.designs import Design
from fwask.optimizer.feasibility import FeasibilityFilter, Feasible
from fwask.optimizer.recorder import Recorder
from fwask.optimizer.warm_start import read_warm_start
from fwask.record.columns import STOPPED
from fwask.record.history import History
from fwask.record.result import Result, evident_stop, summarize
from fwask.space import Layout
from fwask.strategies.base import Strategy, draw_seed
from fwask.strategies.catalogue import default_strategy, resolve
from fwask.trial import Trial, with_thresholds

_MOST_ASKED = 1_000_000
_SNAPSHOT_SECONDS = 1.0  # Time spent proposing, which a replay would repeat, between snapshots.


class Campaign(Recorder):
    """A run's history, search and journal, which are changed together under one lock.

    `Optimizer`, `minimize`, the command line and the integrations all drive one.

    It deals in rows of the history and in points as numbers. ``inputs`` are the digests of what
    makes up the model, which is an external program if ``for_program``. ``timed`` says that the run
    has a limit on its time. With a ``design`` it hands out those points and no others, and
    ``design_points`` has them. The other arguments are those of `Optimizer`, its goals among them.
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
        for_program: bool = False,
        timed: bool = False,
        tolerance: float | None = None,
        amend: Amend = False,
        warm_start: Any = None,
        stop_early: bool = False,
        design: Design | None = None,
        **wanted: Any,
    ) -> None:
        for name, count in (("seed", seed), ("budget", budget)):
            if count is not None:
                check_count(name, count, 0)
        if tolerance is not None:
            check_range("tolerance", tolerance, 0, 1e300)
        if not isinstance(amend, bool | Mapping) or (amend and journal is None):
            raise ValueError("amend needs a journal, and is True or a dict of values so far")
        self.tolerance = None if tolerance is None else float(tolerance)
        goals = read_goals(space, direction, **wanted)
        if goals.several and tolerance is not None:
            raise ValueError("tolerance is for one objective; with several, patience ends a run")
        _check_stop_early(stop_early, goals)
        if design is not None:
            design.check()
        chosen = None if strategy is None else resolve(strategy)
        history = History(space, goals, draw_seed() if seed is None else int(seed))
        super().__init__(history, bool(noisy), for_program)
        self.budget = None if budget is None else int(budget)
        self._by_default = strategy is None
        feasibility = FeasibilityFilter(space, goals, feasible, x0, self._for_program)
        self._starts = feasibility.starts
        self._unsaved_seconds = 0.0
        self.journal = None if journal is None else Path(journal).resolve()
        earlier = (
            None if warm_start is None else read_warm_start(warm_start, space, goals, self.journal)
        )
        self._file = None if self.journal is None else JournalFile(self.journal)
        request = resume.Request(
            chosen,
            seed is None,
            self.budget,
            self._noisy,
            feasibility,
            inputs,
            self.tolerance,
            amend,
            timed,
            stop_early,
        )
        try:
            self.search = resume.open_search(self._file, self.history, request)
            if earlier is not None:
                self._start_from(earlier)
            self.design_points = design and design.points(self.history, feasibility)
            self._kind_given = "sample" if design and design.name else "given"
            if self.design_points is not None:
                self._starts = self.design_points
                self._drop_known_starts()
        except BaseException:
            if self._file is not None:
                self._file.close()
            raise

    @property
    def lacks_models(self) -> bool:
        """Whether the size of the budget alone has led to a strategy without models."""
        dimension = self.search.state.box.dimension
        unlimited = default_strategy(dimension, None, self.history.goals.several)
        chosen = default_strategy(dimension, self.budget, self.history.goals.several)
        return self._by_default and self.search.strategy == chosen != unlimited

    def ask(self, n: int | None, horizon: int | None = None) -> Ints:
        """Return the rows of up to ``n`` new trials; None asks for the rest of a generation.

        ``horizon`` is as for `Search.propose`.
        """
        with self._changing() as history:
            if n is not None and min(n, self._left) > _MOST_ASKED:
                raise ValueError(f"at most {_MOST_ASKED:,} trials can be asked at once, not {n}")
            if n == 0 or (left := self._left) == 0:
                return np.arange(0)
            if self.design_points is not None:
                points = self._starts[: n or len(self._starts)]
                rows = self._propose(len(points), points) if len(points) else np.arange(0)
                self._starts = self._starts[len(points) :]
                return rows
            if len(self._starts):
                self._drop_known_starts()
            rows = self._propose(n, self._starts[: min(n or left, left)], horizon)
            is_cheap = (history["cost"][rows] < 1).any()  # The rest of the budget may be kept back.
            self._ran_dry = len(rows) < min(n or 1, left) and not is_cheap
            return rows

    @property
    def starts_left(self) -> int:
        """The number of points of ``x0``, or of the design, that are yet to be asked."""
        return len(self._starts)

    def _drop_known_starts(self) -> None:
        history = self.history
        keys = history.index.keys(self._starts)
        stopped = history.index.keys(history["numbers"][history["status"] == STOPPED])
        stopped = stopped if self.design_points is None else []  # A design is run whole.
        is_new = (history.index.find(keys) < 0) & [key not in stopped for key in keys]
        self._starts = self._starts[is_new]

    def __getstate__(self) -> dict[str, Any]:
        if self.journal is not None:
            raise TypeError(
                f"an Optimizer with a journal cannot be pickled or copied; open {self.journal} "
                "again, which has all of it"
            )
        with self.lock:
            return vars(self) | {"lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.RLock())

    def to_run(self, row: int) -> Trial:
        """Return a pending trial as a worker gets it, with the thresholds that stop it."""
        trial = self.history.trial(row)
        if self.search.stop_early and not self.history.goals.cases:
            return with_thresholds(trial, curves.thresholds(self.history, row))
        return trial

    @property
    def _left(self) -> int:
        """The number of whole trials that the budget still allows."""
        if self.budget is None:
            return _MOST_ASKED + 1
        return max(math.floor(self.budget - self.history.spent), 0)

    def _start_from(self, earlier: list[Record]) -> None:
        """Take these studies as the warm start, and restart the search if they are new."""
        history = self.history
        if [*map(digest_of, earlier)] != [it.digest for it in history.earlier]:
            self._write([{"event": "warm_start", "time": time.time(), "studies": earlier}])
            history.earlier = tuple(read_study(it, history.space) for it in earlier)
            self.search = self.search.restarted(history)

    def trials(self, n: int) -> list[Trial]:
        """Check a user's ``n``, and return the trials of `reopen` and then those of `ask`."""
        check_count("n", n, 0)
        with self.lock:
            rows = self.reopen(int(n)).tolist()
            rows += [] if rows else self.ask(int(n)).tolist()
            return [*map(self.to_run, rows)]

    def reopen(self, most: int | None = None) -> Ints:
        """Make pending again, and return, the next stopped trials that are worth completing.

        That costs no budget. It happens only before the search, started afresh, has had any result.
        """
        with self._changing() as history:
            if self.search.delivered or not history.goals.cases:
                return np.arange(0)
            rows = to_complete(history, self.search.feasibility.passes)[:most]
            if len(rows):
                self._write([{"event": "reopen", "time": time.time(), "ids": rows.tolist()}])
            for row in rows.tolist():
                history.reopen(row)
            return rows

    def expect(self, point: Floats) -> int:
        """Return the row at a point that is evaluated elsewhere; add a pending one if needed."""
        with self._changing() as history:
            row = history.index.row_at(point)
            return row if row >= 0 else int(self._propose(1, point[None])[0])

    def hold(self, point: Floats) -> None:
        """Make a pending trial of a point, if the budget allows."""
        with self._changing():
            if self._left:
                self._propose(1, point[None])

    def result(self, stop: str | None = None) -> Result:
        with self.lock:
            history, name = self.history, type(self.search.strategy).__name__
            stop = stop or self._why_dry()
            return summarize(history, name, self.budget, self.noisy, self.tolerance, stop)

    def note_stop(self, stop: str | None) -> None:
        """Record why a run has ended, or with None that it goes on, for those who read the journal.

        Nothing is written if they can tell already. Nor is a failure to write an error here.
        """
        with self._changing() as history, contextlib.suppress(OSError, JournalError):
            evident = evident_stop(history, self.budget, self.noisy)
            if (stop or evident) != (history.stop or evident):
                self._write([{"event": "stop", "reason": stop, "time": time.time()}])
                history.stop = stop

    def close(self) -> None:
        with self.lock:
            if self._file is not None and not self._closed:
                if self.history.stop is None:
                    self.note_stop(self._why_dry())
                self._closed = True
                with contextlib.closing(self._file):
                    resume.save(self._file, self.history, self.search)

    def _why_dry(self) -> str | None:
        """Return the reason for stopping if the last ask came up short and nothing is pending."""
        if not (self._ran_dry and self.history.finished == self.history.count):
            return None
        return "exhausted" if self.search.has_seen_all(self.history) else "stalled"

    def _propose(self, n: int | None, given: Floats, horizon: int | None = None) -> Ints:
        history, began = self.history, time.perf_counter()
        search, asked = self.search.propose(history, n, given, horizon)
        if not len(asked):
            return np.arange(0)
        kinds = np.where(asked.sparks.kind == "given", self._kind_given, asked.sparks.kind)
        now, sparks = time.time(), asked.sparks.replace(kind=kinds)
        if self._file is not None:
            self._unsaved_seconds += time.perf_counter() - began
            record = events.write_ask(
                history, sparks.x, sparks.kind, now, n, len(given), asked.cases
            )
            record |= {} if horizon is None else {"horizon": horizon}
            record |= {"reopened": asked.reopened} if asked.reopened else {}
            is_news = asked.misleading != history.misleading
            self._write([record | ({"misleading": asked.misleading} if is_news else {})])
        self.search, history.misleading = search, asked.misleading
        for row in asked.reopened:
            history.reopen(row)
        rows = history.append(sparks.x, sparks.kind, now, sparks.ids)
        for place, cases in asked.cases.items():
            history.narrow(int(rows[place]), cases)
            history.charge(int(rows[place]), len(cases) / len(history.goals.cases))
        rows = np.append(np.array(asked.reopened, dtype=np.int64), rows)
        if self._file is not None and self._unsaved_seconds > _SNAPSHOT_SECONDS:
            resume.save(self._file, history, search)
            self._unsaved_seconds = 0.0
        return rows


def _check_stop_early(stop_early: Any, goals: Goals) -> None:
    if not isinstance(stop_early, bool):
        raise TypeError(f"stop_early is True or False, got {stop_early!r}")
    if stop_early and goals.several and not goals.cases:
        raise ValueError(
            "stop_early can judge the steps of a trial by one objective, not by several"
        )
