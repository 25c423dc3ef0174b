"""Kernel regression that is a quadratic where one fits, and is defined with few points.

The kernel is a weighted sum of parts. The weights climb the marginal likelihood by fixed-point
steps, so each fit carries on from the weights that the fit before arrived at.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Floats
from fwask.models.algebra import whitener_of
from fwask.models.kernel import (
    DECAY,
    FIRST_WEIGHTS,
    MISMATCH,
    SMOOTH,
    Points,
    noise_parts,
    prior_variance,
    smooth_parts,
)

_STRIDE = 0.85  # Of a whole fixed-point step.
_RETURN = 0.045  # Toward the first weights, so that a part that fell out of use can come back.
_LEAST_LINEAR = 0.35  # A model that expects no slope finds none.


@dataclass(frozen=True)
class Model:
    points: Points
    axes: Floats  # (d, d): row i is the direction in u along which parameter i grows.
    targets: Floats
    weights: Floats
    next_weights: Floats
    alpha: Floats
    whitener: Floats  # The inverse of the kernel matrix's Cholesky factor.
    variance: float

    def mean(self, points: Points) -> Floats:
        return self._kernel(points, self.points) @ self.alpha

    def predict(self, points: Points, awaited: Points | None = None) -> tuple[Floats, Floats]:
        """The mean, and its standard deviation once the results at ``awaited`` are in too."""
        cross = self._kernel(points, self.points)
        known = cross @ self.whitener.T
        unexplained = prior_variance(points, self.axes, self.weights) - np.einsum(
            "ij,ij->i", known, known
        )
        if awaited is not None:  # The Cholesky factor gains a row for each.
            rows = self._kernel(awaited, self.points) @ self.whitener.T
            among = self._kernel(awaited, awaited)
            noise = self.weights[SMOOTH:] @ noise_parts(awaited, np.zeros(len(rows)))
            whitener = whitener_of(among - rows @ rows.T + np.diag(noise), among.diagonal())
            told = (self._kernel(points, awaited) - known @ rows.T) @ whitener.T
            unexplained -= np.einsum("ij,ij->i", told, told)
        return cross @ self.alpha, np.sqrt(self.variance * np.maximum(unexplained, 0))

    @property
    def noise(self) -> float:
        """The standard deviation of the noise at the centre."""
        return float(np.sqrt(self.variance * self.weights[SMOOTH]))

    def expand(self, u: Floats, choices: Floats) -> tuple[float, Floats, Floats]:
        """The mean at one point, with its gradient and Hessian in ``u``."""
        known, (slope, hessian, taper) = self.points.u, self._polynomial
        linear, _, _, _, cubic, _, rough = self.weights[:SMOOTH]
        offsets, dots, bend = u - known, known @ u, hessian @ u
        matches = (choices == self.points.choices).sum(axis=1) if len(choices) else 0
        squares = np.einsum("ij,ij->i", offsets, offsets) + MISMATCH * (len(choices) - matches)
        r = np.sqrt(DECAY * squares)
        decay, twist = rough * self.alpha * np.exp(-r), cubic * self.alpha * dots
        pull = DECAY / 3 * decay * (1 + r)
        value = linear * (self.alpha * (1 + matches)).sum() + (slope + bend / 2) @ u
        value += twist @ dots**2 + decay @ ((r / 3 + 1) * r + 1)
        gradient = slope + bend + 3 * (twist * dots) @ known - pull @ offsets
        hessian = hessian + (known.T * (6 * twist)) @ known
        hessian += (offsets.T * (DECAY**2 / 3 * decay)) @ offsets
        value += (u @ u) * (taper @ u)
        gradient += 2 * (taper @ u) * u + (u @ u) * taper
        hessian += 2 * (u[:, None] * taper + taper[:, None] * u)
        hessian.flat[:: len(u) + 1] += 2 * (taper @ u) - pull.sum()
        return float(value), gradient, hessian

    def _kernel(self, a: Points, b: Points) -> Floats:
        parts = smooth_parts(a, b, self.axes)
        return (self.weights[:SMOOTH] @ parts.reshape(SMOOTH, -1)).reshape(parts.shape[1:])

    @cached_property
    def _polynomial(self) -> tuple[Floats, Floats, Floats]:
        """The gradient and Hessian, at the centre, of the first four parts, and the taper."""
        linear, round_, separable, quadratic, _, tapered = self.weights[:6]
        u, alpha = self.points.u, self.alpha
        half = quadratic * (u.T * alpha) @ u
        half += round_ * (alpha @ self.points.squares) * np.eye(u.shape[1])
        half += separable * (self.axes.T * (alpha @ (u @ self.axes.T) ** 2)) @ self.axes
        return linear * alpha @ u, 2 * half, tapered * (alpha * self.points.squares) @ u


def fit(
    points: Points,
    axes: Floats,
    targets: Floats,
    jacobians: Floats,
    weights: Floats,
    steps: int,
    noisy: bool = False,
) -> Model:
    """Fit whichever column of ``targets``, ``(n, k)``, is likeliest, given its log Jacobian.

    The targets nearest 0 are fitted most closely, unless they are ``noisy`` and so may be luck.
    """
    from scipy.linalg import lapack

    n = len(targets)
    parts = smooth_parts(points, points, axes).reshape(SMOOTH, -1)
    noises = noise_parts(points, np.zeros(n) if noisy else np.abs(targets[:, 0]))
    next_weights = weights
    for _ in range(steps):
        weights = next_weights
        kernel = (weights[:SMOOTH] @ parts).reshape(n, n)
        kernel.flat[:: n + 1] += weights[SMOOTH:] @ noises
        whitener = whitener_of(kernel, kernel.diagonal().copy())
        whitened = whitener @ targets
        variances = np.maximum(np.einsum("ij,ij->j", whitened, whitened) / n, 1e-100)
        best = (jacobians - n / 2 * np.log(variances)).argmax()
        alpha, variance = whitened[:, best] @ whitener, float(variances[best])
        # At the likeliest weights, each part explains as much as it is expected to.
        half = lapack.dlauum(whitener, lower=1)[0]  # One triangle of the kernel's inverse.
        diagonal = half.diagonal().copy()
        half.flat[:: n + 1] /= 2
        explained = np.append(parts @ np.outer(alpha, alpha).ravel(), noises @ alpha**2)
        expected = np.append(2 * (parts @ half.ravel(order="K")), noises @ diagonal)
        next_weights = _reweigh(weights, explained / variance, expected)
    return Model(points, axes, targets[:, best], weights, next_weights, alpha, whitener, variance)


def _reweigh(weights: Floats, explained: Floats, expected: Floats) -> Floats:
    ratio = (np.abs(explained) + 1e-150) / (np.abs(expected) + 1e-150)
    moved: Floats = weights * np.clip(ratio, 0.1, 10) ** _STRIDE
    weights = np.maximum(moved / float(moved.max()), 1e-13)
    weights *= (FIRST_WEIGHTS / weights) ** _RETURN
    weights[0] = max(weights[0], _LEAST_LINEAR)
    return weights
