"""The sparks of one firework: its guiding sparks and its screened explosion."""

import numpy as np

from fwask._data import Floats
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework, confined, reshaped, settled
from fwask.strategies.surrogate.launch import opening
from fwask.strategies.surrogate.view import View

_CANDIDATES = 48  # For each explosion spark.
_MOST_CANDIDATES = 2000
_LINE = ((2.4, 0.5), (5.8, 0.25), (14,))  # Multiples of the guiding step.
_BOLDNESS = 8.0  # Deviations taken off a candidate's prediction: explosions are there to learn.
_LEAD = 1.4  # Guiding steps ahead of the centre that it explodes, on open, continuous ground.
_NEIGHBOURS_A_SPARE = 75  # A larger model takes longer to fit, so it serves for more sparks.


def set_off(
    firework: Firework,
    n: int,
    archive: Archive,
    pending: Floats,
    cube: Cube,
    noisy: bool,
    rng: np.random.Generator,
) -> tuple[Firework, Sparks, float]:
    """``n`` sparks, given the firework's ``pending`` ones, and the length of the first's step."""
    firework = firework.replace(in_flight=len(pending) + n)
    own = archive.source == firework.number
    succeeded = (own & (archive.values < np.inf)).sum()
    if firework.results < len(firework.centre) + 2 or succeeded < 2:
        known = np.concatenate([archive.x[own], pending])
        x = opening(firework, n, known, archive, cube, rng)
        return firework, Sparks.of(x, "initial", firework.number), 0.0
    credit, spare = firework.credit + n * firework.guided_share, firework.spare
    if credit < 1 and spare is not None and len(spare) >= n:
        sparks = Sparks.of(spare[:n], "explosion", firework.number)
        return firework.replace(credit=credit, spare=spare[n:]), sparks, 0.0

    firework = confined(firework, cube.least_spread(firework.centre))
    view = View(firework, archive, cube, noisy)
    guide = view.guide()
    sparks = guiding(view, guide, min(n, int(credit)) if firework.unfitted else 0, pending, rng)
    left, until_guide = n - len(sparks), int((1 - credit % 1) / firework.guided_share)
    extra = min(until_guide, len(view.near) // _NEIGHBOURS_A_SPARE) if n < 4 else 0
    x = explosion(view, guide, left + extra, np.concatenate([pending, sparks.x]), rng)
    sparks += Sparks.of(x[:left], "explosion", firework.number)
    firework = _informed(firework, view, guide).replace(credit=credit % 1, spare=x[left:])
    return firework, sparks, float(view.distances(view.centre, sparks.x[:1])[0] / view.unit)


def _informed(firework: Firework, view: View, guide: Floats) -> Firework:
    """What the firework takes from a fit."""
    if firework.unfitted:
        if len(firework.shape) > 1 and not view.constrained:
            firework = reshaped(firework, view.hessian(guide))
        if view.noisy:
            firework = _recentred(firework, view)
        elif not view.cube.box.discrete.any():
            firework = settled(firework, view.distances(view.centre, guide[None])[0] / view.unit)
    return firework.replace(weights=tuple(view.weights), hemmed=view.constrained, unfitted=0)


def guiding(
    view: View, guide: Floats, most: int, pending: Floats, rng: np.random.Generator
) -> Sparks:
    """The guiding spark and, where trials run side by side, longer and shorter steps."""
    sparks, step = Sparks.of(pending[:0], ""), view.points(guide[None]).u
    order = 1 if view.firework.trust > 0.5 else -1
    others = [factor for pair in _LINE for factor in pair[::order]]
    for factor in (1, *others) if view.firework.in_flight >= 4 else (1,):
        if len(sparks) >= most:
            break
        x = guide if factor == 1 else view.moved(guide, factor * step)[0]
        length = view.distances(x, view.centre[None])[0]
        known = view.distances(x, view.near.x).min()
        awaited = view.distances(x, np.concatenate([pending, sparks.x])).min(initial=np.inf)
        close = max(1e-4 * view.unit, 0 if view.constrained else 0.05 * length)
        if known <= close or awaited <= 0.15 * length:
            continue
        if factor != 1 and view.violation(x[None])[0] > 0:
            continue
        if not view.cube.allowed(x[None])[0]:
            x = _climb(view, x, rng) if factor == 1 else view.centre
        if not np.array_equal(x, view.centre):
            sparks += Sparks.of(x[None], "guiding" if factor == 1 else "line", view.firework.number)
    return sparks


def explosion(
    view: View, guide: Floats, n: int, pending: Floats, rng: np.random.Generator
) -> Floats:
    """``n`` sparks round where the model expects the centre to go, each the best of several."""
    if not n:
        return np.empty((0, len(guide)))
    each = max(2, min(_CANDIDATES, _MOST_CANDIDATES // n))
    lead = 1 if view.limits or view.cube.box.discrete.any() else _LEAD
    ahead = view.points(np.clip(view.centre + lead * (guide - view.centre), 0, 1)[None]).u[0]
    x, unsettled = np.empty((n, len(guide))), np.arange(n)
    for scale in (1, 1, 0.3, 2, 0.1, 4, 0.01):  # The later ones only where nothing was allowed.
        candidates = _scatter(view, ahead, scale, len(unsettled) * each, rng)
        barred = ~view.cube.allowed(candidates).reshape(-1, each)
        hope = view.hope(candidates, _BOLDNESS, pending).reshape(-1, each)
        best = np.lexsort((hope, view.violation(candidates).reshape(-1, each), barred))[:, 0]
        x[unsettled] = candidates[np.arange(len(unsettled)) * each + best]
        unsettled, ahead = unsettled[barred.all(axis=1)], np.zeros_like(ahead)
        if not len(unsettled):
            break
    return x


def _scatter(view: View, about: Floats, scale: float, n: int, rng: np.random.Generator) -> Floats:
    d, box = len(about), view.cube.box
    x = view.moved(
        view.centre, about + rng.normal(0, scale * view.unit / np.sqrt(max(d, 1)), (n, d))
    )
    if box.categorical.any():  # A choice has no neighbours: it stays, or is drawn afresh.
        redrawn = box.categorical & (rng.random(x.shape) < min(0.7, scale / box.categorical.sum()))
        x = np.where(redrawn, view.cube.inward(box.sample(n, rng)), x)
    return x


def _climb(view: View, guide: Floats, rng: np.random.Generator) -> Floats:
    """The best allowed point by the model, when the guide is barred by a rule with no gradient."""
    best, step = view.centre, view.points(guide[None]).u[0]
    scale = float(np.linalg.norm(step)) / view.unit
    for _ in range(12):
        here = view.points(best[None]).u[0]
        candidates = _scatter(view, here, scale, 30, rng)
        candidates = np.vstack([best, candidates[view.cube.allowed(candidates)]])
        row = np.lexsort(view.judge(candidates))[0]
        best, scale = candidates[row], scale * (1 if row else 0.4)
    return best


def _recentred(firework: Firework, view: View) -> Firework:
    """Under noise the centre is the result that the model, not luck, ranks first.

    The amplitude grows while a typical spark would differ from the centre by less than the noise.
    """
    curvatures = np.abs(view.hessian(view.centre).diagonal())
    if len(curvatures) and curvatures.mean() * view.unit**2 / 2 < view.value.noise:
        firework = firework.scaled(min(0.5, 0.3 * firework.rate * firework.unfitted))
    hope, violation = view.judge(view.near.x)
    row = np.lexsort((hope, violation))[0]
    order = np.argsort(view.near.values, kind="stable")
    value = 2 * float(np.interp(hope[row], view.value.targets[order], view.near.values[order] / 2))
    return firework.replace(centre=view.near.x[row], rank=(float(view.near.violation[row]), value))
