"""The Jacobian of many residuals at a point, with its error, from results at any distances.

A difference over a short step shows mostly the rounding of the outputs, and one over a long step
mostly their curvature. This model weighs the two, so it can use whatever results there are, and
say which further ones would help. With ``u`` the offset from the centre, each residual is

    constant + u @ slopes + g(u) + noise,

where the constant and the slopes have flat priors, and ``g`` is a Gaussian process of second and
higher order. With ``s = u @ v`` and ``w = u @ (weights * v)``, its kernel is

    s * w + roughness * s ** 2 * w + (terms of higher order, on the diagonal).

The ``weights`` are the squared norms of the Jacobian's columns, since a parameter with a small
effect also has a small curvature. The slopes are found by generalized least squares, and the noise
and the roughness by restricted maximum likelihood (Rasmussen and Williams, 2006, section 2.7).
Variances are those of the whole vector of residuals, summed over its entries.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fwask._data import Bools, Floats
from fwask.models.linalg import inverse_cholesky

_LOG_NOISES = np.arange(-32.0, 7.0, 2.0)  # Powers of ten, relative to the curvature's variance.
_ROUGHNESSES = (0.3, 10.0, 300.0, 1e4)
_PLAUSIBLE = 1.0  # A noise whose log-likelihood is within this of the best is not ruled out.
_LEAST_WEIGHT = 1e-4  # Relative to the greatest. A parameter may have curvature and no slope.
_LEAST_SHARE = 0.01  # Of the errors in any combination of residuals; few results may miss it.
_OUTLIER = 3.0  # In standard deviations. A result that is further off gets a larger variance.


@dataclass(frozen=True)
class Design:
    """Some offsets from the centre, under one choice of the kernel's parameters.

    Attributes
    ----------
    offsets : (n, d)
    basis : (d, k)
        Orthonormal directions in which the parameters are free to move.
    inflation : (n,)
        Further variance for each result that the kernel does not explain.
    """

    offsets: Floats
    basis: Floats
    weights: Floats
    inflation: Floats
    noise: float = 0.0
    roughness: float = 1.0

    @cached_property
    def whitener(self) -> Floats:
        """The inverse Cholesky factor of the results' covariance, ``(n, n)``."""
        kernel = self._among(self.offsets) + np.diag(self.inflation)
        return inverse_cholesky(kernel, kernel.diagonal().copy())

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """The QR factors of the whitened regressors: a constant, and a slope for each direction."""
        q, r = np.linalg.qr(self.whitener @ self._regressors(self.offsets))
        return q, r

    @cached_property
    def error_factor(self) -> Floats:
        """A matrix ``L``, ``(k + 1, k + 1)``, with ``L @ L.T`` the coefficients' covariance."""
        from scipy.linalg import solve_triangular

        r = self.factors[1]
        # A direction in which no result lies has a huge error, and not an infinite one.
        least = 1e-15 * np.abs(r).max(axis=0) + 1e-30 * np.abs(r).max()
        r = r + np.diag(np.where(np.abs(r.diagonal()) < least, 2 * least, 0))
        factor: Floats = solve_triangular(r, np.eye(len(r)), check_finite=False)
        return factor

    def coefficients(self, values: Floats) -> Floats:
        """Return the constant and the slopes, ``(k + 1, m)``, of any ``values``, ``(n, m)``."""
        changes = self.whitener @ (values - values[0])
        found: Floats = self.error_factor @ (self.factors[0].T @ changes)
        found[0] += values[0]
        return found

    def unexplained(self, values: Floats) -> Floats:
        """Return the whitened residuals of the regression of ``values``, ``(n, m)``."""
        whitened, q = self.whitener @ (values - values[0]), self.factors[0]
        rest: Floats = whitened - q @ (q.T @ whitened)
        return rest

    def with_offsets(self, more: Floats) -> "Design":
        """Return the design with further offsets, whose results need not be known."""
        inflation = np.append(self.inflation, np.zeros(len(more)))
        return replace(self, offsets=np.vstack([self.offsets, more]), inflation=inflation)

    def select(self, kept: Bools) -> "Design":
        """Return the design with only some of its offsets."""
        return replace(self, offsets=self.offsets[kept], inflation=self.inflation[kept])

    def variance_with(self, more: Floats, direction: Floats) -> float:
        """Return the variance of the slope along a ``direction``, ``(k,)``, given more offsets."""
        (q, r), factor = self.factors, self.error_factor
        shared = self._kernel(more, self.offsets) @ self.whitener.T
        among = self._among(more)
        whitener = inverse_cholesky(among - shared @ shared.T, among.diagonal().copy())
        added = whitener @ (self._regressors(more) - shared @ q @ r) @ factor
        _, gains, axes = np.linalg.svd(added, full_matrices=False)
        error = direction @ factor[1:]
        along = axes @ error
        return float(np.square(error - along @ axes).sum() + (along**2 / (1 + gains**2)).sum())

    def posterior(self, more: Floats) -> tuple[Floats, Floats, Floats]:
        """Return, for more offsets, their whitened covariances, regressors and variances."""
        (q, r), regressors = self.factors, self._regressors(more)
        shared = self._kernel(more, self.offsets) @ self.whitener.T
        squares = np.square(more).sum(axis=1)
        order = self.roughness * squares
        prior = squares * (np.square(more) @ self.weights) * (1 + order) * (1 + order**2)
        rest = np.maximum(prior - np.square(shared).sum(axis=1), 0) + self.noise
        of_slopes = np.square((regressors - shared @ q @ r) @ self.error_factor).sum(axis=1)
        return shared, regressors, rest + of_slopes

    def _regressors(self, offsets: Floats) -> Floats:
        return np.column_stack([np.ones(len(offsets)), offsets @ self.basis])

    def _kernel(self, a: Floats, b: Floats) -> Floats:
        dots = a @ b.T
        kernel: Floats = dots * ((a * self.weights) @ b.T) * (1 + self.roughness * dots)
        return kernel

    def _among(self, offsets: Floats) -> Floats:
        """Return the covariance of the results at some offsets, with the noise."""
        kernel = self._kernel(offsets, offsets)
        order = self.roughness * np.square(offsets).sum(axis=1)
        kernel.flat[:: len(kernel) + 1] += kernel.diagonal() * order**2 + self.noise
        return kernel


