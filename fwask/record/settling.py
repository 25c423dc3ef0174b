"""Detecting that a run has stopped improving."""

from typing import NamedTuple

import numpy as np

from fwask.record.columns import DONE
from fwask.record.history import History

# Without a tolerance, a gain is negligible if it is this share of both the best value and the
# improvement on the early values.
_SHARE, _NEAR_ZERO = 1e-3, 1e-6
_EARLY = 10  # Successes.
_LEAST_TRIALS, _LEAST_A_PARAMETER = 15, 3  # A plateau also spans a quarter of the run.


class Settling(NamedTuple):
    """A plateau: the ``trials`` after the trial ``since`` have gained only ``gain`` in all."""

    since: int
    trials: int
    gain: float

    def describe(self) -> str:
        gain = f"only {self.gain:.2g} in all" if self.gain else "nothing"
        return f"the {self.trials} trials after trial {self.since} have gained {gain}"


def settling(history: History, tolerance: float | None) -> Settling | None:
    """Return the plateau at the end of a run, or None if it is too short or nothing is feasible."""
    if history.best is None or history["violation"][history.best]:
        return None
    # Halved, so that the differences cannot overflow.
    halves, best = history["loss"] / 2, history["loss"][history.best] / 2
    tolerance = small_gain(history, tolerance)
    since = int(((history["violation"] == 0) & (halves - best <= tolerance / 2)).argmax())
    trials = int((history["status"][since + 1 :] >= DONE).sum())
    if trials < max(least_trials(history), history.finished / 4):
        return None
    return Settling(since, trials, 2 * float(halves[since] - best))


def small_gain(history: History, tolerance: float | None) -> float:
    """Return the largest gain that counts as negligible: the tolerance, or else a default."""
    if tolerance is not None:
        return tolerance
    # Halved, so that the differences cannot overflow.
    halves, best = history["loss"] / 2, history["loss"][history.best] / 2
    early = np.sort(np.abs(halves[history["status"] == DONE][:_EARLY] - best))
    improvement = float(early[len(early) // 2])
    return 2 * _SHARE * min(improvement, max(abs(float(best)), _NEAR_ZERO * improvement))


def least_trials(history: History) -> int:
    """Return the fewest trials from which convergence may be judged."""
    return max(_LEAST_TRIALS, _LEAST_A_PARAMETER * history.space.box.dimension)
