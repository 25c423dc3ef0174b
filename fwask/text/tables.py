"""Choosing the one table of numbers that is meant in a text, by the rule in docs/tables.md."""

import dataclasses
import itertools
import re
from collections.abc import Iterator

from fwask.text.blocks import Block, find_blocks
from fwask.text.columns import SAMPLE, Table
from fwask.text.lines import SPACES, Kind, Line, split_lines
from fwask.text.sheet import check_size, reads

_SEPARATORS = ("|", "\t", ";", SPACES, ",")  # The first wins a tie: a comma may mark decimals.
_STARTS_LIKE_A_ROW = re.compile(r"""[\s"'|+\-.]*\d""")
_LEGEND = re.compile(r'@\s*(?:s|legend\s+string\s+)(\d+)\s+(?:legend\s+)?"(.*)"')
_AXIS_LABEL = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
_SET_TYPE = re.compile(r"@\s*type\s+(\w+)", re.IGNORECASE)


def find_table(text: str, heading: str | None = None) -> Table:
    """Return a text's last table with a ``heading``, or else the table with the most numbers.

    Each separator is tried on a sample of the text. A ValueError says why there is no table.
    """
    check_size(text)
    texts = re.split(r"\r\n|\r|\n", text)
    sample = [*_thinned(texts)]
    present = [it for it in _SEPARATORS if it == SPACES or it in text]
    forms = [it for separator in present if (it := _choose(sample, separator, False, heading))]
    if not forms:
        raise ValueError("it has no table of numbers")
    best = max(forms, key=lambda it: (it.has(heading), _count_numbers(it), bool(it.headers)))
    may_be_one_column = best.separator == "," and all(reads(it.text, ",") for it in best.body)
    if may_be_one_column and best.width == 2 and not best.headers:
        raise ValueError(
            f"line {best.body[0].number}: the comma may part two columns or mark decimals; head "
            "each column, and ask for it by its heading"
        )
    if len(sample) == len(texts) and '"' not in text:
        return best
    return _choose(texts, best.separator, True, heading) or best


def _thinned(texts: list[str]) -> Iterator[str]:
    """Yield the lines, less the rest of each long run that begins with numbers."""
    run = 0
    for text in texts:
        run = run + 1 if _STARTS_LIKE_A_ROW.match(text) else 0
        if run <= SAMPLE:
            yield text


def _choose(texts: list[str], separator: str, strict: bool, heading: str | None) -> Table | None:
    """Return the best table that one separator yields, or None if it yields none."""
    lines = [*split_lines(texts, separator, strict)]
    if not (blocks := find_blocks(lines, separator)):
        return None
    directives = [it.text.strip() for it in lines if it.is_directive]
    are_series = len(blocks) > 1 and any(it.cells == ["&"] for it in lines)
    tables = []
    for i, block in enumerate(blocks):
        headers = _legends(directives, block.width, i if are_series else None) or block.headers()
        tables.append(Table(separator, headers, block.rows, block.width))
    places = range(len(tables))
    if not (candidates := [i for i in places if tables[i].has(heading)]):
        # A list of settings above the data may be longer, but has one column of numbers.
        largest = max(places, key=lambda i: (blocks[i].is_matrix, _count_numbers(tables[i])))
        headers = tables[largest].headers
        candidates = [i for i in places if tables[i].headers == headers] if headers else [largest]
    block, table = blocks[candidates[-1]], tables[candidates[-1]]
    return dataclasses.replace(table, left_out=_left_out(lines, block, table.body))


def _count_numbers(table: Table) -> int:
    return sum(row.kinds.count(Kind.NUMBER) for row in table.body if len(row.cells) <= table.width)


def _legends(directives: list[str], width: int, series: int | None) -> list[list[str]]:
    """Return the row of headings that Grace's ``@`` lines give, as in GROMACS files; or none.

    The table holds all series side by side, or else just the one ``series``.
    """
    legends = {int(it[1]): it[2] for it in map(_LEGEND.fullmatch, directives) if it}
    axes = {it[1]: it[2] for it in map(_AXIS_LABEL.fullmatch, directives) if it}
    if not (legends or axes):
        return []
    if series is not None:
        legends = {0: legends[series]} if series in legends else {}
    if not legends and width == 2:
        legends = {0: axes.get("y", "")}
    kind = next((it[1] for it in map(_SET_TYPE.fullmatch, directives) if it), "xy")
    stride = 1 + kind.lower().count("d")  # As in xydy, where each series has its errors beside it.
    if stride * len(legends) >= width:
        stride = 1
    names = {0: axes.get("x", "")} | {1 + i * stride: name for i, name in legends.items()}
    return [[names.get(i, "") for i in range(width)]]


def _left_out(lines: list[Line], block: Block, body: list[Line]) -> list[Line]:
    """Return the lines that could pass for rows of a table, and are not in its ``body``.

    They are any text among the rows, what has their shape and adjoins them, and lines anywhere that
    have their shape and mostly numbers.
    """
    first, last, rows = body[0].number, body[-1].number, {row.number for row in body}
    worded = [it for it in block.headings if block.is_heading(it)]
    # Under a heading for labels, a second line of words may be a sample that gave no numbers.
    if len(worded) > 1 and block.numeric[0] and worded[-1].cells[0] and not worded[-1].comment:
        worded.pop()
    top = worded[-1].number if worded else 0
    headings = {it.text for it in block.headings if it.number <= top}
    others = [it for it in lines if not (it.number in rows or it.text in headings)]
    plain = [it for it in others if not it.comment]
    above = [it for it in plain if top < it.number < first][::-1]
    below = [it for it in plain if it.number > last]
    found = {it.number for it in plain if first < it.number < last}
    found |= {it.number for it in above if top and block.resembles(it)}
    for side in (above, below):
        found |= {it.number for it in itertools.takewhile(block.resembles, side)}
    return [it for it in others if it.number in found or block.could_be_row(it)]
