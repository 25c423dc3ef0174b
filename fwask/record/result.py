"""The `Result` of a run, and how it is made from a history."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fwask._checks import check_count, check_positive, check_range
from fwask._data import Floats
from fwask.estimate import Estimate
from fwask.outputs import rounded
from fwask.record.columns import DONE, ROUGH, STATUSES, STOPPED
from fwask.record.display import as_html
from fwask.record.findings import Findings
from fwask.record.front import front_of
from fwask.record.history import History
from fwask.record.predicting import predict
from fwask.record.quantity import Quantity
from fwask.record.spending import spending_findings
from fwask.record.table import case_rows_of, rows_of
from fwask.record.trials import Trials
from fwask.record.wording import front_lines
from fwask.trial import Trial, abridged

_NEXT_LINE = "\n" + " " * 10
STOPS = {
    None: "the run can go on",
    "budget": "the budget is spent",
    "exhausted": "the space is exhausted",
    "stalled": "no new allowed point was found, though there may be more; give one as x0",
    "target": "the target was reached",
    "max_time": "max_time ran out",
    "patience": "patience ran out",
    "callback": "the callback asked to stop",
    "design": "the chosen points have been run",
    "failures": "stopped early",
    "interrupted": "interrupted",
}


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The best point of a run, and all its trials.

    Attributes
    ----------
    x, fun
        The best point and its value, in the user's sign; None and NaN if nothing succeeded, or
        the run is a sample with no goal. It is feasible whenever any trial was. In a noisy run,
        ``fun`` is an estimate. With several objectives it is a compromise on the `front`, and
        ``fun`` is its first objective.
    stderr
        The standard error of that estimate; None unless the run is noisy.
    nfev
        Finished trials, failed ones included and added or cancelled ones not.
    success
        Whether a feasible trial succeeded. In a noisy run each limit must hold at ``x`` on average,
        by at least its standard error.
    stop
        The rule that ended the run: ``"budget"``, ``"exhausted"``, ``"stalled"``, ``"target"``,
        ``"max_time"``, ``"patience"``, ``"callback"``, ``"failures"``, ``"interrupted"``,
        ``"design"`` (the points of a `sample` have been run) or None.
    message
        The same in words, and what is wrong if ``success`` is false.
    best
        The trial at ``x``.
    settled
        The id of the trial since which many more have gained next to nothing; else None.
    """

    x: Any
    fun: float
    stderr: float | None
    nfev: int
    success: bool
    stop: str | None
    message: str
    best: Trial | None
    trials: Sequence[Trial]
    seed: int
    strategy: str
    _history: History = field(repr=False)
    _findings: Findings = field(repr=False)

    @property
    def spent(self) -> float:
        """The finished trials' cost in whole trials. Without cheaper evidence it is `nfev`."""
        return self._history.charged

    @property
    def settled(self) -> int | None:
        return None if (found := self._findings.settling) is None else found.since

    @cached_property
    def front(self) -> list[Trial]:
        """The feasible trials that no other dominates, from the best in the first objective."""
        return [*map(self._history.trial, front_of(self._history).tolist())]

    @property
    def covariance(self) -> Floats | None:
        """The covariance of a ``fit``'s parameters, in the order of `uncertainty`; else None."""
        return None if (fit := self._findings.fit) is None else fit.covariance

    @property
    def uncertainty(self) -> dict[str, float] | None:
        """The standard error of each of a ``fit``'s parameters, but for coarse steps; else None.

        It is infinite where the data do not determine the parameter, and NaN where the trials
        cannot tell; ``print(result)`` then says why.
        """
        return None if (fit := self._findings.fit) is None else dict(fit.errors)

    @property
    def chi_square(self) -> float | None:
        """The sum of a ``fit``'s squared residuals, each over its ``sigma`` if given; else None."""
        return None if self._findings.fit is None else self.fun

    @property
    def dof(self) -> int | None:
        """A ``fit``'s degrees of freedom: its residuals, less its free parameters; else None."""
        return None if (fit := self._findings.fit) is None else fit.linearization.dof

    def propagate(self, expression: str) -> Estimate:
        """Return an expression's value at a ``fit``'s answer, with its standard error.

        The expression may use parameters, outputs and data. The error is that which the parameters'
        covariance implies, to first order; for a curve it gives the confidence band. It is infinite
        where the data do not determine the value, and NaN, with a warning, where the trials cannot
        tell.
        """
        if (fit := self._findings.fit) is None:
            why = "no trial has succeeded" if self._history.goals.fit else "this run is no fit"
            raise ValueError(f"propagate needs the covariance of a fit, and {why}; see predict")
        found = fit.propagate(Quantity(self._history, expression))
        if (np.isnan(found.std) & ~np.isnan(found.mean)).any():
            warnings.warn(
                f"the error of {expression} is not known: {fit.why_unknown()}", stacklevel=2
            )
        for caveat in fit.caveats(self.fun):
            warnings.warn(caveat, stacklevel=2)
        return found

    def predict(self, x: Any, expression: str | None = None) -> Estimate:
        """Return a model's estimate of the objective, or of an ``expression``, at a point.

        The truth lies within two deviations of the mean about 19 times in 20. In a noisy run it
        is the expected value that is predicted. With several objectives, the default is the first.

        Parameters
        ----------
        x
            A point, or a list of points, for which the estimate has arrays. What a dict does not
            name is as at the answer. To predict an array, give one point.
        expression
            An output, or an expression in outputs, parameters and data.
        """
        return predict(self._findings, x, expression)

    def importance(self, objective: int | str = 0) -> dict[str, float]:
        """Return each parameter's share of the objective's variation, interactions included.

        That is its total Sobol index over the whole space, limits aside, by a model of the trials.
        The greatest comes first, and where parameters interact the sum is above 1. There is a
        warning if the trials do not cover the space, or the model is too poor. ``objective`` is an
        index into ``trial.values``, or any output or expression that is one number.
        """
        sensitivity = self._findings.sensitivity(objective)
        if sensitivity.model.obstacle is not None:
            raise ValueError(f"there is no importance to give: {sensitivity.model.obstacle}")
        if sensitivity.doubt is not None:
            warnings.warn(
                f"this importance is unreliable: {sensitivity.doubt}; {sensitivity.advice}",
                stacklevel=2,
            )
        return dict(sensitivity.shares)

    def __repr__(self) -> str:
        lines = ((name, str(it).replace("\n", _NEXT_LINE)) for name, it in self._lines().items())
        return "\n".join(f"{name:>8}: {text}" for name, text in lines)

    def _repr_html_(self) -> str:
        return as_html([], self._lines().items())

    def _lines(self) -> dict[str, Any]:
        goals, best = self._history.goals, self.best
        lines = {
            "message": self.message,
            "success": self.success,
            "fun": f"{self.fun:.10g}"
            + ("" if self.stderr is None else f" +- {rounded(self.stderr)}"),
            "x": abridged(self.x),
        }
        if goals.sampling:
            del lines["fun"], lines["x"]
        more = {
            "outside": [outside.note]
            if best and (outside := self._history.outside_points.get(best.id))
            else [],
            **self._findings.answers(),
            "outputs": self._findings.output_lines(),
            "front": front_lines(goals, self.front, best) if goals.several else [],
        }
        lines |= {name: "\n".join(found) for name, found in more.items() if found}
        lines |= {
            "nfev": self.nfev,
            **(
                {"spent": "\n".join(spending)}
                if (spending := spending_findings(self._history))
                else {}
            ),
            "trials": ", ".join(f"{n} {name}" for name, n in count_statuses(self).items() if n),
            "strategy": f"{self.strategy}, seed {self.seed}",
        }
        return lines

    def to_dataframe(self) -> Any:
        """Return the trials as a ``pandas.DataFrame``, with the columns of ``fwask export``.

        With cases, it has a row for each case of each trial.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from error
        header, rows = (case_rows_of if self._history.goals.cases else rows_of)(self._history)
        return pandas.DataFrame(rows, columns=header)

    def optima(
        self, radius: float = 0.05, support: int = 3, within: float = math.inf
    ) -> list[Trial]:
        """Return the distinct optima that the run found, best first.

        An optimum is a feasible trial that beats all others within ``radius``, in fractions of
        the sides, where there are at least ``support`` others. A search may also stall on a slope,
        so check them, or keep only those ``within`` some amount of the best value.
        """
        from scipy.spatial import KDTree

        check_positive("radius", radius)
        check_count("support", support, 0)
        check_range("within", within)
        history = self._history
        if history.goals.several:
            raise ValueError("optima is for one objective; with several, see result.front")
        ids = np.flatnonzero(history["violation"] == 0)
        ids = ids[np.argsort(history["loss"][ids], kind="stable")]
        ids = ids[history["loss"][ids] <= history["loss"][ids[:1]] + within]
        points = history.fractions(ids)
        if not points.size:
            return [history.trial(int(row)) for row in ids[:1]]
        tree, beaten, found = KDTree(points), np.zeros(len(ids), dtype=bool), []
        for rank, point in enumerate(points):
            if not beaten[rank]:
                near = tree.query_ball_point(point, radius)
                beaten[near] = True
                if min(near) == rank and len(near) > support:
                    found.append(history.trial(int(ids[rank])))
        return found


def history_of(result: Result) -> History:
    return result._history


def findings_of(result: Result) -> Findings:
    return result._findings


def count_statuses(result: Result) -> dict[str, int]:
    counts = np.bincount(result._history["status"] % len(STATUSES), minlength=len(STATUSES))
    return {name: int(counts[np.equal(STATUSES, name)].sum()) for name in STATUSES}


def evident_stop(history: History, budget: int | None, noisy: bool) -> str | None:
    """Return the reason why a run cannot go on, if its history alone shows one."""
    if history.finished < history.count:
        return "budget" if history.is_used_up(budget) else None
    if not noisy and history.tried == history.space.size:
        return "exhausted"
    return "budget" if budget is not None and history.spent > budget - 1 else None


def summarize(
    history: History,
    strategy: str,
    budget: int | None,
    noisy: bool,
    tolerance: float | None,
    stop: str | None = None,
) -> Result:
    """Build the `Result` of a history as it stands. A ``stop`` of None is inferred if possible."""
    stop = stop or evident_stop(history, budget, noisy)
    findings = Findings(history := history.frozen(), noisy, tolerance, stop == "exhausted")
    best = None if findings.best is None else history.trial(findings.best)
    by_means = findings.noisy_answer
    stderr = None if by_means is None or history.goals.several else by_means.stderr
    return Result(
        x=None if best is None else history.trial(best.id).x,
        fun=findings.fun,
        stderr=stderr,
        nfev=history.evaluated,
        success=findings.standing == "holds" or findings.is_sample,
        stop=stop,
        message=STOPS[stop] + _complaint(findings),
        best=best,
        trials=Trials(history),
        seed=history.seed,
        strategy=strategy,
        _history=history,
        _findings=findings,
    )


def _complaint(findings: Findings) -> str:
    history = findings.history
    if findings.is_sample:
        return ""
    if findings.standing == "unknown":
        return "; the noise leaves it open whether the limits hold at x; give more budget"
    if findings.standing == "broken" and (history["violation"] == 0).any():
        return "; no point was found at which the limits hold on average"
    if findings.best is not None:
        return (
            ""
            if findings.standing == "holds"
            else "; no trial was feasible, and x is the least infeasible"
        )
    if (history["status"] == DONE).any():
        return "; every result is outside the space as it is now"
    if np.isin(history["status"], (ROUGH, STOPPED)).any() and (
        history.space.fidelity or not history.goals.cases
    ):
        return "; no whole trial of the true model has succeeded"
    if (history["status"] == STOPPED).any():
        return "; no trial has succeeded at all of the cases; go on, and the best are completed"
    failed = np.flatnonzero(history["status"] > DONE)
    if not len(failed):
        return "; no trial has finished"
    return f"; all {len(failed)} trials failed, the first with: {history.outcomes[failed[0]].error}"
