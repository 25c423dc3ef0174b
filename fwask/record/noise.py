"""The answer of a noisy run, whose lowest observed value is biased by luck.

The run chooses a point by models, and repeats it. The repeats are fresh, so their mean is unbiased.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fwask._data import Floats, Ints
from fwask.estimate import Estimate
from fwask.models.smoothing import mean_and_error, smoothed_best
from fwask.record.columns import DONE
from fwask.record.front import answer
from fwask.record.history import History
from fwask.record.limit_models import SURE, LimitModel, Verdict, limit_models
from fwask.record.prediction import Surrogate, stated_objective_stds
from fwask.trial import Trial

_LEAST_REPEATS, _LAST_STEPS = 3, 5
_MOST_CANDIDATES = 1000  # Trials among which the answer is chosen.

# `benchmarks.answers --only limits` measures the effect of these.
_LIMITED_SHARE = 5  # With limits, one in so many trials is a repeat.
_MARGIN = 1.6  # In standard errors of a limit's model,
_MARGIN_OF_REPEATS = 0.7  # or of the difference between that and the mean of the repeats to come.
_LEAST_LEFT = 5  # Repeats, for another point to be chosen.
_ROUNDS, _PARENTS, _CHILDREN = 4, 8, 200  # Of the search for that point, on the models.


class NoisyAnswer(NamedTuple):
    """The trial to recommend, with its expected loss and that loss's standard error.

    Attributes
    ----------
    repeats
        The fresh repeats of which the loss is the mean; empty if it is from a model.
    verdicts
        On each noisy limit, by its position.
    """

    row: int
    loss: float
    stderr: float
    repeats: Ints
    verdicts: dict[int, Verdict]


def repeats_in(budget: int, limited: bool) -> int:
    """Return how many trials at the end of a budget go to evaluating the answer again."""
    share, most = (_LIMITED_SHARE, 60) if limited else (20, 30)
    return 0 if budget < 20 else min(max(budget // share, 5), most)


def estimate(history: History) -> NoisyAnswer:
    """Return the answer of a noisy run, in which some trial has succeeded."""
    repeats = _last_repeats(history)
    repeats = repeats[history["violation"][repeats] < np.inf]
    if len(repeats) >= _LEAST_REPEATS:
        row = min(repeats.tolist(), key=lambda row: history["violation"][row] > 0)
        stds = stated_objective_stds(history, repeats, 0)
        loss, stderr = map(float, mean_and_error(history["loss"][repeats], stds))
        limits = limit_models(history, row, noisy=True)
    elif (chooser := _Chooser.of(history)) is not None:
        row, limits, repeats = chooser.best_trial(), chooser.limits, repeats[:0]
        mean, std = chooser.objective.predict(history["numbers"][[row]])
        loss, stderr = history.sign * float(mean[0]), float(std[0])
    else:
        (row, loss, stderr), repeats = _by_regression(history), repeats[:0]
        limits = limit_models(history, row, noisy=True)
    return NoisyAnswer(row, loss, stderr, repeats, {it.place: it.verdict(row) for it in limits})


def compromise(history: History, front: Ints) -> NoisyAnswer:
    """Return the answer of a noisy run with several objectives, whose values are one sample's.

    It is the compromise among those of the front at which the limits hold, if there are any.
    """
    row = answer(history)
    assert row is not None
    limits = limit_models(history, row, noisy=True)
    safe = [it for it in front.tolist() if all(each.verdict(it).word == "holds" for each in limits)]
    row = answer(history, np.array(safe)) if limits and safe else row
    assert row is not None
    verdicts = {it.place: it.verdict(row) for it in limits}
    return NoisyAnswer(row, float(history["loss"][row]), np.nan, front[:0], verdicts)


def to_repeat(history: History, left: int, admit: Callable[[Floats], Floats]) -> Floats | None:
    """Return the point for the next of the last ``left`` trials; None if there is no answer yet.

    It is the point that is being repeated, unless the repeats so far cast doubt on a limit and
    enough are left for another. ``admit`` turns coordinates into those points that are allowed.
    """
    if history.best is None:
        return None
    if has_begun := history["kind"][-1] == "repeat":
        finished = (repeats := _last_repeats(history))[history["status"][repeats] == DONE]
        last: Floats = history["numbers"][-1]
        if left < _LEAST_LEFT or len(finished) < _LEAST_REPEATS:
            return last
        limits = limit_models(history, row := int(finished[0]), noisy=True)
        if all(limit.verdict(row).word == "holds" for limit in limits):
            return last
    if (chooser := _Chooser.of(history)) is not None:
        cautious = chooser.best_point(left, admit)
        can_change = not has_begun and left >= _LEAST_REPEATS + _LEAST_LEFT
        return chooser.first_choice(cautious) if can_change else cautious
    point: Floats = history["numbers"][estimate(history).row]
    return None if history["violation"][history.best] else point


def mean_outputs(trials: list[Trial]) -> dict[str, Estimate]:
    """Return the mean of each output over some trials at one point, with its standard error."""
    means = {}
    for name, output in trials[0].outputs.items():
        alike = [it for it in trials if np.shape(it.outputs.get(name, [[]])) == np.shape(output)]
        stds = np.array([np.mean(it.stds.get(name, np.nan)) for it in alike])
        with np.errstate(all="ignore"):
            means[name] = Estimate(
                *mean_and_error(np.array([it.outputs[name] for it in alike]), stds)
            )
    return means


class _Chooser:
    """A chooser of the point with the best expected objective at which the limits hold."""

    def __init__(self, history: History, objective: Surrogate, limits: list[LimitModel]) -> None:
        self._history, self.objective, self.limits = history, objective, limits
        self._trials = objective.rows[-_MOST_CANDIDATES:]

    @classmethod
    def of(cls, history: History) -> "_Chooser | None":
        """Return a chooser if there are limits or stated errors, and enough results to model."""
        rows = np.flatnonzero(history["violation"] < np.inf)
        late = rows[len(rows) // 2 :]
        x = history.fractions(
            late
        )  # The search ends near the answer, so the models are finest there.
        centre = int(late[np.abs(x - np.median(x, axis=0)).sum(axis=1).argmin()])
        limits, objective = (
            limit_models(history, centre, noisy=True),
            Surrogate.of_objective(history, 0, True, centre),
        )
        if not (limits or history.has_stds) or objective.obstacle or len(rows) < 2 * _LEAST_LEFT:
            return None
        return cls(history, objective, limits) if all(it.model for it in limits) else None

    def best_trial(self) -> int:
        """Return the best of the trials, with just the margin that it takes to hold."""
        return int(self._trials[self._ranking(self._history["numbers"][self._trials], None)[0]])

    def best_point(self, repeats: int, admit: Callable[[Floats], Floats]) -> Floats:
        """Return the best point, tried or not, with a margin that the ``repeats`` should confirm.

        The search starts from the best trials, and moves along their differences from others.
        """
        history, space = self._history, self._history.space
        rng, points = (
            np.random.default_rng((history.seed, history.count)),
            history["numbers"][self._trials],
        )
        others = space.coordinates(points)
        for size in 0.5 ** np.arange(_ROUNDS):
            points = points[self._ranking(points, repeats)[:_PARENTS]]
            parents = space.coordinates(points)[rng.integers(len(points), size=_CHILDREN)]
            steps = others[rng.integers(len(others), size=_CHILDREN)] - parents
            steps *= size * rng.uniform(-0.5, 1, (_CHILDREN, 1)) * ~space.box.categorical
            children = admit(parents + steps)
            points = np.vstack([points, children[self._is_safe(children)]])
        best: Floats = points[self._ranking(points, repeats)[0]]
        return best

    def first_choice(self, cautious: Floats) -> Floats:
        """Return a point from `best_point`, or `best_trial` if the wider margin costs too much.

        It does if the cost exceeds the objective's standard deviation over the whole run. That
        happens where a limit's model is poor, and the repeats can then judge better than it.
        """
        points = np.array([cautious, self._history["numbers"][self.best_trial()]])
        losses = self._history.sign * self.objective.predict(points)[0]
        with np.errstate(over="ignore", invalid="ignore"):
            chosen: Floats = points[int(losses[0] - losses[1] > np.std(self.objective.values))]
        return chosen

    def _ranking(self, numbers: Floats, repeats: int | None) -> Ints:
        """Order points by how far they fall short of the margins, and then by their objective."""
        shortfall = np.zeros(len(numbers))
        for limit in self.limits:
            assert limit.model is not None
            means, stds = limit.model.predict(numbers)
            margins = SURE * stds
            if repeats is not None:
                of_repeats = _MARGIN_OF_REPEATS * np.hypot(stds, limit.noise / np.sqrt(repeats))
                margins = np.maximum(_MARGIN * stds, of_repeats)
            scales = np.ptp(limit.model.values, axis=0) + np.abs(limit.model.values).min(axis=0)
            shortfall += (np.maximum(means + margins, 0) / (scales + 1e-300)).max(axis=1)
        means, stds = self.objective.predict(numbers)
        return np.lexsort((self._history.sign * means + stds, shortfall))

    def _is_safe(self, numbers: Floats) -> Ints:
        """Return the positions of the points whose nearest finished trial did not fail."""
        history = self._history
        rows = np.flatnonzero(history["status"] >= DONE)[-_MOST_CANDIDATES:]
        x, known = history.space.fractions(numbers), history.fractions(rows)
        nearest = (np.square(known).sum(axis=1) - 2 * x @ known.T).argmin(axis=1)
        return np.flatnonzero(history["status"][rows[nearest]] == DONE)


def _by_regression(history: History) -> tuple[int, float, float]:
    """Return the best of the feasible trials by a regression, its loss, and a standard error.

    Where the trials state their own errors, it is the one with the least upper bound.
    """
    ids = np.flatnonzero(history["violation"] == 0)
    if not len(ids):
        assert history.best is not None
        return history.best, float(history["loss"][history.best]), np.nan
    if np.isfinite(stds := stated_objective_stds(history, ids[-_MOST_CANDIDATES:], 0)).all():
        best = int((history["loss"][ids[-_MOST_CANDIDATES:]] + 2 * stds).argmin())
        row = int(ids[-_MOST_CANDIDATES:][best])
        return row, float(history["loss"][row]), float(stds[best])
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


def _last_repeats(history: History) -> Ints:
    """Return the repeats that end a run and are at one point."""
    others = np.flatnonzero(history["kind"] != "repeat")
    rows = np.arange(others[-1] + 1 if len(others) else 0, history.count)
    numbers = history["numbers"][rows]
    same: Ints = rows[(numbers == numbers[-1:]).all(axis=1)]
    return same
