"""Recording a result that the user gives by hand."""

import dataclasses
import difflib
import time
import warnings
from typing import Any

from fwask.estimate import is_std, separate
from fwask.evaluations import WHOLE
from fwask.optimizer.campaign import Campaign
from fwask.optimizer.revising import actual_place
from fwask.record.history import History
from fwask.space.placing import Place
from fwask.trial import Outcome, Report, Trial, gist

_TO_CORRECT = "to correct that, pass replace=True, or --replace in the shell"


def tell(
    campaign: Campaign, row: int, reports: list[Report], x: Any = None, replace: bool = False
) -> Trial:
    """Record or correct a trial's result as `Optimizer.tell` describes, and return the trial.

    ``reports`` are those of `told_reports`. Without cases there is just one.
    """
    with campaign.lock:
        known = campaign.history.trial(row := campaign.row(row))
        place = actual_place(campaign.history, row, x)
        outcome = reports[0].outcome
        if campaign.history.goals.cases:
            _tell_cases(campaign, known, reports, place, replace)
        elif known.status == "pending":
            campaign.check_names(known.x, outcome)
            for advice in campaign.record(Report(row, outcome, finished=time.time()), place).advice:
                warnings.warn(advice, stacklevel=3)
        elif replace:
            history = campaign.history
            names = [*history.goals.spelled(history.output_names).needed, *history.output_names]
            _check_names(names, known, outcome)
            campaign.correct(row, outcome, place)
        elif known.status == "cancelled" or place or not campaign.has_result(row, outcome):
            raise ValueError(f"trial {row} {_standing(known, moved=bool(place))}; {_TO_CORRECT}")
        if place and place.outside:
            warnings.warn(f"trial {row} is kept, though {place.outside.note}", stacklevel=3)
        return campaign.history.trial(row)


def _tell_cases(
    campaign: Campaign, known: Trial, reports: list[Report], place: Place | None, replace: bool
) -> None:
    """Record the results of some of a trial's cases. All are checked before any is recorded."""
    history = campaign.history
    for report in reports:
        if report.case in known.cases and replace:
            goals = history.goals.in_case(report.case).spelled(known.cases[report.case])
            _check_names([*goals.needed, *known.cases[report.case]], known, report.outcome)
        elif not replace and (why := _conflict(history, known, report, moved=bool(place))):
            raise ValueError(f"trial {known.id} {why}; {_TO_CORRECT}")
        else:
            campaign.check_names(known.x, report.outcome, report.case)
    for report in reports:
        report = dataclasses.replace(report, id=known.id, finished=report.finished or time.time())
        for advice in campaign.give_case(report, place).advice:
            warnings.warn(advice, stacklevel=4)
        place = None


def _conflict(history: History, known: Trial, report: Report, moved: bool) -> str | None:
    """Say how one case's result contradicts what is recorded of a trial, or return None."""
    results = history.case_results[known.id]
    if known.status == "cancelled" or (moved and results):
        return _standing(known, moved)
    if (old := results.get(report.case or WHOLE)) is not None:
        is_same = gist(old.report.outcome)[:-1] == gist(report.outcome)[:-1]  # Stopped or not.
        return None if is_same else f"already has another result for case {report.case}"
    if WHOLE in results or (report.case is None and known.status in ("done", "stopped")):
        return _standing(known, moved)
    return None


def _check_names(names: list[str], known: Trial, outcome: Outcome) -> None:
    """Refuse a correction under a wrong output name, which would leave the mistake in place."""
    if outcome.value is not None and "value" not in names:
        raise ValueError(f"say which output of trial {known.id} that is: {', '.join(names)}")
    for name in separate(outcome.outputs)[0].keys() - names:
        for meant in difflib.get_close_matches(
            name, {it for it in names if not is_std(it)} - outcome.outputs.keys(), 1, 0.8
        ):
            raise ValueError(f"no result has the output {name!r}; did you mean {meant!r}?")
        warnings.warn(
            f"no result has had the output {name!r}, and the goals do not use it, so it is added "
            f"to trial {known.id} and corrects nothing",
            stacklevel=5 if known.cases else 4,
        )


def _standing(trial: Trial, moved: bool) -> str:
    if trial.status == "cancelled":
        return "is cancelled"
    was = trial.status if trial.value is None else trial.value
    return "already has other settings" if moved else f"already has another result ({was})"
