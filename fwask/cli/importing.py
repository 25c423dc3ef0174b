"""Results from a CSV file. The whole file is checked before anything is added."""

import contextlib
import functools
import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fwask._checks import is_number, nearest
from fwask._data import Floats
from fwask.cli.export import choice_cells
from fwask.journal import values
from fwask.record.history import STATUSES, History, Trials
from fwask.record.table import EXTRAS, column_name
from fwask.space import Choice, Layout
from fwask.space.choice import Level
from fwask.text.numbers import read_number
from fwask.text.sheet import Sheet, fold
from fwask.trial import Outcome, Report

Row = tuple[Floats, Report]

_NO_VALUE = {"", "na", "n/a", "#n/a", "null", "none", "failed"}


@dataclass(frozen=True)
class Import:
    rows: list[Row]
    empty: int  # Rows that have no result yet.
    ignored: list[str]  # Headers.


def read_rows(text: str, space: Layout, decimal: str | None) -> Import:
    own = {name: column_name(name, space.parameters) for name in ("value", *EXTRAS)}
    sheet = Sheet.parse(text, [*space.parameters, own["value"]], [own[name] for name in EXTRAS])
    numeric = [
        name
        for name, item in space.parameters.items()
        if not isinstance(item, Choice) or all(map(is_number, item.choices))
    ]
    decimal = decimal or sheet.decimal_mark([*numeric, own["value"]])
    rows, read = [], functools.cache(functools.partial(_parameter, space, decimal))
    for line, cells in sheet.rows:
        try:
            x = {name: read(name, cells[name]) for name in space.parameters}
            numbers = space.numbers(x)
            report = _report({name: cells.get(column, "") for name, column in own.items()}, decimal)
        except (ValueError, TypeError) as error:
            raise ValueError(f"line {line}: {error}") from None
        if report is not None:
            rows.append((numbers, report))
    statuses = {fold(cells.get(own["status"], "")) for _, cells in sheet.rows}
    if statuses <= set(STATUSES):  # An export, whose own columns need no mention.
        ignored = [name for name in sheet.ignored if name != column_name("id", space.parameters)]
    else:
        used = {"value", "constraints", *(["status"] if statuses <= {"", *STATUSES} else [])}
        unused = (column for name, column in own.items() if name not in used)
        ignored = [*sheet.ignored, *(column for column in unused if column in sheet.rows[0][1])]
    return Import(rows, len(sheet.rows) - len(rows), ignored)


def lacking(history: History, rows: list[Row]) -> list[Row]:
    """The rows that the study lacks. One that the file has thrice belongs there thrice."""

    def key(numbers: Floats, result: Any) -> tuple[Any, ...]:
        return (*numbers.tolist(), result.value, *result.constraints)

    finished = (trial for trial in Trials(history) if trial.status != "pending")
    known, new = Counter(key(history["numbers"][t.id], t) for t in finished), []
    for numbers, report in rows:
        known[key(numbers, report.outcome)] -= 1
        if known[key(numbers, report.outcome)] < 0:
            new.append((numbers, report))
    return new


def _parameter(space: Layout, decimal: str, name: str, cell: str) -> Any:
    parameter = space.parameters[name]
    try:
        return (
            _choice(parameter, cell, decimal)
            if isinstance(parameter, Choice)
            else _number(cell, decimal)
        )
    except ValueError as error:
        raise ValueError(f"parameter {name!r}: {error}") from None


def _choice(parameter: Choice, cell: str, decimal: str) -> Any:
    labels = choice_cells(parameter.choices)
    matches = [i for i, label in enumerate(labels) if label == cell]
    if not matches:
        with contextlib.suppress(ValueError):
            number = _number(cell, decimal)
            matches = [i for i, c in enumerate(parameter.choices) if is_number(c) and c == number]
    words = [i for i, c in enumerate(parameter.choices) if not is_number(c)]
    matches = matches or [i for i in words if fold(labels[i]) == fold(cell)]
    if len(matches) != 1:
        raise ValueError(f"{cell!r} is not one of its choices; {nearest(cell, labels)}")
    return Level(matches[0])


def _number(cell: str, decimal: str) -> float:
    return read_number(cell.strip().removeprefix("'"), decimal, "write {mended}")


def _report(cells: Mapping[str, str], decimal: str) -> Report | None:
    status, text = fold(cells["status"]), cells["value"].strip()
    value = None if text.casefold() in _NO_VALUE else _number(text, decimal)
    error = cells["error"].removeprefix("'")
    if not text and status not in ("failed", "timeout"):
        return None
    if value is not None and status in ("failed", "timeout"):
        raise ValueError(f"its status is {status!r}, yet it has the value {text}")
    try:
        constraints = values.decode(json.loads(cells["constraints"] or "[]"))
    except ValueError:
        raise ValueError(
            f"constraints must be like [0.5, -2], got {cells['constraints']!r}"
        ) from None
    outcome = Outcome(
        value, constraints, error=None if value is not None else error or "imported as failed"
    )
    where: dict[str, Any] = {}
    if status in STATUSES:  # In a file from elsewhere these headers may mean something else.
        with contextlib.suppress(ValueError, TypeError):
            info = values.decode(json.loads(cells["info"] or "{}"))
            outcome = Outcome(outcome.value, outcome.constraints, info, outcome.error)
        for name, kind in (("started", float), ("finished", float), ("worker", int)):
            with contextlib.suppress(ValueError):
                where[name] = kind(cells[name].replace(decimal, "."))
    return Report(-1, outcome, timed_out=status == "timeout", **where)
