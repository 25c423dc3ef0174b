"""Recording results, and revising them, in a journal and a history together."""

import contextlib
import dataclasses
import numbers
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fwask._data import Floats, Ints
from fwask.evaluations import WHOLE
from fwask.goals import GoalError, Mismatch
from fwask.goals.goals import offered_by
from fwask.goals.mismatch import doubts, doubts_over_cases, find_mismatch, find_unknown
from fwask.journal import events
from fwask.journal.file import JournalFile
from fwask.journal.values import Record
from fwask.optimizer.revising import earlier_result, merged, place_of
from fwask.optimizer.search import Search
from fwask.record.columns import CANCELLED, FAILED, PENDING
from fwask.record.history import History
from fwask.space.placing import Place
from fwask.trial import Outcome, Report, gist, same


class Recorder:
    """The part of a `Campaign` that takes in results. Each goes to the journal first.

    The subclass opens the journal and the search.
    """

    search: Search
    _file: JournalFile | None

    def __init__(self, history: History, noisy: bool, for_program: bool) -> None:
        self.history, self._noisy, self._for_program = history, noisy, for_program
        self.lock = threading.RLock()
        self._closed = False
        self._doubted = False  # The first outputs have been checked against the goals.
        self._ran_dry = False  # The last ask came up short, and nothing has been revised since.

    @property
    def noisy(self) -> bool:
        """Whether the run is noisy: by the user's word, or since a result has stated its error."""
        return self._noisy or self.history.has_stds

    def row(self, trial: object) -> int:
        """Return a user's trial id as a row; raise ValueError if there is no such trial."""
        if not isinstance(trial, numbers.Integral) or not 0 <= int(trial) < self.history.count:
            raise ValueError(f"unknown trial id {trial!r}: it was never asked")
        return int(trial)

    def record(self, report: Report, place: Place | None = None) -> Report:
        """Record a pending trial's result, and return the report as the goals judge it.

        ``place`` is where the trial really ran, if that is not where it was asked.
        """
        with self._changing() as history:
            if (
                report.outcome.outputs or (report.case and report.status == "done")
            ) and not self._doubted:
                self._doubted, x = True, history.trial(report.id).x
                goals = history.goals.in_case(report.case)
                advice = (*report.advice, *doubts(goals, x, report.outcome))
                advice += (*doubts_over_cases(history.goals, report.outcome),)
                report = dataclasses.replace(report, advice=advice)
            if place is None:
                self._write([events.write_tell(report)] if self._file else [])
            else:
                self._write([events.write_placed("tell", history.space, place, report)])
                history.move(report.id, place)
            return history.finish(report)

    def record_many(self, ids: Ints, values: Floats, started: float, finished: float) -> None:
        """Record, as `record` does, many trials that gave a finite value and nothing else."""
        with self._changing() as history:
            pairs = zip(ids.tolist(), values.tolist(), strict=True) if self._file else ()
            reports = (Report(row, Outcome(value), started, finished, 0) for row, value in pairs)
            self._write([events.write_tell(report) for report in reports])
            history.finish_many(ids, values, started, finished)

    def give_case(self, report: Report, place: Place | None = None) -> Report:
        """Record one case's result for a trial in any state, or correct it; return it as judged.

        A correction keeps what it does not name.
        """
        with self._changing() as history:
            row, results = report.id, history.case_results[report.id]
            status, old = history["status"][row], results.get(report.case or WHOLE)
            is_open = status == PENDING or (status >= FAILED and WHOLE not in results and not place)
            if old is None and is_open:
                return self.record(report, place)
            is_same = False
            if old is not None:
                earlier = old.report.outcome
                outcome = merged(earlier, report.outcome)
                report = dataclasses.replace(old.report, outcome=outcome)
                is_same = gist(outcome) == gist(earlier) and status != CANCELLED and not place
                if is_same and same(outcome.info, earlier.info):
                    return report
            place = place or place_of(history, row)
            record = events.write_placed("correct", history.space, place, report)
            with self._revising(row, record, not is_same):
                history.correct(report, place)
            return report

    def correct(self, row: int, outcome: Outcome, place: Place | None = None) -> None:
        """Give a finished or cancelled trial another result, which keeps what it does not name."""
        with self._changing() as history:
            known, old = history.trial(row), earlier_result(history, row)
            outcome = merged(old, outcome)
            material = (
                bool(place) or known.status == "cancelled" or not self.has_result(row, outcome)
            )
            if not material and old is not None and same(old.info, outcome.info):
                return
            place, late = place or place_of(history, row), known.status == "timeout"
            report = Report(row, outcome, *known.times[1:], known.worker, timed_out=late)
            record = events.write_placed("correct", history.space, place, report)
            with self._revising(row, record, material):
                history.correct(report, place)

    def cancel(self, row: int) -> None:
        with self._changing() as history:
            if history["status"][row] != CANCELLED:
                with self._revising(row, {"event": "cancel", "id": row}, True):
                    history.cancel(row)

    def add(self, point: Floats, report: Report) -> int:
        """Record a result from elsewhere, unless it is known, and return its row."""
        with self._changing() as history:
            row = history.index.row_at(point)
            if row >= 0 and history["status"][row] == PENDING:
                self.record(dataclasses.replace(report, id=row))
            elif row < 0 or self.noisy or not self.has_result(row, report.outcome):
                row = self.append(Place(point), report)
            return row

    def add_cases(self, point: Floats, reports: list[Report]) -> int:
        """Record the results of some cases from elsewhere, as `add` does, and return their row.

        They join the latest trial at their point, unless that has other results for those cases.
        """
        with self._changing() as history:
            here = (history["numbers"] == point).all(axis=1) & (history["status"] != CANCELLED)
            row = max({*np.flatnonzero(here).tolist()} - history.outside_points.keys(), default=-1)
            known = [
                gist(old.report.outcome) == gist(it.outcome) and not self.noisy
                for it in reports
                if (old := history.case_results[row].get(it.case or WHOLE))
            ]
            is_open = row >= 0 and WHOLE not in history.case_results[row]
            if not (all(known) and (known or is_open)) or (
                reports[0].case is None and not known and history["status"][row] != PENDING
            ):
                row, reports = self.append(Place(point), reports[0]), reports[1:]
            for report in reports:
                self.give_case(dataclasses.replace(report, id=row))
            return row

    def append(self, place: Place, report: Report, cancelled: bool = False) -> int:
        """Record a result from elsewhere as a new trial."""
        with self._changing() as history:
            report = dataclasses.replace(report, id=(row := history.count))
            if self._file is not None:
                record = events.write_placed("add", history.space, place, report)
                self._write([record | {"status": "cancelled" if cancelled else report.status}])
            if place.outside and place.outside.excluded:
                history.homes[row] = {}
            history.add(place, report)
            if cancelled:
                history.cancel(row)
            return row

    def has_result(self, row: int, outcome: Outcome) -> bool:
        """Return whether a finished trial already has this outcome, ignoring ``info``."""
        return gist(self.history.as_returned(row)) == gist(outcome)

    def mismatch(self, x: Any, returned: Outcome) -> Mismatch | None:
        """Return why the goals may not fit an outcome; always None once a trial has succeeded.

        A program that should give one number is exempt, since it may print anything when it fails.
        """
        history, excused = self.history, returned.value is not None or self._for_program
        if history.best is not None or (history.goals.plain and excused):
            return None
        return find_mismatch(history.goals, x, returned)

    def check_names(self, x: Any, returned: Outcome, case: str | None = None) -> None:
        """Raise `GoalError` if a result's output names certainly do not fit the goals.

        This is for results given by hand, which can be given again under the right names.
        """
        if case is None:
            mismatch = self.mismatch(x, returned)
        elif self.history.best is None and returned.error is None:
            outputs = [*returned.outputs, *([] if returned.value is None else ["value"])]
            mismatch = find_unknown(self.history.goals.in_case(case), offered_by(returned), outputs)
        else:
            return
        if mismatch and mismatch.certain:
            raise GoalError(mismatch.message)

    def withdraw(self, row: int) -> None:
        """Let the strategy stop waiting for a trial that a host library did not run as asked."""
        with self.lock:
            state = self.search.strategy.forget(self.search.state, self.history["spark"][row])
            self.search = dataclasses.replace(self.search, state=state)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[History]:
        """Hold the lock and yield the history, unless the campaign is closed.

        The block must write to the journal first, so that a failed write changes nothing.
        """
        with self.lock:
            if self._closed:
                raise ValueError("this Optimizer is closed")
            yield self.history

    @contextlib.contextmanager
    def _revising(self, row: int, record: Record, material: bool) -> Iterator[None]:
        """Write a revision's record, and let the block apply it to the history.

        A strategy cannot forget a result, so after a ``material`` change one that was told of the
        trial is restarted.
        """
        rebuild = material and self.search.has_learnt(self.history, row)
        self._write([record | {"time": time.time(), "rebuild": rebuild}])
        yield
        self._ran_dry = False
        if rebuild:
            self.search = self.search.restarted(self.history)

    def _write(self, records: list[Record]) -> None:
        if self._file is not None:
            self._file.append(records)
