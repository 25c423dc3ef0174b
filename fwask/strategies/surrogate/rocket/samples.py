"""The latest successes, with the parts of each."""

from collections.abc import Sequence

import numpy as np

from fwask._data import Data, Floats, Ints
from fwask.models.sqp import ABS, CONSTRAINT, SQUARE, Composition
from fwask.outputs import Part

Parts = Sequence[tuple[str, Floats]]

_MOST_ROWS, _MOST_NUMBERS = 400, 1_000_000
_LARGEST = 1e70  # So that fourth powers are finite.
_ORDER = ("square", "abs", "peak", "limit")


class Samples(Data):
    x: Floats
    source: Ints
    values: Floats
    objective: Floats  # What the parts add up to, which rises with the value.
    roles: tuple[str, ...]
    blocks: tuple[Floats, ...]  # One for each role, with a row for each sample.

    @classmethod
    def of(cls, x: Floats, source: Ints, values: Floats, parts: Sequence[Parts]) -> "Samples":
        """A part whose length changes from trial to trial is kept as one number."""
        ordered = [sorted(each, key=lambda part: _ORDER.index(part[0])) for each in parts]
        roles = tuple(role for role, _ in ordered[0])
        blocks = tuple(
            _joined(
                role,
                [np.nan_to_num(each[i][1][None]).clip(-_LARGEST, _LARGEST) for each in ordered],
            )
            for i, role in enumerate(roles)
        )
        samples = cls(x, source, values, np.empty(0), roles, blocks)
        return samples.replace(objective=samples.form.objective(np.hstack(blocks)))

    def __len__(self) -> int:
        return len(self.x)

    @property
    def form(self) -> Composition:
        codes = {"limit": CONSTRAINT, "square": SQUARE, "abs": ABS}
        roles = [codes.get(it, self.roles[:i].count(it)) for i, it in enumerate(self.roles)]
        return Composition(np.repeat(roles, [block.shape[1] for block in self.blocks]))

    @property
    def has_kinks(self) -> bool:
        """Or squares: whether the parts say more of the objective than its value does."""
        roles = self.form.roles
        return bool((roles != CONSTRAINT).sum() > 1 or (roles < CONSTRAINT).any())

    @property
    def exchange(self) -> float:
        """How fast the objective rises with the value, among the latest."""
        change, rise = (float(np.ptp(it[-3:] / 2)) for it in (self.values, self.objective))
        return min(rise / change, _LARGEST) if change else 0.0

    def columns(self, rows: Ints | slice, *roles: str) -> Floats:
        chosen = (
            it[rows] for role, it in zip(self.roles, self.blocks, strict=True) if role in roles
        )
        return np.hstack([self.x[rows, :0], *chosen])

    def extend(self, new: "Samples", centres: Sequence[Floats]) -> "Samples":
        """The oldest give way, but not the ``centres``."""
        if new.roles != self.roles:
            return new
        width, kept = sum(block.shape[1] for block in self.blocks), np.ones(len(self), dtype=bool)
        most = max(min(_MOST_ROWS, _MOST_NUMBERS // width), 3 * self.x.shape[1] + 6)
        kept[: max(len(self) + len(new) - most, 0)] = False
        for centre in centres:
            kept |= (self.x == centre).all(axis=1)
        pairs = zip(self.roles, self.blocks, new.blocks, strict=True)
        return Samples(
            np.concatenate([self.x[kept], new.x]),
            np.append(self.source[kept], new.source),
            np.append(self.values[kept], new.values),
            np.append(self.objective[kept], new.objective),
            self.roles,
            tuple(_joined(role, [old[kept], more]) for role, old, more in pairs),
        )


def plain_parts(value: float, constraints: Floats) -> Parts:
    return Part("peak", np.array([value])), Part("limit", np.append(constraints, -1.0))


def _joined(role: str, blocks: list[Floats]) -> Floats:
    widths = {block.shape[1] for block in blocks}
    if len(widths) == 1 and 0 not in widths:
        return np.concatenate(blocks)
    if role in ("square", "abs"):
        order = 2 if role == "square" else 1
        return np.concatenate([(np.abs(it) ** order).sum(axis=1) ** (1 / order) for it in blocks])[
            :, None
        ]
    return np.concatenate([block.max(axis=1, initial=-_LARGEST) for block in blocks])[:, None]
