"""Quadratic models of many outputs at once, from the results round a centre.

A kernel is a linear part, a quadratic part of some weight, and noise that grows with distance as
the remainder of a Taylor series does. A few kernels are factored once, and each output takes the
likeliest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwask._data import Floats, Ints
from fwask.models.algebra import whitener_of

BENDS = (1e-9, 1e-6, 1e-4, 3e-3, 0.03, 0.3, 3.0)  # Weights of the quadratic part.
NOISES = (1e-7, 1e-5, 1e-3, 0.01, 0.1, 1.0, 10.0)  # Tried in a noisy run.
LIKELIEST_BEND, BEND_DOUBT = 0.03, 6.0  # The prior, and the deviation of its logarithm.
REMAINDER, SEPARABLE = 0.3, 1.0  # Weights of the noise that grows; of each u ** 2 alone.
_ROUNDING = 1e-16
_MOST_APART = 200  # Outputs that choose a kernel each.


class Kernels(NamedTuple):
    bends: Floats
    noises: Floats
    whiteners: Floats  # (kernels, n, n)


@dataclass(frozen=True)
class Quadratics:
    """In ``u``, of which the ``known`` points are about 1 from the centre."""

    known: Floats
    kernels: Kernels
    chosen: Ints  # For each output: its kernel,
    variances: Floats  # the scale of that,
    misfits: Floats  # its negative log likelihood,
    levels: Floats  # its value at the centre,
    slopes: Floats  # (d, m),
    weights: Floats  # (n, m), of each ``(known @ u) ** 2``,
    curves: Floats  # and (d, m), of each ``u ** 2``.

    def __call__(self, u: Floats) -> Floats:
        values: Floats = self.levels + u @ self.slopes + (self.known @ u) ** 2 @ self.weights
        return values + u**2 @ self.curves

    def gradients(self, u: Floats) -> Floats:
        """Shape ``(d, m)``."""
        bent: Floats = (self.known.T * (2 * self.known @ u)) @ self.weights
        return self.slopes + bent + 2 * u[:, None] * self.curves

    def hessian(self, factors: Floats) -> Floats:
        """Of a weighted sum of the outputs."""
        full: Floats = (self.known.T * (self.weights @ factors)) @ self.known
        return 2 * (full + np.diag(self.curves @ factors))

    def deviations(self, u: Floats) -> Floats:
        bends, noises, whiteners = self.kernels
        cross = _kernels(u[None], self.known, bends, noises)[:, 0]
        prior = (
            _kernels(u[None], u[None], bends, noises)[:, 0, 0] + _remainder(u[None], bends)[:, 0]
        )
        left = prior - np.square(whiteners @ cross[:, :, None]).sum(axis=(1, 2))
        return self._scaled(left)

    def slope_deviations(self, direction: Floats) -> Floats:
        """Of the slopes at the centre, along a unit vector."""
        known = np.square(self.kernels.whiteners @ (self.known @ direction)).sum(axis=1)
        return self._scaled(1 - known)

    def _scaled(self, shares: Floats) -> Floats:
        deviations: Floats = np.sqrt(self.variances * np.maximum(shares, 0)[self.chosen])
        return deviations

    @property
    def noise(self) -> Floats:
        """The variance of each output's noise."""
        return self.variances * self.kernels.noises[self.chosen]

    def select(self, columns: Ints | slice) -> "Quadratics":
        each = list(vars(self).values())[2:]
        return Quadratics(self.known, self.kernels, *(it[..., columns] for it in each))


def fit_quadratics(
    u: Floats, centre: Floats, others: Floats, pooled: int, noisy: bool
) -> Quadratics:
    """From the outputs at the ``centre``, ``(m,)``, and at ``u``, ``(n, m)``.

    The first ``pooled`` outputs are in the same units, and share a kernel.
    """
    n, changes = len(u), others - centre
    bends, noises = (
        it.ravel() for it in np.meshgrid(BENDS[2:] if noisy else BENDS, _noises(noisy))
    )
    matrices = _kernels(u, u, bends, noises)
    diagonals = np.einsum("kii->ki", matrices)
    diagonals += _remainder(u, bends) + noises[:, None]
    whiteners = _whiteners(matrices)
    costs = -np.log(np.einsum("kii->ki", whiteners)).sum(axis=1)
    priors = (np.log(bends / LIKELIEST_BEND) / BEND_DOUBT) ** 2 / 2
    sizes = np.abs(changes).max(axis=0, initial=0) + 1e-150
    sizes[:pooled] = sizes[:pooled].max(initial=0)
    scaled, chosen = changes / sizes, np.empty(len(centre), dtype=np.int64)
    stride = 1 + (len(centre) - pooled) // _MOST_APART  # Neighbours in an array are alike.
    judged = np.arange(pooled, len(centre), stride)
    energies = np.square(whiteners @ scaled[:, np.append(np.arange(pooled), judged)]).sum(axis=1)
    likelihoods = n / 2 * np.log(energies[:, pooled:] + 1e-100) + (costs + priors)[:, None]
    chosen[pooled:] = likelihoods.argmin(axis=0).repeat(stride)[: len(centre) - pooled]
    together = n / 2 * np.log(energies[:, :pooled].sum(axis=1) + 1e-100) + costs
    chosen[:pooled] = (together + priors / np.sqrt(max(pooled, 1))).argmin()
    alphas, variances = np.empty_like(changes), np.empty(len(centre))
    for kernel in np.unique(chosen):
        whitened = whiteners[kernel] @ changes[:, chosen == kernel]
        alphas[:, chosen == kernel] = whiteners[kernel].T @ whitened
        variances[chosen == kernel] = np.square(whitened).mean(axis=0)
    levels, weights = centre + noises[chosen] * alphas.sum(axis=0), alphas * bends[chosen]
    kernels, curves = Kernels(bends, noises, whiteners), SEPARABLE * (u**2).T @ weights
    misfits = n / 2 * np.log(variances + 1e-300) + (costs + priors)[chosen]
    return Quadratics(u, kernels, chosen, variances, misfits, levels, u.T @ alphas, weights, curves)


def folded(residuals: Floats) -> Floats:
    """No more columns than rows, with the same length for every combination of the rows."""
    if residuals.shape[1] <= len(residuals):
        return residuals
    changes = np.vstack([residuals[:1], residuals[1:] - residuals[0]])  # For the sake of digits.
    short: Floats = np.array(np.linalg.qr(changes.T, mode="r")).T
    short[1:] += short[0]
    return short


def _noises(noisy: bool) -> tuple[float, ...]:
    return NOISES if noisy else (_ROUNDING,)


def _kernels(a: Floats, b: Floats, bends: Floats, noises: Floats) -> Floats:
    """The centre's own noise is in every change from it."""
    dots = a @ b.T
    bent = dots**2 + SEPARABLE * a**2 @ (b**2).T
    kernels: Floats = dots + bends[:, None, None] * bent + noises[:, None, None]
    return kernels


def _remainder(u: Floats, bends: Floats) -> Floats:
    remainder: Floats = REMAINDER * bends[:, None] ** 2 * np.square(u).sum(axis=1) ** 3
    return remainder


def _whiteners(matrices: Floats) -> Floats:
    return np.array([whitener_of(matrix, matrix.diagonal().copy()) for matrix in matrices])
