"""How an objective depends on each parameter, by a model of the whole space."""

from functools import cached_property

import numpy as np

from fwask._data import Floats, Ints
from fwask.models.linalg import single_blas_thread
from fwask.models.sensitivity import (
    SensitivityModel,
    farthest_point_sample,
    fit_sensitivity_model,
    total_indices,
)
from fwask.record.front import losses_of
from fwask.record.history import History
from fwask.record.wording import listed

_MOST_PARAMETERS = 200
_SMALL = 0.01  # As a share.

_MOST_CONSIDERED = 3000  # Trials, of which the model takes those that are farthest apart.
_SAMPLES, _FEWER_SAMPLES, _MANY_PARAMETERS = 2048, 512, 20
_LEAST_TRIALS, _LEAST_EXPLAINED = 10, 0.5


class Sensitivity:
    """A global sensitivity analysis of one objective, by a model fitted to the trials.

    ``obstacle`` says why no model can be fitted, or is None.
    """

    def __init__(self, history: History, objective: int) -> None:
        self._space, self._sign = history.space, history.goals.signs[objective]
        self._free = history.space.box.side > 0
        self.obstacle: str | None = None
        rows = np.flatnonzero(history["violation"] < np.inf)
        if self._free.sum() > _MOST_PARAMETERS:
            self.obstacle = f"there are more than {_MOST_PARAMETERS} parameters to model"
        elif len(rows) < 2 or not self._free.any():
            self.obstacle = "too few trials have succeeded"
        else:
            self._x, self._losses = _chosen(history, rows, losses_of(history, rows)[:, objective])

    @cached_property
    def doubt(self) -> str | None:
        """The reason why the model is unreliable, or None if it can be trusted."""
        if self.obstacle is not None:
            return self.obstacle
        if len(self._x) < min(_LEAST_TRIALS, self._space.size or _LEAST_TRIALS):
            return "too few distinct trials have succeeded"
        if self._model is None:
            return "the trials all have the same value"
        if self.explained_variance < _LEAST_EXPLAINED:
            return (
                f"the model is too poor; it explains {self.explained_variance:.0%} of the variation"
            )
        return None

    @property
    def explained_variance(self) -> float:
        """The share of the variation that the model explains."""
        return self._model.explained_variance if self._model else 0.0

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each parameter's total Sobol index, the greatest first."""
        shares = np.zeros(len(self._free))
        if model := self._model:
            with single_blas_thread():
                shares = total_indices(
                    lambda it: model.normalized_mean(self._cube(it)), *self._samples
                )
        pairs = zip(self._space.parameters, shares.tolist(), strict=True)
        return dict(sorted(pairs, key=lambda pair: -pair[1]))

    def describe(self) -> list[str]:
        """Return lines that give each parameter's share, or say why that cannot be told."""
        if self.doubt is not None:
            return [f"cannot tell: {self.doubt}"]
        shares = self.shares.items()
        large = [f"{name} {share:.0%}" for name, share in shares if share >= _SMALL]
        small = [name for name, share in shares if share < _SMALL]
        lines = [listed(large)] if large else []
        if small:
            lines.append(f"under {_SMALL:.0%} each: {listed(small)}")
        return [
            *lines,
            f"by a model that explains {min(self.explained_variance, 0.99):.0%} of the variation",
        ]

    def band(self, numbers: Floats) -> Floats:
        """Predict the objective at ``n`` points, with its uncertainty, shape ``(3, n)``.

        The middle row is the prediction; the others are two standard deviations to either side.
        """
        assert self._model is not None
        with single_blas_thread():
            band: Floats = self._sign * self._model.band(self._cube(numbers))
        return band

    @cached_property
    def _model(self) -> SensitivityModel | None:
        # The model halves the losses against overflow, so they must differ when halved.
        if self._losses.min() / 2 == self._losses.max() / 2:
            return None
        categorical = self._space.box.categorical[self._free]
        with single_blas_thread():
            return fit_sensitivity_model(
                self._x, categorical, self._losses, self._cube(self._samples[0])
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

    def _cube(self, numbers: Floats) -> Floats:
        return self._space.fractions(self._space.tidy(numbers))


def _chosen(history: History, rows: Ints, losses: Floats) -> tuple[Floats, Floats]:
    """Return a well-spread subset of the points, with their losses, to fit the model to.

    A long run is first thinned in favour of its early trials, which are the most spread out.
    """
    places = np.arange(len(rows))
    if len(rows) > _MOST_CONSIDERED:
        early = np.geomspace(1, len(rows), _MOST_CONSIDERED).astype(int) - 1
        places = np.union1d(early, losses.argmin())
    x, losses = history.fractions(rows[places]), losses[places]
    kept = farthest_point_sample(x, int(losses.argmin()))
    return x[kept], losses[kept]
