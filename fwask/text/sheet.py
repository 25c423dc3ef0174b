"""Finding the table in a CSV file: its separator, its header row and its decimal mark."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fwask.text.numbers import read_number

SEPARATORS = ",;\t|"
_MOST_ROWS = 200_000
_MOST_CELLS = 5_000_000
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or so, or about one.


def fold(text: str) -> str:
    """Normalize text for matching, ignoring case, spacing, ``_``, ``-`` and Unicode variants."""
    plain = unicodedata.normalize("NFKC", text).replace("\u200b", "").strip().lstrip("'")
    return re.sub(r"[\s_-]+", " ", plain).casefold()


@dataclass(frozen=True)
class Sheet:
    """The requested columns of a CSV file, as rows of text keyed by column name."""

    separator: str
    rows: list[tuple[int, dict[str, str]]]  # Each with its line.
    ignored: list[str]  # The headers of the other columns.
    header: list[str]
    columns: list[str]  # Those that were asked for and are there.

    @classmethod
    def parse(
        cls, text: str, required: Sequence[str], optional: Sequence[str], enough: str | None = None
    ) -> "Sheet":
        """Parse a CSV text, taking as header the row of the first 50 with most required columns.

        If it has the optional column ``enough``, no other is required.
        """
        check_size(text)
        wanted = set(map(fold, [*required, *filter(None, [enough])]))
        _, separator, start, header = min(
            (
                (-len(wanted.intersection(map(fold, cells))), separator, line, cells)
                for separator in SEPARATORS
                for line, cells in itertools.islice(read_cells(text, separator, strict=False), 50)
            ),
            key=lambda found: found[0],
            default=(0, ",", 0, []),
        )
        columns = {name: _column(name, header, required) for name in (*required, *optional)}
        required = [enough] if enough and columns[enough] is not None else required
        for name in required:
            if columns[name] is None:
                others = [cell for cell in header if cell.strip() and fold(cell) not in wanted]
                raise ValueError(f"no column is headed {name!r}; the unused headers are {others}")
        found = {name: index for name, index in columns.items() if index is not None}
        width = max(i for i, cell in enumerate(header) if cell.strip()) + 1
        rows: list[tuple[int, dict[str, str]]] = []
        for line, cells in read_cells(text, separator, strict=True):
            if line <= start or cells == header or not any(cell.strip() for cell in cells):
                continue
            if len(cells) <= max(found[name] for name in required) or any(
                map(str.strip, cells[width:])
            ):
                raise ValueError(f"line {line} has {len(cells)} cells where the header has {width}")
            if len(rows) == _MOST_ROWS:
                raise ValueError(f"it is over the limit of {_MOST_ROWS:,} rows; split it")
            rows.append(
                (line, {name: cells[i] if i < len(cells) else "" for name, i in found.items()})
            )
        others = [cell.strip() for i, cell in enumerate(header) if i not in found.values()]
        return cls(separator, rows, list(filter(None, others)), [*map(str.strip, header)], [*found])

    def decimal_mark(self, numeric: Sequence[str]) -> str:
        """Infer the decimal mark from the cells of the ``numeric`` columns."""
        cells = [(line, row[name].strip()) for line, row in self.rows for name in numeric]
        return decimal_mark(cells, self.separator, "pass --decimal {mark}")


def check_size(text: str) -> None:
    """Refuse a text with too many cells, and raise the csv module's limit on a field's size."""
    if max(map(text.count, (*SEPARATORS, "\n"))) > _MOST_CELLS:
        raise ValueError(f"it is over the limit of {_MOST_CELLS:,} cells; split it")
    csv.field_size_limit(2**29)


def decimal_mark(
    cells: list[tuple[int, str]], separator: str, remedy: str, default: str | None = None
) -> str:
    """Infer the decimal mark from ``(line, cell)`` pairs.

    If no cell settles it, return ``default``. Without one, raise ValueError with the ``remedy``
    where a cell such as ``1,234`` is ambiguous, and otherwise return a point.
    """
    marked = [
        (line, cell, mark)
        for line, cell in cells
        for mark in ".,"
        if mark in cell and reads(cell, mark)
    ]
    sure = {mark for _, cell, mark in marked if not _GROUPED.fullmatch(cell)}
    if sure:
        return min(sure, key=".,".index)
    for line, cell, mark in marked if default is None else ():
        if mark == "," or separator == ";":
            raise ValueError(
                f"line {line}: in {cell!r}, {mark!r} may mark decimals or thousands; "
                f"if decimals, {remedy.format(mark=mark)}"
            )
    return default or "."


def reads(cell: str, mark: str) -> bool:
    """Return whether a cell parses as a number with this decimal mark."""
    try:
        read_number(cell, mark)
    except ValueError:
        return False
    return True


def read_cells(text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row of a CSV text."""
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, strict=strict, skipinitialspace=True
    )
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"line {reader.line_num}: a quotation mark is out of place ({error})"
        ) from None


def _column(name: str, header: list[str], required: Sequence[str]) -> int | None:
    """Return the index of the column headed ``name``, or None.

    An exact spelling is preferred, since ``R`` and ``r`` may both be parameters.
    """
    matches = [i for i, cell in enumerate(header) if cell.strip() == name]
    matches = matches or [
        i
        for i, cell in enumerate(header)
        if fold(cell) == fold(name) and cell.strip() not in required
    ]
    if len(matches) > 1:
        raise ValueError(f"{len(matches)} columns are headed {name!r}")
    return matches[0] if matches else None
