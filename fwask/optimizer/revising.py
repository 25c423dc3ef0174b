"""Support for results that were run at other settings than asked, or replace an earlier one."""

from collections.abc import Mapping
from typing import Any

from fwask.estimate import STD_SUFFIX
from fwask.goals.goals import offered_by
from fwask.record.columns import CANCELLED, FAILED
from fwask.record.history import History
from fwask.space.placing import Place, check_near, place
from fwask.trial import Outcome, Stepped, same


def place_of(history: History, row: int) -> Place:
    """Return the place at which the history now has a trial."""
    return Place(history["numbers"][row].copy(), history.outside_points.get(row))


def actual_place(history: History, row: int, x: Any) -> Place | None:
    """Return the place of ``x``, where a trial really ran; None if the history has it there.

    A dict need hold only the settings that changed.
    """
    space, planned = history.space, history.point(row)
    if x is None or same(x, planned):
        return None
    if space.named and isinstance(x, Mapping):
        given = space.by_name(x).items()
        x = planned | {name: it for name, it in given if not same(it, planned.get(name, ...))}
    check_near(space, x, space.by_name(planned))
    found = place(space, x, history.homes.get(row))
    return (
        None
        if same(found.outside.x if found.outside else space.point(found.numbers), planned)
        else found
    )


def earlier_result(history: History, row: int) -> Outcome | None:
    """Return a finished trial's outcome as returned; None if it was cancelled without one."""
    if history["status"][row] == CANCELLED:
        return history.withdrawn.get(row)
    return history.as_returned(row)


def merged(old: Outcome | None, new: Outcome) -> Outcome:
    """Return the corrected outcome ``new``, filled in from ``old`` with what it does not name."""
    if old is None:
        return new
    if isinstance(new, Stepped):
        plain = Outcome(new.value, new.constraints, new.info, new.error, new.outputs)
        return Stepped.of(merged(old, plain), new.curve, new.stopped, new.cost)
    corrected = [*new.outputs, *([] if new.value is None else ["value"])]
    corrected += ["constraints"] if new.constraints else []
    outdated = {name + STD_SUFFIX for name in corrected}
    outputs = {name: it for name, it in old.outputs.items() if name not in outdated} | {
        **new.outputs
    }
    info = {**old.info, **new.info}
    if old.error is not None or new.error is not None:
        return Outcome(new.value, new.constraints, info, new.error, new.outputs)
    value = old.value if new.value is None and "value" not in new.outputs else new.value
    return Outcome(value, new.constraints or old.constraints, info, None, outputs)


def lacking_outputs(history: History) -> dict[int, list[str]]:
    """Return, by row, the missing outputs of results that fail only for lack of them.

    These are results from before an amendment, or added ones, that the goals ask more of.
    """
    earlier, found = set(history["arrival"][: history.amended_after].tolist()), {}
    for row, result in history.returned.items():
        if history["status"][row] == FAILED and (row in earlier or history["kind"][row] == "added"):
            given = offered_by(result)
            needed = history.goals.spelled([*given, *history.output_names]).needed
            if names := [name for name in needed if name not in given]:
                found[row] = names
    return found
