"""The strategy's memory, and how fireworks and the sweep come into it and leave it."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from fwask._data import Data, Floats
from fwask.strategies.state import State
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import BEYOND, Archive
from fwask.strategies.surrogate.atlas import Atlas
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import UNRANKED, Firework, Tally
from fwask.strategies.surrogate.front.field import Field
from fwask.strategies.surrogate.launch import amplitude_among, launch, polisher, resumed
from fwask.strategies.surrogate.ledger import Ledger
from fwask.strategies.surrogate.rocket.rocket import Rocket
from fwask.strategies.surrogate.rocket.samples import Parts, Samples
from fwask.strategies.surrogate.sweep import LARGEST_VALUE, Sweep

_FURTHEST = 20  # In sides. A result further from the box says nothing of it.


class Sky(Data):
    archive: Archive
    atlas: Atlas
    ledger: Ledger
    notes: Floats  # For each pending guiding spark: id, the centre's rank then, and its step.
    fireworks: tuple[Firework, ...] = ()
    launched: int = 0
    best: Firework | None = None  # Of those that have burnt out.
    sweep: Sweep | None = None
    swept: bool = False  # A run has one sweep at most.
    rockets: tuple[Rocket, ...] = ()
    rocketed: bool = False  # The first has been launched.
    ends: tuple[Floats, ...] = ()  # Where the latest ended.
    samples: Samples | None = None
    field: Field | None = None  # With several objectives, this is all that is used.
    arriving: tuple[Parts, ...] = ()  # Of the results that are about to be told.

    @property
    def share(self) -> float:
        """Of the sparks, for the wide model."""
        return self.ledger.share * min((rocket.yielding for rocket in self.rockets), default=1.0)


def sky_of(state: State) -> Sky:
    nothing = Archive.empty(state.box.dimension)
    return state.memory or Sky(nothing, Atlas(nothing), Ledger(), np.empty((0, 4)))


def with_parts(state: State, parts: Sequence[Parts]) -> State:
    """For the next ``tell``: the parts of each result, in its order."""
    arriving = tuple(tuple((role, numbers) for role, numbers in each) for each in parts)
    return state.replace(memory=sky_of(state).replace(arriving=arriving))


def with_beyond(
    state: State, x: Floats, values: Floats, constraints: Floats | None, parts: Sequence[Parts]
) -> State:
    """Results from outside the box. Only the wide models see them, and never as the best."""
    x, cube = x[:, np.isnan(state.fixed)], Cube(state.box)
    amounts = np.empty((len(x), 0)) if constraints is None else constraints
    new = Archive(cube.inward(x), values, amounts, np.full(len(x), BEYOND))
    near = np.abs(new.x - 0.5).max(axis=1, initial=0) < _FURTHEST
    sky, new = sky_of(with_parts(state, [*compress(parts, near)])), new[near]
    return state.replace(memory=with_losses(sky, new) or sky.replace(atlas=sky.atlas.extend(new)))


def with_losses(sky: Sky, new: Archive) -> Sky | None:
    """Take in results of several objectives. None, unless that is what the run has."""
    found = [parts[0][1] for parts in sky.arriving if parts and parts[0][0] == "losses"]
    if sky.field is None and not found:
        return None
    field = sky.field or Field(sky.archive, np.full((len(sky.archive), len(found[0])), np.inf))
    losses = np.full((len(new), field.losses.shape[1]), np.inf)
    losses[new.values < np.inf] = np.reshape(found, (-1, losses.shape[1]))
    return sky.replace(field=field.extend(new, losses), arriving=())


def with_first(sky: Sky, cube: Cube, given: Floats) -> Sky:
    """The first firework starts at the best result, once there are enough for its model.

    Or it opens at once, if the run begins with ``given`` points.
    """
    archive, d, shape = sky.archive, cube.box.dimension, np.eye(cube.ordered.sum())
    enough = len(archive) >= max(d + 2, cube.opening) and (archive.values < np.inf).sum() > 1
    if sky.launched or not (enough or len(given) >= max(len(archive), 1)):
        return sky
    row, rank = archive.best() if len(archive) else (0, UNRANKED)
    centre, tally = (archive.x if len(archive) else given)[row], Tally(len(archive), len(archive))
    amplitude = amplitude_among(centre, archive.x) if len(given) else k.FIRST_AMPLITUDE
    first = Firework(0, centre, amplitude, shape, rank, inherits=True, tally=tally)
    if min(len(given), (archive.values < np.inf).sum()) >= k.EXPERIENCE * (d + 2):
        first = resumed(first, archive, cube)
        sky = sky.replace(ledger=sky.ledger.resumed(len(given)))
    return sky.replace(fireworks=(first,), launched=1)


def with_another(sky: Sky, cube: Cube, rng: np.random.Generator) -> Sky:
    """It starts in a rival well, if the wide model sees one.

    Every other one goes back to the best spent firework, if that found the ground rugged.
    """
    revisit = sky.best if sky.launched % 2 and sky.best and sky.best.guidance.baffled else None
    firework = launch(sky.launched, revisit, sky.archive, cube, rng)
    if revisit is None and sky.atlas.rival is not None:
        firework = firework.replace(centre=sky.atlas.rival, amplitude=k.RIVAL_AMPLITUDE)
        sky = sky.replace(atlas=sky.atlas.without_rival())
    return sky.replace(fireworks=(*sky.fireworks, firework), launched=sky.launched + 1)


def is_repeating(sky: Sky, firework: Firework, tolerance: float) -> bool:
    """Whether it has come into a well that a better one has searched to the bottom."""
    best = sky.best
    if best is None or firework.inherits or (best.guidance.baffled and not tolerance):
        return False
    behind = firework.rank > (best.rank[0], best.rank[1] - tolerance)
    return behind and float(np.abs(firework.centre - best.centre).max()) < k.SAME_WELL


def after_burnout(sky: Sky, spent: Firework) -> Sky:
    best = spent if sky.best is None or spent.rank < sky.best.rank else sky.best
    archive = sky.archive.retire(spent.number, spent.centre)
    return sky.replace(archive=archive, atlas=sky.atlas.with_well(spent.centre), best=best)


def with_sweep(sky: Sky, firework: Firework, spent: bool, state: State) -> Sky:
    """Begin the sweep when a firework burns out or its model keeps missing, if values are plain."""
    if sky.swept or not (spent or firework.guidance.trust < k.SWEEP_TRUST):
        return sky
    value, constrained = (
        firework.rank[1],
        sky.samples is not None and (sky.rocketed or sky.archive.constraints.size > 0),
    )
    if state.noisy or constrained or state.box.discrete.any() or abs(value) > LARGEST_VALUE:
        return sky
    sweep = Sweep.about(sky.launched, firework.centre, value)
    return sky.replace(sweep=sweep, swept=True, launched=sky.launched + 1)


def after_sweep(sky: Sky, sweep: Sweep, tolerance: float) -> Sky:
    """A narrow firework carries on from the sweep's best point, if nothing else is as good."""
    rivals = [*sky.fireworks, *filter(None, [sky.best])]
    if not sweep.additive or any(
        rival.rank <= (0, sweep.best_value + tolerance) for rival in rivals
    ):
        return sky.replace(sweep=None)
    value, source = np.array([sweep.best_value]), np.array([sweep.number])
    archive = sky.archive.extend(Archive(sweep.best[None], value, np.empty((1, 0)), source))
    firework = polisher(sweep.number, sweep.best, sweep.best_value)
    return sky.replace(sweep=None, archive=archive, fireworks=(*sky.fireworks, firework))
