"""Every trial of a run, in columns, so that a million of them stay small and quick."""

import copy
import functools
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.estimate import separate
from fwask.evaluations import outputs_of
from fwask.goals import Goals
from fwask.goals.decomposition import decompose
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
)
from fwask.record.earlier import EarlierStudy
from fwask.record.index import Index
from fwask.record.scaling import ConstraintScaling
from fwask.space import Layout
from fwask.space.placing import Home, OutsidePoint
from fwask.trial import CaseOutputs, Outcome, Run, Times, Trial, trial_seed

REMARKS = ("outside", "excluded")  # The keys of ``info`` for a point that the space lacks.
PLAIN = Outcome(0.0)  # It stands for an outcome that says no more than its value.


class StoredTrials:
    """The data of a `History`, and the ways to read them.

    A trial's id is its row, and ``history["loss"]`` is a column.
    """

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
        self.revisions = 0  # The corrections, cancellations and amendments, which change ranks.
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
    def evaluated(self) -> int:
        """The number of trials charged to the budget that have finished."""
        reopened = (it for it in self.reopened if self["status"][it] == PENDING)
        return self.finished - self.unbilled + sum(self["kind"][it] == "added" for it in reopened)

    def charge(self, row: int, cost: float) -> None:
        """Set a trial's share of the cost of a whole one."""
        self["cost"][row], self.has_shares = cost, self.has_shares or cost != 1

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

    def point(self, row: int) -> Any:
        """Return a trial's flat point, even if it is outside the space."""
        outside = self.outside_points.get(row)
        return (
            self.space.point(self._columns["numbers"][row])
            if outside is None
            else copy.copy(outside.x)
        )

    def fractions(self, rows: Ints | Bools) -> Floats:
        """Return the searched coordinates of some trials, in the unit cube."""
        return self.space.fractions(self["numbers"][rows])

    def is_excluded(self, row: int) -> bool:
        """Return whether the space was narrowed to exclude a trial, so it cannot be the answer."""
        return row in self.outside_points and self.outside_points[row].excluded

    def as_returned(self, row: int) -> Outcome:
        """Return a finished trial's outcome as it was before the goals judged it."""
        outcome = self.returned.get(row) or self.outcomes.get(row)
        return outcome or Outcome(self.sign * float(self._columns["loss"][row]))

    def named_outputs(self, row: int) -> Mapping[str, Output]:
        """Return a trial's outputs, and their stated standard errors as further outputs."""
        return self.outcomes.get(row, PLAIN).outputs

    def all_residuals(self, row: int) -> Floats:
        """Return the residuals of a fit's successful trial, as one real vector."""
        terms = self.goals.residuals(self.point(row), self.as_returned(row))
        return np.hstack([values for values, _ in terms])

    def parts(self, row: int) -> tuple[Part, ...]:
        """Return the smooth parts of a trial's one objective and its limits; none if it failed."""
        if self._columns["status"][row] != DONE:
            return ()
        return decompose(self.goals, self.point(row), self.as_returned(row))

    def trial(self, row: int) -> Trial:
        cell = {name: column[row] for name, column in self._columns.items()}
        outcome, outside = self.outcomes.get(row, PLAIN), self.outside_points.get(row)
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
                revisions=self.revisions,
            ),
            cost=float(cell["cost"]),
            cases=CaseOutputs(
                {name: separate(outputs_of(it.outcome))[0] for name, it in reports.items()}
            ),
        )

    def _value(self, row: int) -> float | None:
        """Return a successful trial's objective or, without one, any bare number that it gave."""
        if self.goals.sampling:
            return self.returned[row].value
        return self.sign * float(self["loss"][row])

    def frozen(self) -> Self:
        """Return a copy for reading, which later results do not change. Its index is empty."""
        frozen, self._lent = copy.copy(self), True
        vars(frozen).update({name: {**it} for name, it in vars(self).items() if type(it) is dict})
        frozen._columns = {name: self[name].copy() for name in BLANK_ROW}
        frozen._columns["numbers"], frozen.index = self["numbers"], Index(0)
        frozen.case_results = self.case_results.frozen()
        return frozen
