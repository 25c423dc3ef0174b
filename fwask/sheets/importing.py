"""Reading the rows of a CSV file."""

import contextlib
import functools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fwask._checks import is_number
from fwask.cases import Cases
from fwask.estimate import STD_SUFFIX
from fwask.goals import Goals
from fwask.journal import values
from fwask.record.columns import STATUSES
from fwask.record.table import EXTRAS, OTHERS, column_name, output_columns
from fwask.sheets.cells import (
    NO_VALUE,
    agrees,
    is_given,
    read_cell,
    read_output,
    read_result,
    read_setting,
)
from fwask.space import Choice, Layout
from fwask.text.sheet import SEPARATORS, Sheet, fold
from fwask.trial import Outcome

_JUDGED = (*OTHERS, "feasible", "front")  # Columns of an export that follow from the goals.
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks")


@dataclass(frozen=True)
class Row:
    """One line of an imported file, parsed.

    Attributes
    ----------
    outcome
        What its cells for results and notes give; None if it has no result.
    lacking
        The needed outputs that it leaves blank.
    status, error, where
        As an export has them. ``where`` is its times and its worker.
    case
        The case that it is about, if the study has cases.
    cost
        The share of a whole trial that an export gives for it.
    """

    line: int
    id: int | None
    x: dict[str, Any]
    outcome: Outcome | None
    notes: dict[str, Any]
    lacking: list[str]
    status: str
    error: str
    where: dict[str, Any]
    case: str | None = None
    cost: float = 1.0


@dataclass(frozen=True)
class Import:
    """The parsed rows of a file, whether it is an export of fwask's, and its ignored columns."""

    rows: list[Row]
    exported: bool
    ignored: list[str]  # Headers.


def read_rows(
    text: str,
    space: Layout,
    goals: Goals,
    decimal: str | None,
    declared: Sequence[str] = (),
    required: Sequence[str] | None = None,
) -> Import:
    """Parse a CSV text of results.

    Besides the outputs that the goals need, it reads those ``declared``, and all that an export
    has. Unless it has ids, it needs a column for each parameter, or for those ``required``.
    """
    varying = [it for it in required or space.parameters if it not in space.constants]
    whole, settings = goals, goals.cases.plain_names
    goals, taken = (
        goals.in_case(None).spelled([*declared, *first_cells(text)]),
        [*space.parameters, *settings],
    )
    needed = [name for name in goals.needed if not (name == "value" and goals.by_value)]
    stds = [name + STD_SUFFIX for name in (*goals.needed, *declared)]
    outputs = output_columns(dict.fromkeys([*needed, *declared, *stds]), taken)
    sheet, own = _parse(text, space, goals, outputs, needed, whole.cases, varying)
    exported = {fold(cells.get(own["status"], "")) for _, cells in sheet.rows} <= set(STATUSES)
    if exported and (more := _exported_outputs(sheet.header, own)):
        outputs = {_output_name(header, taken): header for header in more} | outputs
        sheet, own = _parse(text, space, goals, outputs, needed, whole.cases, varying)
    outputs = {name: header for name, header in outputs.items() if header in sheet.columns}
    results = [*outputs.values(), *([own["value"]] if goals.by_value else [])]
    if not set(results) & set(sheet.columns):
        missing = needed[0] if needed else own["value"]
        raise ValueError(f"no column is headed {missing!r}; the unused headers are {sheet.ignored}")
    names = [name for name in space.parameters if name in sheet.columns]
    numeric = [name for name in names if _is_numeric(space.parameters[name])]
    decimal = decimal or sheet.decimal_mark([*numeric, *filter(sheet.columns.count, results)])
    rows, read = [], functools.cache(functools.partial(read_setting, space, decimal))
    for line, cells in sheet.rows:
        try:
            x = {it: read(it, cells[it]) for it in names if is_given(space, it, cells[it])}
            fields = {name: cells.get(column, "").strip() for name, column in own.items()}
            if not goals.by_value:
                fields["value"] = ""
            found = {name: cells[it] for name, it in outputs.items() if cells[it].strip()}
            row = _row(line, x, fields, found, goals, decimal)
            rows.append(
                _in_case(row, whole, fields["case"], cells, decimal) if whole.cases else row
            )
        except (ValueError, TypeError) as error:
            raise ValueError(f"line {line}: {error}") from None
    ignored = _ignored(sheet, own, goals, exported)
    return Import(rows, exported and own["kind"] in sheet.columns, ignored)


def first_cells(text: str) -> list[str]:
    """Return the cells among which a sheet's headers are, whatever its separator."""
    return [cell.strip('" ') for cell in re.split(f"[{SEPARATORS}\r\n]", text[:100_000])]


def _parse(
    text: str,
    space: Layout,
    goals: Goals,
    outputs: Mapping[str, str],
    needed: Sequence[str],
    cases: Cases,
    varying: Sequence[str],
) -> tuple[Sheet, dict[str, str]]:
    """Return the sheet, and the headers of fwask's own columns by their usual names."""
    taken = [*space.parameters, *cases.plain_names, *outputs.values()]
    names = (
        "id",
        "value",
        *_JUDGED,
        *EXTRAS,
        "cost",
        *_NOTES,
        *(("case", "decides") if cases else ()),
    )
    own = {name: column_name(name, taken) for name in names}
    value = [own["value"]] if goals.by_value else []
    required = [*varying, *value, *(outputs[n] for n in needed)]
    optional = [it for it in (*own.values(), *taken) if it not in required]
    return Sheet.parse(text, required, optional, enough=own["id"]), own


