"""The strategy's memory, and how fireworks and the sweep come into it and leave it."""

import numpy as np

from fwask._data import Data, Floats
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import GIVEN, Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework
from fwask.strategies.surrogate.launch import amplitude_among, launch, polisher
from fwask.strategies.surrogate.sweep import LARGEST_VALUE, Sweep


class Sky(Data):
    archive: Archive
    notes: Floats  # For each pending guiding spark: id, the centre's rank then, and its step.
    fireworks: tuple[Firework, ...] = ()
    launched: int = 0
    best: Firework | None = None  # Of those that have burnt out.
    sweep: Sweep | None = None
    swept: bool = False  # A run has one sweep at most.


def lit(state: State, cube: Cube, sparks: Sparks, rng: np.random.Generator) -> Sky:
    """The memory, with at least one firework. The first starts from a given point, if any."""
    sky: Sky = state.memory or Sky(Archive.empty(state.box.dimension), np.empty((0, 4)))
    if sky.fireworks:
        return sky
    sky, given = with_another(sky, cube, rng), cube.inward(sparks.x[sparks.source == GIVEN])
    if sky.launched > 1 or not len(given):
        return sky
    amplitude = amplitude_among(given[0], given[:1])
    firework = sky.fireworks[0].replace(centre=given[0], amplitude=amplitude, scattered=False)
    return sky.replace(fireworks=(firework,))


def with_another(sky: Sky, cube: Cube, rng: np.random.Generator) -> Sky:
    """Every other one goes back to the best spent firework, if that found the ground rugged."""
    revisit = sky.best if sky.launched % 2 and sky.best and sky.best.guidance.baffled else None
    firework = launch(sky.launched, revisit, sky.archive, cube, rng)
    return sky.replace(fireworks=(*sky.fireworks, firework), launched=sky.launched + 1)


def after_burnout(sky: Sky, spent: Firework) -> Sky:
    best = spent if sky.best is None or spent.rank < sky.best.rank else sky.best
    return sky.replace(archive=sky.archive.retire(spent.number, spent.centre), best=best)


def with_sweep(sky: Sky, firework: Firework, spent: bool, state: State) -> Sky:
    """Begin the sweep when a firework burns out or its model keeps missing, if values are plain."""
    if sky.swept or not (spent or firework.guidance.trust < k.SWEEP_TRUST):
        return sky
    value, constrained = firework.rank[1], sky.archive.constraints.size > 0
    if state.noisy or constrained or state.box.discrete.any() or abs(value) > LARGEST_VALUE:
        return sky
    sweep = Sweep.about(sky.launched, firework.centre, value)
    return sky.replace(sweep=sweep, swept=True, launched=sky.launched + 1)


def after_sweep(sky: Sky, sweep: Sweep) -> Sky:
    """A narrow firework carries on from the sweep's best point, if nothing else is as good."""
    rivals = [*sky.fireworks, *filter(None, [sky.best])]
    if not sweep.additive or any(rival.rank <= (0, sweep.best_value) for rival in rivals):
        return sky.replace(sweep=None)
    value, source = np.array([sweep.best_value]), np.array([sweep.number])
    archive = sky.archive.extend(Archive(sweep.best[None], value, np.empty((1, 0)), source))
    firework = polisher(sweep.number, sweep.best, sweep.best_value)
    return sky.replace(sweep=None, archive=archive, fireworks=(*sky.fireworks, firework))
