"""The changes that a run makes to its trials: asking, finishing, correcting and cancelling."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwask._data import Floats, Ints
from fwask.evaluations import WHOLE
from fwask.record.columns import (
    CANCELLED,
    DONE,
    PENDING,
    STOPPED,
    grown,
)
from fwask.record.judging import JudgedTrials
from fwask.space.placing import Place
from fwask.trial import Outcome, Report


class History(JudgedTrials):
    """The table of a run's trials. `StoredTrials` has its data, and `JudgedTrials` its ranking."""

    def narrow(self, row: int, cases: Iterable[str]) -> None:
        """Let a pending trial end once it has these few of its cases."""
        self.case_results.wanted[row] = frozenset(cases)

    def append(
        self, numbers: Floats, kinds: Any, now: float | None, sparks: ArrayLike = -1
    ) -> Ints:
        """Add pending trials, and return their ids."""
        rows = slice(self.count, self.count + len(numbers))
        if rows.stop > len(self._columns["loss"]):
            self._columns = grown(self._columns, self.count, max(64, rows.stop * 3 // 2))
        for name, value in (
            ("numbers", numbers),
            ("kind", kinds),
            ("asked", now),
            ("spark", sparks),
            ("known", self.finished),
        ):
            self._columns[name][rows] = value
        self.index.enter(numbers, rows.start)
        self.count, self.stop = rows.stop, None
        for row, level in enumerate(
            self.space.levels_of(numbers).tolist() if self.space.fidelity else (), rows.start
        ):
            self.charge(row, self.space.shares[level])
        return np.arange(rows.start, rows.stop)

    def add(self, place: Place, report: Report) -> None:
        """Add a result that was obtained elsewhere, as a trial that costs no budget."""
        self.append(place.numbers[None], "added", None)
        self.unbilled += 1
        if place.outside is not None:
            self.move(report.id, place)
        self.finish(report)
        if self["status"][report.id] == PENDING:  # Its other cases may never come.
            self._settle(report.id, has_ended=True)

    def move(self, row: int, place: Place) -> None:
        """Change the point of a trial that has no result to where it was really run."""
        self._unlist(row)
        if (self["numbers"][row] != place.numbers).any():
            self.moved.add(row)
        if self._lent:
            self._columns["numbers"], self._lent = self._columns["numbers"].copy(), False
        before, after = self.space.levels_of(np.array([self["numbers"][row], place.numbers]))
        if before != after and place.outside is None:
            self.charge(row, self.space.shares[after])
        self._columns["numbers"][row] = place.numbers
        self.outside_points.pop(row, None)
        if place.outside is None:
            self.index.enter(place.numbers[None], row)
        else:
            self.outside_points[row] = place.outside

    def finish(self, report: Report) -> Report:
        """Take in a pending trial's result, and return it as the goals judge it.

        With cases, it is one case's, and the trial's is returned once that has ended.
        """
        if self.goals.cases:
            return self._take_case(report)
        self._arrive(report.id)
        return self._judge(report)

    def correct(self, report: Report, place: Place) -> None:
        """Replace a trial's result, or its cancellation, by another result."""
        row = report.id
        self.revisions += 1
        if self.goals.cases:
            self.move(row, place)
            self._take_case(report, replacing=True)
            return
        self.unbilled -= int(self["status"][row] == CANCELLED and self["kind"][row] != "added")
        self._retract(row)
        self.move(row, place)
        self._judge(report)

    def cancel(self, row: int) -> None:
        """Cancel a trial and refund its budget. Its row keeps only its point and ``info``."""
        outcome = None if self["status"][row] == PENDING else self.as_returned(row)
        self.unbilled += int(self["kind"][row] != "added")
        self._retract(row)
        self._unlist(row)
        if outcome is None:
            self._arrive(row)
        else:
            self.revisions += 1
            self.withdrawn[row], self.outcomes[row] = outcome, Outcome(0.0, info=outcome.info)

    def reopen(self, row: int) -> None:
        """Make a finished trial pending again, so that the cases which it lacks are run.

        A search that has been told any result must be restarted afterwards.
        """
        if self["status"][row] == PENDING:
            return
        self._withdraw_verdict(row)
        if self.case_results.wanted.pop(row, None):
            self.charge(row, self.space.shares[self.levels[row]])
        arrival = self._columns["arrival"]
        place = int(np.flatnonzero(arrival[: self.finished] == row)[0])
        arrival[place : self.finished - 1] = arrival[place + 1 : self.finished].copy()
        self.finished, self.amended_after = (
            self.finished - 1,
            self.amended_after - (place < self.amended_after),
        )
        self.inputs = [(after - (place < after), inputs) for after, inputs in self.inputs]
        self["status"][row], self.reopened = PENDING, self.reopened | {row}

    def expect_cases(self, keys: Iterable[str]) -> None:
        """Set the cases that end a trial from now on, and end the pending ones that have those."""
        self.case_results.expected = frozenset(keys)
        for row in np.flatnonzero(self["status"] == PENDING).tolist():
            if self.case_results.has_expected(row):
                self._settle(row, has_ended=True)

    def note_inputs(self, inputs: dict[str, str] | None) -> None:
        """Note the digests of the model from which the results come from now on, if known."""
        if inputs and not (self.inputs and self.inputs[-1][1] == inputs):
            self.inputs = [*self.inputs, (self.finished, inputs)]

    def _take_case(self, report: Report, replacing: bool = False) -> Report:
        """Store one case's result, and judge its trial if that may have changed."""
        row, results, failed = report.id, self.case_results, report.outcome.error is not None
        if is_last := report.status == "stopped":  # The case is whole, and the trial ends with it.
            outcome = dataclasses.replace(report.outcome, stopped=False)  # type: ignore[call-arg]
            report = dataclasses.replace(report, outcome=outcome)
        results.note(report, max(len(self.inputs) - 1, 0))
        if is_last and self["status"][row] == PENDING:
            self.narrow(row, results[row])
            self.charge(row, 0.0)
        status, key = self["status"][row], report.case or WHOLE
        has_ended = results.has_expected(row) or failed
        if status == PENDING:
            is_news = has_ended or results.is_whole(row)
        else:
            is_present = key == WHOLE or key in self.goals.cases
            is_news = replacing or (is_present and (failed or results.is_whole(row)))
        if not is_news or (judged := self._settle(row, has_ended or status == STOPPED)) is None:
            return report
        cause: dict[str, Any] = {"exception": report.exception, "traceback": report.traceback}
        return dataclasses.replace(judged, advice=report.advice, **cause)

    def _settle(self, row: int, has_ended: bool) -> Report | None:
        """Judge a trial by its cases. If it lacks some, it is stopped if it ``has_ended``."""
        verdict = self.case_results.verdict(row)
        if verdict is None and not has_ended:
            self.reopen(row)
            return None
        if self["status"][row] == PENDING:
            self._arrive(row)
        else:
            self._withdraw_verdict(row)
        if row in self.case_results.wanted:  # More of its cases may have been told than were asked.
            share = len(self.case_results.reports(row)) / len(self.goals.cases)
            self.charge(row, max(share * self.space.shares[self.levels[row]], self["cost"][row]))
        if verdict is not None:
            return self._judge(verdict)
        self["status"][row] = STOPPED
        self._unlist(row)  # Its result is not known, so the search may come back to its point.
        return None

    def _withdraw_verdict(self, row: int) -> None:
        """Leave a finished, stopped or cancelled trial as one that was charged, with no result."""
        self.unbilled -= int(self["status"][row] == CANCELLED and self["kind"][row] != "added")
        self._retract(row)
        if row not in self.outside_points:
            self.index.enter(self["numbers"][row][None], row)

    def _arrive(self, row: int) -> None:
        self._columns["arrival"][self.finished] = row
        self.finished, self.stop = self.finished + 1, None

    def _unlist(self, row: int) -> None:
        """Remove a trial from the index, which then lists any other trial at the same point."""
        self.index.drop(point := self["numbers"][row])
        alike = (self["numbers"] == point).all(axis=1) & (self["status"] >= PENDING)
        for other in np.flatnonzero(alike).tolist():
            if other != row and other not in self.outside_points:
                self.index.enter(point[None], other)

    def finish_many(self, ids: Ints, values: Floats, started: float, finished: float) -> None:
        """Record, as `finish` does, many trials that gave a finite value and nothing else."""
        losses = self.sign * values
        for name, value in (
            ("status", DONE), ("loss", losses), ("violation", 0.0),
            ("started", started), ("finished", finished), ("worker", 0),
        ):  # fmt: skip
            self._columns[name][ids] = value
        self._columns["arrival"][self.finished : self.finished + len(ids)] = ids
        self.finished, self.stop = self.finished + len(ids), None
        self._consider(int(ids[losses.argmin()]))
