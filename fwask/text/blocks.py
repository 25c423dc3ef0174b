"""Finding the tables of numbers in a text.

Lines of one width that hold numbers seed a block, which grows over the adjacent rows and takes its
headings from the lines above. Blocks that continue each other, as pages do, are joined.
"""

import bisect
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from fwask.text.lines import SPACES, Kind, Line, bare_number
from fwask.text.numbers import read_number

_HEADING_LINES = 5  # How far above the first row the headings may be.
_MOST_HEADINGS = 3
_TREND_ROWS = 50
_MOST_SKIPPED = 20  # Blocks of the same width between the two parts of one table.
# The labels of rows that sum up others, in lower case and without spaces or signs.
_SUMMARY = re.compile(
    r"(grand|sub)?totals?|sum(me|a)?|somme|gesamt\w*|mean|average|avg|mittelwert|moyenne|media"
    r"|promedio|median|sd|std?(andard)?(dev\w*|err\w*)|std|stabw\w*|standardabw\w*|\u00e9carttype"
    r"|variance|sem|cv|rsd|count"
)
# These may also name samples or corners, and are summaries only beside one of the above.
_BESIDE_SUMMARY = re.compile(r"min(imum)?|max(imum)?|range|n|se|\d+ci")
_MOST_SUMMARIES = 8  # Rows at the end of a table, all of which count as such after the first.
_LIKE_A_NUMBER = re.compile(r"[+\-~(]?[.,]?\d")
_LETTER = re.compile(r"[^\W\deEdD]")  # But for those of an exponent.


@dataclass(eq=False)
class Block:
    """A table as it is found, before its cells are read.

    Attributes
    ----------
    numeric
        The columns that mostly hold numbers.
    headings
        The lines that head it, with a cell for each column: the names, and perhaps the units.
    """

    separator: str
    width: int
    numeric: list[int]
    rows: list[Line] = field(default_factory=list)
    headings: list[Line] = field(default_factory=list)

    @property
    def is_matrix(self) -> bool:
        """Whether it has several rows and several columns of numbers."""
        return len(self.rows) > 1 and len(self.numeric) > 1

    def headers(self) -> list[list[str]]:
        """Return the cells of each line of headings, with the likeliest to be the names first.

        That is the first of the lines of words which run down to the last of them without a break.
        """
        worded = [it.number for it in self.headings if self.is_heading(it)]
        joined = [n for i, n in enumerate(worded) if worded[-1] - n == len(worded) - 1 - i]
        return [it.cells for it in sorted(self.headings, key=lambda it: it.number not in joined)]

    def fits(self, line: Line) -> bool:
        """Return whether a line has a cell for each column; between separators it may be empty."""
        if self.separator == SPACES:
            return len(line.cells) == self.width
        return len(line.cells) > 1 or self.width == 1 or self.separator in line.text

    def count(self, line: Line, *kinds: Kind) -> int:
        """Return how many of a line's cells in the numeric columns are of these kinds."""
        return sum(line.kind(i) in kinds for i in self.numeric)

    def is_row(self, line: Line) -> bool:
        """Return whether a line beside the rows is one too, be it damaged or not."""
        if line.comment or self.is_commented_out(line):
            return False
        if Kind.TEXT not in line.kinds:
            return True
        if line.kinds[0] is Kind.NUMBER and not _LETTER.search(line.text):  # As in 1.0-2.0.
            return True
        is_short = self.numeric[0] and line.text.count(self.separator) < self.width - 1
        if not self.fits(line) or (is_short and self.separator != SPACES):
            return False
        # Prose has numbers too. Between spaces, any word where a number belongs gives it away.
        checked = self.numeric if self.separator == SPACES else self.numeric[:1]
        if any(_is_word(line, i) for i in checked):
            return False
        readings = self.count(line, Kind.NUMBER, Kind.FAILED)
        written_gaps = all(line.cell(i) and line.kind(i) is Kind.GAP for i in self.numeric)
        return bool(readings) or written_gaps

    def resembles(self, line: Line) -> bool:
        """Return whether a line that is no row would be missed as one, if it adjoined the rows."""
        if self.separator == SPACES or self.width == 1:
            has_reading = re.search(r"\d", line.text) is not None or Kind.FAILED in line.kinds
            return has_reading and (self.fits(line) or Kind.TEXT not in line.kinds)
        return self.fits(line) and (len(line.cells) > 1 or self.numeric[0] > 0)

    def could_be_row(self, line: Line) -> bool:
        """Return whether a line anywhere, even a comment, has the rows' shape and their numbers."""
        begins_alike = not _is_word(line, self.numeric[0]) or self.is_commented_out(line)
        has_readings = not self.is_heading(line) or bool(self.count(line, Kind.FAILED))
        return self.fits(line) and begins_alike and has_readings and not line.is_directive

    def is_damaged_row(self, line: Line) -> bool:
        """Return whether a line among the rows is one, so that its faulty cell is to be named."""
        if line.comment or self.is_commented_out(line):
            return False
        begins_alike = self.numeric[0] == 0 and line.kinds[0] is Kind.NUMBER
        return self.is_row(line) or (self.fits(line) and begins_alike)

    def is_commented_out(self, line: Line) -> bool:
        """Return whether a line begins with a ``#`` where the other rows begin with a number."""
        return self.numeric[0] == 0 and line.kinds[0] is Kind.TEXT and line.cells[0][0] == "#"

    def is_heading(self, line: Line) -> bool:
        """Return whether a line has words for most of the numeric columns."""
        return 2 * self.count(line, Kind.NUMBER, Kind.FAILED) < len(self.numeric)


