"""Results from a CSV file. The whole file is checked before anything is added."""

import contextlib
import dataclasses
import functools
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwask._checks import is_number, nearest
from fwask._data import Floats
from fwask.cli.export import choice_cells
from fwask.goals import Goals
from fwask.journal import values
from fwask.outputs import Output, as_output
from fwask.record.history import PENDING, STATUSES, History
from fwask.record.table import EXTRAS, OTHERS, column_name, output_columns
from fwask.space import Choice, Layout
from fwask.space.choice import Level
from fwask.text.numbers import read_number
from fwask.text.sheet import Sheet, fold
from fwask.trial import Outcome, Report

Row = tuple[Floats, Report]

_JUDGED = (*OTHERS, "feasible", "front")  # Columns of an export that follow from the goals.
_TRUTHS = {"1": True, "yes": True, "0": False, "no": False}
_NO_VALUE = {"", "na", "n/a", "#n/a", "null", "none", "failed"}


@dataclass(frozen=True)
class Import:
    rows: list[Row]
    empty: int  # Rows that have no result yet.
    ignored: list[str]  # Headers.


def read_rows(
    text: str, space: Layout, goals: Goals, decimal: str | None, declared: Sequence[str] = ()
) -> Import:
    """Besides the needed outputs it takes those ``declared``, and all that an export has."""
    needed = [name for name in goals.needed if not (name == "value" and goals.by_value)]
    outputs = output_columns(dict.fromkeys([*needed, *declared]), space.parameters)
    sheet, own = _parse(text, space, goals, outputs, needed)
    exported = {fold(cells.get(own["status"], "")) for _, cells in sheet.rows} <= set(STATUSES)
    if exported and (more := _exported_outputs(sheet.header, own, goals)):
        outputs = {_output_name(header, space): header for header in more} | outputs
        sheet, own = _parse(text, space, goals, outputs, needed)
    outputs = {name: header for name, header in outputs.items() if header in sheet.columns}
    numeric = [
        name
        for name, item in space.parameters.items()
        if not isinstance(item, Choice) or all(map(is_number, item.choices))
    ]
    results = [*outputs.values(), *[own["value"]] * goals.by_value]
    decimal = decimal or sheet.decimal_mark([*numeric, *results])
    rows, read = [], functools.cache(functools.partial(_parameter, space, decimal))
    for line, cells in sheet.rows:
        try:
            given = [it for it in space.parameters if _is_given(space, it, cells[it])]
            numbers = space.numbers({name: read(name, cells[name]) for name in given})
            fields = {name: cells.get(column, "") for name, column in own.items()}
            found = {
                name: cells[header] for name, header in outputs.items() if cells[header].strip()
            }
            report = _report(fields if goals.by_value else fields | {"value": ""}, found, decimal)
            if report is not None and not exported:
                _check_complete(found, needed, report)
        except (ValueError, TypeError) as error:
            raise ValueError(f"line {line}: {error}") from None
        if report is not None:
            rows.append((numbers, report))
    return Import(rows, len(sheet.rows) - len(rows), _ignored(sheet, own, goals, exported))


def lacking(history: History, rows: list[Row]) -> list[Row]:
    """The rows that the study lacks. One that the file has thrice belongs there thrice."""

    def key(numbers: Floats, outcome: Outcome) -> tuple[Any, ...]:
        judged = history.goals.judge(x := history.space.point(numbers), outcome)
        several = history.goals.several and judged.error is None
        values = history.goals.losses(x, outcome).tolist() if several else [judged.value]
        return *numbers.tolist(), *values, *judged.constraints

    finished = np.flatnonzero(history["status"] != PENDING).tolist()
    known = Counter(key(history["numbers"][row], history.as_returned(row)) for row in finished)
    new = []
    for numbers, report in rows:
        known[found := key(numbers, report.outcome)] -= 1
        if known[found] < 0:
            new.append((numbers, report))
    return new


def read_array(text: str) -> Output:
    with contextlib.suppress(ValueError, RecursionError):
        if (array := as_output(json.loads(text))) is not None:
            return array
    raise ValueError(f"an array is written like [1.5, 2], got {text[:80]!r}")


def _parse(
    text: str, space: Layout, goals: Goals, outputs: Mapping[str, str], needed: Sequence[str]
) -> tuple[Sheet, dict[str, str]]:
    """The sheet, and the headers of fwask's own columns."""
    taken = [*space.parameters, *outputs.values()]
    own = {name: column_name(name, taken) for name in ("id", "value", *_JUDGED, *EXTRAS)}
    required = [
        *space.parameters,
        *[own["value"]] * goals.by_value,
        *map(outputs.__getitem__, needed),
    ]
    optional = [it for it in (*own.values(), *outputs.values()) if it not in required]
    return Sheet.parse(text, required, optional), own


