"""A Gaussian process over the unit cube, with automatic relevance determination.

The kernel is Matern 5/2 with a length scale for each parameter; two different categories are a
distance 1 apart. An optional linear kernel extrapolates a trend to the bounds, where the Matern
kernel alone would revert to the mean. The constant mean and the signal variance are at their
maximum-likelihood values, and the other hyperparameters at the mode of their posterior under
log-normal priors (Rasmussen and Williams, 2006, chapters 2 and 5).

``log_hyperparameters`` is always a vector of ``d + 2`` logarithms: those of the length scales, of
the linear kernel's variance and of the noise variance. Both variances are relative to the signal's.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.linalg import inverse_cholesky

# The median of each prior, and the standard deviation of its logarithm. `benchmarks.tune` set them.
LENGTH_SCALE, LENGTH_SCALE_STD = 0.35, 1.2  # The median is multiplied by the square root of d.
LINEAR_VARIANCE, NOISE_VARIANCE, VARIANCE_STD = 0.25, 1e-3, 2.4

# The bounds on the logarithms.
_LENGTH_BOUNDS, _LINEAR_BOUNDS, _NOISE_BOUNDS = (-5.0, 7.0), (-9.0, 7.0), (-16.0, 3.0)
_LINEAR_OFF = (-40.0, -40.0)


def prior_log_hyperparameters(d: int) -> Floats:
    """Return the log-hyperparameters at the mode of their prior, for ``d`` parameters."""
    return np.log([*[LENGTH_SCALE * math.sqrt(d)] * d, LINEAR_VARIANCE, NOISE_VARIANCE])


def length_scales_of(log_hyperparameters: Floats) -> Floats:
    """Return the ``d`` length scales in a vector of log-hyperparameters."""
    return np.exp(log_hyperparameters[:-2])


class Encoding:
    """Features in which the kernel's distance is Euclidean: one-hot, for the categories in ``x``.

    Attributes
    ----------
    parameter_of
        For each feature, the index of the parameter that it comes from.
    """

    def __init__(self, x: Floats, categorical: Bools) -> None:
        pairs = [(i, it) for i in np.flatnonzero(categorical) for it in set(x[:, i].tolist())]
        columns, self._levels = np.reshape(sorted(pairs), (-1, 2)).T
        self._columns, self._categorical = columns.astype(np.int64), categorical
        self.parameter_of: Ints = np.append(np.flatnonzero(~categorical), self._columns)

    def __call__(self, x: Floats) -> Floats:
        one_hot = (x[:, self._columns] == self._levels) * math.sqrt(0.5)
        return np.hstack([x[:, ~self._categorical] - 0.5, one_hot])

    def squared_norms(self, features: Floats, log_hyperparameters: Floats) -> Floats:
        """Return squared distances from the cube's centre, in length scales, for any category."""
        weights, ordered = np.exp(-2 * log_hyperparameters[:-2]), ~self._categorical
        norms: Floats = features[:, : ordered.sum()] ** 2 @ weights[ordered]
        norms += weights[~ordered].sum() / 2
        return norms

    def compare(self, a: Floats, b: Floats, log_hyperparameters: Floats) -> tuple[Floats, Floats]:
        """Return the squared distances and inner products of two sets of features.

        Both are in length scales, and of shape ``(len(a), len(b))``.
        """
        products = (a * np.exp(-2 * log_hyperparameters[self.parameter_of])) @ b.T
        squares = -2 * products
        squares += self.squared_norms(a, log_hyperparameters)[:, None]
        squares += self.squared_norms(b, log_hyperparameters)
        return np.abs(squares, out=squares), products


class _Solution(NamedTuple):
    inverse_factor: Floats  # Of the kernel matrix K.
    alpha: Floats  # inv(K) @ (targets - constant_mean)
    constant_mean: float
    signal_variance: float


