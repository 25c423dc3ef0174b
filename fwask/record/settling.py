"""Whether a run has settled: it has long stopped improving, and nothing suggests that it would."""

from typing import NamedTuple

import numpy as np

from fwask._data import Floats, Ints
from fwask.goals.rules import Rules
from fwask.models.linalg import single_blas_thread
from fwask.models.sensitivity import explained_in_validation
from fwask.outputs import rounded
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.record.limit_models import limit_models
from fwask.record.prediction import Surrogate

# Without a tolerance, a gain is negligible if it is this share of both the best value and the
# improvement on the early values.
_SHARE, _NEAR_ZERO = 1e-3, 1e-6
_EARLY = 10  # Successes.
_NO_SEARCH = ("added", "given", "repeat", "jacobian", "calibration", "sample")  # Kinds of trials.

# `benchmarks.answers --only settled` measures the effect of these.
_LEAST_TRIALS, _LEAST_A_PARAMETER = 15, 6  # A plateau also spans a quarter of the run.
_PREDICTABLE = 0.8  # The share of the variation that a model must explain.
_NEIGHBOURS = 2000  # Untried levels round the answer, at which the models are asked.


class Settling(NamedTuple):
    """A plateau: the ``trials`` after the trial ``since`` have gained only ``gain`` in all."""

    since: int
    trials: int
    gain: float

    def describe(self) -> str:
        gain = f"only {rounded(self.gain)} in all" if self.gain else "nothing"
        return f"the {self.trials} trials after trial {self.since} have gained {gain}"


def searched(history: History) -> Ints:
    """Return the trials that show what searching gains: its successes, under the present terms.

    Failures and results from elsewhere do not, nor does what came before an amendment or an edit.
    """
    edited_after = history.inputs[-1][0] if len(history.inputs) > 1 else 0
    rows = np.sort(history["arrival"][max(history.amended_after, edited_after) : history.finished])
    rows = rows[~np.isin(rows, [*history.reopened])]
    is_search = [kind not in _NO_SEARCH for kind in history["kind"][rows]]
    found: Ints = rows[(history["status"][rows] == DONE) & np.array(is_search, dtype=bool)]
    return found


def plateau(history: History, tolerance: float | None) -> Settling | None:
    """Return the plateau at the end of a run, or None if it is too short or nothing is feasible."""
    if history.best is None or history["violation"][history.best]:
        return None
    # Halved, so that the differences cannot overflow.
    halves, best = history["loss"] / 2, history["loss"][history.best] / 2
    tolerance = small_gain(history, tolerance)
    since = int(((history["violation"] == 0) & (halves - best <= tolerance / 2)).argmax())
    rows = searched(history)
    trials = int((rows > since).sum())
    if trials < max(least_trials(history), len(rows) / 4):
        return None
    return Settling(since, trials, 2 * float(halves[since] - best))


def objection(model: Surrogate, tolerance: float | None) -> str | None:
    """Say why a plateau does not show that a run has settled, by a model of its objective."""
    history = model.history
    if model.obstacle is not None:
        return model.obstacle
    if np.ptp(model.values / 2) == 0:
        return "the trials all have the same value"
    with single_blas_thread():
        if explained_in_validation(model.predictor.whole) < _PREDICTABLE:
            return "the model of the objective is too poor to rule out a better region"
    if len(points := _untried_levels(history)):
        means, _ = model.predict(points)
        gains = history["loss"][history.best] / 2 - history.sign * means / 2
        points = points[gains > 5 * small_gain(history, tolerance)]
    for limit in limit_models(history, history.best, noisy=False):
        if len(points) and limit.model is not None:
            points = points[(limit.model.predict(points)[0] <= 0).all(axis=1)]
    return "the models expect better at levels that have not been tried" if len(points) else None


def _untried_levels(history: History) -> Floats:
    """Return allowed points that differ from the answer by a few levels of discrete parameters."""
    space, box, rng = history.space, history.space.box, np.random.default_rng(0)
    centre: Floats = history["numbers"][[history.best]]
    discrete = box.discrete & (box.side > 0)
    if not discrete.any():
        return centre[:0]
    changed = discrete & (rng.random((_NEIGHBOURS, box.dimension)) < 3 / discrete.sum())
    steps = np.where(box.log, 0.1, 1) * rng.integers(-2, 3, changed.shape)
    moved = np.where(
        box.categorical, box.sample(_NEIGHBOURS, rng), space.coordinates(centre) + steps
    )
    moved = np.where(changed, space.numbers_at(box.snap(box.clip(moved))), centre)
    points = np.unique(space.tidy(moved), axis=0)
    tried = {it.tobytes() for it in history["numbers"] + 0.0}
    points = points[[it.tobytes() not in tried for it in points + 0.0]]
    allowed: Floats = (
        points[Rules(history.goals, space).holds(points)] if history.goals.rules else points
    )
    return allowed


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
    return max(_LEAST_TRIALS, _LEAST_A_PARAMETER * int((history.space.box.side > 0).sum()))
