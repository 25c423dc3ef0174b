"""Estimating the best point of a noisy run, whose lowest observed value is biased by luck."""

import numpy as np

from fwask._data import Ints
from fwask.models.smoothing import smoothed_best
from fwask.record.history import History

_LEAST_REPEATS, _LAST_STEPS = 3, 5


def repeats_in(budget: int, limited: bool) -> int:
    """Return how many trials at the end of a budget go to evaluating the answer again."""
    return 0 if budget < 20 else min(max(budget // 20, 5), 30)


def estimate(history: History) -> tuple[int, float, float]:
    """Return the row of the trial to recommend, its expected loss, and that loss's standard error.

    Fresh repeats of one point give an unbiased figure. Short of them, a regression stands in.
    There must be a feasible trial.
    """
    repeats = _last_repeats(history)
    repeats = repeats[history["loss"][repeats] < np.inf]
    feasible = repeats[history["violation"][repeats] == 0]
    if len(repeats) >= _LEAST_REPEATS and len(feasible):
        scale = np.abs(history["loss"][repeats]).max() or 1.0
        losses = history["loss"][repeats] / scale
        stderr = losses.std(ddof=1) / np.sqrt(len(losses))
        return int(feasible[0]), float(scale * losses.mean()), float(scale * stderr)
    ids = np.flatnonzero(history["violation"] == 0)
    steps = ids[history["kind"][ids] == "step"][-_LAST_STEPS:]
    if len(steps) == _LAST_STEPS:  # Each minimizes a model of all the residuals so far.
        losses = history["loss"][steps]
        if (typical := float(np.median(losses))) <= np.quantile(history["loss"][ids], 0.6):
            row = steps[losses <= 2 * typical - losses.min()][-1]
            # Half the range stands for the deviation. Halving first avoids overflow.
            return int(row), typical, float(np.ptp(losses / 2) / np.sqrt(_LAST_STEPS))
    box = history.space.box
    row, mean, stderr = smoothed_best(
        history.fractions(ids), history["loss"][ids], box.categorical[box.side > 0]
    )
    return int(ids[row]), mean, stderr


def to_repeat(history: History, left, admit) -> int | None:
    """Return the row whose point the final repeats evaluate; None if no trial is feasible."""
    if len(_last_repeats(history)):
        return history["numbers"][-1]
    return history["numbers"][estimate(history)[0]] if (history["violation"] == 0).any() else None


def _last_repeats(history: History) -> Ints:
    others = np.flatnonzero(history["kind"] != "repeat")
    return np.arange(others[-1] + 1 if len(others) else 0, history.count)