def _is_word(line: Line, index: int) -> bool:
    """Return whether a cell is text that does not even begin as a number does."""
    return line.kind(index) is Kind.TEXT and not _LIKE_A_NUMBER.match(line.cell(index))


def find_blocks(lines: list[Line], separator: str) -> list[Block]:
    """Return the tables among lines that were split at one separator, in the order of the text."""
    taken, blocks = [False] * len(lines), []
    for seed in sorted(_seeds(lines), key=lambda seed: _priority(lines, seed, separator)):
        free = [i for i in seed if not taken[i]]
        if free and (block := _grow(lines, free, taken, separator)):
            blocks.append(block)
    tables = _join(sorted(blocks, key=lambda block: block.rows[0].number), lines)
    for table in tables:
        table.rows = _without_summaries(table.rows)
    return tables


def _without_summaries(rows: list[Line]) -> list[Line]:
    """Return a table's rows, less those that sum up others, such as a mean and a deviation."""
    labels = [
        re.sub(r"[\W_]", "", it.cells[0]).casefold()
        if _is_word(it, 0) or "%" in it.cells[0]
        else ""
        for it in rows
    ]
    sure = [i for i, label in enumerate(labels) if i and label and _SUMMARY.fullmatch(label)]
    dropped = set(sure)
    for start, step in itertools.product(sure, (-1, 1)):
        beside = range(start + step, 0 if step < 0 else len(rows), step)
        dropped.update(itertools.takewhile(lambda i: _BESIDE_SUMMARY.fullmatch(labels[i]), beside))
    for start in (i for i in sure if len(rows) - i <= _MOST_SUMMARIES):
        if all(i in dropped or labels[i].isalpha() for i in range(start, len(rows))):
            dropped.update(range(start, len(rows)))
    return [row for i, row in enumerate(rows) if i not in dropped]


def _seeds(lines: list[Line]) -> Iterator[list[int]]:
    """Yield the positions of each run of lines that hold numbers and have as many cells."""
    plain = (i for i, line in enumerate(lines) if not line.comment)
    for width, run in itertools.groupby(
        plain, lambda i: len(lines[i].cells) if Kind.NUMBER in lines[i].kinds else 0
    ):
        if width:
            yield list(run)


