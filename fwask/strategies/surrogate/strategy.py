"""Sharing sparks among the fireworks, and results among them in turn."""

import math
from dataclasses import dataclass

import numpy as np

from fwask._data import Data, Floats
from fwask.strategies.base import Allowed, Strategy
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate.archive import GIVEN, SPENT, Archive
from fwask.strategies.surrogate.blas import one_thread
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework, after_explosion, after_guide
from fwask.strategies.surrogate.launch import amplitude_among, is_spent, launch, retreads
from fwask.strategies.surrogate.sparks import set_off

_MOST_FIREWORKS = 16
_ROUND = 4


class Sky(Data):
    archive: Archive
    notes: Floats  # For each pending spark: id, the centre's violation and value then, its step.
    fireworks: tuple[Firework, ...] = ()
    launched: int = 0
    best: Firework | None = None  # Of those that have burnt out.
    isolated: bool = False  # Another came down on the same place, so revisiting it is no use.


@dataclass(frozen=True)
class SurrogateFWA(Strategy):
    """Fireworks guided by local models: the default, for objectives that are costly to call.

    Each firework fits a regression to the results near it. The model's minimum is a guiding
    spark, its predictions screen the explosion sparks, and its curvature shapes the explosion.
    Constraints and failures get models of their own. The best firework takes as many pending
    trials as it can use, and further ones are launched for the rest. It has no settings;
    docs/surrogate.md describes the parts. Without ``n``, ``ask`` gives four sparks.
    """

    def propose(
        self, state: State, n: int | None, rng: np.random.Generator, allowed: Allowed | None
    ) -> tuple[Sky, Sparks]:
        n, cube, pending = n or _ROUND, Cube(state.box, allowed), state.pending
        sky, sparks = _lit(state, cube, pending, rng), pending[:0]
        sky = sky.replace(fireworks=tuple(sorted(sky.fireworks, key=lambda f: f.rank)))
        capacity = max(8, 3 * state.box.dimension, math.ceil((len(pending) + n) / _MOST_FIREWORKS))
        with one_thread():
            for i in range(_MOST_FIREWORKS):
                sky = sky if i < len(sky.fireworks) else _with_another(sky, cube, rng)
                firework = sky.fireworks[i]
                awaited = cube.inward(pending.x[pending.source == firework.number])
                if (count := min(n - len(sparks), capacity - len(awaited))) > 0:
                    firework, new, steps = set_off(
                        firework, count, sky.archive, awaited, cube, state.noisy, rng
                    )
                    ids = state.next_id + len(sparks) + np.arange(count)
                    notes = np.column_stack([ids, [firework.rank] * count, steps])
                    fireworks = (*sky.fireworks[:i], firework, *sky.fireworks[i + 1 :])
                    sky = sky.replace(fireworks=fireworks, notes=np.concatenate([sky.notes, notes]))
                    sparks += new
                if len(sparks) == n:
                    break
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
        sky = _lit(state, cube, sparks, rng)
        lead = min(sky.fireworks, key=lambda firework: firework.rank)
        alive = (sparks.source[:, None] == [GIVEN, *(f.number for f in sky.fireworks)]).any(axis=1)
        new = Archive(
            cube.inward(sparks.x), values, constraints, np.where(alive, sparks.source, SPENT)
        )
        new = new.relabel(GIVEN, lead.number)
        archive, fireworks = sky.archive.extend(new), []
        for firework in sky.fireworks:
            if (own := new.source == firework.number).any():
                firework = _adapted(firework, sparks[own], new[own], sky.notes, state.noisy)
                firework = _advanced(firework, sparks[own], new[own], archive, state.noisy)
                best = min(firework.rank, (state.best_violation, state.best_value))
                returned = not state.noisy and retreads(firework, sky.best)
                if returned or is_spent(firework, archive, best, state.noisy):
                    archive = archive.retire(firework.number, firework.centre)
                    sky = _after_burnout(sky, firework, returned)
                    continue
            fireworks.append(firework)
        notes = sky.notes[np.isin(sky.notes[:, 0], state.pending.ids)]
        return sky.replace(archive=archive, notes=notes, fireworks=tuple(fireworks))


def _lit(state: State, cube: Cube, sparks: Sparks, rng: np.random.Generator) -> Sky:
    """The memory, with at least one firework. The first starts from a given point, if any."""
    sky: Sky = state.memory or Sky(Archive.empty(state.box.dimension), np.empty((0, 4)))
    if sky.fireworks:
        return sky
    sky, given = _with_another(sky, cube, rng), cube.inward(sparks.x[sparks.source == GIVEN])
    if sky.launched > 1 or not len(given):
        return sky
    amplitude = amplitude_among(given[0], given[:1])
    firework = sky.fireworks[0].replace(centre=given[0], amplitude=amplitude, scattered=False)
    return sky.replace(fireworks=(firework,))


def _with_another(sky: Sky, cube: Cube, rng: np.random.Generator) -> Sky:
    """Every other one goes to the best spent firework, or else to where the user pointed."""
    pointed = next((f for f in sky.fireworks if f.number == 0 and not f.scattered), None)
    revisit = (sky.best or pointed) if sky.launched % 2 and not sky.isolated else None
    firework = launch(sky.launched, revisit, sky.archive, cube, rng)
    return sky.replace(fireworks=(*sky.fireworks, firework), launched=sky.launched + 1)


def _after_burnout(sky: Sky, spent: Firework, returned: bool) -> Sky:
    if sky.best is None or spent.rank < sky.best.rank:
        return sky.replace(best=spent, isolated=False)
    return sky.replace(isolated=sky.isolated or returned)


def _adapted(
    firework: Firework, sparks: Sparks, new: Archive, notes: Floats, noisy: bool
) -> Firework:
    """Adapt the amplitude. A spark is measured against the centre as it was when it was asked."""
    modelled = (sparks.kind == "explosion") | (sparks.kind == "guiding")
    guided, new = sparks.kind[modelled] == "guiding", new[modelled]
    _, violation, value, steps = notes[np.searchsorted(notes[:, 0], sparks.ids[modelled])].T
    level = new.violation == violation
    improved = (new.violation < violation) | (level & (new.values < value))
    held = (improved | (level & (new.values == value)))[
        ~guided
    ]  # A plateau calls for wider sparks.
    firework = after_explosion(firework, int(held.sum()), int((~held).sum()))
    for won, step in zip(improved[guided].tolist(), steps[guided].tolist(), strict=True):
        step = max(step, 1.0) if noisy else step  # Under noise, short steps win by luck.
        firework = after_guide(firework, won, step, len(guided))
    return firework


def _advanced(
    firework: Firework, sparks: Sparks, new: Archive, archive: Archive, noisy: bool
) -> Firework:
    """Count the results, and move the centre to the best of them if that is better."""
    period, row = len(firework.centre) + 2, new.ranking()[0]
    rank = float(new.violation[row]), float(new.values[row])
    if rank < firework.rank and not (noisy and firework.weights):
        firework = firework.replace(centre=new.x[row], rank=rank)
        if sparks.source[row] == GIVEN:
            firework = firework.replace(
                amplitude=amplitude_among(new.x[row], archive.x), spare=None
            )
    results = firework.results + len(new)
    marks = min(results // period - firework.results // period, 100) if firework.weights else 0
    ranks = (*firework.ranks, *[firework.rank] * marks)[-100:]
    return firework.replace(results=results, unfitted=firework.unfitted + len(new), ranks=ranks)
