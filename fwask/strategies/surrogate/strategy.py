"""Sharing sparks among the fireworks, and results among them in turn."""

from dataclasses import dataclass

import numpy as np

from fwask._data import Data, Floats
from fwask.strategies.base import Allowed, Strategy
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate.archive import GIVEN, SPENT, Archive
from fwask.strategies.surrogate.blas import one_thread
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework, after_explosion, after_guide
from fwask.strategies.surrogate.knobs import P
from fwask.strategies.surrogate.launch import amplitude_among, is_spent, launch
from fwask.strategies.surrogate.sparks import set_off

_MOST_FIREWORKS = 16
_ROUND = 4


class Sky(Data):
    archive: Archive
    notes: Floats  # For each pending spark: id, the centre's violation and value then, its step.
    fireworks: tuple[Firework, ...] = ()
    launched: int = 0
    shape: Floats | None = None  # Of the best firework that has burnt out.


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
        sky = _sky(state, cube, pending, rng)
        fireworks, launched = sorted(sky.fireworks, key=lambda f: f.rank), sky.launched
        sparks, notes = pending[:0], [sky.notes]
        capacity = max(8, P.cap * state.box.dimension, -(-(len(pending) + n) // _MOST_FIREWORKS))
        with one_thread():
            for i in range(_MOST_FIREWORKS):
                if i == len(fireworks):
                    fireworks.append(launch(launched, sky.archive, cube, rng, sky.shape))
                    launched += 1
                awaited = cube.inward(pending.x[pending.source == fireworks[i].number])
                count = min(n - len(sparks), capacity - len(awaited))
                if count > 0:
                    fireworks[i], new, steps = set_off(
                        fireworks[i], count, sky.archive, awaited, cube, state.noisy, rng
                    )
                    ids = state.next_id + len(sparks) + np.arange(count)
                    notes.append(np.column_stack([ids, [fireworks[i].rank] * count, steps]))
                    sparks += new
                if len(sparks) == n:
                    break
        sky = Sky(sky.archive, np.concatenate(notes), tuple(fireworks), launched, sky.shape)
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
        sky = _sky(state, cube, sparks, rng)
        lead = min(sky.fireworks, key=lambda firework: firework.rank)
        alive = (sparks.source[:, None] == [GIVEN, *(f.number for f in sky.fireworks)]).any(axis=1)
        new = Archive(cube.inward(sparks.x), values, constraints, np.where(alive, sparks.source, SPENT))
        new = new.relabel(GIVEN, lead.number)
        archive, fireworks = sky.archive.extend(new), []
        for firework in sky.fireworks:
            if (own := new.source == firework.number).any():
                firework = _adapted(firework, sparks[own], new[own], sky.notes, state.noisy)
                firework = _advanced(firework, sparks[own], new[own], archive, state.noisy)
                best = min(firework.rank, (state.best_violation, state.best_value))
                if is_spent(firework, archive, best, state.noisy):
                    archive = archive.retire(firework.number, firework.centre)
                    sky = sky.replace(shape=firework.shape) if firework.rank == best else sky
                    continue
            fireworks.append(firework)
        notes = sky.notes[np.isin(sky.notes[:, 0], state.pending.ids)]
        return Sky(archive, notes, tuple(fireworks), sky.launched, sky.shape)


def _sky(state: State, cube: Cube, sparks: Sparks, rng: np.random.Generator) -> Sky:
    """The memory, with at least one firework. The first starts from a given point, if any."""
    sky: Sky = state.memory or Sky(Archive.empty(state.box.dimension), np.empty((0, 4)))
    if sky.fireworks:
        return sky
    firework, given = launch(sky.launched, sky.archive, cube, rng, sky.shape), sparks.x[sparks.source == GIVEN]
    if len(given) and not sky.launched:
        centres = cube.inward(given)
        amplitude = amplitude_among(centres[0], centres[:1])
        firework = firework.replace(centre=centres[0], amplitude=amplitude, scattered=False)
    return sky.replace(fireworks=(firework,), launched=sky.launched + 1)


def _adapted(firework: Firework, sparks: Sparks, new: Archive, notes: Floats, noisy: bool) -> Firework:
    """Adapt the amplitude. A spark is measured against the centre as it was when it was asked."""
    modelled = (sparks.kind == "explosion") | (sparks.kind == "guiding")
    guided, new = sparks.kind[modelled] == "guiding", new[modelled]
    _, violation, value, steps = notes[np.searchsorted(notes[:, 0], sparks.ids[modelled])].T
    improved = (new.violation < violation) | ((new.violation == violation) & (new.values < value))
    tied = (new.violation == violation) & (new.values == value)
    firework = after_explosion(firework, int(improved[~guided].sum()) + P.tie * tied[~guided].sum(), int((~improved & ~tied)[~guided].sum()))
    for won, step in zip(improved[guided].tolist(), steps[guided].tolist(), strict=True):
        firework = after_guide(firework, won, max(step, 0.8) if noisy else step, len(guided))
    return firework


def _advanced(firework: Firework, sparks: Sparks, new: Archive, archive: Archive, noisy: bool) -> Firework:
    """Count the results, and move the centre to the best of them if that is better."""
    period, row = len(firework.centre) + 2, new.ranking()[0]
    rank = float(new.violation[row]), float(new.values[row])
    noisy = noisy or (firework.revisits and firework.results < P.smooth * period)
    if rank < firework.rank and not (noisy and firework.weights):
        firework = firework.replace(centre=new.x[row], rank=rank)
        if sparks.source[row] == GIVEN:
            firework = firework.replace(amplitude=amplitude_among(new.x[row], archive.x), spare=None)
    results = firework.results + len(new)
    marks = min(results // period - firework.results // period, 100) if firework.weights else 0
    ranks = (*firework.ranks, *[firework.rank] * marks)[-100:]
    return firework.replace(results=results, unfitted=firework.unfitted + len(new), ranks=ranks)
