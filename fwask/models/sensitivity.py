"""Global sensitivity analysis, on a Gaussian process that is fitted to a run's results."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.gp import GaussianProcess, fit_gp, prior_log_hyperparameters

_MAX_POINTS = 300
_MIN_DISTANCE = 0.02  # In the unit cube. A search's last steps say nothing about the whole space.
_ENOUGH_EXPLAINED = 0.8
_FIT_STEPS = 60


@dataclass(frozen=True)
class SensitivityModel:
    """A Gaussian process for ``arcsinh((value - minimum) / knee)``.

    The minimum and the knee are kept halved, so that no difference can overflow.
    """

    gp: GaussianProcess
    half_minimum: float
    half_knee: float
    explained_variance: float  # As a share, from 0 to 1.

    def normalized_mean(self, x: Floats) -> Floats:
        """Return predictions clipped to the observed values, and scaled to run from 0 to 1."""
        top = self.gp.targets.max()
        scaled: Floats = np.sinh(np.clip(self.gp.mean(x), 0, top)) / np.sinh(top)
        return scaled

    def band(self, x: Floats) -> Floats:
        """Return predictions, ``(3, n)``: two deviations below the mean, it, and two above."""
        mean, std = self.gp.predict(x)
        warped = mean + np.array([[-2], [0], [2]]) * std
        with np.errstate(over="ignore"):
            band: Floats = 2 * (self.half_minimum + self.half_knee * np.sinh(warped))
        return band


def farthest_point_sample(x: Floats, first: int) -> Ints:
    """Choose rows of ``x``, each the farthest from those before, until the rest are near one."""
    rows, gaps = [first], np.abs(x - x[first]).max(axis=1)
    while len(rows) < _MAX_POINTS and gaps.max() > _MIN_DISTANCE:
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(x - x[rows[-1]]).max(axis=1))
    return np.array(rows)


def fit_sensitivity_model(
    x: Floats, categorical: Bools, values: Floats, test_points: Floats
) -> SensitivityModel:
    """Fit a model on the values' own scale or, if that explains too little, on a compressed one.

    The values must not all be equal. The ``test_points`` are spread evenly over the space.
    """
    minimum = float(values.min() / 2)
    halves = values / 2 - minimum
    greatest, models = float(halves.max()), []
    median = max(float(np.median(halves[halves > 0])), greatest * 1e-12)
    for half_knee in (min(1e3 * greatest, 1e308), median, median / 10):
        targets = np.arcsinh(halves / half_knee)
        gp = fit_gp(x, categorical, targets, prior_log_hyperparameters(x.shape[1]), _FIT_STEPS)
        explained = _explained_variance(gp, test_points)
        models.append(SensitivityModel(gp, minimum, half_knee, explained))
        if explained >= _ENOUGH_EXPLAINED:
            break
    return max(models, key=lambda model: model.explained_variance)


def total_indices(function: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
    """Estimate each parameter's total Sobol index, from two independent samples ``(n, d)``.

    The estimator is that of Jansen (1999).
    """
    at_a = function(a)
    variance = np.var([at_a, function(b)])
    changes = [at_a - function(np.where(axis, b, a)) for axis in np.eye(a.shape[1], dtype=bool)]
    indices: Floats = np.minimum(np.mean(np.square(changes), axis=1) / (2 * variance + 1e-300), 1)
    return indices


def _explained_variance(gp: GaussianProcess, test_points: Floats) -> float:
    """Return the lesser of two estimates of the share of the variance that a model explains.

    One is by leave-one-out cross-validation. The other is by the posterior variance at the test
    points, which may be far from every result.
    """
    validated = 1 - np.mean(gp.leave_one_out_errors() ** 2) / gp.targets.var()
    mean, std = gp.predict(test_points)
    return max(float(min(validated, mean.var() / (mean.var() + np.mean(std**2)))), 0.0)
