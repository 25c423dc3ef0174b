"""Where a firework starts, its first sparks, and when it has burnt out."""

from collections.abc import Callable

import numpy as np

from fwask._data import Bools, Floats
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework, Rank

_FLAT = 1e-11  # Values this close, relatively, are the same.


def launch(
    number: int, revisit: Firework | None, archive: Archive, cube: Cube, rng: np.random.Generator
) -> Firework:
    """A new firework.

    It starts afresh anywhere, which suits separate
    basins, or goes back over a spent one's ground, ever more slowly, which suits a rugged funnel.
    """
    if revisit is not None:
        pace = max(1 / (1 + number / k.REVISIT_SLOWING), k.SLOWEST_PACE)
        return Firework(number, revisit.centre, k.REVISIT_AMPLITUDE, revisit.shape, pace=pace)
    starts = cube.inward(cube.box.sample(20, rng))
    centre, shape = starts[near_failure(starts, archive).argmin()], np.eye(cube.ordered.sum())
    return Firework(number, centre, k.FRESH_AMPLITUDE, shape, pace=k.FRESH_PACE)


def polisher(number: int, centre: Floats, value: float) -> Firework:
    """A narrow, quick firework, for a point that is already near the bottom of its dip."""
    return Firework(
        number, centre, k.POLISH_AMPLITUDE, np.eye(len(centre)), (0.0, value), k.POLISH_PACE
    )


def scattered(
    n: int, known: Floats, archive: Archive, cube: Cube, rng: np.random.Generator
) -> Floats:
    """Sparks all over the box, for when there is no model."""

    def draw(count: int, _: float) -> Floats:
        return cube.inward(cube.box.sample(count, rng))

    return _cleared(cube.stratified(n, known, rng), draw, archive, cube)


def opening(
    firework: Firework, n: int, archive: Archive, cube: Cube, rng: np.random.Generator
) -> Floats:
    """Sparks for a firework that has no model yet."""
    if firework.tally.results > len(firework.centre) and firework.rank[0] == np.inf:
        return scattered(n, archive.x[:0], archive, cube, rng)

    def draw(count: int, scale: float) -> Floats:
        x = cube.inward(cube.box.sample(count, rng))
        steps = rng.standard_normal((count, len(firework.shape))) @ firework.shape.T
        x = np.where(rng.random(x.shape) < k.OPENING_REDRAW, x, firework.centre)
        x[:, cube.ordered] = firework.centre[cube.ordered] + scale * firework.amplitude * steps
        return cube.snap(x)

    return _cleared(draw(n, 1), draw, archive, cube)


def _cleared(
    x: Floats, draw: Callable[[int, float], Floats], archive: Archive, cube: Cube
) -> Floats:
    """Drawn again where they are not allowed, or others have failed."""
    for attempt in range(100):
        bad = ~cube.allowed(x)
        if attempt < 5:
            bad |= near_failure(x, archive)
        if not bad.any():
            break
        x[bad] = draw(bad.sum(), 0.9**attempt)
    return x


def near_failure(x: Floats, archive: Archive) -> Bools:
    """Whether the result nearest to each point failed, once there are successes to compare."""
    failed = archive.values == np.inf
    if failed.all() or not failed.any():
        return np.zeros(len(x), dtype=bool)
    squares = np.square(archive.x).sum(axis=1) - 2 * x @ archive.x.T
    nearest: Bools = failed[squares.argmin(axis=1)]
    return nearest


def amplitude_among(centre: Floats, x: Floats) -> float:
    """For a centre that came from outside: as wide as the results round it are spaced."""
    distances = np.sort(np.sqrt(np.square(x - centre).mean(axis=1)))
    few = 2 * len(centre) + 2
    return min(k.GIVEN_AMPLITUDE, max(float(distances[few]), 1e-9) if len(x) > few else 1)


def resumed(firework: Firework, archive: Archive, cube: Cube) -> Firework:
    """One that takes over from an earlier search is spread as the best of those results are."""
    count = int(k.CLOUD * (len(firework.centre) + 1))
    steps = (archive.x[archive.ranking()[1 : count + 1]] - firework.centre)[:, cube.ordered]
    lengths = np.linalg.norm(steps, axis=1)
    steps = steps[(lengths > 0) & (lengths <= k.CLOUD_REACH * np.median(lengths))]
    if len(steps) <= steps.shape[1]:
        return firework
    _, spreads, directions = np.linalg.svd(steps / np.sqrt(len(steps)), full_matrices=False)
    spreads = np.maximum(spreads, spreads[0] / k.CLOUD_FLATNESS)
    size = float(np.exp(np.log(spreads).mean()))
    amplitude = min(max(size, 1e-9), firework.amplitude)
    return firework.replace(amplitude=amplitude, shape=directions.T * spreads / size)


def is_spent(
    firework: Firework, archive: Archive, best: Rank, noisy: bool, tolerance: float
) -> bool:
    """Whether its values have gone flat, or it is too slow ever to catch up with the best."""
    d, (violation, value) = len(firework.centre), firework.rank
    recent = archive[np.flatnonzero(archive.source == firework.number)[-(d + 6) :]]
    if value == np.inf or firework.tally.results <= 2 * d + 8 or len(recent) < min(d + 6, 100):
        return False
    flat = max(_FLAT * abs(value), tolerance)
    level = recent.violation <= violation * (1 + _FLAT)
    level &= recent.values <= value + flat
    if firework.amplitude < 1e-15 or (2 * level.sum() > len(level) and not noisy):
        return True
    before = firework.tally.ranks[-2:-1]
    if tolerance and level.sum() > 2 and not noisy and () < before <= ((0, value + tolerance),):
        return True
    patience = k.PATIENCE_BEHIND if firework.rank > best else k.PATIENCE_AHEAD
    window = round(patience / firework.pace**2)
    if noisy or len(firework.tally.ranks) <= window:
        return False
    violation_then, value_then = firework.tally.ranks[-window - 1]
    if violation_then > 0:
        return violation_then - violation <= k.LEAST_CATCHING_UP * violation
    return value_then - value <= max(k.LEAST_CATCHING_UP * (value - best[1]), flat)
