"""Local models of many outputs: cubic polynomials between transformed inputs and outputs.

Engineering responses are often nearly linear in the logarithms or the reciprocals of the
parameters, and structural optimization has long approximated them in such *intervening variables*
(Schmit and Farshi, 1974). With ``u`` the offset from a centre, output j is modelled as::

    t = expm1(a_j * u) / a_j                                the intervening variables
    log1p(k_j * (y_j - y_j(0))) / k_j = p_j(t)              a polynomial of degree 3

Both transformations are the identity where their rate, ``a`` or ``k``, is 0, and both have slope 1
at the centre. The outputs choose their ``a`` among a few *bases*. `polynomial_fit` fits them.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Bools, Floats
from fwask.models.transforms import expm1_at_rate, log1p_at_rate


@dataclass(frozen=True)
class Polynomials:
    """Models of ``m`` outputs in ``d`` variables.

    A constraint ``y <= 0`` is returned in its transformed form, shifted so that it keeps its sign,
    since that is nearer to linear. `untransformed` undoes this.

    Attributes
    ----------
    bases : (b, d)
        The rates ``a`` of each basis.
    directions : (b, k, d)
        The vectors ``v`` of the terms ``(v @ t) ** 2`` and ``(v @ t) ** 3``.
    coefficients : (b, terms, m)
        Of ``t``, ``t ** 2``, the squares and the cubes along the directions, in that order. An
        output's are 0 in every basis but its own.
    intercepts, output_rates, at_centre, is_constraint : (m,)
        The values of ``p(0)``, of ``k`` and of ``y(0)``, and which outputs are constraints.
    """

    bases: Floats
    directions: Floats
    coefficients: Floats
    intercepts: Floats
    output_rates: Floats
    at_centre: Floats
    is_constraint: Bools

    def __call__(self, u: Floats) -> Floats:
        """Return all the outputs at one point, or at each row of ``u``."""
        values = self._polynomials(u)
        rates = self._undone_rates
        return self._levels + (values if rates is None else expm1_at_rate(values, rates))

    def untransformed(self, y: Floats) -> Floats:
        """Return the constraints among some predictions in their own units."""
        rates, centre = self.output_rates[self.is_constraint], self.at_centre[self.is_constraint]
        return expm1_at_rate(y[self.is_constraint], rates) * (1 - rates * centre)

    @cached_property
    def constants(self) -> Floats:
        """The outputs at the centre."""
        return self(np.zeros(self.bases.shape[1]))

    @cached_property
    def slopes(self) -> Floats:
        """The gradients at the centre."""
        return self.gradients(np.zeros(self.bases.shape[1]))

    @cached_property
    def curvatures(self) -> Floats:
        """The largest coefficient of a squared variable in each polynomial."""
        (_, k, d), start = self.directions.shape, -2 * self.directions.shape[1]
        diagonals = np.square(self.directions).transpose(0, 2, 1) @ self.coefficients[:, start:-k]
        largest: Floats = np.abs(diagonals + self.coefficients[:, d : 2 * d]).max(axis=(0, 1))
        return largest

    def gradients(self, u: Floats) -> Floats:
        """Return the gradient of each output at ``u``, as the columns of a ``(d, m)`` matrix."""
        inner: Floats = (self._term_gradients(u) @ self.coefficients).sum(axis=0)
        return inner * self._outer_slopes(u)

    def hessian(self, u: Floats, multipliers: Floats) -> Floats:
        """Return the Hessian at ``u`` of the sum of the outputs, each times its multiplier."""
        _, k, d = self.directions.shape
        t, term_gradients = expm1_at_rate(u, self.bases), self._term_gradients(u)
        multipliers = multipliers * self._outer_slopes(u)
        combined, stretches = self.coefficients @ multipliers, 1 + self.bases * t
        projections = (self.directions @ t[:, :, None])[:, :, 0]
        weights = 2 * combined[:, -2 * k : -k] + 6 * projections * combined[:, -k:]
        in_t = (self.directions.transpose(0, 2, 1) * weights[:, None]) @ self.directions
        in_t += 2 * combined[:, d : 2 * d, None] * np.eye(d)
        # The chain rule adds a diagonal for the inputs' curvature, and a dyad for each output's.
        hessian: Floats = (in_t * stretches[:, :, None] * stretches[:, None]).sum(axis=0)
        slopes = (term_gradients @ combined[:, :, None])[:, :, 0]
        hessian.flat[:: d + 1] += (slopes * self.bases).sum(axis=0)
        if self._undone_rates is not None:
            inner = (term_gradients @ self.coefficients).sum(axis=0)
            hessian += (inner * (multipliers * self._undone_rates)) @ inner.T
        return hessian

    def with_constraints(self, values: Floats, jacobian: Floats) -> "Polynomials":
        """Append the constraints ``values + jacobian @ t <= 0``, with ``t`` in the first basis."""
        (count, d), zeros = jacobian.shape, np.zeros(len(values))
        added = np.zeros((*self.coefficients.shape[:2], count))
        added[0, :d] = jacobian.T
        return dataclasses.replace(
            self,
            coefficients=np.concatenate([self.coefficients, added], axis=2),
            intercepts=np.append(self.intercepts, zeros),
            output_rates=np.append(self.output_rates, zeros),
            at_centre=np.append(self.at_centre, values),
            is_constraint=np.append(self.is_constraint, np.ones(count, dtype=bool)),
        )

    @cached_property
    def _undone_rates(self) -> Floats | None:
        """The rates of the output transformations that a call undoes; None if they are all 0."""
        rates = np.where(self.is_constraint, 0, self.output_rates)
        return rates if rates.any() else None

    @cached_property
    def _levels(self) -> Floats:
        """What a call returns where the polynomials are 0."""
        limits = -log1p_at_rate(-self.at_centre, self.output_rates * self.is_constraint)
        return np.where(self.is_constraint, limits, self.at_centre)

    def _polynomials(self, u: Floats) -> Floats:
        t = expm1_at_rate(u[..., None, :], self.bases)
        projections = (self.directions @ t[..., None])[..., 0]
        squares = projections * projections
        terms = np.concatenate([t, t * t, squares, squares * projections], axis=-1)
        coefficients = self.coefficients.reshape(-1, len(self.intercepts))
        values: Floats = self.intercepts + terms.reshape(*u.shape[:-1], -1) @ coefficients
        return values

    def _outer_slopes(self, u: Floats) -> Floats | float:
        """Return the derivative of each output with respect to its polynomial."""
        rates = self._undone_rates
        return 1.0 if rates is None else 1 + rates * expm1_at_rate(self._polynomials(u), rates)

    def _term_gradients(self, u: Floats) -> Floats:
        """Return the gradient in ``u`` of every term of every basis, ``(b, d, terms)``."""
        t, directions = expm1_at_rate(u, self.bases), self.directions.transpose(0, 2, 1)
        projections, identity = t[:, None] @ directions, np.eye(len(u))
        along = directions * projections
        blocks = [
            identity + 0 * t[:, None],
            2 * identity * t[:, None],
            2 * along,
            3 * along * projections,
        ]
        gradients: Floats = np.concatenate(blocks, axis=2) * (1 + self.bases * t)[:, :, None]
        return gradients
