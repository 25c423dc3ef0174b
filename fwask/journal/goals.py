"""Goals as a journal holds them."""

from fwask.goals import Goals, read_goals
from fwask.journal import values
from fwask.journal.cases import case_difference, cases_in, write_cases
from fwask.journal.values import Record
from fwask.space import Layout
from fwask.trial import same


def write_goals(goals: Goals) -> Record:
    """Return a record's fields ``direction``, ``goals`` (the user's keywords) and ``cases``."""
    cases, goals = write_cases(goals.cases), goals.as_written
    terms = {} if goals.by_value else goals.keywords
    given = {
        **{keyword: [term.text for term in some] for keyword, some in terms.items()},
        "sigma": [sigma.text for sigma in goals.sigmas],
        "subject_to": [limit.text for limit in goals.limits],
        "data": values.encode_outputs(goals.data),
        "sampling": goals.sampling,
    }
    return {"direction": goals.direction, "goals": {k: it for k, it in given.items() if it}} | cases


def goals_in(record: Record, space: Layout) -> Goals:
    """Return the `Goals` that a header or an amendment holds."""
    return read_goals(space, cases=cases_in(record), **keywords_in(record))


def keywords_in(record: Record) -> Record:
    """Return the direction and the goals of a header or an amendment, as keywords."""
    given = {"direction": record["direction"], **record.get("goals", {})}
    return given | {"data": values.decode_outputs(given.get("data", {}))}


def goal_difference(old: Goals, new: Goals) -> str | None:
    """Say how two sets of goals differ, or return None. Spacing and brackets do not count.

    Nor does a table's column that only one of them has, and neither uses.
    """
    if lines := case_difference(write_cases(old.cases), write_cases(new.cases)):
        more = f", and {len(lines) - 1} more" if len(lines) > 1 else ""
        return f"its cases differ ({lines[0]}{more})"
    old, new = old.as_written, new.as_written
    if old.by_value and new.by_value and old.direction != new.direction:
        return f"its direction is {old.direction!r}, not {new.direction!r}"
    if old.sigmas != new.sigmas:
        there, here = ([sigma.text for sigma in goals.sigmas] for goals in (old, new))
        return f"its sigma is {there}, not {here}"
    if old.keywords != new.keywords and old.describe() != new.describe():
        return f"it is set to {old.describe()}, not to {new.describe()}"
    if old.limits != new.limits:
        there, here = ([limit.text for limit in goals.limits] for goals in (old, new))
        return f"its subject_to is {there}, not {here}"
    used = {name for tree in new.trees for name in tree.names}
    for name in {**old.data, **new.data}:
        is_spare = name not in used and "." in name and (name in old.data) != (name in new.data)
        if not is_spare and not same(old.data.get(name), new.data.get(name)):
            return f"its data {name!r} differs"
    return None
