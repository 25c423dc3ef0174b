"""A Gaussian process over the whole unit cube, with a length for each parameter.

The kernel is Matern 5/2, and two different choices are a distance 1 apart. The mean and the
variance are their likeliest; the lengths and the noise are the mode of their posterior.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.algebra import whitener_of

LENGTH, LENGTH_DOUBT = 0.35, 1.2  # Times the root of d; the deviation of its logarithm.
NOISE, NOISE_DOUBT = 1e-3, 2.5  # As a share of the variance.
_LOG_LENGTHS, _LOG_NOISES = (-5.0, 7.0), (-16.0, 3.0)


def first_logs(d: int) -> Floats:
    """The logarithms of the lengths and of the noise, before any result."""
    return np.log([*[LENGTH * math.sqrt(d)] * d, NOISE])


class Features:
    """Coordinates in which distance is Euclidean: each choice that was seen gets an axis."""

    def __init__(self, x: Floats, categorical: Bools) -> None:
        pairs = [(i, it) for i in np.flatnonzero(categorical) for it in set(x[:, i].tolist())]
        columns, self._levels = np.reshape(sorted(pairs), (-1, 2)).T
        self._columns, self._categorical = columns.astype(np.int64), categorical
        self.owners: Ints = np.append(np.flatnonzero(~categorical), self._columns)

    def __call__(self, x: Floats) -> Floats:
        chosen = (x[:, self._columns] == self._levels) * math.sqrt(0.5)
        return np.hstack([x[:, ~self._categorical] - 0.5, chosen])

    def squares(self, a: Floats, b: Floats, logs: Floats) -> Floats:
        """Between two sets of features, in lengths."""
        weights = np.exp(-2 * logs[:-1])
        smooth, ordered = (~self._categorical).sum(), weights[~self._categorical]
        squares: Floats = (a * (-2 * weights[self.owners])) @ b.T
        squares += (a[:, :smooth] ** 2 @ ordered + weights[self._categorical].sum())[:, None]
        squares += b[:, :smooth] ** 2 @ ordered
        return np.abs(squares, out=squares)


@dataclass(frozen=True)
class Process:
    x: Floats
    categorical: Bools
    targets: Floats
    logs: Floats
    moments: tuple[float, float] | None = None  # The mean and the variance, if they are given.
    believed: int = 0  # The last so many results are not in yet, and will have no noise.

    @cached_property
    def features(self) -> Features:
        return Features(self.x, self.categorical)

    @cached_property
    def _known(self) -> Floats:
        return self.features(self.x)

    @cached_property
    def _solved(self) -> tuple[Floats, Floats, float, float]:
        kernel = _matern(self.features.squares(self._known, self._known, self.logs))[0]
        noise = np.full(len(kernel), math.exp(self.logs[-1]))
        noise[len(noise) - self.believed :] = 1e-6
        return _solve(kernel, noise, self.targets, self.moments)

    @property
    def level(self) -> float:
        """The mean, far from every result."""
        return self._solved[2]

    @property
    def fitted_moments(self) -> tuple[float, float]:
        return self._solved[2:]

    def mean(self, x: Floats) -> Floats:
        return self._solved[2] + self._cross(x) @ self._solved[1]

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean, and its standard deviation."""
        (whitener, alpha, level, variance), cross = self._solved, self._cross(x)
        known = cross @ whitener.T
        unexplained = np.maximum(1 - np.einsum("ij,ij->i", known, known), 1e-14)
        return level + cross @ alpha, np.sqrt(variance * unexplained)

    def misses(self) -> Floats:
        """By how much each result differs from what the others predict."""
        whitener, alpha, _, _ = self._solved
        misses: Floats = alpha / np.square(whitener).sum(axis=0)
        return misses

    def believing(self, x: Floats) -> "Process":
        """As if these points had turned out as it expects."""
        if not len(x):
            return self
        points, targets = np.concatenate([self.x, x]), np.append(self.targets, self.mean(x))
        moments, believed = self._solved[2:], self.believed + len(x)
        return Process(points, self.categorical, targets, self.logs, moments, believed)

    def _cross(self, x: Floats) -> Floats:
        return _matern(self.features.squares(self.features(x), self._known, self.logs))[0]


