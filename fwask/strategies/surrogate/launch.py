"""Where a firework starts, and when it has burnt out."""

import numpy as np

from fwask._data import Floats
from fwask.strategies.surrogate.archive import SPENT, Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework, Rank
from fwask.strategies.surrogate.knobs import P
from fwask.strategies.surrogate.sparks import near_failure


def launch(number: int, archive: Archive, cube: Cube, rng: np.random.Generator, shape=None) -> Firework:
    """A new firework.

    Once some have burnt out, every other one goes slowly over the ground round the best result,
    which suits a rugged funnel. The rest start afresh anywhere, which suits separate basins.
    """
    starts = cube.inward(cube.box.sample(20, rng))
    firework = Firework(number, starts[near_failure(starts, archive).argmin()], P.a0, np.eye(cube.ordered.sum()))
    if number == 0:
        return firework.replace(scattered=P.opening > .5, pace=P.pace0)
    if not (archive.source == SPENT).any() or int(number * P.revisit / 2 + .5) == int((number - 1) * P.revisit / 2 + .5):
        return firework.replace(amplitude=P.a1, pace=P.pace2, scattered=P.scat > .5)
    best = archive.x[archive.ranking()[0]]
    return firework.replace(centre=best, amplitude=P.hop, revisits=P.share > .5, pace=1 / P.slow, **({'shape': shape} if P.inherit > .5 and shape is not None else {}))


def amplitude_among(centre: Floats, x: Floats) -> float:
    """For a centre that came from outside: as wide as the results round it are spaced."""
    distances = np.sort(np.sqrt(np.square(x - centre).mean(axis=1)))
    few = 2 * len(centre) + 2
    return min(0.1, max(float(distances[few]), 1e-9)) if len(x) > few else 0.1


def is_spent(firework: Firework, archive: Archive, best: Rank, noisy: bool) -> bool:
    """Whether its values have gone flat, or it is too slow ever to catch up with the best."""
    d, (violation, value) = len(firework.centre), firework.rank
    own = archive.source == firework.number
    recent = archive[np.flatnonzero(own)[-(d + 6) :]]
    if firework.results > 2 * d + 8 and value < np.inf:
        level = (recent.violation <= violation * (1 + P.flat)) & (recent.values <= value + P.flat * abs(value))
        if firework.amplitude < 1e-15 or (level.mean() > 0.5 and not noisy):
            return True
    window = max(1, round((P.win if firework.rank > best else P.win2) / firework.pace**2))
    if noisy or len(firework.ranks) <= window or value == np.inf:
        return False
    then = firework.ranks[-window - 1]
    if then[0] > 0:
        return then[0] - violation <= P.gap * violation
    return then[1] - value <= max(P.gap * (value - best[1]), P.flat * abs(value))
