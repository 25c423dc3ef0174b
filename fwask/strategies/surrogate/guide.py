"""The best point by a firework's models, within the distance that they are trusted."""

import functools

import numpy as np

from fwask._data import Bools, Floats
from fwask.models.local_gp import Points
from fwask.models.subproblems import Region, Smooth, minimize_constrained, minimize_in_region
from fwask.strategies.surrogate.frame import Frame
from fwask.strategies.surrogate.view import View

_MOST_WALLS = 100


def find_guide(view: View) -> Floats:
    """First its choices, then the rest, then whole numbers."""
    x, cube = _best_choices(view), view.frame.cube
    stepped = cube.box.discrete[cube.ordered]
    if cube.ordered.any():
        x = _descend(view, x, np.zeros_like(stepped))
    if stepped.any() and not stepped.all():
        x = _descend(view, x, stepped)
    return cube.repair(x[None]).ravel()


def _best_choices(view: View) -> Floats:
    """Each is judged alone. Then as many of the changes are made, best first, as do best."""
    x, near = view.frame.centre, view.frame.near.x
    columns = np.flatnonzero(view.frame.cube.box.categorical)
    changes = [(i, it) for i in columns for it in np.unique(near[:, i]) if it != x[i]]
    if not changes:
        return x
    options = np.tile(x, (len(changes) + 1, 1))
    for option, (column, level) in zip(options[1:], changes, strict=True):
        option[column] = level
    order, combined = np.lexsort(view.judge(options)), [x]
    for column, level in (changes[row - 1] for row in order[: order.argmin()]):
        if combined[-1][column] == x[column]:
            combined.append(np.where(np.arange(len(x)) == column, level, combined[-1]))
    best: Floats = combined[np.lexsort(view.judge(np.array(combined)))[0]]
    return best


def _descend(view: View, x: Floats, pinned: Bools) -> Floats:
    frame, ordered = view.frame, view.frame.cube.ordered
    centre, radius = frame.centre[ordered], view.firework.guidance.radius * frame.unit
    region = Region(frame.spread, -centre, 1 - centre, radius)
    expand, start = view.expansion(view.value, x), frame.u(x)
    u = minimize_in_region(expand, region, start, pinned)
    walls = _walls(frame, x, radius) if frame.cube.has_rules else []
    for _ in range(2):  # The second time, with the margins of the point that the first found.
        there = Points(u[None], x[None, ~ordered])
        limits = [
            view.expansion(model, x, level - caution * model.predict(there)[1][0])
            for model, level, caution in view.limits
        ] + walls
        if all(limit(u)[0] <= 0 for limit in limits):
            break
        u = start = minimize_constrained(expand, limits, region, start, pinned)
    return frame.moved(x, u[None]).ravel()


def _walls(frame: Frame, x: Floats, radius: float) -> list[Smooth]:
    """The rules that are within reach of a point."""
    ordered, flat = frame.cube.ordered, np.zeros_like(frame.spread)
    nudges = np.clip(1e-4 * np.linalg.norm(frame.spread, axis=1), 1e-11, 1e-6)

    @functools.lru_cache(maxsize=1)
    def at(u: tuple[float, ...]) -> tuple[Floats, Floats]:
        point, wanted = x.copy(), frame.centre[ordered] + frame.spread @ u
        point[ordered] = np.clip(wanted, 0, 1)
        amounts, slopes = frame.cube.walls(point, nudges)
        return amounts + slopes @ (wanted - point[ordered]), slopes @ frame.spread

    def wall(i: int, u: Floats) -> tuple[float, Floats, Floats]:
        there, slope = at(tuple(u))
        if there.shape != amounts.shape:  # A rule whose length depends on the point.
            return -1.0, flat[0], flat
        return there[i] / reaches[i], slope[i] / reaches[i], flat

    amounts, slopes = at(tuple(frame.u(x)))
    reaches = 2 * radius * np.linalg.norm(slopes, axis=1)
    near = np.flatnonzero((reaches > 0) & (amounts + 2 * reaches > 0))
    near = near[np.argsort(-amounts[near] / reaches[near], kind="stable")[:_MOST_WALLS]]
    return [functools.partial(wall, i) for i in near.tolist()]
