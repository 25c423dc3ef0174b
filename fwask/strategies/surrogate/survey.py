"""Wide sparks: the most promising points of the whole box, found by fireworks on the models."""

from typing import Protocol

import numpy as np

from fwask._data import Floats, Ints
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.cube import Cube

MOST_AWAITED = 32
_MOST_CHECKED = 60  # Candidates of a round that are put to `Cube.allowed`, which may be slow.


class Prospects(Protocol):
    leaders: Floats
    narrowest: float  # The last amplitude.

    def expect(self, x: Floats) -> None: ...

    def promise(self, x: Floats) -> Floats: ...


def survey(
    outlook: Prospects,
    n: int,
    pending: Floats,
    cube: Cube,
    rng: np.random.Generator,
    least: float = -np.inf,
) -> tuple[Floats, Floats]:
    """Up to ``n`` points, while each promises the ``least``; and the promises, the last too."""
    x, promises, careful = np.empty((0, cube.box.dimension)), np.empty(0), cube.has_rules
    for turn in range(n):
        outlook.expect(x[-1:] if turn else pending[-MOST_AWAITED:])
        if not careful:
            best, promise = _search(outlook, None, cube, rng)
            careful = 0 not in _allowed(best, np.arange(len(best))[:1], x, cube)
        if careful:
            best, promise = _search(outlook, x, cube, rng)
        promises = np.append(promises, promise[:1])
        if not len(best) or promise[0] < least:
            break
        x = np.concatenate([x, best[:1]])
    return x, promises


def _search(
    outlook: Prospects, taken: Floats | None, cube: Cube, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A round of random points, then ever narrower explosions round the most promising.

    Given the points already ``taken``, it keeps to those that are new and allowed.
    """
    best, promise = np.empty((0, cube.box.dimension)), np.empty(0)
    for turn, amplitude in enumerate([0, *np.geomspace(k.WIDEST, outlook.narrowest, k.ROUNDS)]):
        centres = outlook.leaders if turn == 1 or not len(best) else best
        if turn:
            x = explode(centres[rng.integers(len(centres), size=k.SPARKS)], amplitude, cube, rng)
        else:
            x = cube.inward(cube.box.sample(k.SPARKS, rng))
        scores = outlook.promise(x)
        floor = promise[-1] if len(promise) == k.LEADERS else -np.inf
        rows = np.argsort(-scores)[: (scores > floor).sum()]
        rows = rows[: k.LEADERS] if taken is None else _allowed(x, rows, taken, cube)
        best, promise = np.concatenate([best, x[rows]]), np.append(promise, scores[rows])
        rows = np.unique(-promise, return_index=True)[1][: k.LEADERS]
        best, promise = best[rows], promise[rows]
    return best, promise


def _allowed(x: Floats, rows: Ints, taken: Floats, cube: Cube) -> Ints:
    for count in (k.LEADERS, _MOST_CHECKED) if len(rows) else ():
        some = rows[:count]
        new = ~(x[some, None] == taken).all(axis=2).any(axis=1)
        passed: Ints = some[cube.allowed(x[some]) & new]
        if len(passed):
            return passed
    return rows[:0]


def explode(centres: Floats, amplitude: float, cube: Cube, rng: np.random.Generator) -> Floats:
    """Each spark moves a random subset of the parameters, and may draw a choice afresh."""
    (n, d), box = centres.shape, cube.box
    moving = rng.random((n, d)) < rng.uniform(1 / d, 1, (n, 1))
    spreads = np.maximum(amplitude, np.where(box.discrete & ~box.log, 0.4 / box.side, 0))
    x = centres + (moving & cube.ordered) * spreads * rng.standard_normal((n, d))
    if count := box.categorical.sum():
        redrawn = box.categorical & (rng.random((n, d)) < min(k.REDRAW, 2 / count))
        x = np.where(redrawn, rng.random((n, d)), x)
    return cube.snap(x)
