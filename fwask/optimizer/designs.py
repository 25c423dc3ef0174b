"""Designs of experiments: points that are chosen without regard to any result."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np

from fwask._checks import check_count, nearest
from fwask._data import Floats, Ints
from fwask.optimizer.feasibility import FeasibilityFilter
from fwask.optimizer.starts import completed
from fwask.record.history import History
from fwask.space import Layout

DesignName = Literal["sobol", "lhs", "grid", "one-at-a-time"]

_MOST_POINTS = 100_000
_BLOCK, _MOST_SPARE_BLOCKS = 1024, 20  # Of Sobol points, among which those that are allowed count.


class Design(NamedTuple):
    """A design of experiments with ``n`` points; or, without a ``name``, the points of ``x0``."""

    name: str | None = None
    n: int = 0

    def check(self) -> None:
        """Raise unless this design can be made."""
        if self.name is None:
            return
        if self.name not in (names := get_args(DesignName)):
            raise ValueError(f"unknown design {self.name!r}; {nearest(str(self.name), names)}")
        check_count("n", self.n)
        if self.n > _MOST_POINTS:
            raise ValueError(f"a sample has at most {_MOST_POINTS:,} points, not {self.n:,}")

    def points(self, history: History, feasibility: FeasibilityFilter) -> Floats:
        """Return the distinct points that meet the rules. They follow from the run's seed."""
        space, free = history.space, history.space.box.side > 0
        if self.name is None:
            return feasibility.starts
        if self.name == "one-at-a-time":
            centre = feasibility.starts[:1]
            if not len(centre):
                middle: object = {} if space.named else space.middle()
                centre = completed(middle, space, history.goals)[None]
            blocks = iter([centre, _allowed(feasibility, _along_axes(space, centre[0], self.n))])
        elif self.name == "grid":
            blocks = iter([_allowed(feasibility, _grid(space, self.n))])
        else:
            units = _unit_blocks(self.name, max(int(free.sum()), 1), self.n, history.seed)
            blocks = (_allowed(feasibility, _from_units(space, it)) for it in units)
        found: dict[bytes, Floats] = {}
        for point in itertools.chain.from_iterable(it[feasibility.passes(it)] for it in blocks):
            found.setdefault((point + 0.0).tobytes(), point)
            if len(found) == min(self.n, space.size or self.n):
                break
        if not found:
            raise ValueError(f"the rules allow no point of the design {self.name!r}")
        if len(found) < min(self.n, space.size or self.n) and self.name in ("sobol", "lhs"):
            warnings.warn(f"the rules allowed only {len(found)} of {self.n} points", stacklevel=2)
        return np.array([*found.values()])


def _unit_blocks(name: str, dimension: int, n: int, seed: int) -> Iterator[Floats]:
    """Yield points of the unit cube. Sobol points make up for any of a Latin hypercube's."""
    from scipy.stats import qmc

    if name == "lhs":
        yield qmc.LatinHypercube(dimension, rng=np.random.default_rng([seed, 1])).random(n)
    sequence = qmc.Sobol(dimension, rng=np.random.default_rng([seed, 2]))
    for _ in range(_MOST_SPARE_BLOCKS + 4 * n // _BLOCK):
        # In pieces, since moving a point onto a nonlinear equality takes milliseconds.
        yield from np.split(sequence.random(_BLOCK), 32)


def _from_units(space: Layout, units: Floats) -> Floats:
    box, whole = space.box, np.zeros((len(units), space.box.dimension))
    whole[:, box.side > 0] = units[:, : np.count_nonzero(box.side)]
    coordinates: Floats = box.lower + whole * box.side
    return coordinates


def _allowed(feasibility: FeasibilityFilter, coordinates: Floats) -> Floats:
    """Return points as numbers. No random point meets an equality, so those are moved onto it."""
    box = feasibility.searched.box
    numbers = feasibility.proposals(box.snap(box.clip(coordinates)))
    if feasibility.rules is not None:
        near = feasibility.passes(numbers, loosely=True) & ~feasibility.passes(numbers)
        if near.any():
            numbers[near] = feasibility.rules.repair(numbers[near])
    return numbers


def _counts(space: Layout, each: int) -> Ints:
    """Return how many values each parameter takes if a range takes ``each``. A choice takes all."""
    levels = np.array([it or each for it in space.levels.values()], dtype=float)
    counts = np.where(space.box.categorical, levels, np.minimum(levels, each))
    return np.where(space.box.side > 0, counts, 1).astype(np.int64)


def _finest(space: Layout, n: int, is_grid: bool) -> Ints:
    """Return the `_counts` of the finest design with at most ``n`` points."""

    def size(each: int) -> int:
        counts = _counts(space, each)
        if is_grid:
            return math.prod(counts.tolist())
        return 1 + int((counts[counts > 1] - space.box.categorical[counts > 1]).sum())

    if size(2) > n:
        raise ValueError(f"this design needs at least {size(2):,} points here, and n is {n:,}")
    each = 2
    while size(each) < size(each + 1) <= n:
        each += 1
    return _counts(space, each)


def _grid(space: Layout, n: int) -> Floats:
    box = space.box
    axes = map(np.linspace, box.lower, box.upper, _finest(space, n, is_grid=True))
    return np.array([*itertools.product(*axes)])


def _along_axes(space: Layout, centre: Floats, n: int) -> Floats:
    box, counts = space.box, _finest(space, n, is_grid=False)
    start = space.coordinates(np.where(space.active(centre[None]), centre, space.middle()))[0]
    points = [
        np.where(np.arange(box.dimension) == column, value, start)
        for column in np.flatnonzero(counts > 1)
        for value in np.linspace(box.lower[column], box.upper[column], counts[column])
    ]
    return np.reshape(points, (-1, box.dimension))
