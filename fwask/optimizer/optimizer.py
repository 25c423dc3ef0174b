"""`Optimizer`, the ask-and-tell interface for a loop that the user writes."""

import copy
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, SupportsFloat

import numpy as np

from fwask._copies import own_copy
from fwask.estimate import Estimate
from fwask.evaluations import evaluations_of, told_reports
from fwask.optimizer.campaign import Campaign
from fwask.optimizer.feasibility import Feasible
from fwask.optimizer.telling import tell
from fwask.record.columns import PENDING
from fwask.record.display import as_html, short_table
from fwask.record.result import Result, count_statuses
from fwask.record.trials import Trials
from fwask.space import layout_of
from fwask.strategies.base import Strategy
from fwask.trial import Outcome, Trial, run_of

Told = Outcome | Estimate | Mapping[Any, Any] | SupportsFloat | BaseException | None


class Optimizer:
    """Ask for points, evaluate them anywhere, and tell the results in any order.

    It can be shared between threads. With a journal, close it or use it in a ``with`` block.

    Parameters
    ----------
    direction
        ``"minimize"`` or ``"maximize"``.
    budget
        The most that ``ask`` hands out, in whole trials; None for no limit.
    space, strategy, seed, noisy, feasible, x0, journal, amend, tolerance, cases
        As for `minimize`.
    warm_start, stop_early
        As for `minimize`.
    minimize, maximize, fit, sigma, subject_to, data
        As for `optimize`.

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
        direction: Literal["minimize", "maximize"] = "minimize",
        noisy: bool = False,
        feasible: Feasible | None = None,
        x0: Any = None,
        journal: str | os.PathLike[str] | None = None,
        minimize: str | Sequence[str] | None = None,
        maximize: str | Sequence[str] | None = None,
        fit: str | Sequence[str] | None = None,
        subject_to: str | Sequence[str] | None = None,
        data: Mapping[str, Any] | None = None,
        sigma: str | float | Sequence[str | float] | None = None,
        tolerance: float | None = None,
        amend: bool | Mapping[str, Any] = False,
        cases: Any = None,
        warm_start: Any = None,
        stop_early: bool = False,
    ) -> None:
        self._campaign = Campaign(
            layout_of(space),
            strategy=strategy,
            seed=seed,
            budget=budget,
            direction=direction,
            noisy=noisy,
            feasible=feasible,
            x0=x0,
            journal=journal,
            minimize=minimize,
            maximize=maximize,
            fit=fit,
            subject_to=subject_to,
            data=data,
            sigma=sigma,
            tolerance=tolerance,
            amend=amend,
            cases=cases,
            warm_start=warm_start,
            stop_early=stop_early,
        )
        self._history, self._lock = self._campaign.history, self._campaign.lock

    def ask(self, n: int = 1) -> list[Trial]:
        """Return ``n`` new trials; fewer only if the budget is spent or no new point is found.

        After an amendment has added a case, the first calls return earlier trials that are worth
        completing, and may return fewer than ``n`` of those.
        """
        return self._campaign.trials(n)

    def tell(
        self,
        trial: Trial | int,
        value: Told,
        *,
        x: Any = None,
        replace: bool = False,
        case: str | int | None = None,
        stopped: bool = False,
        cost: float | None = None,
    ) -> Trial:
        """Record a trial's result, and return the trial as it now stands.

        Parameters
        ----------
        value
            A number, an `Estimate`, a dict of outputs or an `Outcome`; None, NaN, an infinity or an
            exception makes a failure. Telling the same result again changes nothing.
        x
            The settings at which it was really run, or just those that differ. They may be off
            the grid, or a little outside the bounds.
        replace
            Correct an earlier result, which is otherwise an error. What is not named stays.
        case
            The case that was run, if the run has `cases`. The trial is pending until it has them
            all, or one fails. Without this, ``value`` is a dict of results by case, or a failure.
        stopped, cost
            The trial was cut short, and this is what it had measured by then. It is charged
            ``cost`` of a whole trial: by default all of it or, with cases, its share of them.
        """
        reports = told_reports(self._history.goals.cases, value, case, stopped, cost)
        return tell(self._campaign, _id(trial), reports, x, replace)

    def cancel(self, trial: Trial | int) -> Trial:
        """Withdraw a pending or finished trial. Its budget is freed; the search ignores it."""
        with self._lock:
            self._campaign.cancel(row := self._campaign.row(_id(trial)))
            return self._history.trial(row)

    def add(self, x: Any, value: Told, *, case: str | int | None = None) -> Trial:
        """Record a result obtained elsewhere. It steers the search and costs no budget.

        At a pending trial's point it is that trial's result. Unless the run is noisy, adding the
        same result again changes nothing. ``case`` is as for `tell`; until the point has all its
        cases, its trial is ``"stopped"``.
        """
        point, cases = self._history.space.numbers(x), self._history.goals.cases
        reports = told_reports(cases, value, case)
        with self._lock:
            for report in reports:
                self._campaign.check_names(x, report.outcome, report.case)
            if cases:
                return self._history.trial(self._campaign.add_cases(point, reports))
            return self._history.trial(self._campaign.add(point, reports[0]))

    @property
    def cases(self) -> dict[str, dict[str, Any]]:
        """The values of each case, by its name; empty if the run has no cases."""
        return {name: own_copy(dict(it.values)) for name, it in self._history.goals.cases.items()}

    def cases_to_run(self, trial: Trial | int) -> dict[str, dict[str, Any]]:
        """Return those of the `cases` that a pending trial is waiting for, with their values."""
        with self._lock:
            known = self._history.trial(self._campaign.row(_id(trial)))
            cases = (run_of(it).case for it in evaluations_of(known) if known.status == "pending")
            return {it.name: own_copy(dict(it.values)) for it in cases if it is not None}

    @property
    def best(self) -> Trial | None:
        """The best trial, feasible if any is; in a noisy run, the one estimated to be best.

        With several objectives, a compromise on ``result().front``.
        """
        with self._lock:
            if self._campaign.noisy or self._history.goals.several:
                return self.result().best
            return None if self._history.best is None else self._history.trial(self._history.best)

    @property
    def pending(self) -> list[Trial]:
        """Trials asked and not yet told."""
        with self._lock:
            rows = np.flatnonzero(self._history["status"] == PENDING)
            return [*map(self._campaign.to_run, rows.tolist())]

    @property
    def trials(self) -> Sequence[Trial]:
        """Every trial so far, by id."""
        with self._lock:
            return Trials(self._history.frozen())

    def result(self) -> Result:
        """Return the `Result` of the run so far."""
        return self._campaign.result()

    def close(self) -> None:
        """Release the journal, if there is one. Results can still be read."""
        self._campaign.close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=state["_campaign"].lock)

    def __copy__(self) -> Self:
        """Return an independent optimizer, since two that shared a history would corrupt it."""
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return f"<Optimizer: {self._standing()}>"

    def _repr_html_(self) -> str:
        with self._lock:
            header, *rows = short_table(self._history)
            return as_html(header, rows, f"Optimizer: {self._standing()}")

    def _standing(self) -> str:
        result = self.result()
        counts = ", ".join(f"{n:,} {name}" for name, n in count_statuses(result).items() if n)
        if self._history.goals.several:
            return f"{counts or 'no trials'}; {len(result.front):,} on the front"
        best = f"; the best is trial {result.best.id}, with {result.fun:.6g}" if result.best else ""
        doubt = ", but is not known to be feasible" if result.best and not result.success else ""
        return f"{counts or 'no trials'}{best}{doubt}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _id(trial: Trial | int) -> int:
    if isinstance(trial, list | tuple):
        raise ValueError(
            "expected one trial, got a list, which is what ask() returns. Take its trials one by "
            "one: for trial in opt.ask(n)"
        )
    return trial.id if isinstance(trial, Trial) else trial
