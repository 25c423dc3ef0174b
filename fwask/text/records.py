"""Reading a CSV file whose rows are records of numbers and words, such as a table of cases."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from fwask.text.files import read_text
from fwask.text.numbers import read_number
from fwask.text.sheet import SEPARATORS, check_size, decimal_mark, read_cells, reads

_Line = tuple[int, list[str]]  # A line's number and its cells.


def read_records(path: Path, most: int, as_text: Collection[str]) -> list[dict[str, Any]]:
    """Return up to ``most`` rows of a file as dicts, by the headings in its first row.

    A column holds ints, floats or bools if all its cells do, and otherwise text. So do the columns
    that are headed ``as_text``. Blank lines, and comments after ``#`` above the headings, are
    skipped. Every cell must be filled.
    """
    try:
        check_size(text := read_text(path))
        separator = max(SEPARATORS, key=lambda it: len(_lines(text, it, False)[0][1]))
        (_, header), *lines = _lines(text, separator, True)
        _check(header, lines, most)
        cells = [(number, cell) for number, row in lines for cell in row]
        mark = decimal_mark(cells, separator, "write such a number with a fourth decimal")
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    columns = {name: [row[i] for _, row in lines] for i, name in enumerate(header)}
    typed = [it if name.casefold() in as_text else _typed(it, mark) for name, it in columns.items()]
    return [dict(zip(header, row, strict=True)) for row in zip(*typed, strict=True)]


def _lines(text: str, separator: str, strict: bool) -> list[_Line]:
    """Return the lines that have cells, from the headings on, without empty cells at their ends."""
    lines: list[_Line] = []
    for number, row in read_cells(text, separator, strict):
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and (lines or not cells[0].startswith(("#", "sep="))):
            lines.append((number, cells))
    if len(lines) < 2:
        raise ValueError("it needs a row of headings, and a row for each case")
    return lines


def _check(header: list[str], lines: list[_Line], most: int) -> None:
    if len(lines) > most:
        raise ValueError(f"it has {len(lines):,} rows, and the limit is {most:,}")
    if not all(header) or len(set(header)) < len(header) or any(reads(it, ".") for it in header):
        raise ValueError(f"each column needs a heading of its own, got {header}")
    for number, row in lines:
        if len(row) > len(header):
            raise ValueError(f"line {number} has {len(row)} cells, under {len(header)} headings")
        if "" in (row := [*row, ""])[: len(header)]:
            raise ValueError(f"line {number} has no value for {header[row.index('')]!r}")


def _typed(cells: list[str], mark: str) -> list[Any]:
    if all(re.fullmatch(r"[+-]?[0-9]{1,18}", cell) for cell in cells):
        return [*map(int, cells)]
    if all(reads(cell, mark) for cell in cells):
        return [read_number(cell, mark) for cell in cells]
    if all(cell.casefold() in ("true", "false") for cell in cells):
        return [cell.casefold() == "true" for cell in cells]
    return cells
