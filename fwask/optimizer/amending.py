"""Amending a journal to another space or other goals, while keeping its results."""

import json
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fwask._checks import nearest
from fwask.goals import Goals
from fwask.journal import values
from fwask.journal.cases import case_difference
from fwask.journal.goals import goal_difference, write_goals
from fwask.journal.header import difference, write_space
from fwask.journal.lines import JournalError, reading
from fwask.journal.load import Terms, read_history
from fwask.journal.values import Record
from fwask.optimizer.revising import lacking_outputs
from fwask.record.columns import CANCELLED, DONE, PENDING, STOPPED
from fwask.record.history import History
from fwask.space import Layout

Amend = bool | Mapping[str, Any]

_MOST_CASES_LISTED = 12


def amendment(lines: list[bytes], terms: Terms, new: History, amend: Amend) -> Record | None:
    """Return the record that amends a journal to the space and goals of the history ``new``.

    The result is None if they are the same already. Raise `JournalError` if the change is not
    permitted by ``amend``, or the trials cannot be carried over.
    """
    with reading(terms.path, terms.spaces[-1][0]):
        moved = difference(terms.spaces[-1][1], write_space(new.space))
    space = terms.space() if moved else new.space
    if not (why := moved or goal_difference(terms.goals(space), new.goals)):
        return None
    old = read_history(terms.path, lines, space, terms)
    has_same_cases = not case_difference(write_goals(old.goals), write_goals(new.goals))
    misspelt = not moved and has_same_cases and old.returned and not (old["status"] == DONE).any()
    gets_goal = old.goals.sampling and not moved and has_same_cases
    if amend is False and not (misspelt or gets_goal):
        raise JournalError(
            f"{terms.path} is about another problem: {why}. To keep its results under the new "
            "terms, pass amend=True, or run 'fwask amend' on the study."
        )
    record = {"event": "amend", "time": time.time(), **write_goals(new.goals)}
    if old.goals.cases and not new.goals.cases and old.count:
        raise JournalError(
            f"{terms.path} is not amended: its results are those of cases. Keep at least one "
            "case, or start another journal."
        )
    so_far = {} if isinstance(amend, bool) else dict(amend)
    added = set(new.goals.cases.value_names) - set(old.goals.cases.value_names)
    if of_cases := {name: values.encode(so_far.pop(name)) for name in [*so_far] if name in added}:
        record["cases_so_far"] = of_cases
    if not moved:
        return record
    try:
        so_far = dict(new.space.nesting.flatten(so_far))
        _check(old, new.space, so_far)
        record |= write_space(new.space)
        record["so_far"] = {name: values.encode(value) for name, value in so_far.items()}
        lines = [*lines, json.dumps(record).encode()]
        read_history(terms.path, lines, new.space, Terms.read(terms.path, lines))
    except ValueError as error:
        advice = "; give the value that it had so far, as amend={NAME: VALUE} or, in the shell, "
        cause = error.__cause__ or error
        advice = f"{advice}NAME=VALUE" if "missing" in str(cause) else ""
        raise JournalError(f"{terms.path} is not amended: {cause}{advice}") from None
    return record


def differs(old: History, space: Layout, goals: Goals) -> bool:
    """Return whether a history has another space or other goals than these."""
    return bool(
        difference(write_space(old.space), write_space(space)) or goal_difference(old.goals, goals)
    )


def _check(old: History, space: Layout, so_far: Mapping[str, Any]) -> None:
    if old.space.named != space.named:
        raise ValueError("one space is a dict and the other a list of bounds")
    for name in so_far.keys() - space.parameters.keys():
        raise ValueError(f"{name!r} is no parameter; {nearest(name, space.parameters)}")
    for name in so_far.keys() & old.space.parameters.keys() - old.space.conditions.keys():
        raise ValueError(f"{name!r} is not new, so every trial has its own value of it")
    for column, name in enumerate(old.space.parameters):
        if name not in space.parameters and len(np.unique(old["numbers"][:, column])) > 1:
            raise ValueError(
                f"its trials differ in parameter {name!r}, which would be lost. Keep it, and fix "
                "it at one value: low = high, or a single choice"
            )
    new = space.parameters.keys() - old.space.parameters.keys() - space.conditions.keys()
    for name in sorted(new - so_far.keys()) if old.count else ():
        raise ValueError(f"the new parameter {name!r} is missing from its trials")


def describe(terms: Terms, record: Record, history: History) -> str:
    """Say what an amendment has changed, given the terms before it and the history after."""
    done, lacking = history["status"] == DONE, lacking_outputs(history)
    outside = np.array([history.is_excluded(row) for row in range(history.count)], dtype=bool)
    names = ", ".join(dict.fromkeys(repr(name) for some in lacking.values() for name in some))
    partial = (history["status"] == STOPPED) & (history["cost"] == 1) & bool(history.goals.cases)
    counts = {
        "outside the space now, which inform the search but cannot be the answer": outside & done,
        "pending outside it, which can be told but will not be run": outside
        & (history["status"] == PENDING),
        f"without {names}, which count once that is told or imported": [True] * len(lacking),
        "without some cases, which guide the search; the best of them are completed next": partial,
    }
    lines = [*_changes(terms, record)]
    kept = ~np.isin(history["status"], (PENDING, CANCELLED))
    lines.append(f"results: {kept.sum()} kept, and judged anew")
    lines += [f"{np.sum(rows)} {words}" for words, rows in counts.items() if np.sum(rows)]
    return "\n  ".join([f"{terms.path} is amended:", *lines])


def _changes(terms: Terms, record: Record) -> Iterator[str]:
    before, last = terms.spaces[-1][1]["space"], terms.amendments[-1][1]
    after, so_far = record.get("space") or before, record.get("so_far", {})
    for name in before | after:
        if name not in before:
            yield f"{name}: new" + (f", and {so_far[name]!r} so far" if name in so_far else "")
        elif name not in after:
            yield f"{name}: removed"
        elif all(
            "low" in it[name] and it[name]["low"] == it[name]["high"] for it in (before, after)
        ):
            yield from _differences({name: before[name]["low"]}, {name: after[name]["low"]})
        else:
            yield from (
                f"{name}: {it}"
                for it in _differences(*map(_as_written, (before[name], after[name])))
            )
    for name, value in record.get("cases_so_far", {}).items():
        yield f"{name}: {value!r} so far, so the results count for a case with that value"
    changes = case_difference(last, record)
    yield from changes[:_MOST_CASES_LISTED]
    if len(changes) > _MOST_CASES_LISTED:
        yield f"and {len(changes) - _MOST_CASES_LISTED} more changes of the cases"
    old, new = ({**it.get("goals", {})} for it in (last, record))
    for side, whole in ((old, last), (new, record)):
        if not (side.pop("sampling", False) or side.keys() & {"minimize", "maximize", "fit"}):
            side[whole["direction"]] = ["value"]
    old_data, new_data = old.pop("data", {}), new.pop("data", {})
    yield from _differences(old, new)
    yield from (f"data: {it}" for it in old_data | new_data if old_data.get(it) != new_data.get(it))


def _as_written(parameter: Record) -> Record:
    """Return a parameter's record, with a Fidelity's levels in the order that its user gave."""
    if parameter["type"] != "fidelity":
        return parameter
    return {"fidelity": parameter["choices"][::-1], "cost": parameter["cost"][::-1]}


def _differences(old: Record, new: Record) -> Iterator[str]:
    for key in old | new:
        if repr(old.get(key)) != repr(new.get(key)):
            yield f"{key} was {old.get(key, 'unset')}, and is {new.get(key, 'unset')}"
