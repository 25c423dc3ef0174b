"""Fitting `Polynomials` to results around a centre, as Gaussian processes.

Each polynomial is the posterior mean of the change from the centre. For points ``s`` and ``t`` in
the intervening variables, and with ``<s, t> = s @ W @ t``, the kernel is::

    s @ t + curvature * (diagonal + density * (<s, t> ** 2 + <s, s> * <t, t>
                                               + cubic * <s, t> ** 3 + cubic ** 2 * rest))

With ``W = I``, this is a Bayesian form of the minimum Frobenius norm model of Powell (2004), and so
is defined from ``d`` points on. The *metric* ``W`` is an earlier estimate of the Hessian. Weighting
by it turns Powell's update into one like BFGS (Hennig and Kiefel, 2013), and the term
``<s, s> * <t, t>`` lets that estimate stand until the results say otherwise.

``diagonal`` is the kernel of a curvature along each axis, partly its own and partly shared.
``rest`` is the remainder of the Taylor series. It makes far points count less, and is not
predicted.

Each output chooses its basis, its transformation and its kernel by posterior probability, through
one pass of coordinate search over a small grid. Outputs that agree share a factorization.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.linalg import inverse_cholesky
from fwask.models.polynomials import Polynomials
from fwask.models.transforms import expm1_at_rate, log1p_at_rate

# The grid. The search starts from the first entry of each.
_CUBICS = (1e-2, 1e-8, 1e-4, 0.3)
_CURVATURES = (1e-5, 1e-8, 1e-3, 0.03, 1.0, 100.0)
_DENSITIES = (1.0, 1e-3)
_NOISES = (1e-3, 1e-7, 1e-5, 0.01, 0.1, 1.0, 10.0)
_ASYMPTOTES, _REFINEMENTS = np.array([-14.0, -9, *range(-6, 10)]), 4

PRIOR_CURVATURE, PRIOR_STD = 0.03, 6.0  # The median, and the deviation of the logarithm.
TRANSFORMATION_COST = 2.0  # The log odds against transforming an output.

_MAX_TRANSFORMED = 500  # With more outputs than this, none is transformed, to save time.


class Kernel(NamedTuple):
    """A point of the grid."""

    basis: int
    cubic: float = _CUBICS[0]
    density: float = _DENSITIES[0]
    curvature: float = _CURVATURES[0]
    noise: float = 0.0


class _Gram:
    """The kernel's terms between two sets of points, given a square root of the metric."""

    def __init__(self, s: Floats, t: Floats, root: Floats) -> None:
        self._linear, self._diagonal = s @ t.T, np.square(s) @ _shared_squares(t).T
        s, t = s @ root, t @ root
        inner, of_s, of_t = s @ t.T, np.square(s).sum(axis=1)[:, None], np.square(t).sum(axis=1)
        norms = of_s * of_t + 1e-200
        self._quadratic, self._cubic = inner * inner + norms, inner * inner * inner
        # The remainder is of order 4, and is correlated where the direction and the length agree.
        lengths = np.sqrt(norms)
        agreement = np.exp(2 * (inner / lengths - 1)) * 2 * lengths / (of_s + of_t + 1e-100)
        self._rest = norms * norms * agreement

    def __call__(self, kernel: Kernel) -> Floats:
        """Return the kernel's matrix. This is much of the cost of a fit, so it works in place."""
        total: Floats = kernel.cubic * self._rest
        total += self._cubic
        total *= kernel.cubic
        total += self._quadratic
        total *= kernel.density
        total += self._diagonal
        total *= kernel.curvature
        total += self._linear
        return total + kernel.noise if kernel.noise else total  # All share the centre's noise.


def _shared_squares(t: Floats) -> Floats:
    """Return ``t ** 2`` times the prior covariance of the diagonal, which is ``I + ones``."""
    squares: Floats = np.square(t) + np.square(t).sum(axis=1, keepdims=True)
    return squares


@dataclass(frozen=True)
class Fit:
    """Fitted models, and their uncertainty. Deviations are of the transformed outputs.

    Attributes
    ----------
    points : (b, n, d)
        The results' points in each basis.
    kernels, inverse_factors
        The kernels in use, and the inverse Cholesky factor of each one's matrix.
    kernel_of, signal_variances : (m,)
    """

    models: Polynomials
    points: Floats
    root: Floats
    kernels: list[Kernel]
    inverse_factors: list[Floats]
    kernel_of: Ints
    signal_variances: Floats

    @cached_property
    def noise_variances(self) -> Floats:
        """The variance of each output's noise."""
        noises: Floats = np.array([kernel.noise for kernel in self.kernels])[self.kernel_of]
        return self.signal_variances * noises

    def stds(self, u: Floats) -> Floats:
        """Return the posterior standard deviations, ``(k, m)``, at the points ``u``, ``(k, d)``."""
        pairs = zip(expm1_at_rate(u, self.models.bases[:, None]), self.points, strict=True)
        grams = [_Gram(t, np.vstack([points, t]), self.root) for t, points in pairs]
        unexplained = np.empty((len(u), len(self.kernels)))
        for i, kernel in enumerate(self.kernels):
            across, among = np.hsplit(grams[kernel.basis](kernel), [self.points.shape[1]])
            explained = np.square(across @ self.inverse_factors[i].T).sum(axis=1)
            unexplained[:, i] = np.maximum(among.diagonal() - explained, 0)
        stds: Floats = np.sqrt(self.signal_variances * unexplained[:, self.kernel_of])
        return stds

    def slope_covariance(self, multipliers: Floats) -> Floats:
        """Return the covariance of the gradient, at the centre, of a weighted sum of outputs."""
        weights = np.bincount(self.kernel_of, np.square(multipliers) * self.signal_variances)
        covariance: Floats = weights.sum() * np.eye(len(self.root))
        for i in np.flatnonzero(weights):
            whitened = self.inverse_factors[i] @ self.points[self.kernels[i].basis]
            covariance -= weights[i] * whitened.T @ whitened
        return covariance