def _priority(lines: list[Line], seed: list[int], separator: str) -> tuple[bool, int]:
    """Return a sort key for seeds: those with the most numbers first, and prose last."""
    numbers, words = (
        sum(lines[i].kinds.count(it) for i in seed) for it in (Kind.NUMBER, Kind.TEXT)
    )
    return separator == SPACES and words > numbers, -numbers


def numeric_columns(rows: list[Line], width: int) -> list[int]:
    """Return the columns in which some cells are numbers, and no more than those are words."""
    columns = itertools.zip_longest(*(row.kinds[:width] for row in rows))
    counts = [(kinds.count(Kind.NUMBER), kinds.count(Kind.TEXT)) for kinds in columns]
    return [i for i, (numbers, words) in enumerate(counts) if numbers and numbers >= words]


def _data_columns(rows: list[Line], width: int) -> list[int]:
    """Return the numeric columns, less any of settings beside the data, as an oscilloscope has."""
    numeric = numeric_columns(rows, width)
    if not numeric or not numeric[0] or all(row.cells[0] for row in rows):
        return numeric
    counts = {i: sum(row.kind(i) is Kind.NUMBER for row in rows) for i in numeric}
    return [*itertools.dropwhile(lambda i: counts[i] < max(counts.values()), numeric)]


def _grow(lines: list[Line], seed: list[int], taken: list[bool], separator: str) -> Block | None:
    """Return the block round the last row of a seed, and mark its lines as taken."""
    width = len(lines[seed[0]].cells)
    block = Block(
        separator, width, _data_columns(_without_summaries([lines[i] for i in seed]), width)
    )
    inner = [i for i in seed if block.numeric and block.is_row(lines[i])]
    if not inner:
        return None
    first, last = (_reach(block, lines, taken, *it) for it in ((inner[0], -1), (inner[-1], 1)))
    block.rows = [*filter(block.is_damaged_row, lines[first : last + 1])]
    taken[first : last + 1] = [True] * (last + 1 - first)
    above = itertools.takewhile(
        lambda i: not (taken[i] or block.is_row(lines[i])), range(first - 1, -1, -1)
    )
    above_lines = {lines[i].number: i for i in itertools.islice(above, _HEADING_LINES)}
    _head(block, [lines[i] for i in above_lines.values()][::-1])
    for heading in block.headings:
        if heading.number in above_lines:
            taken[above_lines[heading.number]] = True
    return block


def _reach(block: Block, lines: list[Line], taken: list[bool], start: int, step: int) -> int:
    """Return the position of the last row in one direction, with only comments in between."""
    end, i = start, start + step
    while 0 <= i < len(lines) and not taken[i]:
        if block.is_row(lines[i]):
            end = i
        elif not (lines[i].comment or block.is_commented_out(lines[i])):
            break
        i += step
    return end


def _head(block: Block, above: list[Line]) -> None:
    """Give a block its headings, from the lines above it."""
    full = next((it for it in block.rows if len(it.cells) == block.width), block.rows[0])
    found = [it for line in above if (it := _as_heading(block, line, full)) is not None]
    named = [it for it in found if block.is_heading(it)]
    if named:  # A line of numbers heads a table only with words below it, or with none at all.
        below = [it for it in found if it.number > named[-1].number and not it.comment]
        # A first row such as "about 0.5,3" is kept, so that its cell is named.
        block.rows[:0] = [it for it in below if re.search(r"\s\d", it.cell(block.numeric[0]))]
        found = [it for it in found if it.number <= named[-1].number]
        found = [it for it in found if len(it.cells) >= len(named[-1].cells)]
    else:
        found = [it for it in found[-1:] if not it.comment]
        first = block.rows[0]
        if not first.cells[0] and len(block.rows) > 1 and all(it.cells[0] for it in block.rows[1:]):
            found = [block.rows.pop(0)]  # As in ",25,50" over a column of times.
        elif len(first.cells) < block.width and block.separator == SPACES and not found:
            block.rows.pop(0)  # A count or a size, above a table that needs no headings.
    block.headings = found[-_MOST_HEADINGS:]
    block.width = max([block.width, *(len(it.cells) for it in block.headings)])


