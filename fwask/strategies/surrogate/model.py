"""Kernel regression that is a quadratic where one fits, and is defined with few points.

The kernel is a weighted sum of the parts named in `PARTS`. The weights follow the marginal
likelihood, one fixed-point step at a time, so a fit starts from those of the fit before.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from fwask._data import Floats
from fwask.strategies.surrogate.knobs import P

PARTS = {  # And the weight each starts with.
    "linear": 1.0,
    "round": 1.0,  # |u|^2: the curvature that the firework's shape has learnt.
    "separable": 0.1,  # A curvature for each parameter.
    "quadratic": 0.1,
    "cubic": 0.01,
    "rough": 0.1,  # Matern 5/2.
    "noise": 1e-4,
    "remote": 1e-3,  # Noise that grows with distance, as the remainder of a Taylor series does.
}
FIRST_WEIGHTS = np.array(list(PARTS.values()))
_LEAST_WEIGHT = 1e-13


@dataclass(frozen=True)
class Points:
    """Points as a model sees them."""

    u: Floats  # (n, d): the ordered coordinates, whitened, about the firework's centre.
    choices: Floats  # (n, c): the categorical ones.

    @cached_property
    def squares(self) -> Floats:
        squares: Floats = np.einsum("ij,ij->i", self.u, self.u)
        return squares


@dataclass(frozen=True)
class Model:
    points: Points
    axes: Floats  # (d, d): each row is the direction of one parameter's gradient, in u.
    weights: Floats
    alpha: Floats
    inverse: Floats  # Of the kernel matrix.
    variance: float
    next_weights: Floats
    targets: Floats

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """Mean and standard deviation at each point."""
        cross = np.tensordot(self.weights[:6], kernel_parts(points, self.points, self.axes), 1)
        linear, round_, separable, quadratic, cubic, rough = self.weights[:6]
        own = linear * (1 + points.squares + points.choices.shape[1]) + rough
        own += (round_ + quadratic) * points.squares**2 + cubic * points.squares**3
        own += separable * ((points.u @ self.axes.T) ** 4).sum(axis=1)
        unexplained = own - np.einsum("ij,ij->i", cross @ self.inverse, cross)
        return cross @ self.alpha, np.sqrt(self.variance * np.maximum(unexplained, 0))

    @property
    def noise(self) -> float:
        return float(np.sqrt(self.variance * self.weights[6]))

    @cached_property
    def _polynomial(self) -> tuple[Floats, Floats]:
        linear, round_, separable, quadratic = self.weights[:4]
        u, alpha = self.points.u, self.alpha
        hessian = quadratic * (u.T * alpha) @ u
        hessian += round_ * (alpha @ self.points.squares) * np.eye(u.shape[1])
        hessian += separable * (self.axes.T * (alpha @ (u @ self.axes.T) ** 2)) @ self.axes
        return linear * alpha @ u, 2 * hessian

    def expand(self, u: Floats, choices: Floats) -> tuple[float, Floats, Floats]:
        """The mean at one point, with its gradient and Hessian in ``u``."""
        slope, hessian = self._polynomial
        offsets = u - self.points.u
        squares = np.einsum("ij,ij->i", offsets, offsets)
        matches = (choices == self.points.choices).sum(axis=1)
        k = 5 / P.length**2
        r = np.sqrt(k * (squares + _MISMATCH * (len(choices) - matches)))
        decay = self.weights[5] * self.alpha * np.exp(-r)
        pull = k / 3 * decay * (1 + r)
        bend = hessian @ u
        dots = self.points.u @ u
        c = self.weights[4] * self.alpha * dots
        value = self.weights[0] * self.alpha @ (1 + matches) + (slope + bend / 2) @ u
        return (
            float(value + c @ dots**2 + decay @ (1 + r + r * r / 3)),
            slope + bend + 3 * (c * dots) @ self.points.u - pull @ offsets,
            hessian + 6 * (self.points.u.T * c) @ self.points.u + k * k / 3 * (offsets.T * decay) @ offsets - pull.sum() * np.eye(len(u)),
        )


_MISMATCH = 0.5  # The squared distance between two different choices.


def kernel_parts(a: Points, b: Points, axes: Floats) -> Floats:
    """The five parts that are not noise, ``(5, len(a), len(b))``."""
    parts = np.empty((6, len(a.u), len(b.u)))
    linear, round_, separable, quadratic, cubic, rough = parts
    np.matmul(a.u, b.u.T.copy(), out=linear)
    np.multiply(linear, linear, out=quadratic)
    np.multiply(quadratic, linear, out=cubic)
    np.multiply(a.squares[:, None], b.squares, out=round_)
    np.matmul((a.u @ axes.T) ** 2, (axes @ b.u.T) ** 2, out=separable)
    r = a.squares[:, None] + b.squares
    r -= 2 * linear
    linear += 1
    for column in range(a.choices.shape[1]):
        same = a.choices[:, column, None] == b.choices[:, column]
        linear += same
        r += _MISMATCH * ~same
    np.abs(r, out=r)
    r *= 5 / P.length**2
    np.sqrt(r, out=r)
    np.exp(-r, out=rough)
    rough *= (r / 3 + 1) * r + 1
    return parts


def fit(
    points: Points, axes: Floats, targets: Floats, jacobians: Floats, weights: Floats, steps: int
) -> Model:
    """Fit whichever column of ``targets``, ``(n, k)``, is likeliest, given its log Jacobian."""
    n = len(targets)
    parts = kernel_parts(points, points, axes).reshape(6, -1)
    noises = np.array([np.ones(n), points.squares**P.radial])
    next_weights = weights
    for _ in range(steps):
        weights = next_weights.copy()
        for k in P.off: weights[k] = 1e-30
        factor = _cholesky((weights[:6] @ parts).reshape(n, n), weights[6:] @ noises)
        alphas = lapack.dpotrs(factor, targets, lower=1)[0]
        variances = np.maximum(np.einsum("ij,ij->j", targets, alphas) / n, 1e-100)
        best = (jacobians - n / 2 * np.log(variances)).argmax()
        alpha, variance = alphas[:, best], float(variances[best])
        inverse = lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
        inverse = inverse + inverse.T
        inverse.flat[:: n + 1] /= 2
        # At the likeliest weights, each part explains as much as it is expected to.
        explained = np.append((parts.reshape(-1, n) @ alpha).reshape(6, n) @ alpha, noises @ alpha**2)
        expected = np.append(parts @ inverse.ravel(), noises @ inverse.diagonal())
        next_weights = _reweigh(weights, explained / variance, expected)
    return Model(points, axes, weights, alpha, inverse, variance, next_weights, targets[:, best])


def _cholesky(kernel: Floats, noise: Floats) -> Floats:
    diagonal = kernel.diagonal() + noise
    for jitter in (1e-13, 1e-10, 1e-6, 1.0):
        np.fill_diagonal(kernel, diagonal * (1 + jitter))
        factor: Floats
        factor, failed = lapack.dpotrf(kernel.T, lower=1)
        if not failed:
            break
    return factor


def _reweigh(weights: Floats, explained: Floats, expected: Floats) -> Floats:
    ratio = (np.abs(explained) + 1e-300) / (np.abs(expected) + 1e-300)
    # A part that the data barely determine moves slowly.
    weights = weights * np.clip(ratio, P.prior, 10) ** P.eta
    weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
    weights = weights * (FIRST_WEIGHTS / weights) ** P.pull
    weights[0] = max(weights[0], P.w0)
    weights[1] = min(weights[1], P.wr * 300 * weights[3])
    return weights
