"""Sequential quadratic programming on the models of a composite objective.

Given models ``y(u)`` of many outputs, the problem is::

    min  sum(y[squares] ** 2) + sum(abs(y[absolutes])) + sum(max(y[group]) for group in groups)
    subject to  y[constraints] <= 0,  and u in a trust region and a box.

Each iteration is a composite step of Byrd and Omojokun (Nocedal and Wright, 2006, section 18.5): a
normal step lessens the violation, and a tangential step lessens the objective without undoing that.
Maxima and absolute values become slack variables, as in the epigraph form.
"""

import functools
from dataclasses import dataclass

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.polynomials import Polynomials
from fwask.models.subproblems import Region, minimize_in_region, solve_qp_in_ball

CONSTRAINT, SQUARE, ABS = -1, -2, -3

_ITERATIONS, _CORRECTIONS = 3, 2
# The working set has 2 d more outputs than the first of these, and each iteration may add d more
# than the second.
_FIRST_WORKING_SET, _ADDED = 40, 12
_MAX_ABS_SLACKS = 24  # Absolute values that get a slack variable; the rest keep their sign.
_MAX_ALONG_AXIS = 1.2  # In radii.
_MAX_BOXED = 20  # With more variables, a box around the ball costs more time than it saves.
_NORMAL_RADIUS = 0.8  # The share of the radius that the normal step may use.
_MAX_CORRECTED = 1.15  # In radii: how far from the centre corrections may carry a step.
# Curvatures of the slack variables, which make the quadratic programmes strictly convex.
_EPIGRAPH_CURVATURE, _VIOLATION_CURVATURE = 0.01, 100.0


@dataclass(frozen=True)
class Composition:
    """How outputs make up an objective and its constraints.

    ``roles`` has for each output `CONSTRAINT`, `SQUARE`, `ABS`, or the number, from 0, of the group
    whose maximum it enters. A smooth term is a group of one.
    """

    roles: Ints

    @functools.cached_property
    def groups(self) -> list[Ints]:
        """The outputs in each group."""
        return [np.flatnonzero(self.roles == i) for i in range(self.roles.max(initial=-1) + 1)]

    def objective(self, y: Floats) -> Floats:
        """Return the objective, given the outputs along the last axis of ``y``."""
        total: Floats = np.square(y[..., self.roles == SQUARE]).sum(axis=-1)
        total += np.abs(y[..., self.roles == ABS]).sum(axis=-1)
        for columns in self.groups:
            total += y[..., columns].max(axis=-1)
        return total

    def subgradient(self, y: Floats) -> Floats:
        """Return a subgradient of the objective with respect to the outputs ``y``, ``(m,)``."""
        gradient: Floats = 2 * y * (self.roles == SQUARE) + np.sign(y) * (self.roles == ABS)
        gradient[[columns[y[columns].argmax()] for columns in self.groups]] = 1
        return gradient