def _as_heading(block: Block, line: Line, row: Line) -> Line | None:
    """Return a line with a cell for each column, if it can be split so; else None."""
    if line.is_directive:
        return None
    if block.separator != SPACES and len(line.cells) == len(row.spans):
        cells = [it for it, span in zip(line.cells, row.spans, strict=True) for _ in range(span)]
        words = " ".join(it.strip("()") if it.startswith("(") else it for it in line.cells).split()
        return _with_cells(line, words if len(words) == len(cells) else cells)
    if block.separator != SPACES and not row.spans:
        return line if len(line.cells) > block.numeric[-1] else None
    text = line.text.strip().lstrip("#%!/ ") if line.comment else line.text.strip()
    for cells in (
        line.cells,
        re.findall(r"\S+(?: +[(\[][^)\]]*[)\]])?", text),  # Each with its unit: Time (s).
        re.split(r"\s{2,}|\t", text),
        re.findall(r"[^\s()\[\],]+", text) if row.spans else [],
    ):
        if len(cells) == block.width:
            return line if cells is line.cells else _with_cells(line, cells)
    return None


def _with_cells(line: Line, cells: list[str]) -> Line:
    return line._replace(cells=cells, kinds=(Kind.TEXT,) * len(cells))


def _join(blocks: list[Block], lines: list[Line]) -> list[Block]:
    """Append each block to the last one with rows of its kind, if it continues that one."""
    tables, by_width = list[Block](), defaultdict[int, list[Block]](list)
    numbers = [line.number for line in lines]
    for block in blocks:
        recent = by_width[block.width][: -_MOST_SKIPPED - 1 : -1]
        alike = (it for it in recent if it.is_row(block.rows[0]) and block.is_row(it.rows[-1]))
        if (earlier := next(alike, None)) is not None:
            start = bisect.bisect(numbers, earlier.rows[-1].number)
            between = lines[start : bisect.bisect_left(numbers, block.rows[0].number)]
            if (more := _continuation(earlier, between, block)) is not None:
                earlier.rows += filter(earlier.is_damaged_row, more)
                continue
        tables.append(block)
        by_width[block.width].append(block)
    return tables


def _continuation(earlier: Block, between: list[Line], block: Block) -> list[Line] | None:
    """Return the lines that a block may add to an earlier one; None if it is another table.

    A first column that keeps rising or falling, as time does, speaks for one table. One that starts
    again speaks for two.
    """
    if any(line.cells == ["&"] for line in between):
        return None
    before, after = _first_column(earlier.rows[-_TREND_ROWS:]), _first_column(block.rows[:3])
    goes_on = bool(before and after) and len(before + after) > 2 and _is_monotonic(before + after)
    turns_back = bool(after) and len(before) > 1 and _is_monotonic(before) and not goes_on
    text, own = [it for it in between if not it.comment], {it.number for it in block.headings}
    if any(it.cells in earlier.headers() for it in block.headings):
        is_page = any("\f" in it.text for it in between) or all(it.number in own for it in text)
        return block.rows if is_page and not turns_back else None
    gap = block.rows[0].number - earlier.rows[-1].number - 1
    is_inside = len(between) == gap <= _HEADING_LINES  # No blank line sets the two apart.
    if is_inside:
        restarts = turns_back and block.rows[0].cells[0] == earlier.rows[0].cells[0]
        is_one = goes_on or not (restarts or block.headings)
    else:
        is_one = goes_on and not block.headings
    return [*text, *block.rows] if is_one else None


def _first_column(rows: list[Line]) -> list[float]:
    """Return the first cell of each row as a number; an empty list unless all are numbers."""
    try:
        return [read_number(bare_number(row.cells[0]).replace(",", ".")) for row in rows]
    except ValueError:
        return []


def _is_monotonic(values: list[float]) -> bool:
    steps = [b - a for a, b in itertools.pairwise(values)]
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)
