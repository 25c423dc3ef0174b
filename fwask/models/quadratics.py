"""Quadratic models of many outputs at once, from results around a centre.

Each model is the posterior mean of a Gaussian process for the change from the centre, with kernel

    k(u, v) = u @ v + curvature * ((u @ v) ** 2 + u ** 2 @ v ** 2) + noise.

It is a Bayesian form of the minimum Frobenius norm model of Powell (2004), and so is defined from
``d`` points on. A further noise term grows as ``|u| ** 6``, like the squared remainder of a Taylor
series, so that far points count less. The kernel is factored once for each pair on a small grid of
curvatures and noises, and each output takes the pair with the greatest posterior probability.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwask._data import Floats, Ints
from fwask.models.linalg import inverse_cholesky

_CURVATURES = (1e-9, 1e-6, 1e-4, 3e-3, 0.03, 0.3, 3.0)
_NOISES = (1e-7, 1e-5, 1e-3, 0.01, 0.1, 1.0, 10.0)
_ROUNDING_NOISE = 1e-16  # The only noise that is tried for a deterministic objective.
_PRIOR_CURVATURE, _PRIOR_STD = 0.03, 6.0  # The median, and the deviation of the logarithm.
_REMAINDER_WEIGHT = 0.3
_MAX_SEPARATE_CHOICES = 200  # With more outputs, neighbours in an array share a choice of kernel.


class Kernels(NamedTuple):
    """The grid of ``k`` kernels, factored on ``n`` points."""

    curvatures: Floats  # (k,)
    noises: Floats  # (k,)
    inverse_factors: Floats  # (k, n, n)


@dataclass(frozen=True)
class Quadratics:
    """Models of ``m`` outputs: ``constants + u @ slopes + (points @ u) ** 2 @ weights + ...``.

    The last term is ``u ** 2 @ diagonals``. The coordinates ``u`` are offsets from the centre,
    scaled so that the ``points``, ``(n, d)``, lie about 1 away.
    """

    points: Floats
    kernels: Kernels
    kernel_of: Ints  # (m,): each output's index among the kernels.
    signal_variances: Floats  # (m,)
    negative_log_posteriors: Floats  # (m,)
    constants: Floats  # (m,)
    slopes: Floats  # (d, m)
    weights: Floats  # (n, m)
    diagonals: Floats  # (d, m)

    def __call__(self, u: Floats) -> Floats:
        values: Floats = self.constants + u @ self.slopes + (self.points @ u) ** 2 @ self.weights
        return values + u**2 @ self.diagonals

    @property
    def noise_variances(self) -> Floats:
        """The variance of each output's noise."""
        return self.signal_variances * self.kernels.noises[self.kernel_of]

    def gradients(self, u: Floats) -> Floats:
        """Return the gradient of each output at ``u``, as the columns of a ``(d, m)`` matrix."""
        quadratic: Floats = (self.points.T * (2 * self.points @ u)) @ self.weights
        return self.slopes + quadratic + 2 * u[:, None] * self.diagonals

    def hessian(self, multipliers: Floats) -> Floats:
        """Return the Hessian of the sum of the outputs, each times its multiplier."""
        full: Floats = (self.points.T * (self.weights @ multipliers)) @ self.points
        return 2 * (full + np.diag(self.diagonals @ multipliers))

    def stds(self, u: Floats) -> Floats:
        """Return each output's posterior standard deviation at ``u``."""
        curvatures, noises, inverse_factors = self.kernels
        covariance = _kernels(u[None], self.points, curvatures, noises)[:, 0]
        prior = _kernels(u[None], u[None], curvatures, noises)[:, 0, 0]
        prior = prior + _remainder(u[None], curvatures)[:, 0]
        explained = np.square(inverse_factors @ covariance[:, :, None]).sum(axis=(1, 2))
        return self._stds(prior - explained)

    def slope_stds(self, direction: Floats) -> Floats:
        """Return the deviation of each output's slope at the centre, along a unit vector."""
        whitened = self.kernels.inverse_factors @ (self.points @ direction)
        return self._stds(1 - np.square(whitened).sum(axis=1))

    def select(self, columns: Ints | slice) -> "Quadratics":
        """Return the models of some of the outputs."""
        by_output = list(vars(self).values())[2:]
        return Quadratics(self.points, self.kernels, *(it[..., columns] for it in by_output))

    def _stds(self, unexplained: Floats) -> Floats:
        """Turn each kernel's unexplained variance into each output's standard deviation."""
        stds: Floats = np.sqrt(self.signal_variances * np.maximum(unexplained, 0)[self.kernel_of])
        return stds


