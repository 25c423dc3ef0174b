"""A Gaussian process over the whole unit cube, with a length for each parameter.

The kernel is Matern 5/2, and two different choices are a distance 1 apart. A tilted process adds a
plane, which carries a trend on to the bounds, where the other part would fall back to the mean. The
mean and the variance are their likeliest; the rest are the mode of their posterior.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.algebra import whitener_of

LENGTH, LENGTH_DOUBT = 0.35, 1.2  # Times the root of d; the deviation of its logarithm.
# `benchmarks.tune`'s tasks chose the tilt.
TILT, TILT_DOUBT = 0.25, 2.0  # The variance of the plane's rise in a length, over the other part's.
NOISE, NOISE_DOUBT = 1e-3, 2.5  # As a share of the variance.
_LOG_LENGTHS, _LOG_TILTS, _LOG_NOISES = (-5.0, 7.0), (-9.0, 7.0), (-16.0, 3.0)
_LOG_NO_TILT = -40.0


def first_logs(d: int) -> Floats:
    """The logarithms of the lengths, the tilt and the noise, before any result."""
    return np.log([*[LENGTH * math.sqrt(d)] * d, TILT, NOISE])


def lengths_of(logs: Floats) -> Floats:
    return np.exp(logs[:-2])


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

    def norms(self, a: Floats, logs: Floats) -> Floats:
        """The square of the distance from the middle, in lengths. An unseen choice counts too."""
        weights, ordered = np.exp(-2 * logs[:-2]), ~self._categorical
        norms: Floats = a[:, : ordered.sum()] ** 2 @ weights[ordered] + weights[~ordered].sum() / 2
        return norms

    def compare(self, a: Floats, b: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """The squared distances between two sets of features, in lengths, and their products."""
        products = (a * np.exp(-2 * logs[self.owners])) @ b.T
        squares = -2 * products
        squares += self.norms(a, logs)[:, None]
        squares += self.norms(b, logs)
        return np.abs(squares, out=squares), products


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
        kernel = self._cross(self._known)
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
        return self._solved[2] + self._cross(self.features(x)) @ self._solved[1]

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean, and its standard deviation."""
        (whitener, alpha, level, variance), features = self._solved, self.features(x)
        known = (cross := self._cross(features)) @ whitener.T
        prior = 1 + math.exp(self.logs[-2]) * self.features.norms(features, self.logs)
        unexplained = np.maximum(prior - np.einsum("ij,ij->i", known, known), 1e-14)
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

    def _cross(self, features: Floats) -> Floats:
        squares, products = self.features.compare(features, self._known, self.logs)
        products *= math.exp(self.logs[-2])
        products += _matern(squares)[0]
        return products


def fit_process(
    x: Floats, categorical: Bools, targets: Floats, logs: Floats, steps: int, tilted: bool = False
) -> Process:
    """With up to so many ``steps`` of L-BFGS from these ``logs``."""
    from scipy.linalg import lapack
    from scipy.optimize import fmin_l_bfgs_b

    (n, d), features = x.shape, Features(x, categorical)
    known, centre = features(x), first_logs(d)
    doubts = np.array([*[LENGTH_DOUBT] * d, TILT_DOUBT, NOISE_DOUBT])
    tilts = _LOG_TILTS if tilted else (_LOG_NO_TILT, _LOG_NO_TILT)
    logs, centre = (np.r_[it[:-2], np.clip(it[-2], *tilts), it[-1]] for it in (logs, centre))

    def cost(logs: Floats) -> tuple[float, Floats]:
        squares, products = features.compare(known, known, logs)
        (kernel, slopes), (tilt, noise) = _matern(squares, slopes=True), np.exp(logs[-2:])
        kernel += tilt * products
        whitener, alpha, _, variance = _solve(kernel, np.full(n, noise), targets)
        half = lapack.dlauum(whitener, lower=1)[0]  # One triangle of the kernel's inverse.
        pull = half + half.T - np.diag(half.diagonal()) - np.outer(alpha, alpha / variance)
        slopes *= pull
        along = slopes.sum(axis=1) @ known**2 - np.einsum("ij,ij->j", known, slopes @ known)
        weights = np.exp(-2 * logs[features.owners])
        by_tilt = tilt * weights * np.einsum("ij,ij->j", known, pull @ known)
        by_length = np.bincount(features.owners, weights * along - by_tilt, d)
        offsets = (logs - centre) / doubts
        value = n / 2 * math.log(variance) - np.log(whitener.diagonal() + 1e-300).sum()
        gradient = np.append(by_length, [by_tilt.sum() / 2, noise * pull.trace() / 2])
        return value + offsets @ offsets / 2, gradient + offsets / doubts

    if steps and np.ptp(targets) > 0:
        bounds = [*[_LOG_LENGTHS] * d, tilts, _LOG_NOISES]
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