def _is_numeric(parameter: object) -> bool:
    return not isinstance(parameter, Choice) or all(map(is_number, parameter.choices))


def _exported_outputs(header: list[str], own: Mapping[str, str]) -> list[str]:
    """Return the headers of an export's outputs, which lie between its value and its status."""
    ends = [own[name] for name in ("value", "status", "kind")]
    if not set(ends) <= set(header):
        return []
    decides = "decides" if header[1:2] == ["case"] else None  # It is an export with cases.
    between = header[header.index(ends[0]) + 1 : header.index(ends[1])]
    return [
        name.removeprefix("'")
        for name in between
        if name not in (*map(own.get, _JUDGED), own.get("decides", decides))
    ]


def _output_name(header: str, taken: Sequence[str]) -> str:
    name = header.removeprefix("output_")
    return name if name in taken else header


def _ignored(sheet: Sheet, own: Mapping[str, str], goals: Goals, exported: bool) -> list[str]:
    if exported:  # Its own columns need no mention.
        return sheet.ignored
    statuses = {fold(cells.get(own["status"], "")) for _, cells in sheet.rows}
    used = ["constraints", "value"] if goals.by_value else ["constraints"]
    if statuses <= {"", *STATUSES}:
        used.append("status")
    unused = (column for name, column in own.items() if name not in (*used, "id", "case", *_NOTES))
    return [*sheet.ignored, *(column for column in unused if column in sheet.columns)]


def _row(
    line: int,
    x: dict[str, Any],
    cells: Mapping[str, str],
    found: Mapping[str, str],
    goals: Goals,
    decimal: str,
) -> Row:
    status, text, outcome = fold(cells["status"]), cells["value"], None
    notes = {name: cells[name].removeprefix("'") for name in _NOTES if cells[name]}
    where: dict[str, Any] = {}
    if status in STATUSES:  # In a file from elsewhere these headers may mean something else.
        with contextlib.suppress(ValueError, TypeError):
            notes = values.decode(json.loads(cells["info"] or "{}")) | notes
        for name in ("asked", "started", "finished", "worker"):
            with contextlib.suppress(ValueError):
                where[name] = (int if name == "worker" else float)(cells[name].replace(",", "."))
    if text or found:
        value = None if text.casefold() in NO_VALUE else _value(text, decimal)
        outputs = {name: read_output(name, cell, decimal) for name, cell in found.items()}
        why = "imported as failed" if value is None and text else None
        outcome = Outcome(value, _constraints(cells["constraints"]), notes, why, outputs)
    lost = any(
        cell.strip().casefold() in {*NO_VALUE, "nan"} for cell in (*found.values(), text or "0")
    )
    given = {*found, *notes, *(["value"] if text else [])}
    lacking = [name for name in goals.needed if name not in given and not lost]
    error = cells["error"].removeprefix("'")
    row = Row(line, _id(cells["id"], decimal), x, outcome, notes, lacking, status, error, where)
    if status in STATUSES and cells["kind"] and cells["cost"]:
        return replace(row, cost=min(max(read_cell(cells["cost"], decimal), 0.0), 1.0))
    return row


def _in_case(row: Row, goals: Goals, name: str, cells: Mapping[str, str], decimal: str) -> Row:
    """Return a row with its case, which it gives by name or else by the case's values."""
    cases, name = goals.cases, name.removeprefix("'")
    given = {key: cells[key].strip() for key in cases.plain_names if cells.get(key, "").strip()}
    fitting = [
        case
        for case in ([cases.named(name)] if name else cases)
        if all(_is_value(cell, cases[case].settings[key], decimal) for key, cell in given.items())
    ]
    if not fitting:
        which = f"case {name} does not have" if name else "no case has"
        raise ValueError(f"{which} {', '.join(f'{key} = {it}' for key, it in given.items())}")
    if len(fitting) > 1:
        raise ValueError("it does not say which case it is; add a column headed 'case'")
    needed = goals.in_case(fitting[0]).spelled(row.lacking).needed if row.lacking else {}
    return replace(row, case=fitting[0], lacking=[it for it in row.lacking if it in needed])


def _is_value(cell: str, value: Any, decimal: str) -> bool:
    with contextlib.suppress(ValueError):
        if is_number(value):
            return agrees(read_cell(cell, decimal), value)
    return fold(cell) == fold(str(value))


def _value(cell: str, decimal: str) -> Any:
    return read_result(cell.removeprefix("'"), decimal)


def _constraints(cell: str) -> Any:
    try:
        return values.decode(json.loads(cell or "[]"))
    except ValueError:
        raise ValueError(f"constraints must be like [0.5, -2], got {cell!r}") from None


def _id(cell: str, decimal: str) -> int | None:
    with contextlib.suppress(ValueError):
        if (number := read_cell(cell, decimal)).is_integer():
            return int(number)
    return None