@dataclass(frozen=True)
class GaussianProcess:
    """The posterior, given ``targets``, ``(n,)``, at the points ``x``, ``(n, d)``."""

    x: Floats
    categorical: Bools
    targets: Floats
    log_hyperparameters: Floats
    fixed_moments: tuple[float, float | None] | None = None  # The constant mean, signal variance.
    believed: int = 0  # So many of the last targets are predictions, and carry no noise.
    noise_weights: Floats | None = None  # Each target's noise variance, relative to the fitted one.

    @property
    def constant_mean(self) -> float:
        """The mean to which predictions revert, far from the data."""
        return self._solution.constant_mean

    @property
    def moments(self) -> tuple[float, float]:
        """The constant mean and the signal variance."""
        return self._solution[2:]

    def mean(self, x: Floats) -> Floats:
        """Return the posterior mean at each of the points ``x``."""
        return self.constant_mean + self._covariance(self._encoding(x)) @ self._solution.alpha

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and standard deviation at each of the points ``x``."""
        inverse_factor, alpha, constant, variance = self._solution
        features = self._encoding(x)
        covariance = self._covariance(features)
        whitened = covariance @ inverse_factor.T
        norms = self._encoding.squared_norms(features, self.log_hyperparameters)
        prior = 1 + math.exp(self.log_hyperparameters[-2]) * norms
        unexplained = np.maximum(prior - np.einsum("ij,ij->i", whitened, whitened), 1e-14)
        return constant + covariance @ alpha, np.sqrt(variance * unexplained)

    def predict_columns(
        self, x: Floats, targets: Floats, with_noise: bool
    ) -> tuple[Floats, Floats]:
        """Return the means and deviations, ``(q, m)``, of other ``targets``, ``(n, m)``.

        Each column has this kernel, and its own constant mean and signal variance. The deviations
        include the error of that constant and, ``with_noise``, the noise of a new result.
        """
        inverse_factor = self._solution.inverse_factor
        ones, constants, whitened = self._whitened(targets)
        features = self._encoding(x)
        shared = self._covariance(features) @ inverse_factor.T
        linear, noise = np.exp(self.log_hyperparameters[-2:])
        prior = 1 + linear * self._encoding.squared_norms(features, self.log_hyperparameters)
        unexplained = np.maximum(prior - np.square(shared).sum(axis=1), 1e-14) + noise * with_noise
        unexplained += (1 - shared @ ones) ** 2 / (ones @ ones + 1e-300)
        variances = np.outer(unexplained, np.square(whitened).mean(axis=0))
        return constants + shared @ whitened, np.sqrt(variances)

    def leave_one_out_scores(self, targets: Floats) -> Floats:
        """Return the leave-one-out errors of ``targets``, ``(n, m)``, in standard deviations."""
        inverse_factor, whitened = self._solution.inverse_factor, self._whitened(targets)[2]
        scales = np.outer(np.square(inverse_factor).sum(axis=0), np.square(whitened).mean(axis=0))
        scores: Floats = inverse_factor.T @ whitened / np.sqrt(scales + 1e-300)
        return scores

    @property
    def negative_log_likelihood(self) -> float:
        """The negative logarithm of the marginal likelihood, up to a constant."""
        inverse_factor, _, _, variance = self._solution
        volume = np.log(inverse_factor.diagonal() + 1e-300).sum()
        return float(len(self.x) / 2 * math.log(variance) - volume)

    def _whitened(self, targets: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a whitened constant, each column's constant mean, and the whitened rest."""
        inverse_factor = self._solution.inverse_factor
        ones, whitened = inverse_factor.sum(axis=1), inverse_factor @ (targets - targets[0])
        constants = ones @ whitened / (ones @ ones + 1e-300)
        return ones, targets[0] + constants, whitened - np.outer(ones, constants)

    def leave_one_out_errors(self) -> Floats:
        """Return each target less its prediction from the others (Rasmussen and Williams, 5.12)."""
        inverse_factor, alpha, _, _ = self._solution
        errors: Floats = alpha / np.square(inverse_factor).sum(axis=0)
        return errors

    def with_pending(self, x: Floats) -> "GaussianProcess":
        """Condition on pending points as if each had turned out equal to its posterior mean.

        This is the kriging believer of Ginsbourger, Le Riche and Carraro (2010).
        """
        if not len(x):
            return self
        return GaussianProcess(
            np.concatenate([self.x, x]),
            self.categorical,
            np.append(self.targets, self.mean(x)),
            self.log_hyperparameters,
            self.moments,
            self.believed + len(x),
        )

    @cached_property
    def _encoding(self) -> Encoding:
        return Encoding(self.x, self.categorical)

    @cached_property
    def _features(self) -> Floats:
        return self._encoding(self.x)

    @cached_property
    def _solution(self) -> _Solution:
        kernel = self._covariance(self._features)
        noise = np.full(len(kernel), math.exp(self.log_hyperparameters[-1]))
        if self.noise_weights is not None:
            noise *= self.noise_weights
        noise[len(noise) - self.believed :] = 1e-6
        return _solve(kernel, noise, self.targets, self.fixed_moments)

    def _covariance(self, features: Floats) -> Floats:
        """Return the kernel between these features and the training set's."""
        log_hyperparameters = self.log_hyperparameters
        squares, products = self._encoding.compare(features, self._features, log_hyperparameters)
        products *= math.exp(log_hyperparameters[-2])
        products += _matern(squares)[0]
        return products


