"""Reading the columns of a table of text as numbers, by heading or by position."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fwask._checks import nearest
from fwask._data import Floats
from fwask.text.blocks import numeric_columns
from fwask.text.lines import SPACES, Kind, Line, bare_number, is_grouped
from fwask.text.numbers import read_number
from fwask.text.sheet import decimal_mark, fold, reads

SAMPLE = 400  # Rows from which the separator and the decimal mark are judged.

_UNIT = re.compile(r"\s+[(\[].*[)\]]\Z")


@dataclass(frozen=True)
class Table:
    """The table of numbers in a text.

    Attributes
    ----------
    headers
        Each row of headings, with the names first.
    left_out
        The lines that look like rows of it, and are not among its ``body``.
    """

    separator: str
    headers: list[list[str]]
    body: list[Line]
    width: int
    left_out: list[Line] = field(default_factory=list)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that mostly hold numbers."""
        return numeric_columns(self.body, self.width)

    @property
    def extent(self) -> str:
        """The number of rows and where they are, in words."""
        return (
            f"{len(self.body):,} rows, from lines {self.body[0].number} to {self.body[-1].number}"
        )

    def names(self, index: int) -> list[str]:
        """Return a column's names: each heading that it alone has, and then ``column1`` or so."""
        cells = [row[index] for row in self.headers if index < len(row) and row[index]]
        own = [cell for cell in cells if self._headed(cell) == [index]]
        number = f"column{index + 1}"
        return [
            *dict.fromkeys(own if self._headed(number) not in ([], [index]) else [*own, number])
        ]

    def has(self, heading: str | None) -> bool:
        """Return whether a heading is given, and a column has it."""
        return heading is not None and bool(self._headed(heading))

    def index(self, column: str | int) -> int:
        """Return the 0-based index of a column given by a name or its 1-based number."""
        found = [] if isinstance(column, int) else self._headed(column)
        if (
            isinstance(column, str)
            and not found
            and (it := re.fullmatch(r"column([1-9]\d*)", column))
        ):
            column = int(it[1])
        if isinstance(column, int):
            if column > self.width:
                raise ValueError(f"it has {self.width} columns, not {column}")
            return column - 1
        if len(found) > 1:
            numbers = ", ".join(str(i + 1) for i in found)
            raise ValueError(f"{len(found)} columns are headed {column!r}; give one of {numbers}")
        if not found:
            names = [cell for row in self.headers for cell in row if cell]
            advice = nearest(column, names) if names else "it has no headings, so give a number"
            raise ValueError(f"no column is headed {column!r}; {advice}")
        return found[0]

    def decimal_mark(self, remedy: str, default: str | None = None) -> str:
        """Infer the decimal mark from the numeric cells, as `sheet.decimal_mark` does."""
        rows = self.body[:SAMPLE]
        cells = [(row.number, bare_number(row.cell(i))) for row in rows for i in self.numeric]
        for mark in ".,":
            if any(_is_surely_grouped(cell, mark) and re.search("[.,]", cell) for _, cell in cells):
                return mark
        return decimal_mark(cells, self.separator, remedy, default)

    def numbers(self, index: int, decimal: str, stated: bool = False) -> Floats:
        """Return a column's numbers, with NaN for an empty cell. A percentage is a fraction.

        The other mark parts thousands if the decimal mark is ``stated``, or a cell proves it.
        """
        numbers = np.empty(len(self.body))
        cells = [bare_number(row.cell(index)) for row in self.body]
        grouped = stated or any(len(it) > 4 and _is_surely_grouped(it, decimal) for it in cells)
        for i, (row, cell) in enumerate(zip(self.body, cells, strict=True)):
            if len(row.cells) != self.width and not self._is_aligned(row):
                raise ValueError(
                    f"line {row.number} has {len(row.cells)} cells where others have {self.width}"
                )
            if grouped and is_grouped(cell, decimal):
                cell = re.sub(rf"[^\d+\-\u2212{decimal}]", "", cell)
            try:
                numbers[i] = math.nan if row.kind(index) is Kind.GAP else read_number(cell, decimal)
            except ValueError as error:
                why = str(error)
                if is_grouped(cell, decimal):
                    why = f"{cell!r} is in doubt; if it has thousands, state decimal = {decimal!r}"
                raise ValueError(f"line {row.number}: {why}") from None
        percent = [row.cell(index).endswith("%") for row in self.body]
        if any(percent) and (plain := ~np.array(percent) & (np.abs(numbers) > 0)).any():
            row = self.body[plain.argmax()]
            raise ValueError(f"line {row.number}: {row.cell(index)!r} lacks its column's % sign")
        return numbers / 100 if any(percent) else numbers

    def remarks(self, columns: list[int], lines: bool = True) -> Iterator[str]:
        """Yield what a reader of some columns should be told; without ``lines``, in general words.

        The general words are the same for each run of a program, whatever numbers it prints.
        """
        if self.left_out:
            shown = [f"line {it.number} ({it.text.strip()[:40]!r})" for it in self.left_out[:3]]
            more = len(self.left_out) - len(shown)
            first = self.left_out[0]
            word = (
                f"begin with {first.cells[0]!r}" if first.kinds[0] is Kind.TEXT else "hold numbers"
            )
            which = ", ".join(shown) + (f" and {more} more" if more else "")
            yield f"left out, as not rows of its table: {which if lines else f'lines that {word}'}"
        if summary := self._last_row_as_summary():
            yield f"its last row is read as data, though it is the {summary} of those above"
        for index in columns:
            if any(row.cell(index).endswith("%") for row in self.body[:SAMPLE]):
                name = self.names(index)[0]
                yield f"the percentages in {name} are read as fractions: 25% is 0.25"

    def _is_aligned(self, row: Line) -> bool:
        """Return whether a row with more or fewer cells than others has its columns in place."""
        if self.separator == SPACES:
            return False
        usual = next((it for it in self.body[:SAMPLE] if len(it.cells) <= self.width), None)
        is_padded = usual and usual.text.count(self.separator) == row.text.count(self.separator)
        return len(row.cells) < self.width or bool(is_padded)

    def _last_row_as_summary(self) -> str | None:
        """Return "mean" or "sum" if a last row with no first number is that of the others."""
        columns = [i for i in self.numeric if self.body[-1].kind(i) is Kind.NUMBER]
        if len(self.body) < 4 or not columns or 0 in columns:
            return None
        try:
            decimal = self.decimal_mark("", ".")
            *rows, last = np.array([self.numbers(i, decimal) for i in columns]).T
        except ValueError:
            return None
        for name, value in (("mean", np.mean(rows, axis=0)), ("sum", np.sum(rows, axis=0))):
            close = np.abs(last - value) < np.minimum(
                5e-3 * abs(value), 0.05 * np.ptp(rows, axis=0)
            )
            if close.all():
                return name
        return None

    def _headed(self, heading: str) -> list[int]:
        cells = [(i, cell) for row in self.headers for i, cell in enumerate(row)]
        for plain in (str, fold, lambda cell: fold(_UNIT.sub("", cell))):
            wanted = heading if plain is str else fold(heading)
            if found := sorted({i for i, cell in cells if plain(cell) == wanted}):
                is_polar = len(found) == 2 and "dB," in self.body[0].text  # A gain and its phase.
                return found[:1] if is_polar else found
        return []


def _is_surely_grouped(cell: str, decimal: str) -> bool:
    """Return whether a cell has thousands separators that cannot be a decimal mark."""
    return is_grouped(cell, decimal) and not (reads(cell, ".") or reads(cell, ","))