def fit_process(
    x: Floats, categorical: Bools, targets: Floats, logs: Floats, steps: int
) -> Process:
    """With up to so many ``steps`` of L-BFGS from these ``logs``."""
    from scipy.linalg import lapack
    from scipy.optimize import fmin_l_bfgs_b

    (n, d), features = x.shape, Features(x, categorical)
    known, centre = features(x), first_logs(d)
    doubts = np.array([*[LENGTH_DOUBT] * d, NOISE_DOUBT])

    def cost(logs: Floats) -> tuple[float, Floats]:
        kernel, slopes = _matern(features.squares(known, known, logs), slopes=True)
        noise = math.exp(logs[-1])
        whitener, alpha, _, variance = _solve(kernel, np.full(n, noise), targets)
        half = lapack.dlauum(whitener, lower=1)[0]  # One triangle of the kernel's inverse.
        pull = half + half.T - np.diag(half.diagonal()) - np.outer(alpha, alpha / variance)
        slopes *= pull
        along = slopes.sum(axis=1) @ known**2 - np.einsum("ij,ij->j", known, slopes @ known)
        by_length = np.bincount(features.owners, along, d) * np.exp(-2 * logs[:-1])
        offsets = (logs - centre) / doubts
        value = n / 2 * math.log(variance) - np.log(whitener.diagonal() + 1e-300).sum()
        gradient = np.append(by_length, noise * pull.trace() / 2) + offsets / doubts
        return value + offsets @ offsets / 2, gradient

    if steps and np.ptp(targets) > 0:
        bounds = [*[_LOG_LENGTHS] * d, _LOG_NOISES]
        logs = fmin_l_bfgs_b(cost, logs, bounds=bounds, maxfun=steps, factr=1e12, pgtol=0.02)[0]
    return Process(x, categorical, targets, logs)


def log_improvement(mean: Floats, deviation: Floats, bar: float | Floats) -> Floats:
    """The logarithm of the expected amount by which a value is below the bar."""
    from scipy.special import erfcx, ndtr

    z = np.clip((bar - mean) / deviation, -1e5, 1e100)
    low, high = np.minimum(z, 0), np.maximum(z, 0)
    tail = np.log1p(low * math.sqrt(math.pi / 2) * erfcx(-low / math.sqrt(2))) - low**2 / 2
    head = np.log(np.exp(-(high**2) / 2) + math.sqrt(2 * math.pi) * high * ndtr(high))
    logs: Floats = tail + head + np.log(deviation / math.sqrt(2 * math.pi))
    return logs


def _matern(squares: Floats, slopes: bool = False) -> tuple[Floats, Floats]:
    """The kernel; and, if asked, its change with the logarithm of a length, for each square."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    r += 1
    squares *= 5 / 3
    squares += r
    squares *= decay
    return squares, 5 / 3 * r * decay if slopes else r


def _solve(
    kernel: Floats, noise: Floats, targets: Floats, moments: tuple[float, float] | None = None
) -> tuple[Floats, Floats, float, float]:
    """The whitener, the weight of each result, the mean and the variance."""
    kernel.flat[:: len(kernel) + 1] += noise
    whitener = whitener_of(kernel, np.ones(len(kernel)))
    ones, whitened = whitener.sum(axis=1), whitener @ targets
    level = moments[0] if moments else float(ones @ whitened / (ones @ ones + 1e-300))
    whitened -= level * ones
    variance = moments[1] if moments else max(float(whitened @ whitened) / len(targets), 1e-12)
    return whitener, whitened @ whitener, level, variance
