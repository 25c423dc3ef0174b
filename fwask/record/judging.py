"""Turning outcomes into values, violations and ranks, as the goals of a run require."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np

from fwask._data import Floats, Ints
from fwask.estimate import is_std
from fwask.goals.goals import failure
from fwask.record.columns import (
    CANCELLED,
    DONE,
    ROUGH,
    STATUSES,
    STOPPED,
)
from fwask.record.stored import PLAIN, StoredTrials
from fwask.trial import Outcome, Report, Stepped


class JudgedTrials(StoredTrials):
    """The part of a `History` that judges each result, and keeps track of the best trial."""

    def rank(self, row: int) -> tuple[float, float, int]:
        """Return a trial's sort key, ``(violation, loss, id)``; lower is better.

        Ties go to the lower id, whichever trial finished first.
        """
        return self._columns["violation"][row], self._columns["loss"][row], row

    def scaled(self, constraints: Sequence[float]) -> Sequence[float]:
        """Return a judged outcome's scaled excesses over the limits, then its own constraints."""
        limits = len(self.goals.limits)
        if not (limits and constraints):
            return constraints
        return [*self._scaling.scaled(np.array(constraints[-limits:])), *constraints[:-limits]]

    def constraints(self, ids: Ints) -> Floats | None:
        """Return some trials' scaled constraint values, ``(n, m)``, or None if there are none.

        A constraint that a trial did not report counts as holding.
        """
        if not self.outcomes:
            return None
        rows = [self.scaled(self.outcomes.get(row, PLAIN).constraints) for row in ids.tolist()]
        width = max(map(len, rows), default=0)
        return np.array([[*row, *[0.0] * (width - len(row))] for row in rows]) if width else None

    def _judge(self, report: Report) -> Report:
        row, outcome, columns = report.id, report.outcome, self._columns
        if isinstance(outcome, Stepped) and self._take_steps(report, outcome):
            return report
        if outcome.error is None and (outcome.value is None or not self.goals.plain):
            self.returned[row] = outcome
            if outcome.value is not None and not self.goals.by_value:
                self.output_names["value"] = None
            outcome, measures = self.goals.judge(self.point(row), outcome)
            if measures and measures.residuals:
                outcome = self._count_residuals(row, measures.residuals) or outcome
            if measures and self.goals.several:
                self.losses[row] = self.goals.signs * measures.objectives
            report = dataclasses.replace(report, outcome=outcome)
        self._note_run(report)
        if outcome.constraints or outcome.info or outcome.outputs or outcome.error is not None:
            self.outcomes[row] = outcome
            self.output_names.update(dict.fromkeys(outcome.outputs))
            self.has_stds = self.has_stds or any(map(is_std, outcome.outputs))
        if outcome.value is not None:
            columns["loss"][row] = self.sign * outcome.value
            self._set_violation(row)
        return report

    def _note_run(self, report: Report) -> None:
        """Set a trial's status, and when and where it ran."""
        row, columns = report.id, self._columns
        is_rough = (
            report.status == "done"
            and self.space.fidelity
            and self.space.levels_of(columns["numbers"][[row]])[0]
        )
        columns["status"][row] = (
            ROUGH
            if is_rough
            else STOPPED
            if report.status == "stopped"
            else STATUSES.index(report.status)
        )
        columns["started"][row], columns["finished"][row] = report.started, report.finished
        columns["worker"][row] = -1 if report.worker is None else report.worker

    def _take_steps(self, report: Report, outcome: Stepped) -> bool:
        """Keep a trial's curve. If it was stopped, keep its outcome unjudged, and return True."""
        if outcome.curve:
            self.curves[report.id] = outcome.curve
        if report.status != "stopped":
            return False
        self.outcomes[report.id] = outcome
        self.output_names.update(dict.fromkeys(outcome.outputs))
        self.charge(report.id, self.space.shares[self.levels[report.id]] * outcome.cost)
        self._note_run(report)
        return True

    def _count_residuals(self, row: int, count: int) -> Outcome | None:
        """Note how many residuals a fit's result has; return its failure if they are too few.

        Sums of fewer squares would beat whole ones. So the most that any result has are required,
        and a result with more than before fails the earlier ones.
        """
        if count > self.residuals:
            self._require_residuals(count)
        if row not in self.residual_counts:
            self.residual_counts[row] = count
            self._results_by_residuals[count] += 1
        if count == self.residuals:
            return None
        return failure(
            self.returned[row],
            f"the fit has {count} residuals here, and {self.residuals} in another trial; if their "
            "places may differ, read each curve at the measured ones with interp",
        )

    def _require_residuals(self, count: int) -> None:
        """Judge a fit's results again, now that each needs ``count`` residuals."""
        self.residuals, rows = count, [*self.residual_counts]
        for row in rows:
            if (self["status"][row] in (DONE, ROUGH)) != (self.residual_counts[row] == count):
                self.rejudged[row] = self.finished
            self._clear_verdict(row)
        self._rescore()
        for row in rows:
            trial = self.trial(row)
            self._judge(Report(row, self.returned[row], *trial.times[1:], trial.worker))

    def _retract(self, row: int) -> None:
        """Undo all that followed from a result."""
        if self["status"][row] == STOPPED and not self.goals.cases:
            self.charge(row, self.space.shares[self.levels[row]])
        if self._clear_verdict(row) or row == self.best:
            self._rescore()
        for kept in (self.outcomes, self.returned, self.losses, self.withdrawn, self.curves):
            kept.pop(row, None)
        self.stop = None
        if count := self.residual_counts.pop(row, 0):
            self._results_by_residuals -= Counter([count])
            if (most := max(self._results_by_residuals, default=0)) < self.residuals:
                self._require_residuals(most)

    def _clear_verdict(self, row: int) -> bool:
        """Leave a trial with no value, and return whether it had set the scale of a limit."""
        self["status"][row], self["loss"][row], self["violation"][row] = CANCELLED, np.inf, np.inf
        self["own_violation"][row] = 0.0
        return self._scaling.forget(row)

    def _set_violation(self, row: int) -> None:
        """Set a successful trial's violation; and the others', if it changes a scale."""
        columns, constraints = self._columns, self.outcomes.get(row, PLAIN).constraints
        first = len(constraints) - len(self.goals.limits)
        violation = sum(min(max(c, 0), 1e300) for c in constraints[:first])
        columns["own_violation"][row] = violation
        self.has_constraints = self.has_constraints or first > 0
        if self.goals.limits:
            columns["excesses"][row] = constraints[first:]
            if self._scaling.note(columns["excesses"][row], self.count, row):
                self._rescore()
                return
            violation += float(self._scaling.violations(columns["excesses"][row]))
        if not self.is_excluded(row) and columns["status"][row] == DONE:
            columns["violation"][row] = violation
            self._consider(row)

    def _rescore(self) -> None:
        """Set any scale that is open, and then every success's violation, and find the best."""
        rows = np.flatnonzero(self["status"] == DONE)
        self._scaling.note_all(self["excesses"][rows], self.count, rows)
        if excluded := [row for row in self.outside_points if self.is_excluded(row)]:
            rows = np.setdiff1d(rows, excluded)
        violations = self._scaling.violations(self["excesses"][rows]) + self["own_violation"][rows]
        self["violation"][rows] = violations
        least = rows[violations == violations.min(initial=np.inf)]
        self.best = int(least[self["loss"][least].argmin()]) if len(least) else None

    def _consider(self, row: int) -> None:
        if self.best is None or self.rank(row) < self.rank(self.best):
            self.best = row
