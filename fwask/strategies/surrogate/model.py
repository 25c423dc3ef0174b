"""Kernel regression that is a quadratic where one fits, and is defined with few points.

The kernel is a weighted sum of parts. The weights climb the marginal likelihood by fixed-point
steps, so each fit carries on from the weights that the fit before arrived at.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Floats

FIRST_WEIGHTS = np.array(
    [
        1.0,  # Linear, with a level for each choice.
        1.0,  # Round, |u|^2: the curvature that the firework's shape has already learnt.
        0.1,  # Separable: a curvature for each parameter.
        0.3,  # Quadratic.
        0.005,  # Cubic, which lets a valley bend.
        0.004,  # Tapered, |u|^2 u: a round curvature that grows in one direction.
        0.1,  # Rough: Matern 5/2.
        1e-4,  # Noise.
        1e-3,  # Noise that grows with distance,
        2e-4,  # and faster, as the remainder of a Taylor series does.
        1e-4,  # Noise that grows with the value, so that the best results count most.
    ]
)
_SMOOTH = 7  # The parts that are not noise.
_DECAY = 5 / 2.7**2  # Matern 5/2 of length 2.7.
_MISMATCH = 0.5  # The squared distance between two different choices.


@dataclass(frozen=True)
class Points:
    """Points as a model sees them."""

    u: Floats  # (n, d): the ordered coordinates, about the firework's centre and of size about 1.
    choices: Floats  # (n, c): the categorical ones.

    @cached_property
    def squares(self) -> Floats:
        squares: Floats = np.einsum("ij,ij->i", self.u, self.u)
        return squares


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
        linear, round_, separable, quadratic, cubic, tapered, rough = self.weights[:_SMOOTH]
        squares, along = points.squares, np.square(points.u @ self.axes.T)
        prior = linear * (1 + squares + points.choices.shape[1]) + rough
        prior += (round_ + quadratic + (cubic + tapered) * squares) * squares**2
        prior += separable * np.einsum("ij,ij->i", along, along)
        cross = self._kernel(points, self.points)
        known = cross @ self.whitener.T
        unexplained = prior - np.einsum("ij,ij->i", known, known)
        if awaited is not None:  # The Cholesky factor gains a row for each.
            rows = self._kernel(awaited, self.points) @ self.whitener.T
            among = self._kernel(awaited, awaited)
            noise = self.weights[_SMOOTH:] @ _noises(awaited, np.zeros(len(rows)))
            whitener = _whitener(among - rows @ rows.T + np.diag(noise), among.diagonal())
            told = (self._kernel(points, awaited) - known @ rows.T) @ whitener.T
            unexplained -= np.einsum("ij,ij->i", told, told)
        return cross @ self.alpha, np.sqrt(self.variance * np.maximum(unexplained, 0))

    @property
    def noise(self) -> float:
        """The standard deviation of the noise at the centre."""
        return float(np.sqrt(self.variance * self.weights[_SMOOTH]))

    def expand(self, u: Floats, choices: Floats) -> tuple[float, Floats, Floats]:
        """The mean at one point, with its gradient and Hessian in ``u``."""
        known, (slope, hessian, taper) = self.points.u, self._polynomial
        linear, _, _, _, cubic, _, rough = self.weights[:_SMOOTH]
        offsets, dots, bend = u - known, known @ u, hessian @ u
        matches = (choices == self.points.choices).sum(axis=1) if len(choices) else 0
        squares = np.einsum("ij,ij->i", offsets, offsets) + _MISMATCH * (len(choices) - matches)
        r = np.sqrt(_DECAY * squares)
        decay, twist = rough * self.alpha * np.exp(-r), cubic * self.alpha * dots
        pull = _DECAY / 3 * decay * (1 + r)
        value = linear * (self.alpha * (1 + matches)).sum() + (slope + bend / 2) @ u
        value += twist @ dots**2 + decay @ ((r / 3 + 1) * r + 1)
        gradient = slope + bend + 3 * (twist * dots) @ known - pull @ offsets
        hessian = hessian + (known.T * (6 * twist)) @ known
        hessian += (offsets.T * (_DECAY**2 / 3 * decay)) @ offsets
        value += (u @ u) * (taper @ u)
        gradient += 2 * (taper @ u) * u + (u @ u) * taper
        hessian += 2 * (u[:, None] * taper + taper[:, None] * u)
        hessian.flat[:: len(u) + 1] += 2 * (taper @ u) - pull.sum()
        return float(value), gradient, hessian

    def _kernel(self, a: Points, b: Points) -> Floats:
        parts = _kernel_parts(a, b, self.axes)
        return (self.weights[:_SMOOTH] @ parts.reshape(_SMOOTH, -1)).reshape(parts.shape[1:])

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
    parts = _kernel_parts(points, points, axes).reshape(_SMOOTH, -1)
    noises = _noises(points, np.zeros(n) if noisy else np.abs(targets[:, 0]))
    next_weights = weights
    for _ in range(steps):
        weights = next_weights
        kernel = (weights[:_SMOOTH] @ parts).reshape(n, n)
        kernel.flat[:: n + 1] += weights[_SMOOTH:] @ noises
        whitener = _whitener(kernel, kernel.diagonal().copy())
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


def _noises(points: Points, sizes: Floats) -> Floats:
    squares = points.squares
    return np.array([np.ones(len(sizes)), squares, squares**2.5, (sizes / (1 + sizes)) ** 2])


def _whitener(kernel: Floats, scales: Floats) -> Floats:
    """The inverse Cholesky factor, once enough of ``scales`` is added to the diagonal in place."""
    from scipy.linalg import lapack

    for jitter in (1e-13, 1e-10, 1e-6, 1e-2, 1e2):
        kernel.flat[:: len(kernel) + 1] += jitter * scales
        factor, failed = lapack.dpotrf(kernel.T, lower=1)
        if not failed:
            whitener: Floats = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
            return whitener
    return np.zeros_like(kernel)


def _kernel_parts(a: Points, b: Points, axes: Floats) -> Floats:
    """Shape ``(7, len(a), len(b))``. This is most of the cost of a fit, so it works in place."""
    parts = np.empty((_SMOOTH, len(a.u), len(b.u)))
    linear, round_, separable, quadratic, cubic, tapered, rough = parts
    np.matmul(a.u, b.u.T.copy(), out=linear)
    r = a.squares[:, None] + b.squares
    r -= linear
    r -= linear
    np.multiply(linear, linear, out=quadratic)
    np.multiply(quadratic, linear, out=cubic)
    np.matmul(np.square(a.u @ axes.T), np.square(axes @ b.u.T), out=separable)
    np.multiply(a.squares[:, None], b.squares, out=round_)
    np.multiply(round_, linear, out=tapered)
    linear += 1
    for column in range(a.choices.shape[1]):
        same = a.choices[:, column, None] == b.choices[:, column]
        linear += same
        r += _MISMATCH * ~same
    r *= _DECAY
    np.sqrt(np.abs(r, out=r), out=r)
    np.exp(np.negative(r, out=rough), out=rough)
    polynomial = r * (1 / 3)
    polynomial += 1
    polynomial *= r
    polynomial += 1
    rough *= polynomial
    return parts


def _reweigh(weights: Floats, explained: Floats, expected: Floats) -> Floats:
    ratio = (np.abs(explained) + 1e-150) / (np.abs(expected) + 1e-150)
    moved: Floats = weights * np.clip(ratio, 0.1, 10) ** 0.85
    weights = np.maximum(moved / float(moved.max()), 1e-13)
    weights *= (FIRST_WEIGHTS / weights) ** 0.045  # A part that fell out of use can come back.
    weights[0] = max(weights[0], 0.35)  # A model that expects no slope finds none.
    return weights
