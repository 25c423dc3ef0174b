"""The results of single cases, which a history holds apart from the trials that they make up."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from fwask.cases import Cases
from fwask.evaluations import WHOLE, joined
from fwask.trial import Report


class CaseResult(NamedTuple):
    """One evaluation's report, and the position in `History.inputs` of the model that gave it."""

    report: Report
    model: int


class CaseResults:
    """Each trial's evaluations, by their case.

    A case that an amendment has removed or changed keeps its results, under a key that is no name.

    Attributes
    ----------
    expected
        The keys of the cases that end a trial. While a journal is read, they are those of the line.
    wanted
        The few cases that end a trial, for those that were asked at only some.
    """

    def __init__(self, cases: Cases) -> None:
        self._cases, self.expected = cases, frozenset(cases)
        self.wanted: dict[int, frozenset[str]] = {}
        self._rows: dict[int, Mapping[str, CaseResult]] = {}

    def __getitem__(self, row: int) -> Mapping[str, CaseResult]:
        return self._rows.get(row, {})

    def note(self, report: Report, model: int) -> None:
        """Store an evaluation's report, in place of any earlier one of that trial and case."""
        kept = dataclasses.replace(report, exception=None, traceback=None)
        results = {**self[report.id], report.case or WHOLE: CaseResult(kept, model)}
        if report.case and report.outcome.error is None:
            results.pop(WHOLE, None)
        self._rows[report.id] = results  # A new dict, since frozen copies share the old.

    def reports(self, row: int) -> dict[str, Report]:
        """Return a trial's reports of the present cases, in their order."""
        results = self[row]
        return {name: results[name].report for name in self._cases if name in results}

    def is_whole(self, row: int) -> bool:
        """Return whether a trial has a result for each of the present cases."""
        results = self[row]
        return len(results) >= len(self._cases) and all(name in results for name in self._cases)

    def has_expected(self, row: int) -> bool:
        """Return whether a trial has a result for each case that is `expected` or `wanted`."""
        return self.wanted.get(row, self.expected) <= self[row].keys()

    def verdict(self, row: int) -> Report | None:
        """Return a trial's report, if a case has failed or all have a result; else None."""
        results, reports = self[row], self.reports(row)
        if WHOLE in results:
            return joined({WHOLE: results[WHOLE].report})
        if self.is_whole(row) or any(it.status != "done" for it in reports.values()):
            return joined(reports)
        if results and all(it.report.status != "done" for it in results.values()):
            return joined({WHOLE: next(iter(results.values())).report})
        return None

    def frozen(self) -> "CaseResults":
        """Return a copy that later results do not change."""
        frozen = copy.copy(self)
        frozen._rows, frozen.wanted = dict(self._rows), dict(self.wanted)
        return frozen
