"""Splitting the lines of a text into cells, and telling numbers from words among those."""

import enum
import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from fwask.text.sheet import read_cells, reads

SPACES = " "  # The separator that stands for any run of white space.

_WORD = re.compile(r'"[^"]*"|\S+')
_RULE = re.compile(r"[-=_+|:`\s]*")
# "#1" may be a sample's name, and "#N/A" or "#DIV/0!" is a spreadsheet's error.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|\d)|%(?![,;\t])|!|//|@)+\s*")
_END_COMMENT = re.compile(r"(?<=\d)\s+[#!] .*")
_GAPS = {"", "na", "n/a", "#n/a", "null", "none"}
_FAILED = re.compile(
    r"\*{2,}.*|[<>\u2264\u2265].+|#[A-Z/0]+[!?]|#{3,}|-?1\.#\w+|-?nan\(\w*\)"
    r"|n\.?d\.?|bdl|b?lo[dq]|ovrflw|overflow",
    re.IGNORECASE,
)
_THOUSANDS = {
    mark: re.compile(
        rf"[+\-\u2212]?[1-9]\d{{0,2}}(?:[{other}' \xa0\u202f\u2019]\d{{3}})+(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_POLAR_UNIT = re.compile(r"(?:dB|deg|\xc2?\xb0|\ufffd)\Z")
_PAIR = re.compile(r"[+-]?\d+\.\d+(?:e[+-]?\d+)?,[+-]?\d+\.\d+(?:e[+-]?\d+)?", re.IGNORECASE)
# Long cells are classified by their form, with all digits alike, so that a cache serves them.
_DIGITS, _LONGEST_KEPT = str.maketrans("0123456789", "1" * 10), 4


class Kind(enum.Enum):
    """What a cell holds."""

    NUMBER = enum.auto()
    GAP = enum.auto()
    FAILED = enum.auto()  # A reading that gave no number, such as ****** or <LOD.
    TEXT = enum.auto()


class Line(NamedTuple):
    """One line that is not blank, split into cells.

    Attributes
    ----------
    cells, kinds
        Without empty cells at the end. Each number of a bracketed group is a cell.
    spans
        How many cells each field between two separators has become; empty if each is one.
    comment
        Whether the line begins with a comment mark, which is not among the cells.
    """

    number: int
    cells: list[str]
    kinds: tuple[Kind, ...]
    spans: tuple[int, ...]
    comment: bool
    text: str

    @property
    def is_directive(self) -> bool:
        """Whether it is a command for the plotting program Grace, as in a GROMACS file."""
        return self.comment and self.text.lstrip().startswith("@")

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    def kind(self, index: int) -> Kind:
        return self.kinds[index] if index < len(self.kinds) else Kind.GAP


def split_lines(texts: list[str], separator: str, strict: bool) -> Iterator[Line]:
    """Yield the lines that hold anything but a rule. With ``strict``, bad quoting is an error."""
    marks = [_COMMENT.match(text) for text in texts]
    for number, cells in _split_fields([*map(_uncommented, texts, marks)], separator, strict):
        text, spans = texts[number - 1], tuple[int, ...]()
        is_bordered = separator == "|" and text.lstrip().startswith("|")
        cells = [cell.strip().strip("\u200b") for cell in cells[is_bordered:]]
        while cells and not cells[-1]:
            cells.pop()
        if not cells or _RULE.fullmatch("".join(cells)):
            continue
        kinds = tuple(map(kind_of, cells))
        if Kind.TEXT in kinds:
            pairs = separator == "\t" and kinds[0] is Kind.NUMBER  # As LTspice writes re,im.
            parts = [
                it.split(",") if pairs and _PAIR.fullmatch(it) else _unpacked(it) for it in cells
            ]
            if (unpacked := [cell for part in parts for cell in part]) and unpacked != cells:
                cells, spans, kinds = unpacked, (*map(len, parts),), (*map(kind_of, unpacked),)
        yield Line(number, cells, kinds, spans, bool(marks[number - 1]), text)


def _uncommented(text: str, mark: re.Match[str] | None) -> str:
    """Return a comment without its mark and its quotes, or a row without a comment at its end."""
    if mark:
        return text[mark.end() :].replace('"', "")
    return _END_COMMENT.sub("", text) if "#" in text or "!" in text else text


def _split_fields(
    texts: list[str], separator: str, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    if separator != SPACES:
        return read_cells("\n".join(texts), separator, strict)
    return enumerate(([it.strip('"') for it in _WORD.findall(text)] for text in texts), 1)


def kind_of(cell: str) -> Kind:
    """Classify a cell. A number may have either decimal mark, grouped digits or a percent sign."""
    is_long_number = len(cell) > _LONGEST_KEPT and cell[0] != "#"
    return _kind_of_form(cell.translate(_DIGITS) if is_long_number else cell)


def is_grouped(cell: str, decimal: str) -> bool:
    """Return whether a cell is a number with separators between its thousands."""
    return bool(_THOUSANDS[decimal].fullmatch(cell))


def bare_number(cell: str) -> str:
    """Return a cell without a spreadsheet's apostrophe before it or a percent sign after it."""
    return cell.removeprefix("'").removesuffix("%").rstrip()


@functools.lru_cache(maxsize=100_000)
def _kind_of_form(cell: str) -> Kind:
    if cell.removeprefix("'").casefold() in _GAPS:
        return Kind.GAP
    number = bare_number(cell)
    if reads(number, ".") or (reads(number, ",") and "," not in (number[0], number[-1])):
        return Kind.NUMBER
    if is_grouped(number, ".") or is_grouped(number, ","):
        return Kind.NUMBER
    return Kind.FAILED if _FAILED.fullmatch(cell) else Kind.TEXT


def _unpacked(cell: str) -> list[str]:
    """Return the numbers of a vector or a complex number, or of that part which is in this cell.

    Anything else stays whole. So does one number in brackets, which may mean a negative one.
    """
    opens, closes = cell.startswith(("(", "[")), cell.endswith((")", "]"))
    if not (opens or closes):
        return [cell]
    items = [_POLAR_UNIT.sub("", it) for it in re.findall(r"[^\s,;()\[\]]+", cell)]
    is_single = len(items) == 1 and opens and closes
    is_glued = re.search(r"[^\s,;(\[)\]][(\[]", cell)  # As in 1.234(5).
    if is_single or is_glued or any(kind_of(it) in (Kind.TEXT, Kind.GAP) for it in items):
        return [cell]
    return items
