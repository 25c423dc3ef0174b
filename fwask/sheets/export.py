"""Trials as CSV."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fwask.journal import values
from fwask.record.history import History
from fwask.record.table import case_rows_of, column_name, output_columns, rows_of
from fwask.space import Choice

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", " ", "'")


def cell_of(value: Any) -> str:
    """Return a value as the text of a CSV cell.

    Text that a spreadsheet would run as a formula, or trim, gets an apostrophe, which import
    removes.
    """
    if isinstance(value, str):
        return f"'{value}" if value.startswith(FORMULA_STARTS) else value
    if isinstance(value, np.ndarray):
        return json.dumps(value.tolist(), default=str)  # JSON has no complex numbers.
    if isinstance(value, complex):
        return f"({value.real!r}{value.imag:+}j)"
    if value is None or (isinstance(value, list | dict) and not value):
        return ""
    return repr(value) if isinstance(value, float) else json.dumps(values.encode(value))


def choice_cells(choices: tuple[Any, ...]) -> list[str]:
    """Return a cell for each choice, in JSON if plain cells would be alike, as for 1 and "1"."""
    cells = [cell_of(choice) for choice in choices]
    if len(set(cells)) < len(cells):
        return [json.dumps(values.encode(choice)) for choice in choices]
    return cells


def export_text(history: History) -> str:
    """Return the table of all trials as CSV."""
    cases = len(history.goals.cases)
    header, rows = (case_rows_of if cases else rows_of)(history)
    cells = [[cell_of(value) for value in row] for row in (header, *rows)]
    for row, point in enumerate(_point_cells(history, range(history.count))):
        first, count = (2, cases) if cases else (1, 1)
        for line in cells[1 + row * count : 1 + (row + 1) * count]:
            line[first : first + len(point)] = point
    return _as_csv(cells)


def sheet_text(history: History, rows: Sequence[int]) -> str:
    """Return a CSV sheet of some trials' ids and settings, with an empty column per result.

    With cases, it has a row for each case that a trial lacks, with that case's values.
    """
    cases = history.goals.cases
    parameters = [*history.space.parameters, *cases.plain_names]
    goals = history.goals.in_case(None).spelled([cases.split(it)[1] for it in history.output_names])
    needed = [name for name in goals.needed if not (name == "value" and goals.by_value)]
    outputs = [*output_columns(needed, parameters).values()]
    first, case, value = (
        column_name(it, [*parameters, *outputs]) for it in ("id", "case", "value")
    )
    blank = [value, *outputs] if goals.by_value else outputs
    points = zip(rows, _point_cells(history, rows), strict=True)
    body = [[str(row), *point] for row, point in points]
    if cases:
        body = [
            [row, cell_of(name), *point, *(cell_of(it.settings[key]) for key in cases.plain_names)]
            for row, *point in body
            for name, it in cases.items()
            if name not in history.case_results[int(row)]
            and name in history.case_results.wanted.get(int(row), cases)
        ]
    header = first, *([case] if cases else []), *parameters, *blank
    return _as_csv([[*map(cell_of, header)], *([*line, *[""] * len(blank)] for line in body)])


def _point_cells(history: History, rows: Sequence[int]) -> Iterator[list[str]]:
    parameters = history.space.parameters
    labels = {n: choice_cells(it.choices) for n, it in parameters.items() if isinstance(it, Choice)}
    for row in rows:
        x, cells = history.space.by_name(history.point(row)), []
        for name, number in zip(parameters, history["numbers"][row], strict=True):
            if name not in x:
                cells.append("")
            elif name in labels and (
                row not in history.outside_points or history.space.has(name, x[name])
            ):
                cells.append(labels[name][int(number)])
            else:
                cells.append(cell_of(x[name]))
        yield cells


def _as_csv(cells: list[list[str]]) -> str:
    csv.writer(text := io.StringIO()).writerows(cells)
    return text.getvalue()
