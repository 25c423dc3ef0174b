"""Local models of all the parts and constraints around a centre, and the steps that they advise.

The store labels each part with a role: "square" and "abs" for terms that are squared or taken in
absolute value, "peak" for the pieces of a maximum or a smooth term, and "limit" for constraints.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fwask._data import Bools, Floats
from fwask.models.linalg import compress_residuals
from fwask.models.polynomial_fit import fit_polynomials
from fwask.models.sqp import CONSTRAINT, SQUARE, Composition, Subproblem
from fwask.models.subproblems import Region, least_distance
from fwask.models.transforms import expm1_at_rate
from fwask.strategies.surrogate.coordinates import LocalCoordinates
from fwask.strategies.surrogate.parts import PartTable

MARGIN = 2.0  # Standard deviations by which a step keeps inside the constraints.
MIN_CHANCE = 0.01  # Of being feasible, for a point of a discrete space to be worth a trial.

_ROUNDING = 3e-11  # A step keeps so far inside a constraint, since proposals have 12 digits.
_INCREMENT = 1e-7  # Of the differences by which the rules are linearized.
# Limits on the cost of a proposal.
_MAX_NODES = 16
_ROUNDING_ROUNDS, _ROUNDING_CANDIDATES, _ROUNDING_LEADERS = 5, 300, 10


class Step(NamedTuple):
    """A point, its distance from the centre, and the models' predictions there."""

    x: Floats
    length: float
    objective: float
    constraints: Floats


class _Node(NamedTuple):
    """A node of the branch and bound: bounds on the offset, and its parent's solution and merit."""

    low: Floats
    high: Floats
    start: Floats
    merit: float


