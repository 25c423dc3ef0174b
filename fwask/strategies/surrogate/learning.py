"""What a firework takes from results: its own, and those that are shared."""

import numpy as np

from fwask._data import Bools, Floats
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.firework import (
    Firework,
    Guidance,
    Tally,
    after_explosion,
    after_guide,
)
from fwask.strategies.surrogate.launch import amplitude_among
from fwask.strategies.surrogate.sky import Sky

_MOST_MARKS = 100


def inherited(firework: Firework, new: Archive, sky: Sky, state: State) -> Firework:
    """The best firework moves to a shared result that is the best of all, and then sees others."""
    row, rank = new.best()
    bar = state.best_violation, state.best_value - state.tolerance
    volley, tally, d = firework.volley, firework.tally, len(firework.centre)
    if rank < (firework.rank if firework.inherits else bar) and not (
        state.noisy and volley.weights
    ):
        firework = _moved(firework, new.x[row], sky, ~state.box.categorical).replace(rank=rank)
        volley = volley.replace(spare=None)
    if not firework.inherits:
        return firework
    credit = min(volley.credit + len(new) * firework.guided_share, k.MOST_CREDIT)
    results = max(tally.results, min(tally.results + len(new), d + 2))  # They shorten its opening.
    tally = tally.replace(results=results, unfitted=tally.unfitted + min(len(new), d + 2))
    return firework.replace(tally=tally, volley=volley.replace(credit=credit))


def _moved(firework: Firework, centre: Floats, sky: Sky, ordered: Bools) -> Firework:
    """It is shaped by the wide model's lengths, and its misses elsewhere are forgotten."""
    logs, stretch = k.STRETCH * np.log(sky.atlas.lengths[ordered]), np.ones(len(centre))
    stretch[ordered] = np.exp(logs - logs.sum() / max(len(logs), 1))
    amplitude = amplitude_among(centre / stretch, sky.archive.x / stretch)
    shape = np.diag(stretch[ordered])
    return firework.replace(
        centre=centre, amplitude=amplitude, shape=shape, guidance=Guidance(), inherits=True
    )


def adapted(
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


def advanced(firework: Firework, new: Archive, noisy: bool) -> Firework:
    """Count the results, and move the centre to the best of them if that is better."""
    period, (row, rank) = len(firework.centre) + 2, new.best()
    barren = 0 if rank <= firework.rank else firework.tally.barren + len(new)
    if rank < firework.rank and not (noisy and firework.volley.weights):
        firework = firework.replace(centre=new.x[row], rank=rank)
    tally, results = firework.tally, firework.tally.results + len(new)
    marks = results // period - tally.results // period if firework.volley.weights else 0
    ranks = (*tally.ranks, *[firework.rank] * min(marks, _MOST_MARKS))[-_MOST_MARKS:]
    return firework.replace(tally=Tally(results, tally.unfitted + len(new), ranks, barren))
