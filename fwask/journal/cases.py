"""Cases as a journal holds them, and which of today's an earlier line's case is."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from fwask.cases import Case, Cases
from fwask.evaluations import WHOLE
from fwask.journal import values
from fwask.journal.values import Record
from fwask.outputs import as_output


def write_cases(cases: Cases) -> Record:
    """Return a record's field ``cases``, with each one's ``values`` and its tables' ``data``."""
    written = {
        case.name: {"values": {name: values.encode(it) for name, it in case.settings.items()}}
        | ({"data": values.encode_outputs(case.columns)} if case.columns else {})
        for case in cases.values()
    }
    return {"cases": written} if written else {}


def cases_in(record: Record) -> Cases:
    """Return the cases that a header or an amendment holds."""

    def case(name: str, item: Record) -> Case:
        settings = {key: values.decode(it) for key, it in item["values"].items()}
        columns = values.decode_outputs(item.get("data", {}))
        return Case(name, settings, {key: as_output(it) for key, it in columns.items()})

    return Cases(case(*item) for item in record.get("cases", {}).items())


def case_difference(old: Record, new: Record) -> list[str]:
    """Return a line for each way in which the cases of two records differ."""
    before, after = old.get("cases", {}), new.get("cases", {})
    lines = [f"case {name}: removed" for name in before if name not in after]
    for name, now in after.items():
        if (then := before.get(name)) is None:
            lines.append(f"case {name}: new")
            continue
        there, here = then["values"], now["values"]
        lines += [
            f"case {name}: {key} was {there.get(key, 'unset')}, and is {here.get(key, 'unset')}"
            for key in there | here
            if there.get(key, ...) != here.get(key, ...)
        ]
        if then.get("data") != now.get("data"):
            lines.append(f"case {name}: its data differ, and its results are taken to hold still")
    return lines or (["the cases are in another order"] if [*before] != [*after] else [])


def read_case_versions(amendments: Sequence[tuple[int, Record]]) -> dict[int, dict[str, str]]:
    """Return, for the header and each amendment by its line, today's key for each of its cases.

    A case is one of today's if it has the same values, even under another name; one without values
    must have the same name. Any other gets a key that is no name. A journal that had no cases then
    counts as having had one, without a name.
    """
    today = {name: _key(it["values"]) for name, it in amendments[-1][1].get("cases", {}).items()}
    versions, so_far = {}, dict[str, Any]()
    for number, record in amendments[::-1] if today else ():
        own = {
            name: _key(so_far | item["values"])
            for name, item in record.get("cases", {WHOLE: {"values": {}}}).items()
        }
        keys = {name: name for name, key in own.items() if today.get(name) == key}
        spare = defaultdict(list)
        for name in (name for name in today if name not in keys and today[name] != _key({})):
            spare[today[name]].append(name)
        for name in [name for name in own if name not in keys]:
            keys[name] = spare[own[name]].pop(0) if spare[own[name]] else f"{name}\n{own[name]}"
        versions[number] = keys
        so_far = so_far | record.get("cases_so_far", {})
    return versions


def _key(settings: Record) -> str:
    """Return text that is the same for equal settings, in which 85 equals 85.0."""
    whole = {k: int(it) for k, it in settings.items() if isinstance(it, float) and it.is_integer()}
    return json.dumps(settings | whole, sort_keys=True)
