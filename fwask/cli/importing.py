"""Reading the rows of a CSV file."""

import contextlib
import functools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fwask._checks import is_number
from fwask.cli.cells import NO_VALUE, is_given, read_cell, read_output, read_setting
from fwask.goals import Goals
from fwask.journal import values
from fwask.record.columns import STATUSES
from fwask.record.table import EXTRAS, OTHERS, column_name, output_columns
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


@dataclass(frozen=True)
class Import:
    """The parsed rows of a file, whether it is an export of fwask's, and its ignored columns."""

    rows: list[Row]
    exported: bool
    ignored: list[str]  # Headers.


def read_rows(
    text: str, space: Layout, goals: Goals, decimal: str | None, declared: Sequence[str] = ()
) -> Import:
    """Parse a CSV text of results.

    Besides the outputs that the goals need, it reads those ``declared``, and all that an export
    has.
    """
    goals = goals.spelled([*declared, *_first_cells(text)])
    needed = [name for name in goals.needed if not (name == "value" and goals.by_value)]
    outputs = output_columns(dict.fromkeys([*needed, *declared]), space.parameters)
    sheet, own = _parse(text, space, goals, outputs, needed)
    exported = {fold(cells.get(own["status"], "")) for _, cells in sheet.rows} <= set(STATUSES)
    if exported and (more := _exported_outputs(sheet.header, own)):
        outputs = {_output_name(header, space): header for header in more} | outputs
        sheet, own = _parse(text, space, goals, outputs, needed)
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
            rows.append(_row(line, x, fields, found, goals, decimal))
        except (ValueError, TypeError) as error:
            raise ValueError(f"line {line}: {error}") from None
    ignored = _ignored(sheet, own, goals, exported)
    return Import(rows, exported and own["kind"] in sheet.columns, ignored)


def _first_cells(text: str) -> list[str]:
    """Return the cells among which a sheet's headers are, whatever its separator."""
    return [cell.strip('" ') for cell in re.split(f"[{SEPARATORS}\r\n]", text[:100_000])]


def _parse(
    text: str, space: Layout, goals: Goals, outputs: Mapping[str, str], needed: Sequence[str]
) -> tuple[Sheet, dict[str, str]]:
    """Return the sheet, and the headers of fwask's own columns by their usual names."""
    taken = [*space.parameters, *outputs.values()]
    own = {name: column_name(name, taken) for name in ("id", "value", *_JUDGED, *EXTRAS, *_NOTES)}
    value = [own["value"]] if goals.by_value else []
    required = [*space.parameters, *value, *(outputs[n] for n in needed)]
    optional = [it for it in (*own.values(), *outputs.values()) if it not in required]
    return Sheet.parse(text, required, optional, enough=own["id"]), own


def _is_numeric(parameter: object) -> bool:
    return not isinstance(parameter, Choice) or all(map(is_number, parameter.choices))


def _exported_outputs(header: list[str], own: Mapping[str, str]) -> list[str]:
    """Return the headers of an export's outputs, which lie between its value and its status."""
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
    used = ["constraints", "value"] if goals.by_value else ["constraints"]
    if statuses <= {"", *STATUSES}:
        used.append("status")
    unused = (column for name, column in own.items() if name not in (*used, "id", *_NOTES))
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
        value = None if text.casefold() in NO_VALUE else read_cell(text, decimal)
        outputs = {name: read_output(name, cell, decimal) for name, cell in found.items()}
        why = "imported as failed" if value is None and text else None
        outcome = Outcome(value, _constraints(cells["constraints"]), notes, why, outputs)
    lost = any(
        cell.strip().casefold() in {*NO_VALUE, "nan"} for cell in (*found.values(), text or "0")
    )
    given = {*found, *notes, *(["value"] if text else [])}
    lacking = [name for name in goals.needed if name not in given and not lost]
    error = cells["error"].removeprefix("'")
    return Row(line, _id(cells["id"], decimal), x, outcome, notes, lacking, status, error, where)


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
