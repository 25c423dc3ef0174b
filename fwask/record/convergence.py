"""Judging whether more budget would help, by what the last quarter of the run has gained."""

import numpy as np

from fwask._data import Floats, Ints
from fwask.models.pareto import normalize
from fwask.models.smoothing import smoothed_best
from fwask.outputs import rounded
from fwask.record.front import front_of, losses_of
from fwask.record.history import History
from fwask.record.settling import least_trials, searched, small_gain

_REFERENCE = 1.1  # The hypervolume's reference point, with the front scaled to [0, 1].
_SMALL_GROWTH = 0.005  # Of the hypervolume, in the second half of a run.
_LEAST_TRIALS = 12
_GOING = "more budget may well gain more"
STOPPED = "more budget would mostly look for a better region, and there may be none"


def convergence_findings(history: History, noisy: bool, tolerance: float | None) -> list[str]:
    """Return lines on whether a run with no plateau has converged, and what more would do."""
    feasible, rows = np.flatnonzero(history["violation"] == 0), searched(history)
    if not len(feasible):
        return ["no: no trial is feasible yet; give more budget, or loosen a limit"]
    if len(rows) < _LEAST_TRIALS:
        has_others = history.finished >= _LEAST_TRIALS
        count = f"{len(rows)} {'whole ' * history.has_shares}result{'s' * (len(rows) != 1)}"
        return ["too early to tell" + f": the search has had {count}" * has_others]
    late = rows[-(len(rows) // (2 if history.goals.several else 4)) :]
    before, lately = feasible[feasible < late[0]], f"the last {len(late)} trials"
    if not len(before):
        return ["too early to tell"]
    if history.goals.several:
        growth = 1 - volumes(history, late[:1] - 1)[0]
        gained, words = growth > _SMALL_GROWTH, f"added {growth:.1%} of the front's hypervolume"
        if not gained and not noisy and len(late) >= least_trials(history):
            return [f"yes: {lately} {words}", STOPPED]
    elif noisy:
        (old, old_error), (new, new_error) = (_smoothed(history, it) for it in (before, feasible))
        gained = old - new > max(2 * np.hypot(old_error, new_error), tolerance or 0)
        words = (
            f"gained about {rounded(old - new)}" if gained else "gained nothing beyond the noise"
        )
    else:
        gain = float(history["loss"][before].min()) - float(history["loss"][feasible].min())
        gained = gain > small_gain(history, tolerance)
        words = f"gained {rounded(gain)}" if gained else f"gained {'little' if gain else 'nothing'}"
    if gained:
        return [f"no: {lately} {words}", _GOING]
    return [f"{'cannot tell' if noisy else 'too early to tell'}, though {lately} {words}"]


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
