"""Space-filling points, for when there is no model to ask."""

from collections.abc import Callable

import numpy as np

from fwask._data import Floats
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.searcher import Context

INITIAL_POINTS = 8

_MAX_SPACING = 0.1
_REDRAWS, _REDRAWS_NEAR_FAILURES = 100, 5


def initial_size(d: int) -> int:
    """Return the number of results that the first global model waits for, with ``d`` parameters."""
    return min(INITIAL_POINTS, 2 * d + 1)


def initial_design(context: Context, n: int, rng: np.random.Generator) -> Sparks:
    """Return ``n`` sparks that add to all results and pending points as a Latin hypercube."""
    known = np.concatenate([context.all_observations.x, context.pending.x])
    return Sparks.of(latin_hypercube(context, n, known, rng), "initial")


def latin_hypercube(context: Context, n: int, known: Floats, rng: np.random.Generator) -> Floats:
    """Extend the ``known`` points by ``n``, each coordinate in one of its least used strata.

    This is Latin hypercube sampling (McKay, Beckman and Conover, 1979), made sequential. An ordered
    coordinate has ``d + 2`` strata, and a categorical one has a stratum for each category.
    """
    cube, d = context.cube, context.cube.dimension
    strata = np.where(cube.box.categorical, cube.box.side, d + 2).astype(int)
    used = np.where(np.arange(strata.max()) < strata[:, None], 0.0, np.inf)
    np.add.at(used, (np.arange(d), np.clip(known * strata, 0, strata - 1).astype(int)), 1)
    x = np.empty((n, d))
    for row in x:
        chosen = (used + rng.random(used.shape) / 2).argmin(axis=1)  # Ties are broken at random.
        used[np.arange(d), chosen] += 1
        row[:] = (chosen + rng.random(d)) / strata
    return redraw_rejected(context, cube.snap(x), lambda count, _: cube.sample(count, rng))


def redraw_rejected(context: Context, x: Floats, draw: Callable[[int, int], Floats]) -> Floats:
    """Replace points that are not allowed, or lie near failures, by ``draw(count, attempt)``."""
    for attempt in range(_REDRAWS):
        rejected = ~context.cube.allowed(x)
        if attempt < _REDRAWS_NEAR_FAILURES:
            rejected |= context.observations.near_failure(x)
        if not rejected.any():
            break
        x[rejected] = draw(int(rejected.sum()), attempt)
    return x


def spacing_around(centre: Floats, x: Floats) -> float:
    """Estimate how finely the points ``x`` sample the neighbourhood of a centre, up to 0.1.

    It is the root mean square offset, over the coordinates, of the point at rank ``2 d + 2``.
    """
    distances, rank = np.sort(np.sqrt(np.square(x - centre).mean(axis=1))), 2 * len(centre) + 2
    if len(x) <= rank:
        return _MAX_SPACING
    return min(_MAX_SPACING, max(float(distances[rank]), 1e-9))