@dataclass(frozen=True)
class Jacobian:
    """An estimate of the residuals and their slopes at the centre.

    Attributes
    ----------
    scale
        The standard deviation that is 1 in the ``design``'s units.
    constants : (m,)
    slopes : (k, m)
        Along each direction of the design's basis.
    error_shape : (n, m)
        The whitened residuals of the regression, scaled to a sum of squares of 1. They show in
        which combinations of the residuals the errors lie.
    """

    design: Design
    scale: float
    constants: Floats
    slopes: Floats
    error_shape: Floats

    @cached_property
    def principal_directions(self) -> tuple[Floats, Floats, Floats]:
        """Directions ``v``, as columns; the ratio of signal to error in each; and unit ``J @ v``.

        The error of ``J @ v`` has length 1, and ``J @ v`` itself has the length of the ratio. So
        ``inv(J.T @ J)`` is the sum of ``outer(v, v) / ratio ** 2``.
        """
        # The slopes' own information is the last block of the triangular factor.
        information = self.design.factors[1][1:, 1:] / self.scale
        k = len(information)
        slopes = np.hstack([self.slopes, np.zeros((k, k))])
        rotation, ratios, images = np.linalg.svd(information @ slopes, full_matrices=False)
        return information.T @ rotation, ratios, images[:, : self.slopes.shape[1]]

    def predict(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Return the residuals at some offsets, ``(q, m)``, and the length of each one's error."""
        design = self.design
        shared, regressors, variances = design.posterior(offsets)
        spare = len(design.offsets) - len(self.slopes) - 1
        means = regressors @ np.vstack([self.constants, self.slopes])
        means += shared @ self.error_shape * (self.scale * np.sqrt(spare))
        # The curvature is known only where results lie, so the slopes may still change over a side.
        unseen = np.linalg.norm(offsets, axis=1) * np.linalg.norm(means - self.constants, axis=1)
        return means, np.hypot(self.scale * np.sqrt(variances), unseen)

    def doubts(self, roots: Floats) -> Floats:
        """Return the relative error of some standard errors that the slopes' own error causes.

        ``roots``, ``(q, k)``, has each quantity's slope along the `principal_directions`, over
        their ratios. An error in ``J`` changes a variance in the first order by its part along
        ``J @ inv(J.T @ J) @ g``, and in the second by its part outside the range of ``J``.
        """
        _, ratios, images = self.principal_directions
        units = roots / (np.linalg.norm(roots, axis=1, keepdims=True) + 1e-300)
        squares = np.square(units / np.maximum(ratios, 1e-50)).sum(axis=1)
        inside = images @ self.error_shape.T
        along = np.maximum(np.square(units @ inside).sum(axis=1), _LEAST_SHARE)
        outside = max(1 - np.square(inside).sum(), _LEAST_SHARE)
        doubts: Floats = np.sqrt(squares * along) + squares * outside / 2
        return doubts


def fit_jacobian(offsets: Floats, residuals: Floats, basis: Floats) -> Jacobian:
    """Estimate a Jacobian, and the rounding and the curvature that limit its accuracy.

    Parameters
    ----------
    offsets : (n, d)
        From the centre, which is the first. There must be more than ``k + 1``.
    residuals : (n, m)
    basis : (d, k)
        Orthonormal directions in which the parameters are free to move.
    """
    n, d = offsets.shape
    design = Design(offsets, basis, np.ones(d), np.zeros(n))
    design = _likeliest_noise(design, residuals, _LOG_NOISES[::2])[0]
    norms = np.square(basis @ design.coefficients(residuals)[1:]).sum(axis=1)
    weights = np.maximum(norms / (norms.max() or 1.0), _LEAST_WEIGHT)
    design = _likeliest(replace(design, weights=weights), residuals)
    if (inflation := _excess_variances(design, residuals)).any():
        design = _likeliest(replace(design, inflation=inflation), residuals)
    coefficients = design.coefficients(residuals)
    errors = design.unexplained(residuals)
    shape = errors / (np.linalg.norm(errors) or 1.0)
    return Jacobian(design, _scale(design, residuals), coefficients[0], coefficients[1:], shape)


def _likeliest(design: Design, residuals: Floats) -> Design:
    """Choose the roughness and the noise on a grid, and then refine the noise."""
    found = [
        _likeliest_noise(replace(design, roughness=it), residuals, _LOG_NOISES[::2])
        for it in _ROUGHNESSES
    ]
    design = min(found, key=lambda pair: pair[1])[0]
    finer = np.log10(design.noise) + np.arange(-3, 4.5, 0.5)
    return _likeliest_noise(design, residuals, finer)[0]


def _likeliest_noise(design: Design, residuals: Floats, logs: Floats) -> tuple[Design, float]:
    """Return the design with the greatest plausible noise, and the least cost of any noise.

    Results far from the centre cannot show that the noise is small, only that it is not large.
    """
    designs = [replace(design, noise=10.0**log) for log in logs.tolist()]
    costs = np.array([_cost(it, residuals) for it in designs])
    return designs[np.flatnonzero(costs <= costs.min() + _PLAUSIBLE)[-1]], float(costs.min())


def _cost(design: Design, residuals: Floats) -> float:
    """Return the negative restricted log-likelihood, with the scale at its likeliest value."""
    r, spare = design.factors[1], len(design.offsets) - design.basis.shape[1] - 1
    volumes = [np.log(np.abs(it.diagonal()) + 1e-300).sum() for it in (r, design.whitener)]
    return float(spare * np.log(_scale(design, residuals)) + volumes[0] - volumes[1])


def _scale(design: Design, residuals: Floats) -> float:
    spare = len(design.offsets) - design.basis.shape[1] - 1
    return float(np.sqrt(np.square(design.unexplained(residuals)).sum() / spare)) + 1e-100


def _excess_variances(design: Design, residuals: Floats) -> Floats:
    """Return further variance for each result that the others predict badly, as at a jump."""
    q = design.factors[0]
    projected = design.whitener - q @ (q.T @ design.whitener)
    precisions = np.square(projected).sum(axis=0) + 1e-300
    squares = np.square(design.whitener.T @ design.unexplained(residuals)).sum(axis=1) / precisions
    typical = np.quantile(squares, 0.75) + 1e-300
    ratios = np.minimum(squares / typical, 1e30)
    excess: Floats = np.where(ratios > _OUTLIER**2, ratios, 0) / np.maximum(precisions, 1e-100)
    return excess
