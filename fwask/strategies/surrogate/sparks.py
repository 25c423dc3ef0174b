"""The sparks of one firework: its guiding sparks and its screened explosion."""

import numpy as np

from fwask._data import Floats
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework, Volley, confined, reshaped, settled
from fwask.strategies.surrogate.frame import Frame
from fwask.strategies.surrogate.guide import find_guide
from fwask.strategies.surrogate.launch import opening
from fwask.strategies.surrogate.view import View

_MOST_CANDIDATES = 2000
_CLIMBING_ROUNDS, _CLIMBERS = 12, 30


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
    volley = firework.volley.replace(in_flight=len(pending) + n)
    firework, own = (
        firework.replace(volley=volley),
        archive.seen_by(firework.number, firework.inherits),
    )
    succeeded = (own & (archive.values < np.inf)).sum()
    if firework.tally.results < len(firework.centre) + 2 or succeeded < 2:
        x = opening(firework, n, archive, cube, rng)
        return firework, Sparks.of(x, "initial", firework.number), 0.0
    credit, spare = volley.credit + n * firework.guided_share, volley.spare
    if credit < 1 and spare is not None and len(spare) >= n:
        sparks = Sparks.of(spare[:n], "explosion", firework.number)
        return firework.replace(volley=volley.replace(credit=credit, spare=spare[n:])), sparks, 0.0

    firework = confined(firework, cube.least_spread(firework.centre))
    view = View(firework, Frame(firework, archive, cube, noisy), noisy)
    guide, guided = find_guide(view), min(n, int(credit)) if firework.tally.unfitted else 0
    sparks = guiding(view, guide, guided, pending, rng)
    left, until_guide = n - len(sparks), int((1 - credit % 1) / firework.guided_share)
    extra = (
        min(until_guide, len(view.frame.near) // k.NEIGHBOURS_A_SPARE)
        if n < k.LINE_IN_FLIGHT
        else 0
    )
    x = explosion(view, guide, left + extra, np.concatenate([pending, sparks.x]), rng)
    sparks += Sparks.of(x[:left], "explosion", firework.number)
    volley = Volley(volley.in_flight, credit % 1, x[left:], tuple(view.weights), view.constrained)
    firework = _informed(firework, view, guide).replace(volley=volley)
    return firework, sparks, view.frame.step_to(sparks.x[0])


def _informed(firework: Firework, view: View, guide: Floats) -> Firework:
    """What the firework takes from a fit."""
    if firework.tally.unfitted:
        if len(firework.shape) > 1 and not view.constrained:
            firework = reshaped(firework, view.hessian(guide))
        if view.noisy:
            firework = _recentred(firework, view)
        elif not view.frame.cube.box.discrete.any():
            firework = settled(firework, view.frame.step_to(guide))
    return firework.replace(tally=firework.tally.replace(unfitted=0))


def guiding(
    view: View, guide: Floats, most: int, pending: Floats, rng: np.random.Generator
) -> Sparks:
    """The guiding spark and, where trials run side by side, longer and shorter steps."""
    frame = view.frame
    sparks, step = Sparks.of(pending[:0], ""), frame.points(guide[None]).u
    order = 1 if view.firework.guidance.trust > k.TRUSTED else -1
    others = [factor for pair in k.LINE for factor in pair[::order]]
    for factor in (1, *others) if view.firework.volley.in_flight >= k.LINE_IN_FLIGHT else (1,):
        if len(sparks) >= most:
            break
        x = guide if factor == 1 else frame.moved(guide, factor * step)[0]
        length = frame.distances(x, frame.centre[None])[0]
        known = frame.distances(x, frame.near.x).min()
        awaited = frame.distances(x, np.concatenate([pending, sparks.x])).min(initial=np.inf)
        close = max(1e-4 * frame.unit, 0 if view.constrained else k.CLOSE_TO_KNOWN * length)
        if known <= close or awaited <= k.CLOSE_TO_AWAITED * length:
            continue
        if factor != 1 and view.violation(x[None])[0] > 0:
            continue
        if not frame.cube.allowed(x[None])[0]:
            x = _climb(view, x, rng) if factor == 1 else frame.centre
        if not np.array_equal(x, frame.centre):
            sparks += Sparks.of(x[None], "guiding" if factor == 1 else "line", view.firework.number)
    return sparks


def explosion(
    view: View, guide: Floats, n: int, pending: Floats, rng: np.random.Generator
) -> Floats:
    """``n`` sparks round where the model expects the centre to go, each the best of several."""
    frame = view.frame
    if not n:
        return np.empty((0, len(guide)))
    each = max(2, min(k.CANDIDATES, _MOST_CANDIDATES // n))
    lead = 1 if view.limits or frame.cube.box.discrete.any() else k.LEAD
    ahead = frame.u(np.clip(frame.centre + lead * (guide - frame.centre), 0, 1))
    x, unsettled = np.empty((n, len(guide))), np.arange(n)
    for scale in (1, 1, 0.3, 2, 0.1, 4, 0.01):  # The later ones only where nothing was allowed.
        candidates = _scatter(frame, ahead, scale, len(unsettled) * each, rng)
        barred = ~frame.cube.allowed(candidates).reshape(-1, each)
        hope = view.hope(candidates, k.BOLDNESS, pending).reshape(-1, each)
        best = np.lexsort((hope, view.violation(candidates).reshape(-1, each), barred))[:, 0]
        x[unsettled] = candidates[np.arange(len(unsettled)) * each + best]
        unsettled, ahead = unsettled[barred.all(axis=1)], np.zeros_like(ahead)
        if not len(unsettled):
            break
    return x


def _scatter(frame: Frame, about: Floats, scale: float, n: int, rng: np.random.Generator) -> Floats:
    d, box = len(about), frame.cube.box
    x = frame.moved(
        frame.centre, about + rng.normal(0, scale * frame.unit / np.sqrt(max(d, 1)), (n, d))
    )
    if box.categorical.any():  # A choice has no neighbours: it stays, or is drawn afresh.
        redrawn = box.categorical & (
            rng.random(x.shape) < min(k.MOST_REDRAW, scale / box.categorical.sum())
        )
        x = np.where(redrawn, frame.cube.inward(box.sample(n, rng)), x)
    return x


def _climb(view: View, guide: Floats, rng: np.random.Generator) -> Floats:
    """The best allowed point by the model, when the guide is barred by a rule with no gradient."""
    frame = view.frame
    best, step = frame.centre, frame.u(guide)
    scale = float(np.linalg.norm(step)) / frame.unit
    for _ in range(_CLIMBING_ROUNDS):
        here = frame.u(best)
        candidates = _scatter(frame, here, scale, _CLIMBERS, rng)
        candidates = np.vstack([best, candidates[frame.cube.allowed(candidates)]])
        row = np.lexsort(view.judge(candidates))[0]
        best, scale = candidates[row], scale * (1 if row else 0.4)
    return best


def _recentred(firework: Firework, view: View) -> Firework:
    """Under noise the centre is the result that the model, not luck, ranks first.

    The amplitude grows while a typical spark would differ from the centre by less than the noise.
    """
    frame = view.frame
    curvatures = np.abs(view.hessian(frame.centre).diagonal())
    if len(curvatures) and curvatures.mean() * frame.unit**2 / 2 < view.value.noise_std:
        growth = k.NOISE_GROWTH * firework.rate * firework.tally.unfitted
        firework = firework.scaled(min(k.LARGEST_NOISE_GROWTH, growth))
    hope, violation = view.judge(frame.near.x)
    row = np.lexsort((hope, violation))[0]
    order = np.argsort(frame.near.values, kind="stable")
    value = 2 * float(np.interp(hope[row], view.value.targets[order], frame.near.values[order] / 2))
    return firework.replace(
        centre=frame.near.x[row], rank=(float(frame.near.violation[row]), value)
    )