def _exported_outputs(header: list[str], own: Mapping[str, str], goals: Goals) -> list[str]:
    """An export has them between its value and its status."""
    ends = [own[name] for name in ("value", "status", "kind")]
    if not set(ends) <= set(header):
        return []
    between = header[header.index(ends[0]) + 1 : header.index(ends[1])]
    return [name.removeprefix("'") for name in between if name not in map(own.get, _JUDGED)]


def _output_name(header: str, space: Layout) -> str:
    name = header.removeprefix("output_")
    return name if name in space.parameters else header


def _ignored(sheet: Sheet, own: Mapping[str, str], goals: Goals, exported: bool) -> list[str]:
    if exported:  # Its own columns need no mention.
        return sheet.ignored
    statuses = {fold(cells.get(own["status"], "")) for _, cells in sheet.rows}
    used = ["constraints", *["value"] * goals.by_value, *["status"] * (statuses <= {"", *STATUSES})]
    unused = (column for name, column in own.items() if name not in used)
    return [*sheet.ignored, *(column for column in unused if column in sheet.columns)]


def _check_complete(found: Mapping[str, str], needed: Sequence[str], report: Report) -> None:
    """A row that is half filled in would be recorded as a failure for good."""
    lost = any(cell.strip().casefold() in _NO_VALUE for cell in found.values())
    if report.outcome.error is None and not lost:
        for name in (name for name in needed if name not in found):
            raise ValueError(f"{name!r} is empty; fill it in, or write nan if it is lost")


def _is_given(space: Layout, name: str, cell: str) -> bool:
    """A parameter that may be inactive can be left blank, unless that is one of its choices."""
    parameter, text = space.parameters[name], cell.strip().casefold()
    if name not in space.conditions or text not in {*_NO_VALUE, "-", "nan"}:
        return True
    labels = choice_cells(parameter.choices) if isinstance(parameter, Choice) else []
    return text in map(str.casefold, labels)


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
    if not matches and fold(cell) in _TRUTHS:
        matches = [i for i, c in enumerate(parameter.choices) if c is _TRUTHS[fold(cell)]]
    if len(matches) != 1:
        raise ValueError(f"{cell!r} is not one of its choices; {nearest(cell, labels)}")
    return Level(matches[0])


def _number(cell: str, decimal: str) -> float:
    return read_number(cell.strip().removeprefix("'"), decimal, "write {mended}")


def _output(name: str, cell: str, decimal: str) -> Output:
    try:
        if cell.strip().startswith("["):
            return read_array(cell)
        return math.nan if cell.strip().casefold() in _NO_VALUE else _number(cell, decimal)
    except ValueError as error:
        raise ValueError(f"output {name!r}: {error}") from None


def _report(cells: Mapping[str, str], found: Mapping[str, str], decimal: str) -> Report | None:
    status, text = fold(cells["status"]), cells["value"].strip()
    value = None if text.casefold() in _NO_VALUE else _number(text, decimal)
    error = cells["error"].removeprefix("'")
    if not (text or found) and status not in ("failed", "timeout"):
        return None
    if value is not None and status in ("failed", "timeout"):
        raise ValueError(f"its status is {status!r}, yet it has the value {text}")
    try:
        constraints = values.decode(json.loads(cells["constraints"] or "[]"))
    except ValueError:
        raise ValueError(
            f"constraints must be like [0.5, -2], got {cells['constraints']!r}"
        ) from None
    outputs = {name: _output(name, cell, decimal) for name, cell in found.items()}
    failed = status in ("failed", "timeout") or (value is None and bool(text or not outputs))
    why = error or "imported as failed"
    outcome = Outcome(value, constraints, error=why if failed else None, outputs=outputs)
    where: dict[str, Any] = {}
    if status in STATUSES:  # In a file from elsewhere these headers may mean something else.
        with contextlib.suppress(ValueError, TypeError):
            info = values.decode(json.loads(cells["info"] or "{}"))
            outcome = dataclasses.replace(outcome, info=info)
        for name, kind in (("started", float), ("finished", float), ("worker", int)):
            with contextlib.suppress(ValueError):
                where[name] = kind(cells[name].replace(decimal, "."))
    return Report(-1, outcome, timed_out=status == "timeout", **where)
