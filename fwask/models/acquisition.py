"""Acquisition functions of a Gaussian prediction, as logarithms so that they never underflow."""

import math
from collections.abc import Sequence

import numpy as np

from fwask._data import Floats
from fwask.models.gp import GaussianProcess


def expected_improvement(mean: Floats, std: Floats, threshold: Floats) -> Floats:
    """Return ``E[max(threshold - y, 0)]`` for ``y ~ N(mean, std ** 2)``; the shapes broadcast."""
    from scipy.special import ndtr

    z = np.clip((threshold - mean) / std, -30, 1e100)
    gain: Floats = std * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
    return gain


def log_expected_improvement(mean: Floats, std: Floats, threshold: float | Floats) -> Floats:
    """Return ``log E[max(threshold - y, 0)]`` for ``y ~ N(mean, std ** 2)``; the shapes broadcast.

    This is the expected improvement of Jones, Schonlau and Welch (1998). Far above the threshold
    it is computed through ``erfcx``, as in the LogEI of Ament et al. (2023).
    """
    from scipy.special import erfcx, ndtr

    z = np.clip((threshold - mean) / std, -1e5, 1e100)
    low, high = np.minimum(z, 0), np.maximum(z, 0)
    # Each of the two terms is 0 on the other's side of z = 0.
    tail = np.log1p(low * math.sqrt(math.pi / 2) * erfcx(-low / math.sqrt(2))) - low**2 / 2
    head = np.log(np.exp(-(high**2) / 2) + math.sqrt(2 * math.pi) * high * ndtr(high))
    log_ei: Floats = tail + head + np.log(std / math.sqrt(2 * math.pi))
    return log_ei


def log_probability_feasible(constraints: Sequence[GaussianProcess], x: Floats) -> Floats:
    """Return the log probability that all of some independent constraints are <= 0 at ``x``.

    The points are ``(n, d)`` and the result is ``(n,)``. Added to the log expected improvement, it
    gives the constrained criterion of Schonlau, Welch and Jones (1998).
    """
    from scipy.special import log_ndtr

    terms = (log_ndtr(-np.divide(*model.predict(x))) for model in constraints)
    return sum(terms, np.zeros(len(x)))
