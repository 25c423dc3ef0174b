"""Columns of numbers in a table of text, with or without headings, a title or a footer."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwask._checks import nearest
from fwask._data import Floats
from fwask.text.numbers import read_number
from fwask.text.sheet import SEPARATORS, check_size, decimal_mark, fold, read_cells, reads

_SPACES = " "
_SAMPLE = 400  # Lines from which the form of the table is judged.
_WORD = re.compile(r'"[^"]*"|\S+')
_RULE = re.compile(r"[-=_+|:`\s]*")
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|!|//)+\s*")
_NO_NUMBER = {"", "na", "n/a", "#n/a", "null", "none"}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


class Row(NamedTuple):
    """One row of a table: its line number, its cells, and whether it is a comment."""

    line: int
    cells: list[str]  # Without empty ones at the end.
    comment: bool

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """A table of numbers found in a text, with its separator, header rows and data rows."""

    separator: str
    headers: list[Row]  # There may be one of names and one of units.
    body: list[Row]
    numeric: list[int]  # The columns that hold numbers.
    width: int

    @classmethod
    def parse(cls, text: str, heading: str | None = None) -> "Table":
        """Find the table in a text by trying each separator.

        A separator that yields a column with the ``heading`` wins, and then the one that yields the
        most numbers.
        """
        check_size(text)
        lines = re.split(r"\r\n|\r|\n", text)
        sample = lines[:_SAMPLE]
        forms = [_find(list(_rows(sample, it, False)), it) for it in (*SEPARATORS[::-1], _SPACES)]
        forms.sort(key=lambda form: form.separator == ",")
        best = max(forms, key=lambda form: form._merit(heading))
        if not best.body:
            raise ValueError("it has no table of numbers")
        if (best.separator, best.width, best.headers) == (",", 2, []) and forms[0].headers:
            raise ValueError(
                f"line {best.body[0].line}: the comma may part two columns or mark decimals; head "
                "each column, and ask for it by its heading"
            )
        rows = list(_rows(lines, best.separator, True))
        return best._with_body([row for row in rows if row.line >= best.body[0].line])

    def headings(self) -> dict[str, int]:
        """Return the index of each numeric column that has a heading, by that heading."""
        names = [(row.cell(i), i) for row in self.headers[:1] for i in self.numeric if row.cell(i)]
        return {name: self.index(name) for name, _ in names}

    def index(self, column: str | int) -> int:
        """Return the 0-based index of a column given by its heading or its 1-based number."""
        if isinstance(column, int):
            if column > self.width:
                raise ValueError(f"it has {self.width} columns, not {column}")
            return column - 1
        if len(found := self._headed(column)) > 1:
            raise ValueError(f"{len(found)} columns are headed {column!r}")
        if not found:
            names = [cell for row in self.headers for cell in row.cells if cell]
            advice = nearest(column, names) if names else "it has no headings, so give a number"
            raise ValueError(f"no column is headed {column!r}; {advice}")
        return found[0]

    def decimal_mark(self, remedy: str, default: str | None = None) -> str:
        """Infer the decimal mark from the numeric cells, as `sheet.decimal_mark` does."""
        cells = [(row.line, row.cell(i)) for row in self.body[:_SAMPLE] for i in self.numeric]
        return decimal_mark(cells, self.separator, remedy, default)

    def numbers(self, index: int, decimal: str) -> Floats:
        """Return the numbers in a column, with NaN for an empty cell."""
        numbers = np.empty(len(self.body))
        for i, row in enumerate(self.body):
            count, cell = len(row.cells), row.cell(index).removeprefix("'")
            if count > self.width or (self.separator == _SPACES and count < self.width):
                raise ValueError(
                    f"line {row.line} has {count} cells where others have {self.width}"
                )
            try:
                numbers[i] = math.nan if _is_gap(cell) else read_number(cell, decimal)
            except ValueError as error:
                raise ValueError(f"line {row.line}: {error}") from None
        return numbers

    def _headed(self, heading: str) -> list[int]:
        cells = [(i, cell) for row in self.headers for i, cell in enumerate(row.cells)]
        exact = {i for i, cell in cells if cell == heading}
        return sorted(exact or {i for i, cell in cells if fold(cell) == fold(heading)})

    def _merit(self, heading: str | None) -> tuple[bool, int, bool]:
        count = sum(_is_number(row.cell(i)) for row in self.body for i in self.numeric)
        return bool(heading and self.body and self._headed(heading)), count, bool(self.headers)

    def _with_body(self, rows: list[Row]) -> "Table":
        repeats = [header.cells for header in self.headers]
        body = [row for row in rows if not row.comment and row.cells not in repeats]
        while body and self._is_footer(body[-1]):
            body.pop()
        return Table(self.separator, self.headers, body, self.numeric, self.width)

    def _is_footer(self, row: Row) -> bool:
        first = row.cells[0]
        if not re.search(r"[^\W\d]", first) or _is_number(first) or _is_gap(first):
            return False
        numbers = any(_is_number(row.cell(i)) for i in self.numeric)
        return 0 in self.numeric or not numbers or fold(first).rstrip(":") in _TOTALS


def _rows(lines: list[str], separator: str, strict: bool) -> Iterator[Row]:
    marks = [_COMMENT.match(line) for line in lines]
    lines = [line[mark.end() :] if mark else line for line, mark in zip(lines, marks, strict=True)]
    if separator == _SPACES:
        split = (
            (i, [it.strip('"') for it in _WORD.findall(line)]) for i, line in enumerate(lines, 1)
        )
    else:
        plain = (
            line.replace('"', "") if mark else line for line, mark in zip(lines, marks, strict=True)
        )
        split = (row for row in read_cells("\n".join(plain), separator, strict))
    for number, cells in split:
        cells = [cell.strip().strip("\u200b") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not _RULE.fullmatch("".join(cells)):
            bordered = separator == "|" and lines[number - 1].lstrip().startswith("|")
            yield Row(number, cells[bordered:], bool(marks[number - 1]))


def _find(rows: list[Row], separator: str) -> Table:
    """Locate the table among rows that were split at one separator.

    Its width is the row length that accounts for the most numbers. Its headers are sought above the
    first full row of numbers.
    """
    counts: Counter[int] = Counter()
    for row in rows:
        counts[len(row.cells)] += 0 if row.comment else sum(map(_is_number, row.cells))
    width = max(counts, key=lambda width: (counts[width], width), default=0)
    full = [
        r for r in rows if len(r.cells) == width and not r.comment and any(map(_is_number, r.cells))
    ]
    numeric = [i for i in range(width) if _mostly_numbers([row.cells[i] for row in full])]
    start = next(
        (r for r in full if all(_is_number(r.cells[i]) or _is_gap(r.cells[i]) for i in numeric)),
        None,
    )
    if start is None or not numeric:
        return Table(separator, [], [], [], 0)
    above = rows[: rows.index(start)]
    headers = [row for row in above if _is_header(row, numeric, width, separator)]
    headers = [row for row in headers if len(row.cells) >= len(headers[-1].cells)][-2:]
    opening = next(row for row in (*full, start) if row == start or _is_number(row.cells[0]))
    first = headers[-1].line + 1 if headers else opening.line
    body = [row for row in rows if row.line >= first and not row.comment]
    while body[0] != start and not any(map(_is_number, body[0].cells)):  # Units, or a remark.
        body.pop(0)
    width = max([width, *(len(row.cells) for row in headers)])
    return Table(separator, headers, body, numeric, width)


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not _is_gap(cell)]
    return 2 * sum(map(_is_number, filled)) > len(filled)


def _is_header(row: Row, numeric: list[int], width: int, separator: str) -> bool:
    fits = len(row.cells) == width if separator == _SPACES else len(row.cells) > numeric[-1]
    return fits and 2 * sum(_is_number(row.cell(i)) for i in numeric) < len(numeric)


def _is_number(cell: str) -> bool:
    cell = cell.removeprefix("'")
    return reads(cell, ".") or (reads(cell, ",") and "," not in (cell[0], cell[-1]))


def _is_gap(cell: str) -> bool:
    return cell.casefold() in _NO_NUMBER
