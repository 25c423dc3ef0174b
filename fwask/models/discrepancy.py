"""The discrepancy between a cheap model and the truth, learnt from points where both were run.

This is the autoregressive model of Kennedy and O'Hagan (2000), for each output on its own::

    truth(x) = cheap(x) + c + b * cheap(x) + a @ x + z(x)

The constant ``c`` has a flat prior, ``b`` and ``a`` normal priors, and ``z`` is a Gaussian process
with a squared-exponential kernel. There are too few pairs to fit hyperparameters. But the posterior
mean depends only on the ratios of the prior variances, and those are fixed.
"""

import numpy as np

from fwask._data import Floats

_CONSTANT_VARIANCE = 1e3
_CURVED_VARIANCE, _LENGTH_SCALE = 0.25, 0.35  # The second is multiplied by the square root of d.
_NUGGET, _NOISY_NUGGET = 1e-6, 1e-2
_FARTHEST = 3.0  # An output counts as no more extreme than it would typically be so far away.
_SCALE_RIDGE, _MOST_SCALE = 0.01, 4.0


def scales(cheap: Floats, true: Floats, origin: Floats) -> Floats:
    """Return the factor, ``(m,)``, that best turns each cheap output into the true one.

    A coarse mesh is usually wrong by a factor, which a single pair shows. The outputs, ``(n, m)``,
    are excesses over limits, which are ``origin`` where the limited quantity is 0. The factor is a
    least-squares fit, shrunk to 1 for quantities far below their limits. It is 1 for a limit of 0.
    """
    cheap, true, ridge = cheap - origin, true - origin, _SCALE_RIDGE * origin**2 + 1e-100
    fitted = ((cheap * true).mean(axis=0) + ridge) / (np.square(cheap).mean(axis=0) + ridge)
    return np.where(origin == 0, 1.0, fitted.clip(1 / _MOST_SCALE, _MOST_SCALE))


class Discrepancy:
    """The posterior mean of the discrepancy.

    Parameters
    ----------
    x : (n, d)
        The paired points, as features whose distances are Euclidean, about the region of interest.
    cheap, true : (n, m)
        The outputs there.
    slopes : (m,)
        How much each cheap output typically changes over a unit of distance.
    """

    def __init__(self, x: Floats, cheap: Floats, true: Floats, slopes: Floats, noisy: bool) -> None:
        self._x, self._slopes = x, slopes + 1e-100
        self._origin = cheap[np.square(x).sum(axis=1).argmin()]
        nugget = _NOISY_NUGGET if noisy else _NUGGET
        inverse = np.linalg.inv(self._kernel(x) + nugget * np.eye(len(x)))
        # Each output adds its own rank-one term to the kernel: the Sherman-Morrison formula.
        feature, gaps = self._feature(cheap), true - cheap
        self._offset = gaps[np.square(x).sum(axis=1).argmin()]
        solved = inverse @ feature
        denominators = 1 + (feature * solved).sum(axis=0)
        self._factors = (solved * (gaps - self._offset)).sum(axis=0) / denominators
        self._weights = inverse @ (gaps - self._offset) - solved * self._factors
        self._diagonal = inverse.diagonal()[:, None] - solved**2 / denominators

    def corrected(self, x: Floats, cheap: Floats) -> Floats:
        """Return the estimates, ``(q, m)``, of the truth at points with these cheap outputs."""
        gaps = self._offset + self._kernel(x) @ self._weights + self._feature(cheap) * self._factors
        corrected: Floats = cheap + gaps
        return corrected

    def error(self, pair: int) -> Floats:
        """Return by how much the other pairs mispredict one pair's outputs."""
        errors: Floats = self._weights[pair] / np.maximum(self._diagonal[pair], 1e-100)
        return errors

    def _feature(self, cheap: Floats) -> Floats:
        feature: Floats = _FARTHEST * np.tanh((cheap - self._origin) / self._slopes / _FARTHEST)
        return feature

    def _kernel(self, x: Floats) -> Floats:
        products = x @ self._x.T
        squares = np.square(x).sum(axis=1)[:, None] + np.square(self._x).sum(axis=1) - 2 * products
        curved = _CURVED_VARIANCE * np.exp(-squares / (2 * _LENGTH_SCALE**2 * max(x.shape[1], 1)))
        kernel: Floats = _CONSTANT_VARIANCE + products + curved
        return kernel
