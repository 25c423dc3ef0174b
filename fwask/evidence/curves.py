"""Learning curves: when a trial that reports its steps may be stopped, and what it then teaches.

Both go by the curves of the whole trials so far, so nothing is stopped until those show that early
values predict late ones. `benchmarks.evidence --only curves` measures the effect of the constants.
"""

import numpy as np

from fwask._data import Floats, Ints
from fwask.evidence.readings import Reading, read
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.trial import Thresholds

_LEAST_CURVES = 4
_LEADERS = 3  # The best so many curves show how much a good trial may still gain.
_CAUTION = 1.0  # A multiple of that gain.
_GRACE = 0.25  # The share of the steps before which nothing is stopped.
_LEAST_CORRELATION = 0.3  # Of ranks, between a step's losses and the final ones.

_NEEDED_WHOLE = (
    "given",
    "sample",
    "repeat",
    "jacobian",
    "check",
    "calibration",
)  # Kinds of trials.
_MOST_CURVES = 100  # A limit on the cost.


def thresholds(history: History, row: int) -> Thresholds:
    """Return the loss at each step above which a pending trial will not become the best.

    They depend only on what had finished when it was asked, so they are the same after a restart.
    """
    rows, curves = _whole_curves(history, int(history["known"][row]))
    steps = float(np.median([len(history.curves[it]) for it in rows])) if len(rows) else 1.0
    feasible = np.flatnonzero(history["violation"][rows] == 0)
    is_exempt = history["kind"][row] in _NEEDED_WHOLE or history.levels[row]
    if len(rows) < _LEAST_CURVES or not len(feasible) or is_exempt:
        return Thresholds((), steps)
    from scipy.stats import rankdata

    finals = history["loss"][rows]
    leaders = feasible[np.argsort(finals[feasible], kind="stable")[:_LEADERS]]
    gains = (curves[leaders] - finals[leaders, None]).max(axis=0)
    limits = finals[leaders].max() + _CAUTION * np.maximum(gains, 0)
    ranks, final_ranks = (
        it - it.mean(axis=0) for it in (rankdata(curves, axis=0), rankdata(finals))
    )
    spreads = np.linalg.norm(ranks, axis=0) * np.linalg.norm(final_ranks)
    predicts = final_ranks @ ranks > _LEAST_CORRELATION * spreads
    predicts[: max(round(_GRACE * steps) - 1, 0)] = False
    # The last step is left out, since a trial that has made it has nothing to save.
    return Thresholds(tuple(np.where(predicts, limits, np.inf)[: int(steps) - 1].tolist()), steps)


def estimate(history: History, row: int) -> Reading | None:
    """Return what a stopped trial would have come to; None if it measured nothing of use.

    The loss is that at its last step, less what the whole curves gained from a like loss. It is
    kept above the best, since only a whole trial can show that it is better.
    """
    reading = read(history.goals, history.point(row), history.outcomes[row])
    if reading is None or history.goals.several:
        return reading
    rows, curves = _whole_curves(history, history.finished)
    seen = loss = float(reading.losses[0])
    if 0 < (step := len(history.curves.get(row, ()))) <= curves.shape[1] and len(rows) > 1:
        early, finals = curves[:, step - 1], history["loss"][rows]
        known = np.isfinite(early)
        if known.any() and np.ptp(early[known]):
            slope = np.clip(np.polyfit(early[known], finals[known], 1)[0], 0, 1)
            loss = float(finals[known].mean() + slope * (seen - early[known].mean()))
    done = np.sort(history["loss"][history["status"] == DONE])
    if len(done):
        floor = done[min(_LEADERS, len(done)) - 1]
        loss = max(loss, float(np.nextafter(floor, np.inf)))
    (role, first), *others = reading.parts
    parts = ((role, first + (loss - seen)), *others) if role == "peak" else reading.parts
    return Reading(np.array([loss]), reading.constraints, parts)


def _whole_curves(history: History, finished: int) -> tuple[Ints, Floats]:
    """Return the whole trials among the first to finish, and their curves, padded to one length.

    A curve keeps its last loss after its end. A step without a loss counts as infinitely bad.
    """
    arrived = np.sort(history["arrival"][history.amended_after : finished])
    rows = np.array([it for it in arrived.tolist() if it in history.curves], dtype=np.int64)
    rows = rows[history["status"][rows] == DONE]
    rows = np.sort(rows[np.argsort(history["loss"][rows], kind="stable")[:_MOST_CURVES]])
    curves = np.empty((len(rows), max((len(history.curves[it]) for it in rows), default=0)))
    for line, row in zip(curves, rows.tolist(), strict=True):
        own = history.curves[row]
        line[: len(own)], line[len(own) :] = own, own[-1]
    return rows, np.where(np.isnan(curves), np.inf, curves)
