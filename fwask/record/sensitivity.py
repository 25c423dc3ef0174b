"""How a quantity depends on each parameter: over the whole space, or else near the answer."""

from functools import cached_property

import numpy as np

from fwask._data import Floats
from fwask.models.linalg import single_blas_thread
from fwask.models.sensitivity import explained_in_gaps, explained_over_space, total_indices
from fwask.outputs import rounded
from fwask.record.prediction import Surrogate
from fwask.record.wording import listed

_SMALL = 0.01  # As a share.
_SAMPLES, _FEWER_SAMPLES, _MANY_PARAMETERS = 2048, 512, 20
_SAMPLED = (
    "added",
    "given",
    "initial",
    "random",
    "sample",
)  # Kinds of trials that no search has steered.
_MOST_SAMPLED = 20_000
_EFFECT_STEPS, _EFFECT_SAMPLES = 11, 64
_NEARBY = 0.1  # As a fraction of a range.

# Either is enough to trust the shares; `benchmarks.answers --only importance` measures them.
_SURE = 0.9  # The share of the variation that the model is sure of, all over the space.
_ISOLATED = 5  # Trials a parameter that stand alone,
_VALIDATED = 0.6  # and the share of their variation that the others explain.
_LEAST_TRIALS, _ADVISED = 10, 10  # The second is for each parameter.


