"""Recording a result that the user gives by hand."""

import difflib
import time
import warnings
from typing import Any

from fwask.optimizer.campaign import Campaign
from fwask.optimizer.revising import actual_place
from fwask.record.history import History
from fwask.trial import Outcome, Report, Trial


def tell(
    campaign: Campaign, row: int, outcome: Outcome, x: Any = None, replace: bool = False
) -> Trial:
    """Record or correct a trial's result as `Optimizer.tell` describes, and return the trial."""
    with campaign.lock:
        known = campaign.history.trial(row := campaign.row(row))
        place = actual_place(campaign.history, row, x)
        if known.status == "pending":
            campaign.check_names(known.x, outcome)
            for advice in campaign.record(Report(row, outcome, finished=time.time()), place).advice:
                warnings.warn(advice, stacklevel=3)
        elif replace:
            _check_names(campaign.history, known, outcome)
            campaign.correct(row, outcome, place)
        elif known.status == "cancelled" or place or not campaign.has_result(row, outcome):
            raise ValueError(
                f"trial {row} {_standing(known, moved=bool(place))}; to correct that, pass "
                "replace=True, or --replace in the shell"
            )
        if place and place.outside:
            warnings.warn(f"trial {row} is kept, though {place.outside.note}", stacklevel=3)
        return campaign.history.trial(row)


def _check_names(history: History, known: Trial, outcome: Outcome) -> None:
    """Refuse a correction under a wrong output name, which would leave the mistake in place."""
    names = [*history.goals.spelled(history.output_names).needed, *history.output_names]
    if outcome.value is not None and "value" not in names:
        raise ValueError(f"say which output of trial {known.id} that is: {', '.join(names)}")
    for name in outcome.outputs.keys() - names:
        for meant in difflib.get_close_matches(name, set(names) - outcome.outputs.keys(), 1, 0.8):
            raise ValueError(f"no result has the output {name!r}; did you mean {meant!r}?")


def _standing(trial: Trial, moved: bool) -> str:
    if trial.status == "cancelled":
        return "is cancelled"
    was = trial.status if trial.value is None else trial.value
    return "already has other settings" if moved else f"already has another result ({was})"