def fit_polynomials(
    u: Floats,
    y: Floats,
    bases: Floats,
    root: Floats,
    pooled: int,
    is_constraint: Bools,
    noisy: bool,
) -> Fit:
    """Fit a model to each of ``m`` outputs.

    Parameters
    ----------
    u : (n, d)
        The offsets of the points from the centre, scaled to a length of about 1.
    y : (n + 1, m)
        The outputs at the centre, and then at the points.
    bases : (b, d)
        The rates of the intervening variables among which an output may choose.
    root : (d, d)
        A square root of the metric, whose eigenvalues should have a mean of 1.
    pooled
        So many of the first outputs are residuals. They share a kernel, and are not transformed.
    is_constraint : (m,)
    noisy
        Whether to estimate the noise. Otherwise there is only rounding error.
    """
    changes, points = y[1:] - y[0], expm1_at_rate(u, bases[:, None])
    sizes = np.abs(changes).max(axis=0, initial=0) + 1e-150
    sizes[:pooled] = sizes[:pooled].max(initial=0)
    search = _KernelSearch([_Gram(t, t, root) for t in points], changes / sizes, pooled, noisy)
    # An asymptote lies below all the results, and below a constraint's limit.
    lowest = np.minimum(changes.min(axis=0, initial=0), np.where(is_constraint, -y[0], 0)) / sizes
    may_transform = not noisy and u.shape[1] < len(u) and len(sizes) - pooled <= _MAX_TRANSFORMED
    search.choose_transformations(lowest if may_transform else None)
    for name, values in search.grid.items():
        search.vary(name, values)

    kernels, kernel_of = search.chosen()
    factors = [search.inverse_factor(kernel) for kernel in kernels]
    used = sorted({0, *(kernel.basis for kernel in kernels)})
    kernels, points = [it._replace(basis=used.index(it.basis)) for it in kernels], points[used]
    (n, d), m, targets = u.shape, len(sizes), search.targets * sizes
    coefficients = np.zeros((len(used), 2 * d + 2 * (n + d), m))
    variances, intercepts = np.zeros(m), np.zeros(m)
    for i, (kernel, inverse_factor) in enumerate(zip(kernels, factors, strict=True)):
        whitened = inverse_factor @ targets[:, (own := kernel_of == i)]
        alphas = inverse_factor.T @ whitened
        variances[own], intercepts[own] = np.square(whitened).mean(0), kernel.noise * alphas.sum(0)
        coefficients[kernel.basis][:, own] = _coefficients(
            kernel, points[kernel.basis], root, alphas
        )
    # The squares of the projections on the root's columns add up to the metric's quadratic form.
    directions = np.concatenate([points @ root @ root.T, np.tile(root.T, (len(used), 1, 1))], 1)
    rates = search.rates / sizes
    models = Polynomials(
        bases[used], directions, coefficients, intercepts, rates, y[0], is_constraint
    )
    return Fit(models, points, root, kernels, factors, kernel_of, variances)


def _coefficients(kernel: Kernel, t: Floats, root: Floats, alphas: Floats) -> Floats:
    """Expand the posterior mean, a sum of kernels with weights ``alphas``, into its terms."""
    of_metric = np.tile(np.square(t @ root).sum(axis=1) @ alphas, (len(root), 1))
    powers = kernel.density * np.vstack([alphas, of_metric, kernel.cubic * alphas, 0 * of_metric])
    curved = np.vstack([_shared_squares(t).T @ alphas, powers])
    return np.vstack([t.T @ alphas, kernel.curvature * curved])