@dataclass(frozen=True)
class Subproblem:
    """The trust-region subproblem that this module's docstring states.

    The region's transform must be the identity.
    """

    model: Polynomials
    composition: Composition
    region: Region

    @functools.cached_property
    def output_scales(self) -> Floats:
        """Roughly how much each output changes within one radius."""
        model, radius = self.model, self.region.radius
        curved = model.curvatures * radius**2
        scales: Floats = np.linalg.norm(model.slopes, axis=0) * radius + curved + 1e-150
        return scales

    @functools.cached_property
    def objective_scale(self) -> float:
        """Roughly how much the objective changes within one radius."""
        model, radius = self.model, self.region.radius
        subgradient = self.composition.subgradient(model.constants)
        sloped = np.linalg.norm(model.slopes @ subgradient) * radius
        curved = np.abs(model.hessian(0 * self.region.low, subgradient)).max() * radius**2
        squared = np.square(self.output_scales[self.composition.roles == SQUARE]).sum()
        return float(sloped + curved + squared) + 1e-150

    def solve(
        self, u: Floats, fixed: Bools, margins: Floats, near: bool = False
    ) -> tuple[Floats, Floats]:
        """Return an approximate solution, or the least infeasible point found, and multipliers.

        Parameters
        ----------
        u : (d,)
            The point to start from.
        fixed : (d,)
            The coordinates that keep their values.
        margins : (m,)
            Each constraint is tightened to ``y + margin <= 0``. Other outputs' entries are unused.
        near
            Whether ``u`` is near the solution, so that one composite step is enough. Either way,
            normal steps follow as second-order corrections.
        """
        roles, iterations = self.composition.roles, 1 if near else _ITERATIONS
        if fixed.all():
            return u, self.composition.subgradient(self.model(u))
        smooth = not (roles == ABS).any() and all(len(it) == 1 for it in self.composition.groups)
        # Most fits have no active constraint, and nor has a point that is far inside them all.
        inside = (self.model.constants < -2 * self.output_scales)[roles == CONSTRAINT].all()
        if smooth and (inside or (roles == SQUARE).any()):
            free = minimize_in_region(
                self._gauss_newton, self.region, u, fixed, steps=8, tolerance=0.003
            )
            constraints = (self.model(free) + margins)[roles == CONSTRAINT]
            if (constraints <= 0).all():
                return free, self.composition.subgradient(self.model(free))
        working = np.zeros(len(roles), dtype=bool)
        multipliers = self.composition.subgradient(self.model(u))
        for turn in range(iterations + _CORRECTIONS):
            threshold, most = (
                (-0.2, _ADDED + len(u)) if turn else (-2.0, _FIRST_WORKING_SET + 2 * len(u))
            )
            working[self._nearly_active(u, working, threshold, most)], before = True, u
            u, multipliers = self._step(u, working, multipliers, fixed, margins, turn < iterations)
            if np.linalg.norm(u - before) <= 1e-7 * np.linalg.norm(u):
                break
        return u, multipliers

    def _gauss_newton(self, u: Floats) -> tuple[float, Floats, Floats]:
        """Return the scaled objective, its gradient, and its Gauss-Newton Hessian."""
        y, gradients, roles = self.model(u), self.model.gradients(u), self.composition.roles
        subgradient, jacobian = self.composition.subgradient(y), gradients[:, roles == SQUARE]
        hessian = 2 * jacobian @ jacobian.T + self.model.hessian(u, subgradient * (roles >= 0))
        value, scale = float(self.composition.objective(y)), self.objective_scale
        return value / scale, gradients @ subgradient / scale, hessian / scale

    def _nearly_active(self, u: Floats, working: Bools, threshold: float, most: int) -> Ints:
        """Return the outputs to add to the working set.

        They are constraints near 0 and members of a group near its maximum, to within ``threshold``
        times their scale. In a long array, local maxima come first. Every group gets a member.
        """
        groups, y = self.composition.groups, self.model(u)
        active_at = np.where(self.composition.roles == CONSTRAINT, 0.0, np.inf)
        for columns in groups:
            held = columns[working[columns]]
            active_at[columns] = y[held if len(held) else columns].max()
        heights = (y - active_at) / self.output_scales
        rows = np.flatnonzero((heights > threshold) & ~working)
        padded = np.concatenate([[-np.inf], y, [-np.inf]])
        below_neighbour = (y < padded[:-2]) | (y < padded[2:])
        order = np.lexsort((-heights[rows], below_neighbour[rows]))
        maxima = [it[y[it].argmax()] for it in groups if not working[it].any()]
        return np.append(rows[order[:most]], maxima).astype(int)

    def _step(
        self,
        u: Floats,
        working: Bools,
        multipliers: Floats,
        fixed: Bools,
        margins: Floats,
        tangential: bool,
    ) -> tuple[Floats, Floats]:
        """Take a normal step and, if asked, a tangential one. Return the point and multipliers.

        The multipliers weigh the outputs in the Lagrangian. Inside, lengths are in radii.
        """
        radius, free = self.region.radius, ~fixed
        y, slopes, v = self.model(u), self.model.gradients(u)[free] * radius, u[free] / radius
        held = np.flatnonzero(working & (self.composition.roles == CONSTRAINT))
        values, rows = self._linearized((y + margins)[held], slopes[:, held], held)
        sides = np.concatenate([self.region.high[free], -self.region.low[free]]) / radius
        box = np.vstack([np.eye(len(v)), -np.eye(len(v))]), np.minimum(sides, _MAX_ALONG_AXIS)
        if len(v) > _MAX_BOXED:  # Only the faces that cut the ball are kept.
            box = box[0][sides < _MAX_ALONG_AXIS], sides[sides < _MAX_ALONG_AXIS]
        normal, moved = _normal_step(v, values, rows, box), u.copy()
        moved[free] = radius * normal
        if not tangential:
            return moved, multipliers
        # Each constraint is relaxed to what the normal step has achieved.
        limits = np.append(np.maximum(rows @ normal, rows @ v - values) + 1e-13, box[1])
        rows = np.vstack([rows, box[0]])
        found = self._tangential_step(u, v, y, slopes, working, multipliers, free, rows, limits)
        if found is None:
            return moved, multipliers
        best, multipliers, duals = found
        moved[free] = radius * best
        multipliers[held] = duals[: len(held)] * self.objective_scale / self.output_scales[held]
        return moved, multipliers

    def _linearized(self, values: Floats, slopes: Floats, held: Ints) -> tuple[Floats, Floats]:
        """Return the values and gradients of the ``held`` constraints, in their own scales."""
        scales = self.output_scales[held]
        values = values / scales
        rows = slopes.T / scales[:, None]
        return values.clip(-1e3, 2 * _MAX_ALONG_AXIS), rows

    def _tangential_step(
        self,
        u: Floats,
        v: Floats,
        y: Floats,
        slopes: Floats,
        working: Bools,
        multipliers: Floats,
        free: Bools,
        rows: Floats,
        limits: Floats,
    ) -> tuple[Floats, Floats, Floats] | None:
        """Minimize the convexified objective about ``v``, subject to ``rows @ w <= limits``.

        Each group of several outputs gets a slack variable that bounds its members from above, as
        does each absolute value near its kink. Returns the point ``w``, the multipliers of the
        objective's outputs, and those of the rows.
        """
        roles, scale, d = self.composition.roles, self.objective_scale, len(v)
        to_kink = np.where(roles == ABS, np.abs(y) / self.output_scales, np.inf)
        split = np.argsort(to_kink)[: min((to_kink < 2).sum(), _MAX_ABS_SLACKS)]
        groups = [it[working[it]] for it in self.composition.groups if len(it) > 1]
        pieces = np.concatenate([*groups, split, split])  # abs(y) is max(y, -y).
        signs = np.repeat([1.0, -1.0], [len(pieces) - len(split), len(split)])
        maxima = np.array([*(y[it].max() for it in groups), *np.abs(y[split])])
        slack_of = np.repeat(np.arange(len(groups)), [*map(len, groups)])
        slack_of = np.append(slack_of, np.tile(len(groups) + np.arange(len(split)), 2))
        subgradient, jacobian = self.composition.subgradient(y), slopes[:, roles == SQUARE]
        subgradient[pieces] = 0

        lagrangian = self.model.hessian(u, multipliers * (roles != SQUARE) * self.region.radius**2)
        hessian = (lagrangian[free][:, free] + 2 * jacobian @ jacobian.T) / scale
        eigenvalues, eigenvectors = np.linalg.eigh(hessian)
        hessian = eigenvectors * np.maximum(eigenvalues, 0) @ eigenvectors.T
        gradient = np.append(slopes @ subgradient / scale - hessian @ v, np.ones(len(maxima)))

        piece_slopes = (slopes[:, pieces] * signs / scale).T
        epigraph = np.hstack([piece_slopes, -np.eye(len(maxima))[slack_of]])
        rows = np.vstack([epigraph, np.pad(rows, [(0, 0), (0, len(maxima))])])
        gaps = (maxima[slack_of] - signs * y[pieces]) / scale
        limits = np.append(gaps + epigraph[:, :d] @ v, limits)
        found = solve_qp_in_ball(gradient, hessian, _EPIGRAPH_CURVATURE, rows, limits, 1.0)
        if found is None:
            return None
        z, duals = found
        np.add.at(subgradient, pieces, signs * duals[: len(pieces)])
        return z[:d], subgradient, duals[len(pieces) :]


def _normal_step(v: Floats, values: Floats, rows: Floats, box: tuple[Floats, Floats]) -> Floats:
    """Return a point ``w`` near ``v`` with less violation of ``values + rows @ (w - v) <= 0``.

    Only the violated rows get slack variables, so no constraint that holds is given up.
    """
    if not (violated := values > 0).any():
        return v
    d, count = len(v), violated.sum()
    radius = _NORMAL_RADIUS / 2 if v.any() else _NORMAL_RADIUS
    slacks = -np.eye(len(rows))[:, violated]
    all_rows = np.block([[rows, slacks], [box[0], np.zeros((len(box[0]), count))]])
    limits = np.append(-values, np.maximum(box[1] - box[0] @ v, 0))
    found = solve_qp_in_ball(
        np.zeros(d + count), np.zeros((d, d)), _VIOLATION_CURVATURE, all_rows, limits, radius
    )
    w = v if found is None else v + found[0][:d]
    return w / max(1.0, float(np.linalg.norm(w)) / _MAX_CORRECTED)
