"""Trials as CSV."""

import csv
import json
from typing import Any, TextIO

import numpy as np

from fwask.journal import values
from fwask.record.history import History
from fwask.record.table import rows_of
from fwask.space import Choice

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", " ", "'")


def cell_of(value: Any) -> str:
    """Text that a spreadsheet would run or trim gets an apostrophe, which import removes."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(FORMULA_STARTS) else value
    if isinstance(value, np.ndarray):
        return json.dumps(value.tolist())
    if value is None or (isinstance(value, list | dict) and not value):
        return ""
    return repr(value) if isinstance(value, float) else json.dumps(values.encode(value))


def choice_cells(choices: tuple[Any, ...]) -> list[str]:
    """As JSON where plain cells could not tell the choices apart, as with 1 and "1"."""
    cells = [cell_of(choice) for choice in choices]
    if len(set(cells)) < len(cells):
        return [json.dumps(values.encode(choice)) for choice in choices]
    return cells


def write_csv(history: History, file: TextIO) -> None:
    header, rows = rows_of(history)
    cells = [[cell_of(value) for value in row] for row in (header, *rows)]
    active = history.space.active(history["numbers"])
    for index, parameter in enumerate(history.space.parameters.values()):
        if isinstance(parameter, Choice):
            labels = choice_cells(parameter.choices)
            for row in np.flatnonzero(active[:, index]):
                cells[1 + row][1 + index] = labels[int(history["numbers"][row, index])]
    csv.writer(file).writerows(cells)
