"""Sharing sparks among the fireworks, and results among them in turn."""

import math
from dataclasses import dataclass

import numpy as np

from fwask._data import Floats
from fwask.models.blas import one_thread
from fwask.strategies.base import Allowed, Strategy
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import GIVEN, SPENT, Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework, Tally, after_explosion, after_guide
from fwask.strategies.surrogate.launch import amplitude_among, is_spent
from fwask.strategies.surrogate.sky import (
    Sky,
    after_burnout,
    after_sweep,
    lit,
    with_another,
    with_sweep,
)
from fwask.strategies.surrogate.sparks import set_off
from fwask.strategies.surrogate.sweep import sweep_sparks, swept

_MOST_FIREWORKS = 16
_ROUND = 4
_MOST_MARKS = 100


@dataclass(frozen=True)
class SurrogateFWA(Strategy):
    """Fireworks guided by local models: the default, for objectives that are costly to call.

    Each firework fits a regression to the results near it. The model's minimum is a guiding
    spark, its predictions screen the explosion sparks, and its curvature shapes the explosion.
    Constraints and failures get models of their own. The best firework takes as many pending
    trials as it can use, and further ones are launched for the rest. Where the objective proves
    to be a sum over its parameters, each is also searched alone. It has no settings;
    docs/surrogate.md describes the parts. Without ``n``, ``ask`` gives four sparks.
    """

    def propose(
        self, state: State, n: int | None, rng: np.random.Generator, allowed: Allowed | None
    ) -> tuple[Sky, Sparks]:
        n, cube = n or _ROUND, Cube(state.box, allowed)
        sky = lit(state, cube, state.pending, rng)
        pending = state.pending.replace(x=cube.inward(state.pending.x))
        shared = math.ceil((len(pending) + n) / _MOST_FIREWORKS)
        capacity = max(k.CAPACITY, 3 * state.box.dimension, shared)
        sky, sparks = _from_sweep(sky, n, capacity, pending, rng)
        sky = sky.replace(fireworks=tuple(sorted(sky.fireworks, key=lambda f: f.rank)))
        with one_thread():
            for i in range(_MOST_FIREWORKS):
                if len(sparks) == n:
                    break
                sky = sky if i < len(sky.fireworks) else with_another(sky, cube, rng)
                firework = sky.fireworks[i]
                awaited = pending.x[pending.source == firework.number]
                if (count := min(n - len(sparks), capacity - len(awaited))) > 0:
                    if i == 0:  # The results of given points go to the best firework.
                        awaited = np.concatenate([pending.x[pending.source == GIVEN], awaited])
                    firework, new, step = set_off(
                        firework, count, sky.archive, awaited, cube, state.noisy, rng
                    )
                    if new.kind[0] == "guiding":
                        note = [state.next_id + len(sparks), *firework.rank, step]
                        sky = sky.replace(notes=np.vstack([sky.notes, note]))
                    fireworks = (*sky.fireworks[:i], firework, *sky.fireworks[i + 1 :])
                    sky, sparks = sky.replace(fireworks=fireworks), sparks + new
        return sky, sparks.replace(x=cube.outward(sparks.x))

    def learn(
        self,
        state: State,
        sparks: Sparks,
        values: Floats,
        constraints: Floats,
        rng: np.random.Generator,
    ) -> Sky:
        cube = Cube(state.box)
        sky, sparks = lit(state, cube, sparks, rng), sparks.replace(x=cube.inward(sparks.x))
        lead = min(sky.fireworks, key=lambda firework: firework.rank)
        alive = (sparks.source[:, None] == [GIVEN, *(f.number for f in sky.fireworks)]).any(axis=1)
        source = np.where(sparks.source == GIVEN, lead.number, sparks.source)
        new = Archive(sparks.x, values, constraints, np.where(alive, source, SPENT))
        sky, fireworks = sky.replace(archive=sky.archive.extend(new)), []
        if sky.sweep and (own := sparks.source == sky.sweep.number).any():
            sky = sky.replace(sweep=swept(sky.sweep, sparks[own], values[own]))
        for firework in sky.fireworks:
            if (own := new.source == firework.number).any():
                told, results = sparks[own], new[own]
                firework = _adapted(firework, told, results, sky.notes, state.noisy)
                firework = _advanced(firework, told, results, sky.archive, state.noisy)
                best = min(firework.rank, (state.best_violation, state.best_value))
                spent = is_spent(firework, sky.archive, best, state.noisy)
                sky = with_sweep(sky, firework, spent, state)
                if spent:
                    sky = after_burnout(sky, firework)
                    continue
            fireworks.append(firework)
        notes = sky.notes[(sky.notes[:, :1] == state.pending.ids).any(axis=1)]
        return sky.replace(notes=notes, fireworks=tuple(fireworks))


def _from_sweep(
    sky: Sky, n: int, capacity: int, pending: Sparks, rng: np.random.Generator
) -> tuple[Sky, Sparks]:
    """The sweep has first call on the workers. It ends when it has nothing to give or wait for."""
    if sky.sweep is None:
        return sky, pending[:0]
    if sky.sweep.refuted:
        return after_sweep(sky, sky.sweep), pending[:0]
    awaited = pending[pending.source == sky.sweep.number]
    sweep, sparks = sweep_sparks(sky.sweep, min(n, max(capacity - len(awaited), 0)), awaited, rng)
    return sky.replace(sweep=sweep) if sparks or awaited else after_sweep(sky, sweep), sparks


def _adapted(
    firework: Firework, sparks: Sparks, new: Archive, notes: Floats, noisy: bool
) -> Firework:
    """Adapt the amplitude. A guide is measured against the centre as it was when it was asked."""
    ranks = list(zip(new.violation.tolist(), new.values.tolist(), strict=True))
    exploded, guided = (np.flatnonzero(sparks.kind == kind) for kind in ("explosion", "guiding"))
    held = sum(ranks[row] <= firework.rank for row in exploded)  # A plateau calls for wider sparks.
    firework = after_explosion(firework, held, len(exploded) - held)
    for row in guided:
        _, violation, value, step = notes[notes[:, 0] == sparks.ids[row]][0].tolist()
        step = max(step, 1.0) if noisy else step  # Under noise, short steps win by luck.
        won = ranks[row] < (violation, value)
        firework = after_guide(firework, won, step, len(exploded) + len(guided))
    return firework


def _advanced(
    firework: Firework, sparks: Sparks, new: Archive, archive: Archive, noisy: bool
) -> Firework:
    """Count the results, and move the centre to the best of them if that is better."""
    period, row = len(firework.centre) + 2, new.ranking()[0]
    rank = float(new.violation[row]), float(new.values[row])
    if rank < firework.rank and not (noisy and firework.volley.weights):
        firework = firework.replace(centre=new.x[row], rank=rank)
        if sparks.source[row] == GIVEN:
            amplitude = amplitude_among(new.x[row], archive.x)
            firework = firework.replace(
                amplitude=amplitude, volley=firework.volley.replace(spare=None)
            )
    tally, results = firework.tally, firework.tally.results + len(new)
    marks = results // period - tally.results // period if firework.volley.weights else 0
    ranks = (*tally.ranks, *[firework.rank] * min(marks, _MOST_MARKS))[-_MOST_MARKS:]
    return firework.replace(tally=Tally(results, tally.unfitted + len(new), ranks))
