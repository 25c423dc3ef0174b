"""Predictions with calibrated deviations, from results that cluster round one point.

One stationary Gaussian process cannot serve both the whole space and the last digits at the answer.
So there is one for the whole space, fitted to results that lie well apart, and one for each of some
ever smaller neighbourhoods of the answer. A point is predicted by whichever is surest of it.
A neighbourhood's results often lie along the search's path, and say little across it. So its
model's deviation includes its disagreement with the larger models.

A fitted process is too sure of itself, above all with few results for many length scales. Its
deviations are widened by the errors of leave-one-out cross-validation (Rasmussen and Williams,
2006, section 5.4.2), and by a factor for the number of hyperparameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.gp import GaussianProcess, fit_gp, prior_log_hyperparameters

# `benchmarks.answers --only predictions` measures the effect of these.
_WIDENING, _FOR_FEW = 1.15, 2.0  # The factor is the first times 1 + the second * (d + 2) / n.
_SHRINKING = 0.25  # Each neighbourhood's radius over that of the one before.
_MOST_NEIGHBOURHOODS = 5

_MOST_POINTS, _MOST_NEARBY = 300, 120
_APART = 0.02  # In a model's own unit cube. Results that are closer say nothing more at its scale.
_FIT_STEPS = 50
_NOISY_VARIANCE = 0.05  # The prior's median in a noisy run, relative to the signal's variance.


@dataclass(frozen=True)
class Observed:
    """Results to predict from.

    Attributes
    ----------
    x : (n, d)
        In the unit cube.
    values : (n, m)
    variances : (n,)
        The noise in each, where it is known, and else NaN; None if there is no noise.
    """

    x: Floats
    categorical: Bools
    values: Floats
    variances: Floats | None = None

    def __getitem__(self, rows: Ints) -> "Observed":
        variances = None if self.variances is None else self.variances[rows]
        return Observed(self.x[rows], self.categorical, self.values[rows], variances)


@dataclass(frozen=True)
class Warp:
    """The transformation ``arcsinh((value - origin) / knee)``, which compresses a long tail.

    The origin and the knee are kept halved, so that no difference can overflow. A huge knee makes
    it linear.
    """

    half_origin: Floats
    half_knee: Floats

    def __call__(self, values: Floats) -> Floats:
        return np.arcsinh((values / 2 - self.half_origin) / self.half_knee)

    def invert(self, targets: Floats) -> Floats:
        with np.errstate(over="ignore"):
            values: Floats = 2 * (self.half_origin + self.half_knee * np.sinh(targets))
        return values


@dataclass(frozen=True)
class ScaleModel:
    """A Gaussian process for the results within ``radius`` of a ``centre`` in each parameter."""

    gp: GaussianProcess
    warp: Warp
    targets: Floats  # (n, m): the warped values.
    centre: Floats
    radius: float
    is_noisy: bool

    def covers(self, x: Floats) -> Bools:
        """Return whether the points lie in the model's region."""
        return _distances(x, self.centre, self.gp.categorical) <= self.radius

    def warped(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the means and the calibrated deviations of the warped values, each ``(q, m)``."""
        cube = _zoom(x, self.centre, self.radius, self.gp.categorical)
        means, stds = self.gp.predict_columns(cube, self.targets, with_noise=not self.is_noisy)
        return means, stds * self._widening

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the values' medians, and deviations of which two reach either end of the band."""
        means, stds = self.warped(x)
        low, middle, high = (self.warp.invert(means + it * stds) for it in (-2, 0, 2))
        with np.errstate(invalid="ignore"):
            return middle, np.nan_to_num(
                np.maximum(high / 2 - middle / 2, middle / 2 - low / 2), nan=np.inf, posinf=np.inf
            )

    def normalized(self, x: Floats) -> Floats:
        """Return the predictions of one number by the model of the whole space, `on_own_scale`."""
        return self.on_own_scale(self.gp.mean(x))

    def on_own_scale(self, warped: Floats) -> Floats:
        """Undo the warping but for a factor and a shift, after clipping to what was observed."""
        ends = self.targets.min(), self.targets.max()
        scaled: Floats = np.sinh(np.clip(warped, *ends)) / (np.ptp(np.sinh(ends)) + 1e-300)
        return scaled

    @cached_property
    def _widening(self) -> Floats:
        n, d = self.gp.x.shape
        scores = np.sqrt(np.square(self.gp.leave_one_out_scores(self.targets)).mean(axis=0))
        factor = 1 + _FOR_FEW * (d + 2) / n
        widening: Floats = np.maximum(scores, 1) * factor * (1 if self.is_noisy else _WIDENING)
        return widening


class Predictor:
    """A model of some values over the whole space, and at ever smaller scales round one result."""

    def __init__(self, observed: Observed, centre: int) -> None:
        self._observed, self._centre = observed, centre

    @cached_property
    def whole(self) -> ScaleModel:
        """The model of the whole space."""
        observed, d = self._observed, self._observed.x.shape[1]
        return _fit(observed, self._centre, np.full(d, 0.5), np.inf, _MOST_POINTS)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the means and the standard deviations at some points, each ``(q, m)``."""
        means, stds = self.whole.predict(x)
        for model in self._neighbourhoods:
            if (rows := np.flatnonzero(model.covers(x))).size:
                near_means, near_stds = model.predict(x[rows])
                with np.errstate(over="ignore", invalid="ignore"):
                    near_stds = np.hypot(near_stds, near_means - means[rows])
                surer = near_stds < stds[rows]
                means[rows] = np.where(surer, near_means, means[rows])
                stds[rows] = np.where(surer, near_stds, stds[rows])
        return means, stds

    @cached_property
    def _neighbourhoods(self) -> list[ScaleModel]:
        observed, models = self._observed, list[ScaleModel]()
        centre, (n, d) = observed.x[self._centre], observed.x.shape
        distances = _distances(observed.x, centre, observed.categorical)
        least = max(d + 3, 6) if observed.variances is None else max(3 * d + 3, 15)
        radius, count = _SHRINKING, n
        while len(rows := np.flatnonzero(distances <= radius)) >= least and radius > 1e-7:
            if len(models) == _MOST_NEIGHBOURHOODS or not np.ptp(observed.x[rows], axis=0).any():
                break
            if len(rows) < count:
                first = int(np.searchsorted(rows, self._centre))
                model = _fit(observed[rows], first, centre, radius, _MOST_NEARBY)
                models += [model] if len(model.targets) >= least else []
            radius, count = radius * _SHRINKING, len(rows)
        return models


def _fit(observed: Observed, first: int, centre: Floats, radius: float, most: int) -> ScaleModel:
    """Fit a model to results that lie well apart, under the likeliest of some warpings."""
    categorical, is_noisy = observed.categorical, observed.variances is not None
    cube = _zoom(observed.x, centre, radius, categorical)
    rows = _farthest_points(cube, first, most, -1 if is_noisy else _APART)
    cube, observed = cube[rows], observed[rows]
    start = prior_log_hyperparameters(cube.shape[1])
    start[-1] = np.log(_NOISY_VARIANCE) if is_noisy else start[-1]
    best: tuple[float, ScaleModel] | None = None
    for warp in _warps(observed.values, is_noisy):
        targets = warp(observed.values)
        leading = _leading_component(targets)
        noise = _noise_weights(observed.variances)
        gp = fit_gp(cube, categorical, leading, start, _FIT_STEPS, True, noise, start[-1])
        # The likelihood of the values themselves has the warping's Jacobian in it.
        cost = (
            gp.negative_log_likelihood + (np.log(np.cosh(targets)) + np.log(warp.half_knee)).sum()
        )
        if best is None or cost < best[0]:
            best = cost, ScaleModel(gp, warp, targets, centre, radius, is_noisy)
    assert best is not None
    return best[1]


def _warps(values: Floats, is_noisy: bool) -> list[Warp]:
    """Return the identity and, for one number without noise, two compressions of its long tail."""
    halves = values / 2
    low, median, high = np.quantile(halves, [0, 0.5, 1], axis=0, method="nearest")
    extent = np.maximum(high - low, np.maximum(1e-13 * np.abs(median), 1e-300))
    warps = [Warp(low, np.minimum(extent, 1e306) * 100)]
    if values.shape[1] == 1 and not is_noisy and len(values) > 4:
        origin = low if median - low < high - median else high
        knee = np.maximum(np.abs(median - origin), 1e-12 * extent) + 1e-300
        warps += [Warp(origin, np.minimum(knee, 1e307) * it) for it in (2, 0.3)]
    return warps


def _leading_component(targets: Floats) -> Floats:
    """Return the one column that the hyperparameters are fitted to, which stands for all."""
    if targets.shape[1] == 1:
        return targets[:, 0]
    left, sizes, _ = np.linalg.svd(targets - targets.mean(axis=0), full_matrices=False)
    leading: Floats = left[:, :3] @ sizes[:3]
    return leading


def _noise_weights(variances: Floats | None) -> Floats | None:
    """Return each result's noise relative to the others'; an unknown one is taken as typical."""
    if variances is None or not (known := variances[np.isfinite(variances) & (variances > 0)]).size:
        return None
    typical = np.median(known)
    return np.clip(np.nan_to_num(variances / typical, nan=1.0), 1e-4, 1e8)


def _farthest_points(x: Floats, first: int, most: int, apart: float) -> Ints:
    """Choose rows of ``x``, each the farthest from those before, until the rest are near one."""
    rows, gaps = [first], np.abs(x - x[first]).max(axis=1)
    gaps[first] = -np.inf
    while len(rows) < most and gaps.max() > apart:
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(x - x[rows[-1]]).max(axis=1))
        gaps[rows[-1]] = -np.inf
    return np.array(rows)


def _distances(x: Floats, centre: Floats, categorical: Bools) -> Floats:
    """Return the largest difference in any parameter; it is 1 between two categories."""
    distances: Floats = np.where(categorical, x != centre, np.abs(x - centre)).max(axis=1)
    return distances


def _zoom(x: Floats, centre: Floats, radius: float, categorical: Bools) -> Floats:
    """Map a neighbourhood onto the unit cube. The whole space has an infinite radius."""
    return x if radius == np.inf else np.where(categorical, x, 0.5 + (x - centre) / (2 * radius))