class Sensitivity:
    """A sensitivity analysis of one number, by a model of the trials.

    ``answer`` is the trial round which the local sensitivity is taken.
    """

    def __init__(self, model: Surrogate, answer: int | None) -> None:
        self.model, self._answer, self._space = model, answer, model.history.space
        self._free = self._space.box.side > 0

    @cached_property
    def doubt(self) -> str | None:
        """The reason why the `shares` are unreliable, or None if they can be trusted."""
        if self.model.obstacle is not None:
            return self.model.obstacle
        if self._is_constant:
            return "the trials all have the same value"
        if self._is_complete:
            return None
        isolated, validated = self._validation
        if isolated >= max(_ISOLATED * self._free.sum(), _LEAST_TRIALS):
            if max(validated, self._sureness) >= _VALIDATED:
                return None
            return f"the model is too poor; it explains {validated:.0%} of the variation"
        if len(self.model.predictor.whole.targets) >= _LEAST_TRIALS and self._sureness >= _SURE:
            return None
        return "the trials do not cover the space"

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each parameter's total Sobol index, the greatest first."""
        shares = np.zeros(len(self._free))
        if not self._is_constant:
            whole = self.model.predictor.whole
            with single_blas_thread():
                shares = total_indices(
                    lambda it: whole.normalized(self.model.cube(it)), *self._samples
                )
        pairs = zip(self._space.parameters, shares.tolist(), strict=True)
        return dict(sorted(pairs, key=lambda pair: -pair[1]))

    @cached_property
    def nearby(self) -> dict[str, tuple[float, float]]:
        """Each active parameter's effect near the answer, with its standard deviation.

        The effect is the greatest change as it alone moves by up to a tenth of its range, or to
        another level if that is further. The greatest comes first.
        """
        if self.model.obstacle is not None or self._answer is None or self._is_constant:
            return {}
        space, box, found = self._space, self._space.box, {}
        centre = self.model.history["numbers"][[self._answer]]
        (middle,), (doubt,) = self.model.predict(centre)
        for i in np.flatnonzero(self._free & space.active(centre)[0]).tolist():
            step = max(_NEARBY * box.side[i], float(box.discrete[i] and not box.log[i]))
            moves = np.linspace(-1, 1, 41) * box.side[i] if box.categorical[i] else [-step, step]
            moved = space.coordinates(centre) + np.outer(moves, np.arange(box.dimension) == i)
            means, stds = self.model.predict(space.numbers_at(box.snap(box.clip(moved))))
            changes, stds = np.abs(means / 2 - middle / 2), np.hypot(stds, doubt) / 2
            most = (changes + stds).argmax()
            found[list(space.parameters)[i]] = 2 * float(changes[most]), 2 * float(stds[most])
        return dict(sorted(found.items(), key=lambda item: -item[1][0]))

    def main_effect(self, name: str) -> tuple[Floats, Floats]:
        """Return some of a parameter's numbers, and the model's mean over the others at each.

        This is the partial dependence of Friedman (2001), where the parameter is active.
        """
        space, box = self._space, self._space.box
        column = list(space.parameters).index(name)
        steps = (
            max(_EFFECT_STEPS, 2 * space.levels[name]) if box.categorical[column] else _EFFECT_STEPS
        )
        across = box.snap(box.clip(np.linspace(box.lower, box.upper, steps)))
        numbers, others = np.unique(space.numbers_at(across)[:, column]), self._samples[0]
        is_active = space.active(others)[:, column]
        others = (others[is_active] if is_active.any() else others)[:_EFFECT_SAMPLES]
        points = np.tile(others, (len(numbers), 1))
        points[:, column] = np.repeat(numbers, len(others))
        return numbers, self.model.predict(points)[0].reshape(len(numbers), -1).mean(axis=1)

    def describe(self) -> list[str]:
        """Return lines that give each parameter's share, or else what can be told without."""
        if self.doubt is not None:
            return [f"cannot tell over the whole space: {self.doubt}", *self._describe_nearby()]
        shares = self.shares.items()
        large = [f"{name} {share:.0%}" for name, share in shares if share >= _SMALL]
        small = [name for name, share in shares if share < _SMALL]
        lines = [listed(large)] if large else []
        if small:
            lines.append(f"seemingly under {_SMALL:.0%} each: {listed(small)}")
        explained = (
            0.99 if self._is_complete else min(max(self._validation[1], self._sureness), 0.99)
        )
        return [*lines, f"by a model that explains {explained:.0%} of the variation"]

    @property
    def advice(self) -> str:
        """How to get reliable shares."""
        count = _ADVISED * int(self._free.sum())
        return f"for the shares, add about {count} trials that are spread evenly, as a sample's are"

    def _describe_nearby(self) -> list[str]:
        if self.model.obstacle is not None or self._is_constant:
            return []
        nearby = self.nearby.items()
        seen = {name: it for name, it in nearby if it[0] > it[1]}
        largest = max((size for size, _ in seen.values()), default=0.0)
        small = [name for name, (size, std) in nearby if size + 2 * std < _NEARBY * largest]
        groups = {
            "near the answer, a tenth of its range changes it by": [
                f"{name} {rounded(size)} +- {rounded(std, 1)}"
                for name, (size, std) in seen.items()
                if name not in small
            ],
            "by under a tenth of the greatest": small,
            "the effect there is not known of": [
                it for it, _ in nearby if it not in (*seen, *small)
            ],
        }
        lines = [f"{words}: {listed(items)}" for words, items in groups.items() if items and seen]
        return [*lines, self.advice]

    @cached_property
    def _is_constant(self) -> bool:
        # The model halves the values against overflow, so they must differ when halved.
        return bool(self.model.values.min() / 2 == self.model.values.max() / 2)

    @cached_property
    def _is_complete(self) -> bool:
        """Whether a small space has been tried at every point, without noise."""
        size, points = self._space.size, self.model.history["numbers"][self.model.rows]
        is_small = size is not None and size <= min(len(points), _LEAST_TRIALS * 3)
        return is_small and not self.model.is_noisy and len(np.unique(points, axis=0)) == size

    @cached_property
    def _validation(self) -> tuple[int, float]:
        model, history = self.model, self.model.history
        rows = model.rows[[kind in _SAMPLED for kind in history["kind"][model.rows]]]
        sampled, spread = history.fractions(rows[:_MOST_SAMPLED]), model.cube(self._samples[0])
        with single_blas_thread():
            return explained_in_gaps(model.predictor.whole, spread, sampled)

    @cached_property
    def _sureness(self) -> float:
        with single_blas_thread():
            return explained_over_space(
                self.model.predictor.whole, self.model.cube(self._samples[0])
            )

    @cached_property
    def _samples(self) -> list[Floats]:
        """Two independent sets of points, spread evenly over the space."""
        from scipy.stats.qmc import Sobol

        space, box, count = self._space, self._space.box, int(self._free.sum())
        size = _SAMPLES if count <= _MANY_PARAMETERS else _FEWER_SAMPLES
        units = np.zeros((2, size, box.dimension))
        units[:, :, self._free] = np.split(Sobol(2 * count, seed=0).random(size), 2, axis=1)
        return [space.numbers_at(box.snap(box.clip(box.lower + box.side * it))) for it in units]