class _KernelSearch:
    """The coordinate search for each output's kernel. Costs are negative log posteriors.

    Attributes
    ----------
    rates, targets
        The rate of each output's transformation, and its transformed changes, ``(n, m)``.
    """

    def __init__(self, grams: list[_Gram], changes: Floats, pooled: int, noisy: bool) -> None:
        self._grams, self._pooled, m = grams, pooled, changes.shape[1]
        self._factors: dict[Kernel, Floats] = {}
        self._first = Kernel(0, noise=_NOISES[0], curvature=PRIOR_CURVATURE) if noisy else Kernel(0)
        self.grid = {"cubic": _CUBICS, "density": _DENSITIES, "curvature": _CURVATURES}
        self.grid = {"noise": _NOISES} | self.grid if noisy else self.grid
        self._kernels, self._kernel_of = [self._first], np.zeros(m, dtype=np.int64)
        self._costs = np.full(m, np.inf)
        self.rates, self.targets = np.zeros(m), changes

    def inverse_factor(self, kernel: Kernel) -> Floats:
        """Return the inverse Cholesky factor of a kernel's matrix."""
        if kernel not in self._factors:
            matrix = self._grams[kernel.basis](kernel)
            matrix.flat[:: len(matrix) + 1] += kernel.noise + 1e-30
            self._factors[kernel] = inverse_cholesky(matrix, matrix.diagonal().copy())
        return self._factors[kernel]

    def chosen(self) -> tuple[list[Kernel], Ints]:
        """Return the kernels in use, and each output's index among them."""
        used, kernel_of = np.unique(self._kernel_of, return_inverse=True)
        return [self._kernels[i] for i in used], kernel_of

    def choose_transformations(self, lowest: Floats | None) -> None:
        """Choose each output's basis and, if ``lowest`` bounds their asymptotes, its rate."""
        changes, every = self.targets, np.arange(len(self.rates))
        free, jacobian_costs = every[self._pooled :], np.zeros(len(every))
        for basis in range(len(self._grams)):
            kernel = self._first._replace(basis=basis)
            won = self._offer(kernel, every, changes)
            self.rates[won], jacobian_costs[won] = 0, 0
            if lowest is not None and len(free):
                rates = _likeliest_rates(
                    self.inverse_factor(kernel), changes[:, free], lowest[free]
                )
                logs = np.log1p(rates * changes[:, free])
                costs = logs.sum(axis=0) + TRANSFORMATION_COST
                won = self._offer(kernel, free, logs / rates, costs)
                rows = won - self._pooled
                self.rates[won], jacobian_costs[won] = rates[rows], costs[rows]
        self._costs -= jacobian_costs  # They are the same under every kernel from here on.
        self.targets = log1p_at_rate(changes, self.rates)

    def vary(self, name: str, values: tuple[Any, ...]) -> None:
        """Let each output try every value of one field of its kernel."""
        kernels, kernel_of = self.chosen()
        for i, kernel in enumerate(kernels):
            outputs = np.flatnonzero(kernel_of == i)
            targets = self.targets[:, outputs]
            for value in values:
                if value != getattr(kernel, name):
                    self._offer(kernel._replace(**{name: value}), outputs, targets)

    def _offer(
        self, kernel: Kernel, outputs: Ints, targets: Floats, extra: Floats | float = 0.0
    ) -> Ints:
        """Give a kernel to those of some outputs whose cost it lowers, and return them."""
        inverse_factor, pooled = self.inverse_factor(kernel), outputs < self._pooled
        misfits = np.square(inverse_factor @ targets).sum(axis=0)
        misfits[pooled] = misfits[pooled].sum()
        prior = (math.log(kernel.curvature / PRIOR_CURVATURE) / PRIOR_STD) ** 2 / 2
        costs = len(targets) / 2 * np.log(misfits + 1e-100) + extra
        costs += np.where(pooled, prior / math.sqrt(self._pooled or 1), prior)
        costs -= np.log(inverse_factor.diagonal() + 1e-300).sum()
        better = costs < self._costs[outputs]
        won: Ints = outputs[better]
        self._costs[won], self._kernel_of[won] = costs[better], len(self._kernels)
        self._kernels.append(kernel)
        return won


def _likeliest_rates(inverse_factor: Floats, changes: Floats, lowest: Floats) -> Floats:
    """Return for each column of ``changes`` the rate at which ``log1p`` makes it likeliest.

    This is the shifted logarithm of Box and Cox (1964). The search is over the logarithm of the
    distance from ``lowest`` down to the asymptote: a grid, and then ever finer steps either way.
    """

    def costs(log_distances: Floats) -> Floats:
        rates = 1 / (np.exp(log_distances) - lowest)
        logs = np.log1p(rates[:, None] * changes)
        misfits = np.square(inverse_factor @ logs).sum(axis=1) / (rates**2 + 1e-300)
        found: Floats = len(changes) / 2 * np.log(misfits + 1e-100) + logs.sum(axis=1)
        return found

    typical = np.maximum(-lowest, np.abs(changes).min(axis=0)) + 1e-30
    columns, tried = np.arange(len(lowest)), _ASYMPTOTES[:, None] + np.log(typical)
    found = costs(tried)
    for refinement in range(1, _REFINEMENTS + 1):
        new = tried[found.argmin(axis=0), columns] + np.array([[-1], [1]]) / 3**refinement
        tried, found = np.vstack([tried, new]), np.vstack([found, costs(new)])
    best: Floats = 1 / (np.exp(tried[found.argmin(axis=0), columns]) - lowest)
    return best