def fit_gp(
    x: Floats,
    categorical: Bools,
    targets: Floats,
    start: Floats,
    steps: int,
    linear: bool = False,
    noise_weights: Floats | None = None,
    log_noise: float | None = None,
    constant_mean: float | None = None,
) -> GaussianProcess:
    """Fit a Gaussian process by maximizing the posterior of its hyperparameters with L-BFGS-B.

    Parameters
    ----------
    x : (n, d)
        The points, in the unit cube.
    categorical : (d,)
        Which coordinates are categories.
    targets : (n,)
    start : (d + 2,)
        The log-hyperparameters to start from.
    steps
        The most evaluations of the posterior. With 0, ``start`` is kept.
    linear
        Whether to add the linear kernel.
    noise_weights : (n,)
        Each target's noise variance relative to the others', if they differ.
    log_noise
        The mode of the prior of the noise variance's logarithm, in place of the usual one.
    constant_mean
        The mean to which predictions revert, in place of its maximum-likelihood value.
    """
    from scipy.linalg import lapack
    from scipy.optimize import fmin_l_bfgs_b

    (n, d), encoding = x.shape, Encoding(x, categorical)
    features = encoding(x)
    prior_stds = np.array([*[LENGTH_SCALE_STD] * d, VARIANCE_STD, VARIANCE_STD])
    linear_bounds = _LINEAR_BOUNDS if linear else _LINEAR_OFF
    best, prior_mode = (
        np.r_[it[:-2], np.clip(it[-2], *linear_bounds), it[-1]]
        for it in (start, prior_log_hyperparameters(d))
    )

    prior_mode[-1] = prior_mode[-1] if log_noise is None else log_noise
    moments = None if constant_mean is None else (constant_mean, None)
    relative = np.ones(n) if noise_weights is None else noise_weights

    def negative_log_posterior(theta: Floats) -> tuple[float, Floats]:
        squares, products = encoding.compare(features, features, theta)
        kernel, derivative = _matern(squares, with_derivative=True)
        linear_variance, noise = np.exp(theta[-2:])
        kernel += linear_variance * products
        inverse_factor, alpha, _, variance = _solve(kernel, noise * relative, targets, moments)
        # Each partial derivative is trace(w @ dK) / 2 (Rasmussen and Williams, 5.9).
        triangle = lapack.dlauum(inverse_factor, lower=1)[0]  # The lower half of inv(K).
        w = triangle + triangle.T - np.diag(triangle.diagonal()) - np.outer(alpha, alpha / variance)
        derivative *= w
        of_matern = derivative.sum(axis=1) @ features**2
        of_matern -= np.einsum("ij,ij->j", features, derivative @ features)
        weights = np.exp(-2 * theta[encoding.parameter_of])
        of_linear = linear_variance * weights * np.einsum("ij,ij->j", features, w @ features)
        by_length = np.bincount(encoding.parameter_of, weights * of_matern - of_linear, d)
        gradient = np.append(
            by_length, [of_linear.sum() / 2, noise * (w.diagonal() * relative).sum() / 2]
        )
        value = n / 2 * math.log(variance) - np.log(inverse_factor.diagonal() + 1e-300).sum()
        z = (theta - prior_mode) / prior_stds
        return value + z @ z / 2, gradient + z / prior_stds

    if steps and np.ptp(targets) > 0:
        bounds = [*[_LENGTH_BOUNDS] * d, linear_bounds, _NOISE_BOUNDS]
        best = fmin_l_bfgs_b(
            negative_log_posterior, best, bounds=bounds, maxfun=steps, factr=1e12, pgtol=0.02
        )[0]
    return GaussianProcess(x, categorical, targets, best, moments, noise_weights=noise_weights)


def _matern(squares: Floats, with_derivative: bool = False) -> tuple[Floats, Floats]:
    """Turn squared distances into the Matern 5/2 kernel, in place.

    With ``with_derivative``, the second result is -2 times the kernel's derivative with respect to
    the squared distance.
    """
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    r += 1
    squares *= 5 / 3
    squares += r
    squares *= decay
    return squares, 5 / 3 * r * decay if with_derivative else r


def _solve(
    kernel: Floats,
    noise: Floats,
    targets: Floats,
    moments: tuple[float, float | None] | None = None,
) -> _Solution:
    """Factor the kernel plus noise. Moments that are not given get their likeliest values."""
    kernel.flat[:: len(kernel) + 1] += noise
    inverse_factor = inverse_cholesky(kernel, np.ones(len(kernel)))
    ones, whitened = inverse_factor.sum(axis=1), inverse_factor @ targets
    constant = moments[0] if moments else float(ones @ whitened / (ones @ ones + 1e-300))
    whitened -= constant * ones
    variance = (moments and moments[1]) or max(float(whitened @ whitened) / len(targets), 1e-12)
    return _Solution(inverse_factor, whitened @ inverse_factor, constant, variance)