def fit_quadratics(
    u: Floats, at_centre: Floats, at_points: Floats, pooled: int, noisy: bool
) -> Quadratics:
    """Fit a quadratic model to each of ``m`` outputs.

    Parameters
    ----------
    u : (n, d)
        The offsets of the points from the centre, scaled to a length of about 1.
    at_centre : (m,)
    at_points : (n, m)
    pooled
        So many of the first outputs are in the same units, and share a kernel.
    noisy
        Whether to estimate the noise. Otherwise there is only rounding error.
    """
    n, m, changes = len(u), len(at_centre), at_points - at_centre
    grid = (_CURVATURES[2:], _NOISES) if noisy else (_CURVATURES, (_ROUNDING_NOISE,))
    curvatures, noises = (it.ravel() for it in np.meshgrid(*grid))
    matrices = _kernels(u, u, curvatures, noises)
    variances = np.einsum("kii->ki", matrices)  # A view of the diagonals.
    variances += _remainder(u, curvatures) + noises[:, None]
    inverse_factors = np.array([inverse_cholesky(it, it.diagonal().copy()) for it in matrices])
    half_log_dets = -np.log(np.einsum("kii->ki", inverse_factors)).sum(axis=1)
    prior_costs = (np.log(curvatures / _PRIOR_CURVATURE) / _PRIOR_STD) ** 2 / 2
    fixed_costs = half_log_dets + prior_costs

    sizes = np.abs(changes).max(axis=0, initial=0) + 1e-150
    sizes[:pooled] = sizes[:pooled].max(initial=0)
    stride = 1 + (m - pooled) // _MAX_SEPARATE_CHOICES
    sampled = np.append(np.arange(pooled), np.arange(pooled, m, stride))
    misfits = np.square(inverse_factors @ (changes / sizes)[:, sampled]).sum(axis=1)
    separate = n / 2 * np.log(misfits[:, pooled:] + 1e-100) + fixed_costs[:, None]
    together = n / 2 * np.log(misfits[:, :pooled].sum(axis=1) + 1e-100) + half_log_dets
    kernel_of = np.empty(m, dtype=np.int64)
    kernel_of[pooled:] = separate.argmin(axis=0).repeat(stride)[: m - pooled]
    kernel_of[:pooled] = (together + prior_costs / np.sqrt(max(pooled, 1))).argmin()

    alphas, signal_variances = np.empty_like(changes), np.empty(m)
    for kernel in np.unique(kernel_of):
        whitened = inverse_factors[kernel] @ changes[:, kernel_of == kernel]
        alphas[:, kernel_of == kernel] = inverse_factors[kernel].T @ whitened
        signal_variances[kernel_of == kernel] = np.square(whitened).mean(axis=0)
    weights = alphas * curvatures[kernel_of]
    return Quadratics(
        points=u,
        kernels=Kernels(curvatures, noises, inverse_factors),
        kernel_of=kernel_of,
        signal_variances=signal_variances,
        negative_log_posteriors=n / 2 * np.log(signal_variances + 1e-300) + fixed_costs[kernel_of],
        constants=at_centre + noises[kernel_of] * alphas.sum(axis=0),
        slopes=u.T @ alphas,
        weights=weights,
        diagonals=(u**2).T @ weights,
    )


def compress_residuals(residuals: Floats) -> Floats:
    """Rotate ``n`` residual vectors, ``(n, m)``, into at most ``n`` dimensions, by a QR step.

    Every linear combination of the rows keeps its length, so a least-squares model is unchanged.
    """
    if residuals.shape[1] <= len(residuals):
        return residuals
    # Differences from the first row keep the digits by which nearby rows differ.
    changes = np.vstack([residuals[:1], residuals[1:] - residuals[0]])
    short: Floats = np.array(np.linalg.qr(changes.T, mode="r")).T
    short[1:] += short[0]
    return short


def _kernels(a: Floats, b: Floats, curvatures: Floats, noises: Floats) -> Floats:
    """Return each kernel between two sets of points. All changes share the centre's own noise."""
    dots = a @ b.T
    quadratic = dots**2 + a**2 @ (b**2).T
    kernels: Floats = dots + curvatures[:, None, None] * quadratic + noises[:, None, None]
    return kernels


def _remainder(u: Floats, curvatures: Floats) -> Floats:
    norms = np.square(u).sum(axis=1)
    remainder: Floats = _REMAINDER_WEIGHT * curvatures[:, None] ** 2 * norms**3
    return remainder
