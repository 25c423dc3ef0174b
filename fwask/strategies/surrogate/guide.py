"""The best point by a firework's models, within the distance that they are trusted."""

import numpy as np

from fwask._data import Bools, Floats
from fwask.models.descent import Region, descend, descend_within
from fwask.models.kernel import Points
from fwask.strategies.surrogate.view import View


def find_guide(view: View) -> Floats:
    """First its choices, then the rest, then whole numbers."""
    x, cube = _best_choices(view), view.frame.cube
    stepped = cube.box.discrete[cube.ordered]
    if cube.ordered.any():
        x = _descend(view, x, np.zeros_like(stepped))
    return _descend(view, x, stepped) if stepped.any() and not stepped.all() else x


def _best_choices(view: View) -> Floats:
    x = view.frame.centre
    for column in np.flatnonzero(view.frame.cube.box.categorical):
        seen = np.unique(np.append(view.frame.near.x[:, column], x[column]))
        options = np.tile(x, (len(seen), 1))
        options[:, column] = seen
        x = options[np.lexsort(view.judge(options))[0]]
    return x


def _descend(view: View, x: Floats, pinned: Bools) -> Floats:
    frame, ordered = view.frame, view.frame.cube.ordered
    centre, radius = frame.centre[ordered], view.firework.guidance.radius * frame.unit
    region = Region(frame.spread, -centre, 1 - centre, radius)
    expand, start = view.expansion(view.value, x), frame.u(x)
    u = descend(expand, region, start, pinned)
    for _ in range(2):  # The second time, with the margins of the point that the first found.
        there = Points(u[None], x[None, ~ordered])
        limits = [
            view.expansion(model, x, level - caution * model.predict(there)[1][0])
            for model, level, caution in view.limits
        ]
        if all(limit(u)[0] <= 0 for limit in limits):
            break
        u = start = descend_within(expand, limits, region, start, pinned)
    return frame.moved(x, u[None]).ravel()
