"""The cases of a study file, whose values may name files of data."""

import functools
import json
import re
from pathlib import Path
from typing import Any

from fwask.cases import Case, Cases, read_cases
from fwask.cli.data import read_file
from fwask.cli.keys import Table


def study_cases(table: Table, folder: Path) -> tuple[Cases, list[str]]:
    """Return a study's cases, and a line on each file of data that was read for them.

    A value names such a file if it is written as ``{ file = ... }``, or if a goal or an argument
    uses a column of it. It stays the file's name in ``x``.
    """
    given = table["cases"]
    try:
        cases = read_cases(folder / given if isinstance(given, str) else given)
    except OSError as error:
        raise ValueError(f"cases: {error}") from None
    uses = _expressions(table)
    summaries: dict[str, None] = {}

    @functools.cache
    def columns(name: str, source: str) -> dict[str, Any]:
        own_uses = uses.replace(f".{name}.", f" {name}.")  # As in hot.measured.level.
        found, summary = read_file(folder, json.loads(source), name, own_uses)
        summaries[f"{name}: {summary}"] = None
        return {f"{name}.{heading}": column for heading, column in found.items()}

    def with_data(case: Case) -> Case:
        values, read = dict(case.values), dict[str, Any]()
        for name, item in case.values.items():
            is_used = isinstance(item, str) and re.search(rf"(?<!\w){re.escape(name)}\.", uses)
            if is_used or (isinstance(item, dict) and isinstance(item.get("file"), str)):
                source = {"file": item} if is_used else item
                try:
                    read |= columns(name, json.dumps(source, default=str))
                except (ValueError, OSError) as error:
                    raise ValueError(f"case {case.name!r}: {name}: {error}") from None
                values[name] = source["file"]
        return Case(case.name, values, read)

    return Cases(map(with_data, cases.values())), list(summaries)


def _expressions(table: Table) -> str:
    """Return the text of a study's goals, and of the placeholders in its [command]."""
    keys = ("minimize", "maximize", "fit", "subject_to", "sigma")
    command = json.dumps(table.get("command"), ensure_ascii=False, default=str)
    found = [*map(table.get, keys), *re.findall(r"\{\{[^{}]*\}\}", command)]
    return json.dumps(found, ensure_ascii=False, default=str).replace("`", "")
