"""Results that come with other settings, or in the place of an earlier one."""

from collections.abc import Mapping
from typing import Any

from fwask.record.columns import CANCELLED, FAILED
from fwask.record.history import History
from fwask.space.placing import Place, check_near, place
from fwask.trial import Outcome, same


def place_of(history: History, row: int) -> Place:
    return Place(history["numbers"][row].copy(), history.outside_points.get(row))


def actual_place(history: History, row: int, x: Any) -> Place | None:
    """Where a trial was run; None if that is where it stands. A dict need hold only the changes."""
    space, planned = history.space, history.point(row)
    if x is None or same(x, planned):
        return None
    if space.named and isinstance(x, Mapping):
        x = planned | {name: it for name, it in x.items() if not same(it, planned.get(name, ...))}
    check_near(space, x, space.by_name(planned))
    found = place(space, x, history.homes.get(row))
    return (
        None
        if same(found.outside.x if found.outside else space.point(found.numbers), planned)
        else found
    )


def earlier_result(history: History, row: int) -> Outcome | None:
    """Of a trial that is not pending, as it came; None if it was cancelled without one."""
    if history["status"][row] == CANCELLED:
        return history.withdrawn.get(row)
    return history.as_returned(row)


def merged(old: Outcome | None, new: Outcome) -> Outcome:
    """A correction keeps what it does not name."""
    if old is None:
        return new
    info, outputs = {**old.info, **new.info}, {**old.outputs, **new.outputs}
    if old.error is not None or new.error is not None:
        return Outcome(new.value, new.constraints, info, new.error, new.outputs)
    value = old.value if new.value is None and "value" not in new.outputs else new.value
    return Outcome(value, new.constraints or old.constraints, info, None, outputs)


def lacking_outputs(history: History) -> dict[int, list[str]]:
    """The results that fail only since the goals ask for more than was measured, and what."""
    earlier, found = set(history["arrival"][: history.amended_after].tolist()), {}
    for row, result in history.returned.items():
        if history["status"][row] == FAILED and (row in earlier or history["kind"][row] == "added"):
            given = {*result.outputs, *result.info, *["value"] * (result.value is not None)}
            if names := [name for name in history.goals.needed if name not in given]:
                found[row] = names
    return found
