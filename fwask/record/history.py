"""Every trial of a run, in columns, so that a million of them stay small and quick."""

import copy
import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwask._data import Bools, Floats, Ints
from fwask.estimate import is_std, separate
from fwask.evaluations import WHOLE, outputs_of
from fwask.goals import Goals
from fwask.goals.decomposition import decompose
from fwask.goals.goals import failure
from fwask.outputs import Output, Part
from fwask.record.case_results import CaseResults
from fwask.record.columns import (
    BLANK_ROW,
    CANCELLED,
    DONE,
    PENDING,
    ROUGH,
    STATUSES,
    STOPPED,
    grown,
)
from fwask.record.earlier import EarlierStudy
from fwask.record.index import Index
from fwask.record.scaling import ConstraintScaling
from fwask.space import Layout
from fwask.space.placing import Home, OutsidePoint, Place
from fwask.trial import CaseOutputs, Outcome, Report, Run, Stepped, Times, Trial, trial_seed

REMARKS = ("outside", "excluded")  # The keys of ``info`` for a point that the space lacks.

_PLAIN = Outcome(0.0)


class History:
    """The table of trials. A trial's id is its row; ``history["loss"]`` is a column."""

    def __init__(self, space: Layout, goals: Goals, seed: int) -> None:
        self.space, self.goals, self.seed = space, goals, seed
        self.direction, self.sign = goals.direction, goals.sign
        self.count = self.finished = 0
        self.unbilled = 0  # Finished trials that cost no budget: the added and the cancelled.
        self.best: int | None = None  # By the first objective, if there are several.
        self.losses: dict[int, Floats] = {}  # Each success's, if there are several objectives.
        self.outcomes: dict[int, Outcome] = {}  # Only those that say more than a value.
        self.returned: dict[int, Outcome] = {}  # Outcomes before the goals changed them.
        self.output_names: dict[str, None] = {}  # In order of appearance.
        # For these, the column "numbers" holds the nearest point of the space.
        self.outside_points: dict[int, OutsidePoint] = {}
        self.moved: set[int] = set()  # The trials that are not where they were asked.
        self.homes: dict[int, Home] = {}  # The parameters of trials from an earlier space.
        self.withdrawn: dict[int, Outcome] = {}  # The results that were cancelled.
        self.amended_after = 0  # How many trials had finished at the last amendment.
        self.residual_counts: dict[int, int] = {}  # A fit's, for each result that has any.
        self.residuals = 0  # The most of those. A result with fewer is a failure.
        self.rejudged: dict[int, int] = {}  # How many had finished when that changed a result.
        # The digests of each version of the model, after how many trials had finished.
        self.inputs: list[tuple[int, dict[str, str]]] = []
        self.stop: str | None = None  # Why the last run ended, unless something has changed since.
        self.has_stds = False  # A result has stated its standard error, so the run is noisy.
        self.has_constraints = False  # A result has had constraints of its own.
        self.case_results = CaseResults(goals.cases)
        self.reopened: frozenset[int] = frozenset()  # Trials that ended, and then lacked a case.
        self.has_shares = False  # Some trial costs less than a whole one.
        self.curves: dict[int, tuple[float, ...]] = {}  # The loss after each step of a generator.
        self.earlier: tuple[EarlierStudy, ...] = ()  # The warm starts.
        self.misleading: tuple[str, ...] = ()  # The cheaper evidence that the search has given up.
        # It leaves out outside points, and trials that were cancelled or stopped.
        self.index = Index(space.box.dimension)
        vectors = (name for name, it in space.nesting.vectors.items() if it[0] in space.conditions)
        self._conditional = *space.conditions, *vectors
        self._lent = False  # A frozen copy shares the points.
        self._scaling = ConstraintScaling(goals.scales)
        self._results_by_residuals: Counter[int] = Counter()
        self._columns = {name: np.full(0, blank) for name, blank in BLANK_ROW.items()}
        self._columns["numbers"] = np.empty((0, space.box.dimension))
        self._columns["excesses"] = np.empty((0, len(goals.limits)))

    def __getitem__(self, column: str) -> Any:
        return self._columns[column][: self.count]

    @property
    def spent(self) -> float:
        """The cost of the trials that are charged to the budget, in whole trials."""
        return (
            self._cost(self["status"] != CANCELLED)
            if self.has_shares
            else self.count - self.unbilled
        )

    @property
    def charged(self) -> float:
        """The part of `spent` that is for finished trials."""
        return (
            self._cost(~np.isin(self["status"], (CANCELLED, PENDING)))
            if self.has_shares
            else self.evaluated
        )

    def _cost(self, rows: Bools) -> float:
        return round(math.fsum(self["cost"][rows & (self["kind"] != "added")]), 9)

    def is_used_up(self, budget: int | None) -> bool:
        """Return whether the finished trials leave too little budget for one more whole one."""
        if budget is None or (
            self.has_shares and self.finished < self.count and self.spent <= budget
        ):
            return False
        return self.charged > budget - 1

    @property
    def levels(self) -> Ints:
        """Each trial's level of fidelity; 0 is the truth."""
        return self.space.levels_of(self["numbers"])

    @property
    def is_whole(self) -> Bools:
        """Which trials are at full fidelity, and have run or will run to their end."""
        status, whole = self["status"], np.ones(self.count, dtype=bool)
        whole[[*self.case_results.wanted]] = False
        rows: Bools = (self.levels == 0) & ((status >= DONE) | ((status == PENDING) & whole))
        return rows

    @property
    def tried(self) -> int:
        """The number of distinct points of the space that have a trial at full fidelity."""
        if self.space.fidelity is None:
            return len(self.index)
        rough = self["numbers"][(self.levels > 0) & ~np.isin(self["status"], (CANCELLED, STOPPED))]
        return len(self.index) - len(set(self.index.keys(rough)))

    def charge(self, row: int, cost: float) -> None:
        """Set a trial's share of the cost of a whole one."""
        self["cost"][row], self.has_shares = cost, self.has_shares or cost != 1

    def narrow(self, row: int, cases: Iterable[str]) -> None:
        """Let a pending trial end once it has these few of its cases."""
        self.case_results.wanted[row] = frozenset(cases)

    @property
    def evaluated(self) -> int:
        """The number of trials charged to the budget that have finished."""
        reopened = (it for it in self.reopened if self["status"][it] == PENDING)
        return self.finished - self.unbilled + sum(self["kind"][it] == "added" for it in reopened)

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

    def point(self, row: int) -> Any:
        """Return a trial's flat point, even if it is outside the space."""
        outside = self.outside_points.get(row)
        return (
            self.space.point(self._columns["numbers"][row])
            if outside is None
            else copy.copy(outside.x)
        )

    def is_excluded(self, row: int) -> bool:
        """Return whether the space was narrowed to exclude a trial, so it cannot be the answer."""
        return row in self.outside_points and self.outside_points[row].excluded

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

    def _value(self, row: int) -> float | None:
        """Return a successful trial's objective or, without one, any bare number that it gave."""
        if self.goals.sampling:
            return self.returned[row].value
        return self.sign * float(self["loss"][row])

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

    def _unlist(self, row: int) -> None:
        """Remove a trial from the index, which then lists any other trial at the same point."""
        self.index.drop(point := self["numbers"][row])
        alike = (self["numbers"] == point).all(axis=1) & (self["status"] >= PENDING)
        for other in np.flatnonzero(alike).tolist():
            if other != row and other not in self.outside_points:
                self.index.enter(point[None], other)

    def as_returned(self, row: int) -> Outcome:
        """Return a finished trial's outcome as it was before the goals judged it."""
        outcome = self.returned.get(row) or self.outcomes.get(row)
        return outcome or Outcome(self.sign * float(self._columns["loss"][row]))

    def named_outputs(self, row: int) -> Mapping[str, Output]:
        """Return a trial's outputs, and their stated standard errors as further outputs."""
        return self.outcomes.get(row, _PLAIN).outputs

    def all_residuals(self, row: int) -> Floats:
        """Return the residuals of a fit's successful trial, as one real vector."""
        terms = self.goals.residuals(self.point(row), self.as_returned(row))
        return np.hstack([values for values, _ in terms])

    def parts(self, row: int) -> tuple[Part, ...]:
        """Return the smooth parts of a trial's one objective and its limits; none if it failed."""
        if self._columns["status"][row] != DONE:
            return ()
        return decompose(self.goals, self.point(row), self.as_returned(row))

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

    def constraints(self, ids: Ints) -> Floats | None:
        """Return some trials' scaled constraint values, ``(n, m)``, or None if there are none.

        A constraint that a trial did not report counts as holding.
        """
        if not self.outcomes:
            return None
        rows = [self.scaled(self.outcomes.get(row, _PLAIN).constraints) for row in ids.tolist()]
        width = max(map(len, rows), default=0)
        return np.array([[*row, *[0.0] * (width - len(row))] for row in rows]) if width else None

    def fractions(self, rows: Ints | Bools) -> Floats:
        """Return the searched coordinates of some trials, in the unit cube."""
        return self.space.fractions(self["numbers"][rows])

    def trial(self, row: int) -> Trial:
        cell = {name: column[row] for name, column in self._columns.items()}
        outcome, outside = self.outcomes.get(row, _PLAIN), self.outside_points.get(row)
        times = (float(cell[name]) for name in Times._fields)
        outputs, stds = separate(
            outputs_of(outcome)
            if cell["status"] == STOPPED and row in self.outcomes
            else outcome.outputs
        )
        rank = functools.partial(self.goals.rank, residuals=self.residuals)
        cases = self.goals.cases or None
        reports = self.case_results.reports(row) if cases and cell["status"] != CANCELLED else {}
        return Trial(
            id=row,
            x=self.space.nesting.nest(self.point(row)),
            status=STATUSES[cell["status"]],
            value=self._value(row) if cell["status"] in (DONE, ROUGH) else None,
            error=outcome.error,
            info={**({REMARKS[outside.excluded]: outside.note} if outside else {}), **outcome.info},
            constraints=tuple(outcome.constraints) if cell["status"] != STOPPED else (),
            kind=cell["kind"],
            times=Times(*(None if math.isnan(time) else time for time in times)),
            worker=None if cell["worker"] < 0 else int(cell["worker"]),
            seed=trial_seed(self.seed, row),
            outputs=outputs,
            stds=stds,
            _others=(*(self.goals.signs * self.losses[row])[1:].tolist(),)
            if row in self.losses
            else (),
            _run=Run(
                self.seed,
                rank,
                self.goals.as_written.data,
                self._conditional,
                cases,
                wanted=self.case_results.wanted.get(row),
            ),
            cost=float(cell["cost"]),
            cases=CaseOutputs(
                {name: separate(outputs_of(it.outcome))[0] for name, it in reports.items()}
            ),
        )

    def frozen(self) -> "History":
        """Return a copy for reading, which later results do not change. Its index is empty."""
        frozen, self._lent = copy.copy(self), True
        vars(frozen).update({name: {**it} for name, it in vars(self).items() if type(it) is dict})
        frozen._columns = {name: self[name].copy() for name in BLANK_ROW}
        frozen._columns["numbers"], frozen.index = self["numbers"], Index(0)
        frozen.case_results = self.case_results.frozen()
        return frozen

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

    def _set_violation(self, row: int) -> None:
        """Set a successful trial's violation; and the others', if it changes a scale."""
        columns, constraints = self._columns, self.outcomes.get(row, _PLAIN).constraints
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
