"""Judging whether more budget would help, by what the last quarter of the run has gained."""

import numpy as np

from fwask._data import Floats, Ints
from fwask.models.pareto import normalize
from fwask.models.smoothing import smoothed_best
from fwask.record.columns import DONE
from fwask.record.front import front_of, losses_of
from fwask.record.history import History
from fwask.record.settling import Settling, least_trials, small_gain

_REFERENCE = 1.1  # The hypervolume's reference point, with the front scaled to [0, 1].
_SMALL_GROWTH = 0.01
_GOING = "more budget may well gain more"
_STOPPED = "more budget would mostly look for a better region, and there may be none"


def convergence_findings(
    history: History, settling: Settling | None, noisy: bool, tolerance: float | None
) -> list[str]:
    """Return lines that say whether the run has converged, and what more budget would do."""
    if settling is not None:
        return [f"yes: {settling.describe()}", _STOPPED]
    feasible = np.flatnonzero(history["violation"] == 0)
    finished = np.flatnonzero(history["status"] >= DONE)
    if not len(feasible):
        return ["no: no trial is feasible yet; give more budget, or loosen a limit"]
    late = finished[-max(len(finished) // 4, 1) :]
    before, lately = feasible[feasible < late[0]], f"the last {len(late)} trials"
    if len(finished) < least_trials(history) or not len(before):
        return ["too early to tell"]
    if history.goals.several:
        growth = 1 - volumes(history, late[:1] - 1)[0]
        gained, words = growth > _SMALL_GROWTH, f"added {growth:.1%} of the front's hypervolume"
    elif noisy:
        (old, old_error), (new, new_error) = (_smoothed(history, it) for it in (before, feasible))
        gained = old - new > max(2 * np.hypot(old_error, new_error), tolerance or 0)
        words = f"gained about {old - new:.2g}" if gained else "gained nothing beyond the noise"
    else:
        gain = float(history["loss"][before].min()) - float(history["loss"][feasible].min())
        gained, words = gain > small_gain(history, tolerance), f"gained {gain:.2g}"
        if not gained:
            return [f"too early to tell, though {lately} gained {'little' if gain else 'nothing'}"]
    verdict, advice = ("no", _GOING) if gained else ("yes", _STOPPED)
    return [f"{verdict}: {lately} {words}", advice]


def volumes(history: History, lasts: Ints) -> Floats:
    """Return the hypervolume of the trials up to each id in ``lasts``, as a share of the total."""
    import moocore

    rows = np.flatnonzero(history["violation"] == 0)
    losses, front = losses_of(history, rows), losses_of(history, front_of(history))
    with np.errstate(over="ignore"):
        scaled = normalize(losses, front)
    scaled[(losses > front.max(axis=0)) & (scaled == 0)] = np.inf  # Where the front has no extent.
    inside = (scaled < _REFERENCE).all(axis=1)
    rows, scaled = rows[inside], scaled[inside]
    reference = np.full(scaled.shape[1], _REFERENCE)
    parts = [scaled[rows <= last] for last in (*lasts, history.count)]
    found = np.array([moocore.hypervolume(it, ref=reference) if len(it) else 0 for it in parts])
    shares: Floats = np.minimum(found[:-1] / found[-1], 1)
    return shares


def _smoothed(history: History, rows: Ints) -> tuple[float, float]:
    box = history.space.box
    return smoothed_best(
        history.fractions(rows), history["loss"][rows], box.categorical[box.side > 0]
    )[1:]
