"""Models of the limits, by which those on noisy outputs are judged by their expected values."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fwask._data import Floats, Ints
from fwask.goals.decomposition import limit_parts
from fwask.models.smoothing import mean_and_error
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.record.prediction import Surrogate, stated_stds
from fwask.trial import Outcome

SURE = 1.0  # Standard errors by which a limit must hold or be broken.

_LEAST_MODELLED = 8  # Results. With fewer, only the samples at the point itself count.
_LEAST_SAMPLES = 3  # At one point, for their mean to check the model.


class Verdict(NamedTuple):
    """What is known of one limit at one point: its expected excess, with a standard error."""

    word: Literal["holds", "broken", "unknown"]
    excess: float
    stderr: float  # NaN if there is no way to tell.


class LimitModel:
    """One limit on outputs, as smooth quantities that all have to be at most 0 on average.

    Attributes
    ----------
    place
        Its position among the goals' limits, and then among an outcome's own constraints.
    """

    def __init__(self, history: History, place: int, answer: int | None, noisy: bool) -> None:
        self._noisy = noisy
        self._history, self.place, self._answer = history, place, answer

    @cached_property
    def model(self) -> Surrogate | None:
        """The model of its quantities; None if there are too few results for one."""
        rows, values, stds = self._observed
        model = Surrogate(self._history, rows, values, stds if self._noisy else None, self._answer)
        return None if model.obstacle or len(rows) < _LEAST_MODELLED else model

    def verdict(self, row: int) -> Verdict:
        """Judge the limit at a trial's point, by the model and by the samples at that point.

        It is not said to hold against the mean of those samples, nor to be broken against it.
        """
        rows, values, stds = self._observed
        numbers = self._history["numbers"]
        here = (numbers[rows] == numbers[row]).all(axis=1)
        # The search gives each case one seed, so only the repeats show all of the noise.
        repeats = here & (self._history["kind"][rows] == "repeat")
        by_repeats = bool(self._history.goals.cases) and repeats.sum() >= _LEAST_SAMPLES
        here = repeats if by_repeats else here
        sampled, errors = mean_and_error(values[here], stds[here])
        means = sampled
        if self.model is not None and not by_repeats:
            (modelled,), (doubts,) = self.model.predict(numbers[[row]])
            is_checked = here.sum() >= _LEAST_SAMPLES
            exact = (errors == 0) & (here.sum() > 1 or stds[here][0] == 0)
            refuted = is_checked & (np.abs(sampled - modelled) > 2 * np.hypot(errors, doubts))
            means, errors = np.where(exact | refuted, [sampled, errors], [modelled, doubts])
            sampled = sampled if is_checked else means
        worst = int(np.nan_to_num(means + SURE * errors, nan=np.inf).argmax())
        if means[worst] + SURE * errors[worst] <= 0 and sampled.max() <= 0:
            return Verdict("holds", float(means[worst]), float(errors[worst]))
        least = int(np.nan_to_num(means - SURE * errors, nan=-np.inf).argmax())
        if means[least] - SURE * errors[least] > 0 and sampled[least] > 0:
            return Verdict("broken", float(means[least]), float(errors[least]))
        return Verdict("unknown", float(means[worst]), float(errors[worst]))

    @cached_property
    def noise(self) -> Floats:
        """The standard deviation of one sample of each quantity, near the answer."""
        assert self.model is not None
        rows, values, _ = self._observed
        x = self._history.fractions(rows)
        centre = (
            x[-1] if self._answer is None else self._history.fractions(np.array([self._answer]))
        )
        near = (
            np.square(x - centre)
            .sum(axis=1)
            .argsort(kind="stable")[: max(len(x) // 3, _LEAST_MODELLED)]
        )
        misses = values[near] - self.model.predict(self._history["numbers"][rows[near]])[0]
        noise: Floats = np.sqrt(np.square(misses).mean(axis=0))
        return noise

    @cached_property
    def _observed(self) -> tuple[Ints, Floats, Floats]:
        """The successful trials, their quantities ``(n, m)``, and their stated standard errors."""
        history = self._history
        rows = np.flatnonzero((history["status"] == DONE) & (history["violation"] < np.inf))
        found = [self._quantities(row, history.as_returned(row)) for row in rows.tolist()]
        if len({len(it) for it in found}) > 1:
            found = [it.max(keepdims=True) for it in found]
        return rows, np.clip(found, -1e150, 1e150), stated_stds(history, rows, self._quantities)

    def _quantities(self, row: int, returned: Outcome) -> Floats:
        goals = self._history.goals
        if (own := self.place - len(goals.limits)) >= 0:  # One that is not reported holds.
            return np.array(returned.constraints[own : own + 1] or [0.0])
        return np.hstack(limit_parts(goals, self._history.point(row), returned, self.place))


def limit_models(history: History, answer: int | None, noisy: bool) -> list[LimitModel]:
    """Return the limits that depend on outputs, and the constraints that outcomes give."""
    goals = history.goals
    named = [i for i, it in enumerate(goals.limits) if not all(map(goals.knows, it.names))]
    done = (it for row, it in history.outcomes.items() if history["status"][row] == DONE)
    count = max((len(it.constraints) for it in done), default=0) if history.has_constraints else 0
    return [
        LimitModel(history, it, answer, noisy) for it in (*named, *range(len(goals.limits), count))
    ]