class OutputModels:
    """The models of one proposal. Their own coordinates are offsets over the median offset.

    Parameters
    ----------
    parts, offsets
        The results to fit, with the centre first.
    failures
        The offsets of failed trials. Steps stay behind a plane that parts them from the results.
    log_metric : (d, d)
        The matrix logarithm of the curvature that earlier models found.
    radius
        That of the trust region.

    Attributes
    ----------
    at_centre, step
        The predictions at the centre, and the best point within the radius at the centre's levels.
    objective_slope, constraint_slopes
        Roughly how fast the objective and each constraint change within the radius.
    noise
        The sum of the residuals' noise variances.
    """

    def __init__(
        self,
        frame: LocalCoordinates,
        parts: PartTable,
        offsets: Floats,
        failures: Floats,
        log_metric: Floats,
        radius: float,
        noisy: bool,
    ) -> None:
        self.frame, roles = frame, parts.composition.roles
        self._unit = max(float(np.median(np.linalg.norm(offsets[1:], axis=1))), 1e-3 * radius)
        residuals = compress_residuals(parts.columns("square"))
        y, count = np.hstack([residuals, parts.columns("abs", "peak", "limit")]), residuals.shape[1]
        self._composition = Composition(np.append(np.full(count, SQUARE), roles[roles != SQUARE]))
        self._is_square = self._composition.roles == SQUARE
        is_constraint = self._composition.roles == CONSTRAINT
        logs, axes = np.linalg.eigh(log_metric)
        weights = np.exp(logs - logs.max())
        root, bases = axes * np.sqrt(weights / weights.mean()), frame.bases * self._unit
        self._fit = fit_polynomials(
            offsets[1:] / self._unit, y, bases, root, count, is_constraint, noisy
        )
        declared = (expm1_at_rate(points, frame.bases[0]) for points in (offsets, failures))
        self._failure_plane = _separating_plane(*declared)
        self._linearize_rules(frame.centre)

        subproblem = self._subproblem(radius)
        slopes = subproblem.output_scales[: y.shape[1]] / radius
        self.constraint_slopes: Floats = slopes[is_constraint]
        self.objective_slope = subproblem.objective_scale / radius
        self.noise = float(self._fit.noise_variances[self._is_square].sum())
        self.at_centre = self._predict(frame.centre)
        self.step, multipliers = self._solve(radius)
        self._multipliers = multipliers[: y.shape[1]]

    def solve(self, radius: float) -> Step:
        """Return the best point within a radius, at the centre's levels."""
        return self._solve(radius)[0]

    def relax(self, radius: float) -> Step:
        """Return the best point of a discrete space within a radius, as if it were continuous."""
        start = 0 * self.frame.low
        u, multipliers = self._minimize(self._subproblem(radius), start, start != 0, 0.0)
        self._multipliers = multipliers[: len(self._multipliers)]  # At fixed levels there are none.
        return self._step(self.frame.unrounded(u), u, self._models(u / self._unit))

    def round_all(self, relaxed: Step, best: float, rng: np.random.Generator) -> Step | None:
        """Return a new point of a discrete space near the relaxed one, or None if none may gain.

        It maximizes the gain on the objective ``best`` times the probability of feasibility, by
        randomized rounding with ever smaller deviations around the best so far.
        """
        from scipy.special import log_ndtr

        frame, m = self.frame, len(self._multipliers)
        start = frame.offsets(relaxed.x)
        spacing = np.abs(frame.adjacent_levels(frame.point(start)) - start).max(axis=0)
        is_constraint, leaders = self._fit.models.is_constraint, frame.point(start[None])
        stds = self._fit.stds(start[None] / self._unit)[0, is_constraint] + 1e-150
        for spread in np.geomspace(1.5, 0.5, max(_ROUNDING_ROUNDS, len(start) // 2)):  # In levels.
            u = frame.offsets(leaders)[rng.integers(len(leaders), size=_ROUNDING_CANDIDATES)]
            moving = rng.random(u.shape) < rng.uniform(1 / len(start), 1, (len(u), 1)) ** 2
            x = frame.point(u + moving * spread * spacing * rng.standard_normal(u.shape))
            x = np.unique(np.vstack([leaders, x]), axis=0)
            y, rules = np.hsplit(self._models(frame.offsets(x) / self._unit), [m])
            gains = best - self._composition.objective(y) if best < np.inf else np.ones(len(x))
            chances = log_ndtr(-y[:, is_constraint] / stds)
            scores = np.log(np.maximum(gains, 1e-300)) + chances.sum(axis=1)
            order = np.lexsort((-scores, (rules > 1e-9).any(axis=1)))[:_ROUNDING_LEADERS]
            leaders = x[order]
        likely = (chances[order] > np.log(MIN_CHANCE)).all(axis=1) | (best == np.inf)
        worthy = leaders[likely & (gains[order] > 0) & frame.cube.allowed(leaders)]
        return self._predict(worthy[0]) if len(worthy) else None

    def solve_levels(self, radius: float, merit: Callable[[Step], float]) -> Step | None:
        """Return the best point within a radius at any levels; None if it is at the centre's.

        This is a depth-first branch and bound on the continuous relaxation (Dakin, 1965), which
        takes the nearer level first and stops after a fixed number of nodes.
        """
        frame, root = self.frame, self._subproblem(radius)
        stack, best, least = [_Node(frame.low, frame.high, 0 * frame.low, -np.inf)], None, np.inf
        for count in range(_MAX_NODES):
            if not (stack := [node for node in stack if node.merit < least]):
                break
            low, high, u, _ = stack.pop()
            # Rounding may lead out of the ball, so the nodes below the root have a wider one.
            size = radius * (1.3 if count else 1)
            region = Region(np.eye(len(u)), low / self._unit, high / self._unit, size / self._unit)
            node = dataclasses.replace(root, region=region)
            u = self._minimize(node, u.clip(low, high), high - low < 1e-9, 0.0, bool(count))[0]
            x, y = frame.point(u := u.clip(low, high)), self._models(u / self._unit)
            rules = (y / root.output_scales)[len(self._multipliers) :]
            bound = merit(self._step(x, u, y))
            if bound >= least or rules.max(initial=0) > 1e-4:
                continue
            if children := self._branch(_Node(low, high, u, bound), x):
                stack += children
            else:
                best, least = frame.cube.repair(x[None]), bound
        if best is None or (best[0] == frame.centre)[frame.cube.box.discrete].all():
            return None
        return self._predict(best[0]) if frame.cube.allowed(best)[0] else None

    def back_off(self, step: Step, radius: float, max_cost: float) -> Step:
        """Move a step `MARGIN` standard deviations inside the constraints, at a bounded cost."""
        frame = self.frame
        if frame.discrete.all() or not len(step.constraints):
            return step
        u = frame.offsets(step.x)
        margins = MARGIN * self._fit.stds(u[None] / self._unit)[0]
        if (self._fit.models(u / self._unit) + margins)[self._fit.models.is_constraint].max() <= 0:
            return step
        margins = np.pad(margins, (0, len(self._models.at_centre) - len(margins)))
        inner = self._predict(self._refine(step.x, radius, margins))
        share = min(1, max(max_cost, 0) / max(inner.objective - step.objective, 1e-300))
        x = frame.point(u + share * (frame.offsets(inner.x) - u))
        return self._predict(frame.cube.repair(x[None])[0])

    @cached_property
    def slope_covariance(self) -> Floats:
        """The covariance of the Lagrangian's gradient at the centre, in offsets."""
        return self._fit.slope_covariance(self._multipliers) / self._unit**2

    def hessian(self) -> Floats:
        """Return a multiple of the Lagrangian's Hessian at the centre, Gauss-Newton for squares."""
        models, jacobian = self._fit.models, self._fit.models.slopes[:, self._is_square]
        curved = models.hessian(0 * self.frame.low, self._multipliers * ~self._is_square)
        return curved + 2 * jacobian @ jacobian.T

    def _solve(self, radius: float) -> tuple[Step, Floats]:
        frame = self.frame
        u, multipliers = self._minimize(
            self._subproblem(radius), 0 * frame.low, frame.discrete, 0.0
        )
        x = frame.point(u)
        if frame.cube.has_rules:  # They may be curved, so they are linearized again at the step.
            self._linearize_rules(x)
            x = self._refine(x, radius, 0.0)
        return self._predict(frame.cube.repair(x[None])[0]), multipliers

    def _refine(self, x: Floats, radius: float, margins: Floats | float) -> Floats:
        """Improve the continuous parameters of a point that is nearly the solution."""
        frame, u = self.frame, self.frame.offsets(x)
        subproblem = self._subproblem(max(radius, 1.1 * float(np.linalg.norm(u * frame.discrete))))
        return frame.point(self._minimize(subproblem, u, frame.discrete, margins, near=True)[0])

    def _minimize(
        self,
        subproblem: Subproblem,
        start: Floats,
        fixed: Bools,
        margins: Floats | float,
        near: bool = False,
    ) -> tuple[Floats, Floats]:
        """Solve a subproblem from an offset, and return the offset and the multipliers."""
        radius = subproblem.region.radius * self._unit
        margins = margins + _ROUNDING * subproblem.output_scales / radius
        u, multipliers = subproblem.solve(start / self._unit, fixed, margins, near)
        return np.where(fixed, start, u * self._unit), multipliers

    def _branch(self, node: _Node, rounded: Floats) -> list[_Node]:
        """Split a solved node at the entry farthest from a level; the nearer side comes last."""
        levels, u = self.frame.offsets(rounded), node.start
        errors = np.abs(levels - u) * self.frame.discrete
        if errors.max() < 1e-7:
            return []
        i, high, low = int(errors.argmax()), node.high.copy(), node.low.copy()
        below, above = self.frame.adjacent_levels(rounded)[:, i]
        high[i], low[i] = (levels[i], above) if u[i] > levels[i] else (below, levels[i])
        children = [node._replace(high=high), node._replace(low=low)]
        return children[::-1] if u[i] > levels[i] else children

    def _predict(self, x: Floats) -> Step:
        u = self.frame.offsets(x)
        return self._step(x, u, self._fit.models(u / self._unit))

    def _step(self, x: Floats, u: Floats, y: Floats) -> Step:
        y = y[: len(self._is_square)]  # Without the rules.
        objective = float(self._composition.objective(y)) + self.noise  # Noise adds to squares.
        return Step(x, float(np.linalg.norm(u)), objective, self._fit.models.untransformed(y))

    def _subproblem(self, radius: float) -> Subproblem:
        low, high, unit = self.frame.low, self.frame.high, self._unit
        region = Region(np.eye(len(low)), low / unit, high / unit, radius / unit)
        return Subproblem(self._models, self._with_rules, region)

    def _linearize_rules(self, x: Floats) -> None:
        """Add to the models the plane before the failures, and the rules linearized at ``x``."""
        frame, (values, rows) = self.frame, self._failure_plane
        if frame.cube.has_rules:
            u = frame.offsets(x)
            inward = u + np.where(u > (frame.low + frame.high) / 2, -_INCREMENT, _INCREMENT)
            increments = (frame.unrounded(inward) - x)[frame.cube.ordered]
            increments[increments == 0] = _INCREMENT
            at_x, jacobian = frame.cube.linearize_rules(x, increments)
            t, moved = expm1_at_rate(np.array([u, inward]), frame.bases[0])
            jacobian = jacobian * increments / (moved - t)
            values, rows = np.append(values, at_x - jacobian @ t), np.vstack([rows, jacobian])
        self._models = self._fit.models.with_constraints(values, rows * self._unit)
        roles = np.append(self._composition.roles, np.full(len(values), CONSTRAINT))
        self._with_rules = Composition(roles)


def _separating_plane(successes: Floats, failures: Floats) -> tuple[Floats, Floats]:
    """Return ``(b, A)`` such that ``b + A @ t`` is negative at successes and positive at failures.

    This is the plane of the widest margin (Boser, Guyon and Vapnik, 1992), as one row. There is no
    row if there are not two failures, or if no plane parts them from the successes.
    """
    points, none = np.vstack([successes, failures]), (np.empty(0), successes[:0])
    if len(failures) < 2:
        return none
    signs = np.repeat([1.0, -1.0], [len(successes), len(failures)])[:, None]
    size = 10 * np.abs(failures).max() + 1e-100  # It leaves the offset nearly free.
    found = least_distance(
        signs * np.column_stack([points / size, np.ones(len(points))]), -np.abs(signs[:, 0])
    )
    return none if found is None else (found[0][-1:], found[0][None, :-1] / size)
