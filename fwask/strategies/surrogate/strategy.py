"""Sharing sparks among the fireworks, and results among them in turn."""

import math
from dataclasses import dataclass

import numpy as np

from fwask._data import Floats
from fwask.models.linalg import single_blas_thread
from fwask.strategies.base import Allowed, Strategy
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import SHARED, SPENT, Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.front.sparks import front_sparks
from fwask.strategies.surrogate.launch import is_spent
from fwask.strategies.surrogate.learning import adapted, advanced, inherited
from fwask.strategies.surrogate.rocket.battery import (
    first_rocket,
    from_rockets,
    sampled,
    suits_rockets,
    to_rockets,
)
from fwask.strategies.surrogate.sky import (
    Sky,
    after_burnout,
    after_sweep,
    is_repeating,
    sky_of,
    with_another,
    with_first,
    with_losses,
    with_sweep,
)
from fwask.strategies.surrogate.sparks import set_off
from fwask.strategies.surrogate.sweep import sweep_sparks, swept
from fwask.strategies.surrogate.wide import KINDS, wide_sparks

_MOST_FIREWORKS = 16
_ROUND = 4


@dataclass(frozen=True)
class SurrogateFWA(Strategy):
    """Fireworks guided by models: the default, for objectives that are costly to call.

    One wide model of the whole space finds the right region and the parameters that matter. A
    firework fits a regression to the results near it, and closes in. The two share the trials by
    what each is earning. Constraints and failures get models of their own. Where the objective
    proves to be a sum over its parameters, each is also searched alone. It has no settings;
    docs/surrogate.md describes the parts. Without ``n``, ``ask`` gives four sparks.
    """

    def propose(
        self, state: State, n: int | None, rng: np.random.Generator, allowed: Allowed | None
    ) -> tuple[Sky, Sparks]:
        n, cube = n or _ROUND, Cube(state.box, allowed)
        pending = state.pending.replace(x=cube.inward(state.pending.x))
        sky = with_first(sky_of(state), cube, pending.x[pending.kind == "given"])
        shared = math.ceil((len(pending) + n) / _MOST_FIREWORKS)
        capacity = max(k.CAPACITY, 3 * state.box.dimension, shared)
        with single_blas_thread():
            if sky.field is not None:
                field, sparks = front_sparks(sky.field, n, pending.x, cube, state.noisy, rng)
                return sky.replace(field=field), sparks.replace(x=cube.outward(sparks.x))
            sky, sparks = _from_sweep(sky, n, capacity, pending, state.tolerance, rng)
            sky, wide = wide_sparks(sky, n - len(sparks), pending + sparks, cube, state, rng)
            sky, sparks = from_rockets(sky, sparks + wide, n, pending, cube, state, rng)
            sky, sparks = _from_fireworks(sky, sparks, n, capacity, pending, cube, state, rng)
        return sky, sparks.replace(x=cube.outward(sparks.x))

    def learn(
        self,
        state: State,
        sparks: Sparks,
        values: Floats,
        constraints: Floats,
        rng: np.random.Generator,
    ) -> Sky:
        sky, cube = sky_of(state), Cube(state.box)
        sparks = sparks.replace(x=cube.inward(sparks.x))
        alive = (sparks.source[:, None] == [SHARED, *(f.number for f in sky.fireworks)]).any(axis=1)
        new = Archive(sparks.x, values, constraints, np.where(alive, sparks.source, SPENT))
        if (several := with_losses(sky, new)) is not None:
            return several
        wide, best = np.isin(sparks.kind, KINDS), (state.best_violation, state.best_value)
        sky = sky.replace(
            archive=sky.archive.extend(new),
            atlas=sky.atlas.extend(new),
            ledger=sky.ledger.after(new, wide, sparks.source != SHARED, best),
        )
        if sky.sweep and (own := sparks.source == sky.sweep.number).any():
            sky = sky.replace(sweep=swept(sky.sweep, sparks[own], values[own]))
        sky = _to_fireworks(sampled(sky, sparks, new), sparks, new, state)
        sky, given = to_rockets(sky, sparks, new, cube, state), sparks.x[sparks.kind == "given"]
        enough = len(sky.archive) > cube.box.dimension or len(given) >= len(sky.archive)
        if enough and not sky.rocketed and suits_rockets(sky, cube, state.noisy):
            return first_rocket(sky, cube, bool(len(given)))
        return with_first(sky, cube, given)


def _from_fireworks(
    sky: Sky,
    sparks: Sparks,
    n: int,
    capacity: int,
    pending: Sparks,
    cube: Cube,
    state: State,
    rng: np.random.Generator,
) -> tuple[Sky, Sparks]:
    """Make the sparks up to ``n``. The best firework comes first, and more are lit as needed."""
    sky = sky.replace(fireworks=tuple(sorted(sky.fireworks, key=lambda f: f.rank)))
    for i in range(_MOST_FIREWORKS):
        if len(sparks) == n:
            break
        sky = sky if i < len(sky.fireworks) else with_another(sky, cube, rng)
        firework = sky.fireworks[i]
        awaited = pending.x[pending.source == firework.number]
        if (count := min(n - len(sparks), capacity - len(awaited))) > 0:
            if firework.inherits:
                awaited = np.concatenate([pending.x[pending.kind == "given"], awaited])
            firework, new, step = set_off(
                firework, count, sky.archive, awaited, cube, state.noisy, rng
            )
            if new.kind[0] == "guiding":
                note = [state.next_id + len(sparks), *firework.rank, step]
                sky = sky.replace(notes=np.vstack([sky.notes, note]))
            fireworks = (*sky.fireworks[:i], firework, *sky.fireworks[i + 1 :])
            sky, sparks = sky.replace(fireworks=fireworks), sparks + new
    return sky, sparks


def _to_fireworks(sky: Sky, sparks: Sparks, new: Archive, state: State) -> Sky:
    lead, fireworks = min(sky.fireworks, key=lambda firework: firework.rank, default=None), []
    for firework in sky.fireworks:
        if firework is lead and (shared := new.source == SHARED).any():
            firework = inherited(firework, new[shared], sky, state)
        if (own := new.source == firework.number).any():
            firework = adapted(firework, sparks[own], new[own], sky.notes, state.noisy)
            firework = advanced(firework, new[own], state.noisy)
            best = min(firework.rank, (state.best_violation, state.best_value))
            spent = is_spent(firework, sky.archive, best, state.noisy, state.tolerance)
            spent |= is_repeating(sky, firework, state.tolerance)
            sky = with_sweep(sky, firework, spent, state)
            if spent:
                sky = after_burnout(sky, firework)
                continue
        fireworks.append(firework)
    notes = sky.notes[(sky.notes[:, :1] == state.pending.ids).any(axis=1)]
    return sky.replace(notes=notes, fireworks=tuple(fireworks))


def _from_sweep(
    sky: Sky, n: int, capacity: int, pending: Sparks, tolerance: float, rng: np.random.Generator
) -> tuple[Sky, Sparks]:
    """The sweep has first call on the workers. It ends when it has nothing to give or wait for."""
    if sky.sweep is None:
        return sky, pending[:0]
    if sky.sweep.refuted:
        return after_sweep(sky, sky.sweep, tolerance), pending[:0]
    awaited = pending[pending.source == sky.sweep.number]
    sweep, sparks = sweep_sparks(sky.sweep, min(n, max(capacity - len(awaited), 0)), awaited, rng)
    return sky.replace(sweep=sweep) if sparks or awaited else after_sweep(
        sky, sweep, tolerance
    ), sparks
