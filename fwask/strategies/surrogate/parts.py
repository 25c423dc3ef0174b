"""A table of the smooth parts of results: residuals, pieces of maxima, and constraints."""

from collections.abc import Sequence

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.models.sqp import ABS, CONSTRAINT, SQUARE, Composition
from fwask.strategies.details import Parts

_LARGEST = 1e70  # Parts are clipped to this, so that their fourth powers are finite.
_PIECES_KEPT = 250  # A limit on the cost of a proposal.
_ROLES = ("square", "abs", "peak", "limit")  # See `fwask.outputs.Part`.


class PartTable(Data):
    """The parts of some successful observations, a row for each.

    Attributes
    ----------
    serials
        The observations' serial numbers, in increasing order.
    objective
        What each row's parts add up to. It increases with the observation's value.
    roles, blocks
        The role of each part, and its numbers, ``(rows, length)``. A part whose length varies from
        result to result is reduced to one number.
    is_plain
        The parts are just the values and the constraints that were told.
    """

    serials: Ints
    objective: Floats
    roles: tuple[str, ...]
    blocks: tuple[Floats, ...]
    is_plain: bool = False

    @classmethod
    def of(cls, serials: Ints, results: Sequence[Parts]) -> "PartTable":
        """Tabulate the parts of some results, which must all have the same roles."""
        ordered = [sorted(parts, key=lambda part: _ROLES.index(part[0])) for parts in results]
        roles = roles_of(results[0])
        blocks = tuple(
            _stack(role, [_finite(parts[i][1][None]) for parts in ordered])
            for i, role in enumerate(roles)
        )
        table = cls(serials, np.empty(0), roles, blocks)
        return table.replace(objective=table.composition.objective(np.hstack(blocks)))

    @classmethod
    def plain(cls, serials: Ints, values: Floats, constraints: Floats) -> "PartTable":
        """Tabulate results of which only the values and the constraints are known."""
        limits = np.column_stack([constraints, np.full(len(values), -1.0)])  # Never empty.
        blocks = _finite(values[:, None]), _finite(limits)
        return cls(serials, blocks[0][:, 0], ("peak", "limit"), blocks, is_plain=True)

    def __len__(self) -> int:
        return len(self.serials)

    def __getitem__(self, rows: Bools | Ints) -> "PartTable":
        blocks = tuple(block[rows] for block in self.blocks)
        return self.replace(
            serials=self.serials[rows], objective=self.objective[rows], blocks=blocks
        )

    def __add__(self, later: "PartTable") -> "PartTable":
        """Append the rows of a table that `is_like` this one."""
        blocks = zip(self.roles, self.blocks, later.blocks, strict=True)
        return self.replace(
            serials=np.append(self.serials, later.serials),
            objective=np.append(self.objective, later.objective),
            blocks=tuple(_stack(role, [old, new]) for role, old, new in blocks),
        )

    def is_like(self, other: "PartTable") -> bool:
        """Return whether the rows of two tables can be compared."""
        return (self.roles, self.is_plain) == (other.roles, other.is_plain)

    @property
    def width(self) -> int:
        """The number of columns in all the blocks."""
        return sum(block.shape[1] for block in self.blocks)

    @property
    def composition(self) -> Composition:
        """How the columns make up the objective and the constraints."""
        codes = {"limit": CONSTRAINT, "square": SQUARE, "abs": ABS}
        roles = [codes.get(it, self.roles[:i].count(it)) for i, it in enumerate(self.roles)]
        return Composition(np.repeat(roles, [block.shape[1] for block in self.blocks]))

    @property
    def is_composite(self) -> bool:
        """Whether the objective has squares or kinks, so that its parts say more than its value."""
        roles = self.composition.roles
        return bool((roles != CONSTRAINT).sum() > 1 or np.isin(roles, [SQUARE, ABS]).any())

    def thinned(self) -> "PartTable":
        """Return the table with only those pieces of a long maximum that are likely to decide it.

        They are the highest in the first row, the highest of each other row, and an even sample.
        """
        blocks = list(self.blocks)
        for i, (role, block) in enumerate(zip(self.roles, blocks, strict=True)):
            if role == "peak" and (width := block.shape[1]) > 4 * _PIECES_KEPT:
                highest, even = (
                    np.argsort(-block[0])[:_PIECES_KEPT],
                    np.arange(0, width, width // _PIECES_KEPT),
                )
                blocks[i] = block[:, np.unique([*highest, *even, *block.argmax(axis=1)])]
        return self.replace(blocks=tuple(blocks))

    def columns(self, *roles: str) -> Floats:
        """Return all the blocks that have one of these roles, side by side."""
        pairs = zip(self.roles, self.blocks, strict=True)
        chosen = [block for role, block in pairs if role in roles]
        return np.hstack([np.empty((len(self), 0)), *chosen])


def roles_of(parts: Parts) -> tuple[str, ...]:
    """Return the roles of a result's parts, in the order of a table's blocks."""
    return tuple(sorted((role for role, _ in parts), key=_ROLES.index))


def _finite(numbers: Floats) -> Floats:
    finite: Floats = np.nan_to_num(numbers).clip(-_LARGEST, _LARGEST)
    return finite


def _stack(role: str, blocks: list[Floats]) -> Floats:
    """Stack blocks of rows. If their widths differ, each row becomes its norm or its maximum."""
    widths = {block.shape[1] for block in blocks}
    if len(widths) == 1 and 0 not in widths:
        return np.concatenate(blocks)
    if role in ("square", "abs"):
        order = 2 if role == "square" else 1
        reduced = [(np.abs(block) ** order).sum(axis=1) ** (1 / order) for block in blocks]
    else:
        reduced = [block.max(axis=1, initial=-_LARGEST) for block in blocks]
    column: Floats = np.concatenate(reduced)[:, None]
    return column
