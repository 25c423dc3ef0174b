"""Whether a run has stopped gaining."""

from typing import NamedTuple

import numpy as np

from fwask.record.history import DONE, History

_SHARE = 1e-3  # Of the way from a typical early result to the best, unless there is a tolerance.
_EARLY = 10  # Successes.
_LEAST_TRIALS, _LEAST_A_PARAMETER = 15, 3  # Without a gain; and a quarter of the run.


class Settling(NamedTuple):
    since: int
    trials: int
    gain: float

    def describe(self) -> str:
        gain = f"only {self.gain:.2g} in all" if self.gain else "nothing"
        return f"the {self.trials} trials after trial {self.since} have gained {gain}"


def settling(history: History, tolerance: float | None) -> Settling | None:
    if history.best is None or history["violation"][history.best]:
        return None
    halves, best = history["loss"] / 2, history["loss"][history.best] / 2
    if tolerance is None:
        early = np.sort(np.abs(halves[history["status"] == DONE][:_EARLY] - best))
        tolerance = 2 * _SHARE * float(early[len(early) // 2])
    since = int(((history["violation"] == 0) & (halves - best <= tolerance / 2)).argmax())
    trials = int((history["status"][since + 1 :] >= DONE).sum())
    least = max(_LEAST_TRIALS, _LEAST_A_PARAMETER * history.space.box.dimension)
    if trials < max(least, history.finished / 4):
        return None
    return Settling(since, trials, 2 * float(halves[since] - best))
