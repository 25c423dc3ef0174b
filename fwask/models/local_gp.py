"""A Gaussian process for the neighbourhood of one point, which is a quadratic where one fits.

Its inputs ``u`` are whitened coordinates: the centre is 0, and the data lie about 1 away, as does
another category. The kernel is a weighted sum of seven smooth components and four kinds of noise.
With ``s = u @ v``:

====  =============================  ==============================================================
 0    ``1 + s + shared categories``  A linear function, with an offset for each category.
 1    ``|u|^2 |v|^2``                An isotropic curvature.
 2    ``sum(a_i(u)^2 a_i(v)^2)``     A curvature along each parameter's axis ``a_i``.
 3    ``s^2``                        A full quadratic.
 4    ``s^3``                        A cubic, which lets a valley bend.
 5    ``|u|^2 |v|^2 s``              An isotropic curvature that grows in one direction.
 6    Matern 5/2                     Whatever is not polynomial.
 7    Noise: 1                       Constant noise.
 8    Noise: ``|u|^2``               Noise that grows with distance from the centre.
 9    Noise: ``|u|^5``               The same but faster, like the remainder of a Taylor series.
 10   Noise: ``(y / (1 + y))^2``     Noise that grows with the target, so that the best count most.
====  =============================  ==============================================================

The weights climb the marginal likelihood by the multiplicative fixed-point steps of MacKay (1992).
Each fit takes a step or two, from the weights at which the fit before ended.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Floats
from fwask.models.linalg import inverse_cholesky

# The initial weights of components 2 and 6, of 3, of 4 and 5, and of the noises. 0 and 1 have 1.
MINOR_WEIGHT, QUADRATIC_WEIGHT, CUBIC_WEIGHT, NOISE_WEIGHT = 0.1, 0.3, 0.005, 3e-4
MATERN_LENGTH = 2.7
SHRINKAGE = 0.045  # Toward the initial weights, so that a component that fell to 0 can return.
MIN_LINEAR_WEIGHT = 0.35  # A model whose prior has no slope would never find one.

INITIAL_WEIGHTS = np.repeat(
    [1.0, MINOR_WEIGHT, QUADRATIC_WEIGHT, CUBIC_WEIGHT, MINOR_WEIGHT, NOISE_WEIGHT],
    [2, 1, 1, 2, 1, 4],
)

_SMOOTH = 7  # The number of components that are not noise.
_DECAY = 5 / MATERN_LENGTH**2


@dataclass(frozen=True)
class Points:
    """Inputs of the local Gaussian process."""

    u: Floats  # (n, d): the ordered parameters, in whitened coordinates.
    categories: Floats  # (n, c): the categorical parameters.

    @cached_property
    def squared_norms(self) -> Floats:
        norms: Floats = np.einsum("ij,ij->i", self.u, self.u)
        return norms


@dataclass(frozen=True)
class LocalGP:
    """The posterior, given ``targets`` at ``points``. `fit_local_gp` makes one."""

    points: Points
    axes: Floats  # (d, d): row i is the direction in u along which parameter i grows.
    targets: Floats
    weights: Floats
    next_weights: Floats  # After one more fixed-point step; the next fit starts from them.
    alpha: Floats  # inv(K) @ targets, for the kernel matrix K.
    inverse_factor: Floats  # The inverse of the Cholesky factor of K.
    signal_variance: float

    @property
    def noise_std(self) -> float:
        """The standard deviation of the noise at the centre."""
        return float(np.sqrt(self.signal_variance * self.weights[_SMOOTH]))

    def mean(self, points: Points) -> Floats:
        """Return the posterior mean at each point."""
        return self._kernel(points, self.points) @ self.alpha

    def predict(self, points: Points, pending: Points | None = None) -> tuple[Floats, Floats]:
        """Return the posterior mean, and the standard deviation once ``pending`` is observed too.

        A Gaussian process's variance does not depend on the targets, so pending points can lower
        it before their results are known (Desautels, Krause and Burdick, 2014).
        """
        covariance = self._kernel(points, self.points)
        whitened = covariance @ self.inverse_factor.T
        prior = _prior_variance(points, self.axes, self.weights)
        unexplained = prior - np.einsum("ij,ij->i", whitened, whitened)
        if pending is not None:  # The Cholesky factor gains a row for each pending point.
            rows = self._kernel(pending, self.points) @ self.inverse_factor.T
            among = self._kernel(pending, pending)
            noise = self.weights[_SMOOTH:] @ _noise_components(pending, np.zeros(len(rows)))
            inverse = inverse_cholesky(among - rows @ rows.T + np.diag(noise), among.diagonal())
            added = (self._kernel(points, pending) - whitened @ rows.T) @ inverse.T
            unexplained -= np.einsum("ij,ij->i", added, added)
        std = np.sqrt(self.signal_variance * np.maximum(unexplained, 0))
        return covariance @ self.alpha, std

    def taylor(self, u: Floats, categories: Floats) -> tuple[float, Floats, Floats]:
        """Return the posterior mean at one point, with its gradient and Hessian in ``u``."""
        data, (slope, hessian, taper) = self.points.u, self._polynomial
        linear, _, _, _, cubic, _, matern = self.weights[:_SMOOTH]
        offsets, dots, hessian_u = u - data, data @ u, hessian @ u
        shared = (categories == self.points.categories).sum(axis=1) if len(categories) else 0
        squares = np.einsum("ij,ij->i", offsets, offsets)
        r = np.sqrt(_DECAY * (squares + len(categories) - shared))
        # The coefficients of each training point in the Matern and cubic components.
        of_matern, of_cubic = matern * self.alpha * np.exp(-r), cubic * self.alpha * dots
        radial = _DECAY / 3 * of_matern * (1 + r)
        value = linear * (self.alpha * (1 + shared)).sum() + (slope + hessian_u / 2) @ u
        value += of_cubic @ dots**2 + of_matern @ ((r / 3 + 1) * r + 1)
        gradient = slope + hessian_u + 3 * (of_cubic * dots) @ data - radial @ offsets
        hessian = hessian + (data.T * (6 * of_cubic)) @ data
        hessian += (offsets.T * (_DECAY**2 / 3 * of_matern)) @ offsets
        value += (u @ u) * (taper @ u)
        gradient += 2 * (taper @ u) * u + (u @ u) * taper
        hessian += 2 * (u[:, None] * taper + taper[:, None] * u)
        hessian.flat[:: len(u) + 1] += 2 * (taper @ u) - radial.sum()
        return float(value), gradient, hessian

    def _kernel(self, a: Points, b: Points) -> Floats:
        components = _smooth_components(a, b, self.axes)
        total = self.weights[:_SMOOTH] @ components.reshape(_SMOOTH, -1)
        return total.reshape(components.shape[1:])

    @cached_property
    def _polynomial(self) -> tuple[Floats, Floats, Floats]:
        """The gradient and Hessian at 0 of components 0 to 3, and component 5's ``t``.

        Component 5 contributes ``|u|^2 (t @ u)`` to the mean.
        """
        linear, isotropic, separable, quadratic, _, tapered = self.weights[:6]
        u, alpha, norms = self.points.u, self.alpha, self.points.squared_norms
        half = quadratic * (u.T * alpha) @ u
        half += isotropic * (alpha @ norms) * np.eye(u.shape[1])
        half += separable * (self.axes.T * (alpha @ (u @ self.axes.T) ** 2)) @ self.axes
        return linear * alpha @ u, 2 * half, tapered * (alpha * norms) @ u


def fit_local_gp(
    points: Points,
    axes: Floats,
    targets: Floats,
    log_jacobians: Floats,
    weights: Floats,
    steps: int,
    noisy: bool = False,
) -> LocalGP:
    """Fit a local Gaussian process to the likeliest of several warpings of the same values.

    The choice among warpings is that of Snelson, Rasmussen and Ghahramani (2003), on a finite set.

    Parameters
    ----------
    points
        The ``n`` inputs.
    axes : (d, d)
        Row i is the direction in ``u`` along which parameter i grows.
    targets : (n, k)
        The values under each warping. Those nearest 0 are fitted most closely, unless ``noisy``.
    log_jacobians : (k,)
        The logarithm of each warping's Jacobian determinant.
    weights : (11,)
        The weights of the kernel's components to start from.
    steps
        The number of fixed-point steps, at least 1.
    """
    from scipy.linalg import lapack

    n = len(targets)
    smooth = _smooth_components(points, points, axes).reshape(_SMOOTH, -1)
    noises = _noise_components(points, np.zeros(n) if noisy else np.abs(targets[:, 0]))
    next_weights = weights
    for _ in range(steps):
        weights = next_weights
        kernel = (weights[:_SMOOTH] @ smooth).reshape(n, n)
        kernel.flat[:: n + 1] += weights[_SMOOTH:] @ noises
        inverse_factor = inverse_cholesky(kernel, kernel.diagonal().copy())
        whitened = inverse_factor @ targets
        variances = np.maximum(np.einsum("ij,ij->j", whitened, whitened) / n, 1e-100)
        best = (log_jacobians - n / 2 * np.log(variances)).argmax()
        alpha, variance = whitened[:, best] @ inverse_factor, float(variances[best])
        # At the maximum, alpha @ C @ alpha / variance = trace(inv(K) @ C) for each component C.
        triangle = lapack.dlauum(inverse_factor, lower=1)[0]  # The lower half of inv(K).
        diagonal = triangle.diagonal().copy()
        triangle.flat[:: n + 1] /= 2
        explained = np.append(smooth @ np.outer(alpha, alpha).ravel(), noises @ alpha**2)
        traces = np.append(2 * (smooth @ triangle.ravel(order="K")), noises @ diagonal)
        next_weights = _fixed_point_step(weights, explained / variance, traces)
    return LocalGP(
        points, axes, targets[:, best], weights, next_weights, alpha, inverse_factor, variance
    )


def _fixed_point_step(weights: Floats, explained: Floats, traces: Floats) -> Floats:
    ratio = (np.abs(explained) + 1e-150) / (np.abs(traces) + 1e-150)
    moved: Floats = weights * np.clip(ratio, 0.1, 10)
    weights = np.maximum(moved / float(moved.max()), 1e-13)
    weights *= (INITIAL_WEIGHTS / weights) ** SHRINKAGE
    weights[0] = max(weights[0], MIN_LINEAR_WEIGHT)
    return weights


def _smooth_components(a: Points, b: Points, axes: Floats) -> Floats:
    """Return the kernel's smooth components, ``(7, len(a), len(b))``.

    This is most of the cost of a fit, so it works in place.
    """
    components = np.empty((_SMOOTH, len(a.u), len(b.u)))
    linear, isotropic, separable, quadratic, cubic, tapered, matern = components
    np.matmul(a.u, b.u.T.copy(), out=linear)
    r = a.squared_norms[:, None] + b.squared_norms
    r -= linear
    r -= linear
    np.multiply(linear, linear, out=quadratic)
    np.multiply(quadratic, linear, out=cubic)
    np.matmul(np.square(a.u @ axes.T), np.square(axes @ b.u.T), out=separable)
    np.multiply(a.squared_norms[:, None], b.squared_norms, out=isotropic)
    np.multiply(isotropic, linear, out=tapered)
    linear += 1
    if count := a.categories.shape[1]:
        shared = _shared_categories(a.categories, b.categories)
        linear += shared
        r += count - shared
    r *= _DECAY
    np.sqrt(np.abs(r, out=r), out=r)
    np.exp(np.negative(r, out=matern), out=matern)
    polynomial = r * (1 / 3)
    polynomial += 1
    polynomial *= r
    polynomial += 1
    matern *= polynomial
    return components


def _shared_categories(a: Floats, b: Floats) -> Floats:
    """Count the columns in which each row of ``a`` equals each row of ``b``."""
    shared, left = np.zeros((len(a), len(b))), b.astype(float)
    while len(b) and (level := left.min(axis=0)).min() < np.inf:  # Each column's next level.
        shared += (a == level).astype(np.float32) @ (b == level).astype(np.float32).T
        left[left == level] = np.inf
    return shared


def _noise_components(points: Points, magnitudes: Floats) -> Floats:
    """Return the variances of the four kinds of noise, ``(4, n)``, given the targets' sizes."""
    norms = points.squared_norms
    return np.array([np.ones(len(norms)), norms, norms**2.5, (magnitudes / (1 + magnitudes)) ** 2])


def _prior_variance(points: Points, axes: Floats, weights: Floats) -> Floats:
    """Return the smooth part of the kernel between each point and itself."""
    linear, isotropic, separable, quadratic, cubic, tapered, matern = weights[:_SMOOTH]
    norms, along = points.squared_norms, np.square(points.u @ axes.T)
    prior: Floats = linear * (1 + norms + points.categories.shape[1]) + matern
    prior += (isotropic + quadratic + (cubic + tapered) * norms) * norms**2
    prior += separable * np.einsum("ij,ij->i", along, along)
    return prior
