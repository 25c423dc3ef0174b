"""When rockets are launched, and how they share the sparks."""

import numpy as np

from fwask._data import Floats
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate.archive import SHARED, Archive
from fwask.strategies.surrogate.constants import RIVAL_AMPLITUDE
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework
from fwask.strategies.surrogate.launch import amplitude_among, near_failure
from fwask.strategies.surrogate.rocket import constants as k
from fwask.strategies.surrogate.rocket.rocket import Rocket, landed, recentred
from fwask.strategies.surrogate.rocket.samples import Samples, plain_parts
from fwask.strategies.surrogate.rocket.sparks import fire
from fwask.strategies.surrogate.sky import Sky

_MOST_ROCKETS = 16
_COARSE = 0.05  # Of a side. A rocket needs a parameter whose levels are closer.


def suits_rockets(sky: Sky, cube: Cube, noisy: bool) -> bool:
    """Whether the objective has parts, or a limit has been broken."""
    if sky.samples is None or not (cube.steps(sky.samples.x[0]) < _COARSE).any():
        return False
    if noisy:
        return "square" in sky.samples.roles
    return sky.samples.has_kinks or bool((sky.archive.constraints > 0).any())


def from_rockets(
    sky: Sky,
    sparks: Sparks,
    n: int,
    pending: Sparks,
    cube: Cube,
    state: State,
    rng: np.random.Generator,
) -> tuple[Sky, Sparks]:
    """Make the sparks up to ``n``, unless it is a firework's turn."""
    capacity = max(k.CAPACITY * (cube.box.dimension + 1), (len(pending) + n) // 8)
    waiting = sorted(sky.rockets, key=lambda rocket: (not rocket.inherits, rocket.rank))
    flown: list[Rocket] = []
    if waiting and waiting[0].crawls and rng.random() < k.SCOUTING:  # It may be the wrong valley.
        waiting.insert(0, waiting.pop(1) if len(waiting) > 1 else _launch(sky, cube, rng))
    for _ in range(_MOST_ROCKETS):
        if len(sparks) == n or sky.samples is None:
            break
        if not waiting and (sky.fireworks or not suits_rockets(sky, cube, state.noisy)):
            break
        rocket = waiting.pop(0) if waiting else _launch(sky, cube, rng)
        if rocket.number == sky.launched:
            sky = sky.replace(launched=sky.launched + 1, atlas=sky.atlas.without_rival())
        awaited = pending.x[pending.source == rocket.number]
        if (count := min(n - len(sparks), capacity - len(awaited))) > 0:
            assert sky.samples is not None
            first_id = state.next_id + len(sparks)
            rocket, new = fire(rocket, count, sky.samples, awaited, first_id, cube, state, rng)
            sparks += new
        if rocket.spent:
            sky = _burnt_out(sky, rocket, cube, state)
        else:
            flown.append(rocket)
    return sky.replace(rockets=(*flown, *waiting)), sparks


def sampled(sky: Sky, sparks: Sparks, new: Archive) -> Sky:
    """With the successes among the samples, if they have more than a value."""
    rows, parts = np.flatnonzero(new.values < np.inf), sky.arriving
    if not len(rows) or not (parts or new.constraints.size):
        return sky.replace(arriving=())
    found = [parts[i] if parts else plain_parts(new.values[i], new.constraints[i]) for i in rows]
    samples = Samples.of(new.x[rows], sparks.source[rows], new.values[rows], found)
    if sky.samples is not None:
        samples = sky.samples.extend(samples, [rocket.centre for rocket in sky.rockets])
    return sky.replace(samples=samples, arriving=())


def to_rockets(sky: Sky, sparks: Sparks, new: Archive, cube: Cube, state: State) -> Sky:
    rockets: list[Rocket] = []
    bar = (state.best_violation, state.best_value - state.tolerance)
    for rocket in sky.rockets:
        if (own := sparks.source == rocket.number).any():
            rocket = landed(rocket, sparks.ids[own], new[own], sky.samples, cube, state.noisy)
        row, rank = new.best()
        if own.any() and rocket.rank < bar:
            rocket = rocket.replace(inherits=True)
        if not rockets and new.source[row] == SHARED and rank < bar:
            rocket = _overtaken(rocket, new.x[row], rank, sky, state.noisy)
        behind = rocket.rank[1] - state.best_value > k.CRAWL * abs(state.best_value)
        if rocket.spent or (behind and rocket.crawls) or _is_repeating(rocket, sky, cube, state):
            sky = _burnt_out(sky, rocket, cube, state)
        else:
            rockets.append(rocket)
    return sky.replace(rockets=tuple(rockets))


def _is_repeating(rocket: Rocket, sky: Sky, cube: Cube, state: State) -> bool:
    """Whether it has come to where another ended, and is no better than the best."""
    if rocket.inherits or rocket.rank < (state.best_violation, state.best_value - state.tolerance):
        return False
    near = np.full(len(rocket.centre), 1e-9)
    near[cube.ordered] += k.SAME_END * rocket.scales * (cube.steps(rocket.centre) == 0)
    ends = np.reshape(sky.ends, (-1, len(near)))
    return bool((np.abs(ends - rocket.centre) <= near).all(axis=1).any())


def _overtaken(
    rocket: Rocket, x: Floats, rank: tuple[float, float], sky: Sky, noisy: bool
) -> Rocket:
    """By a shared result that is the best of all."""
    if noisy and rank[1] > k.NOISY_LEAD * rocket.rank[1]:
        return rocket
    radius = max(rocket.radius, min(float(np.linalg.norm(x - rocket.centre)) / 2, k.FIRST_RADIUS))
    if rocket.inherits and sky.samples is not None and not noisy:
        both = (sky.samples.x[:, None] == [rocket.centre, x]).all(axis=2).any(axis=1)
        if (recentred(rocket, sky.samples, both).centre != x).any():
            return rocket.replace(rank=rank)
    return rocket.replace(inherits=True, rank=rank, radius=radius, centre=x, idle=0, spent=False)


def first_rocket(sky: Sky, cube: Cube, given: bool) -> Sky:
    """It takes the place of a firework that was lit before the parts were seen."""
    row, rank = sky.archive.best()
    centre = sky.archive.x[row]
    radius = amplitude_among(centre, sky.archive.x) if given else k.FIRST_RADIUS
    rocket = Rocket.at(sky.launched, centre, radius, cube).replace(inherits=True, rank=rank)
    return sky.replace(rockets=(rocket,), fireworks=(), launched=sky.launched + 1, rocketed=True)


def _launch(sky: Sky, cube: Cube, rng: np.random.Generator) -> Rocket:
    """In a rival well or anywhere. Where there are levels, most try one next to the best's."""
    starts, radius = cube.inward(cube.box.sample(20, rng)), k.FIRST_RADIUS
    if hop := cube.box.discrete.any() and sky.launched % 4 != 0:
        best, steps = sky.archive.x[sky.archive.best()[0]], np.ones(cube.box.dimension)
        steps[cube.ordered] = cube.steps(best)
        changed = (rng.random(starts.shape) + ~cube.box.discrete).argsort().argsort() == 0
        hops = best + steps * rng.choice([-1, 1], starts.shape)
        starts = cube.snap(np.where(changed, np.where(cube.ordered, hops, starts), best))
    elif sky.atlas.rival is not None and sky.launched % 2:
        return Rocket.at(sky.launched, sky.atlas.rival, radius, cube)
    else:  # The furthest of a few from all that is known.
        gaps = np.square(starts[: k.STARTS, None] - sky.atlas.archive.x).sum(axis=2).min(axis=1)
        starts[: k.STARTS] = starts[np.argsort(-gaps)]
    doubts = near_failure(starts, sky.archive), ~cube.allowed(starts)
    starts = cube.repair(starts[np.lexsort(doubts)[:1]])
    if hop:  # It needs room to hop again, and for the other parameters to follow.
        length = steps[starts[0] != best].max(initial=0)
        radius = min(max(k.HOP_REACH * length, k.LEAST_HOP), radius)
    return Rocket.at(sky.launched, starts[0], radius, cube)


def _burnt_out(sky: Sky, rocket: Rocket, cube: Cube, state: State) -> Sky:
    """If the best rocket was baffled, the ground is rugged, and a firework takes over."""
    ends = (*sky.ends, rocket.centre)[-_MOST_ROCKETS:]
    sky = sky.replace(atlas=sky.atlas.with_well(rocket.centre), ends=ends)
    leads = rocket.rank <= (state.best_violation, state.best_value)
    if not leads or not (rocket.baffled or rocket.trust < k.BAFFLED) or sky.fireworks:
        return sky
    (row, rank), shape = sky.archive.best(), np.eye(cube.ordered.sum())
    firework = Firework(
        sky.launched, sky.archive.x[row], RIVAL_AMPLITUDE, shape, rank, inherits=True
    )
    return sky.replace(fireworks=(firework,), launched=sky.launched + 1)
