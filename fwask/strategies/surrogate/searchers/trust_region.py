"""Local search by a derivative-free trust-region method on the outputs of the objective.

It suits objectives that are built from smooth *parts*, such as the residuals of a fit or the
pieces of a maximum, and problems with constraints. It is of the family of DFO-LS (Cartis, Fiala,
Marteau and Roberts, 2019) and COBYQA (Ragonneau, 2022); Conn, Scheinberg and Vicente (2009) give
the theory. Each proposal does the following:

1. Take the nearest results as the interpolation set, and fit a quadratic to every part and every
   constraint (`models.quadratics`).
2. Minimize the objective that those models compose, subject to the modelled constraints, within
   the trust region (`models.sqp`). That is a *step*. Spare workers try other radii.
3. The other sparks are *geometry steps*, in the direction that the interpolation set covers least.
   One also comes first after a step that failed, if the set is poorly poised.

Points are compared by an exact penalty function, the *merit*: the objective plus a penalty times
the sum of the distances to the violated constraints. The radius follows the ratio of a step's
actual gain in merit to its predicted gain. The region is an ellipsoid with a scale for each
parameter, which narrows where the models curve most and near a bound. When the models predict no
gain, the radius shrinks to confirm it, and the search finishes.

The store labels each part with a role: "square" and "abs" for terms that are squared or taken in
absolute value, "peak" for the pieces of a maximum or a smooth term, and "limit" for constraints.

Categories stay as they were at the origin, and restarts try others. The sparks are of the kinds
"initial", "step" and, for geometry steps, "probe".
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.models.quadratics import compress_residuals, fit_quadratics
from fwask.models.sqp import CONSTRAINT, SQUARE, Composition, Subproblem
from fwask.models.subproblems import Region
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.observations import SHARED, UNRANKED, Observations, Rank
from fwask.strategies.surrogate.searcher import (
    Context,
    Origin,
    PendingStep,
    Proposal,
    RestartRules,
    Results,
    Searcher,
    Status,
)

_MIN_RADIUS = 1e-11
_ROUNDING = 3e-11  # A step keeps so far inside a constraint, since proposals have 12 digits.
_NEGLIGIBLE_GAIN = 1e-8  # Relative to the objective.
# Limits on the cost of a proposal.
_MAX_POINTS, _MAX_CHECKED_COLUMNS, _MAX_COMPRESSED = 250, 100, 50


class TrustRegion(Data):
    """The state of one trust-region search. Its region is ``|offset / scales| <= radius``."""

    centre: Floats
    radius: float
    scales: Floats  # One for each ordered coordinate.
    bound_margins: Floats  # (2, d): the share of the way to each low and high bound that is barred.
    rank: Rank = UNRANKED  # Of its best result, which the centre need not be.
    leading: bool = False
    finished: bool = False

    constraint_slopes: Floats = field(default_factory=lambda: np.ones(1))  # By the last models.
    penalty: float = math.inf
    relative_penalty: float = 0.0  # The penalty over the slope of the objective.

    results: int = 0
    success_rate: float = 1.0  # The moving average of how many steps gained.
    rugged: bool = False  # That rate has at some time been very low.
    check_geometry: bool = False  # The last step failed, so a geometry step may be due.
    geometry_steps: int = 0  # Since the last step.
    criticality: int = 0  # Above 0 while the models predict no gain; it counts the shrinkings.
    recent_values: tuple[
        float, ...
    ] = ()  # In a fit, the best value after each of its last results.

    def violation(self, constraints: Floats) -> Floats:
        """Return the sum of the distances to the violated constraints, along the last axis."""
        known = constraints.shape[-1:] == self.constraint_slopes.shape
        distances = constraints / (self.constraint_slopes if known else 1.0)
        violation: Floats = distances.clip(0, 1e100).sum(axis=-1)
        return violation

    def merit(self, violation: Floats | float, objective: Floats | float) -> Floats:
        """Return the exact penalty function."""
        return np.asarray(objective + min(self.penalty, 1e150) * violation)


class _Step(NamedTuple):
    """A point, its distance from the centre, and the models' predictions there."""

    x: Floats
    length: float
    objective: float
    constraints: Floats


@dataclass(frozen=True)
class TrustRegionSearcher(Searcher[TrustRegion]):
    """A trust-region method on the parts of the objective; see the module's docstring.

    Lengths are in sides of the cube, times the search's scales. A *round* is ``d + 2`` results. The
    constants were set on `benchmarks.structured`, and ``neighbour_radius`` on
    `benchmarks.tuning.stock`, with seeds from 100 up.
    """

    name = "trust_region"
    role = "local"
    restarts = RestartRules(neighbours=True, basin_period=2, maximin_of=5)

    # Starting.
    max_level_spacing: float = 0.05  # Some parameter must be continuous, or have closer levels.
    first_radius: float = 0.2
    neighbour_radius: float = 4.0  # At a level beside the best result's, in level spacings,
    min_neighbour_radius: float = 0.01  # and at least this.
    capacity: int = 3  # Times d + 1.

    # The radius.
    max_radius: float = 1.0
    radius_multiples: tuple[float, ...] = (1, 0.3, 3)  # For steps that go out side by side.
    poor_ratio: float = 0.1
    good_ratio: float = 0.7
    expansion: float = 2.0
    contraction: float = 0.5
    min_radius_share: float = 0.1  # Of a step's radius, below which its result cannot shrink it.
    failure_contraction: float = 0.7  # After geometry steps that all failed to give a result.

    # The scales.
    curvature_rate: float = 0.05  # At which they follow the curvatures,
    curvature_floor: float = 0.05  # each of which counts as at least this share of their mean.
    near_bound: float = 0.25  # Nearer to a bound than this, a scale follows the distance to it,
    near_bound_rate: float = 0.6
    at_bound: float = 1e-3  # but nearer than this, it returns to 1.
    at_bound_rate: float = 0.1
    worst_ratio: float = 3.0  # A step that loses so many times its predicted gain may be at a pole,
    bound_margin: float = 0.4  # so this share of the way to the bounds that it neared is barred.

    # The interpolation set and the models.
    points: float = 4.0  # Times d + 1.
    noisy_points: float = 5.0  # Times as many.
    outlier_slope: float = 30.0  # A result that is so many times steeper than most is left out.
    constraint_knee: float = 0.02  # Of the centre's violation. Above it, a logarithm may be fitted.

    # Geometry steps.
    geometry_length: float = 0.25  # In radii.
    geometry_room: float = 0.7  # The greatest share of the way to a bound.
    useful_distances: tuple[float, float] = (0.02, 2.0)  # In radii, for a result to count in full.
    min_poisedness: float = 0.15
    min_gap_to_pending: float = 0.15  # Of its length: a step nearer a pending spark is not taken.

    # Constraints.
    constraint_margin: float = 1.0  # Standard deviations by which a step keeps inside,
    margin_cost: float = 0.5  # as far as that costs at most this share of its gain.
    min_penalty: float = 1.5  # Relative to the slope of the objective.
    penalty_decay: float = 0.8  # With each step.

    # Noise.
    noise_stds: float = 2.0  # A step whose gain is within so many of its prediction is a success.
    max_noisy_residuals: int = 10  # The noise is taken to lie in at most so many residuals.
    min_signal: float = (
        2.0  # Near the minimum, while a geometry step has this signal-to-noise ratio,
    )
    noisy_contraction: float = 0.8  # the radius shrinks by this.
    noisy_improvement: float = (
        0.5  # To move it, a shared result must be below this share of its best.
    )

    # The success rate.
    success_memory: float = 0.2  # The weight of one step.
    unreliable_rate: float = 0.4  # Below this, geometry steps go on until the set is well poised.
    rugged_rate: float = 0.3
    exploration_power: float = 3.0  # Global search keeps (1 - rate) ** power of its share,
    min_exploration: float = 0.03  # at least this,
    exploration_rounds: int = 10  # and at least a half after so many rounds.

    # Finishing.
    criticality_contraction: float = 0.05
    criticality_steps: int = 2
    interior_step: float = 0.8  # In radii. A shorter step is near the minimum, and must then gain
    min_catching_up: float = 1e-3  # this share of the gap to the incumbent.
    slow_gain: float = 0.02  # A fit is slow if it gains less than this share of its value,
    slow_rounds: float = 1.5  # in so many rounds. A slow one finishes if it is as much behind.
    resolution: float = 0.005

    def suits(self, context: Context) -> bool:
        """Return whether the objective has parts or a constraint has been broken.

        Under noise it suits only least squares.
        """
        observations, parts = context.observations, context.observations.parts
        if parts is None:
            return False
        if context.noisy:
            structured = "square" in parts.roles
        else:
            structured = parts.is_composite or bool((observations.constraints > 0).any())
        spacing = context.cube.level_spacing(observations.with_serials(parts.serials[:1]).x[0])
        return structured and bool((spacing < self.max_level_spacing).any())

    def start(self, context: Context, origin: Origin) -> TrustRegion | None:
        if origin.reason == "incumbent" and len(context.observations) <= context.cube.dimension:
            return None
        radius, d = origin.spread or self.first_radius, context.cube.ordered.sum()
        if origin.reason == "neighbour":  # It needs room for the other parameters to follow.
            radius = self.neighbour_radius * (origin.spread or 0)
            radius = min(max(radius, self.min_neighbour_radius), self.first_radius)
        return TrustRegion(
            origin.x, radius, np.ones(d), np.zeros((2, d)), origin.rank, origin.leading
        )

    def status(self, state: TrustRegion, context: Context) -> Status:
        cube, d = context.cube, len(state.centre)
        resolution = np.full(d, 1e-9)  # Levels and categories must be equal.
        continuous = ~cube.box.discrete[cube.ordered]
        resolution[cube.ordered] += self.resolution * state.scales * continuous
        age = state.results / (self.exploration_rounds * (d + 2))
        failing = math.pow(1 - state.success_rate, self.exploration_power)
        return Status(
            centre=state.centre,
            rank=state.rank,
            finished=state.finished,
            capacity=self.capacity * (d + 1),
            leading=state.leading,
            rugged=state.rugged or state.success_rate < self.rugged_rate,
            slow=self._is_slow(state),
            resolution=resolution,
            exploration=max(failing, min(age**2, 1) / 2, self.min_exploration),
        )

    def _slow_window(self, state: TrustRegion) -> int:
        return round(self.slow_rounds * (len(state.centre) + 2))

    def _is_slow(self, state: TrustRegion) -> bool:
        values = state.recent_values
        if len(values) <= self._slow_window(state):
            return False
        return values[0] - values[-1] < self.slow_gain * abs(values[-1])

    # Proposing.

    def propose(
        self, state: TrustRegion, context: Context, n: int, rng: np.random.Generator
    ) -> Proposal[TrustRegion]:
        samples, pending = _Samples(context.observations), context.own_pending.x
        proposal = Proposal(state, context.pending[:0])
        visible = context.visible(samples.observed, state.centre, state.leading)
        if not samples.at(state.centre).any():
            state = samples.recentre(state, visible)
        points = _InterpolationSet(self, state, samples, context)
        if points.fixed.all():
            return Proposal(state.replace(finished=True), proposal.sparks)
        if not visible.any() and not state.results and not len(pending):
            proposal = Proposal(state, Sparks.of(state.centre[None], "initial"))
        elif visible.any() and len(points.rows) > (~points.fixed).sum():
            proposal = self._propose_steps(points, samples, context, n)
            if (state := proposal.state).finished:
                return proposal
            points = _InterpolationSet(self, state, samples, context)
        sparks = proposal.sparks
        while len(sparks) < n and not points.fixed.all():
            x = points.geometry_step(np.concatenate([pending, sparks.x]), rng)
            sparks += Sparks.of(x[None], "probe")
            state = state.replace(geometry_steps=state.geometry_steps + 1)
        return Proposal(state, sparks, proposal.steps)

    def _propose_steps(
        self, points: "_InterpolationSet", samples: "_Samples", context: Context, n: int
    ) -> Proposal[TrustRegion]:
        """Propose up to ``n`` steps, leaving room for a geometry step if one is due."""
        state, pending, sparks = points.state, context.own_pending.x, context.pending[:0]
        ill_poised = (
            state.geometry_steps <= len(state.scales)
            and points.least_covered(pending)[0] < self.min_poisedness
        )
        if ill_poised and state.check_geometry:
            go_on = state.criticality > 0 or state.success_rate < self.unreliable_rate
            state, n = state.replace(check_geometry=go_on), n - 1
        # Under noise, at most every second spark is a step.
        if not n or (context.noisy and n == 1 and not state.geometry_steps):
            return Proposal(state, sparks)
        models, steps = _LocalModels(self, points, samples, context.noisy), {}
        for multiple in self.radius_multiples[:n]:
            radius = min(multiple * state.radius, 2 * self.max_radius)
            step = models.solve(radius)
            if multiple == 1:
                state = self._update_penalty(state, models, step)
                if not context.noisy and self._is_critical(state, models, step, samples, context):
                    return Proposal(self._criticality_step(state, ill_poised, context), sparks)
            step = models.back_off(step, radius, self.margin_cost * _gain(state, models, step))
            others = points.offsets(np.concatenate([pending, sparks.x]))
            gap = np.linalg.norm(others - points.offsets(step.x), axis=1).min(initial=np.inf)
            if gap > self.min_gap_to_pending * step.length:
                before, after = _predicted(state, models.at_centre), _predicted(state, step)
                steps[len(sparks)] = PendingStep(
                    state.centre, before, step.length, state.radius, after, models.objective_noise
                )
                sparks += Sparks.of(step.x[None], "step")
        near_minimum = step.length < self.geometry_length * state.radius
        if context.noisy and near_minimum and models.signal_to_noise > self.min_signal:
            smaller = self.noisy_contraction * state.radius
            steps = {
                row: pending_step.replace(radius=smaller) for row, pending_step in steps.items()
            }
        state = self._rescale(state, models, context).replace(criticality=0, geometry_steps=0)
        return Proposal(state, sparks, steps)

    def _update_penalty(
        self, state: TrustRegion, models: "_LocalModels", step: _Step
    ) -> TrustRegion:
        """Raise the penalty until a step toward feasibility is a gain, or let it decay.

        This is the rule of Nocedal and Wright (2006), equation 18.33, with rho = 1/2.
        """
        state, centre = state.replace(constraint_slopes=models.constraint_slopes), models.at_centre
        reduction = float(state.violation(centre.constraints) - state.violation(step.constraints))
        cost = (step.objective - centre.objective) / models.objective_slope
        needed = min(2 * cost / reduction, 1e6) if reduction > 0 else 0
        relative = max(needed, self.penalty_decay * state.relative_penalty, self.min_penalty)
        return state.replace(relative_penalty=relative, penalty=relative * models.objective_slope)

    def _is_critical(
        self,
        state: TrustRegion,
        models: "_LocalModels",
        step: _Step,
        samples: "_Samples",
        context: Context,
    ) -> bool:
        """Return whether a step's predicted gain is too small to be worth a trial."""
        becomes_feasible = (
            models.at_centre.constraints.max(initial=0) > 0 >= step.constraints.max(initial=0)
        )
        if becomes_feasible and not state.criticality:
            return False
        least, (violation, value) = _NEGLIGIBLE_GAIN * abs(step.objective), state.rank
        if step.length < self.interior_step * state.radius and not violation:
            in_value = max(context.tolerance, self.min_catching_up * (value - context.incumbent[1]))
            least = max(least, samples.objective_per_value() * in_value)
        return _gain(state, models, step) <= least

    def _criticality_step(
        self, state: TrustRegion, ill_poised: bool, context: Context
    ) -> TrustRegion:
        """Confirm that no gain is left: improve the geometry, shrink the radius, then finish."""
        count = max(state.criticality, 1)
        if ill_poised:
            return state.replace(check_geometry=True, criticality=count)
        return state.replace(
            radius=state.radius * self.criticality_contraction,
            criticality=count + 1,
            geometry_steps=0,
            check_geometry=True,
            finished=count >= (1 if context.tolerance else self.criticality_steps),
        )

    def _rescale(self, state: TrustRegion, models: "_LocalModels", context: Context) -> TrustRegion:
        """Narrow the region where the models curve most, and where the centre is near a bound.

        A parameter that settles at a thousandth of its range is likely to matter on that scale.
        """
        curvatures = models.relative_curvatures()
        logs = np.log(curvatures + self.curvature_floor * curvatures.mean() + 1e-100)
        centre, scales = state.centre[context.cube.ordered], np.log(state.scales)
        to_bound = np.minimum(centre, 1 - centre)
        at_bound = to_bound < self.at_bound * state.scales
        targets = np.log(np.where(at_bound, 1, (to_bound / self.near_bound).clip(1e-300, 1)))
        scales += np.where(at_bound, self.at_bound_rate, self.near_bound_rate) * (targets - scales)
        scales -= self.curvature_rate * (logs - logs.mean())
        return state.replace(scales=np.exp(scales.clip(-25, 1)))

    # Adapting to results.

    def update(self, state: TrustRegion, context: Context, results: Results) -> TrustRegion:
        if len(results):
            samples, shared = _Samples(context.observations), results.observed.source == SHARED
            if not shared.all():
                state = self._take_own(state, context, results[~shared], samples)
            row, rank = results.observed.best()
            if shared[row] and context.beats_incumbent(rank):
                state = self._take_shared(state, context, results.observed.x[row], rank, samples)
        best = context.incumbent[1]
        if self._is_slow(state) and state.rank[1] - best > self.slow_gain * abs(best):
            return state.replace(finished=True)
        return state

    def _take_own(
        self, state: TrustRegion, context: Context, results: Results, samples: "_Samples"
    ) -> TrustRegion:
        new = results.observed
        state = state.replace(rank=min(state.rank, new.best()[1]), results=state.results + len(new))
        if "square" in samples.parts.roles and not (context.noisy or state.rank[0]):
            values = (*state.recent_values, *[state.rank[1]] * len(new))
            state = state.replace(recent_values=values[-self._slow_window(state) - 1 :])
        if steps := [(step, x) for step, x in zip(results.steps, new.x, strict=True) if step]:
            state = self._judge_steps(state, context, steps, samples)
        elif not new.succeeded.any():
            state = state.replace(
                radius=state.radius * self.failure_contraction,
                success_rate=state.success_rate * (1 - self.success_memory),
            )
        if not context.noisy:
            state = samples.recentre(state, samples.at(state.centre, *new.x))
        all_failed = state.rank == UNRANKED and state.results > len(state.centre)
        return state.replace(
            finished=(all_failed and not state.leading) or state.radius < _MIN_RADIUS,
            leading=state.leading or context.beats_incumbent(state.rank),
        )

    def _take_shared(
        self, state: TrustRegion, context: Context, x: Floats, rank: Rank, samples: "_Samples"
    ) -> TrustRegion:
        """Move the centre to ``x``, a new best point that another searcher or the user has found.

        A leading search stays if its centre has the better merit.
        """
        if context.noisy and rank[1] > self.noisy_improvement * state.rank[1]:
            return state
        if state.leading and not context.noisy:
            better = samples.recentre(state, samples.at(state.centre, x)).centre
            if (better != x).any():
                return state.replace(rank=rank)
        distance = float(np.linalg.norm(x - state.centre))
        radius = max(state.radius, min(distance / 2, self.first_radius))
        return state.replace(
            centre=x, rank=rank, radius=radius, leading=True, criticality=0, finished=False
        )

    def _judge_steps(
        self,
        state: TrustRegion,
        context: Context,
        steps: list[tuple[PendingStep, Floats]],
        samples: "_Samples",
    ) -> TrustRegion:
        """Update the radius by the step that gained most or, if none gained, by the shortest."""
        ratios = np.array([self._ratio(state, step, x, samples) for step, x in steps])
        gains = ratios * [_predicted_gain(state, step) for step, _ in steps]
        best = gains.argmax() if gains.max() > 0 else np.argmin([step.length for step, _ in steps])
        state, ordered = (
            self._resize(state, steps[best][0], float(ratios[best])),
            context.cube.ordered,
        )
        for (step, x), ratio in zip(steps, ratios, strict=True):
            state = self._update_bound_margins(state, step.centre[ordered], x[ordered], ratio)
        return state.replace(centre=steps[best][1]) if context.noisy and ratios[best] > 0 else state

    def _ratio(
        self, state: TrustRegion, step: PendingStep, x: Floats, samples: "_Samples"
    ) -> float:
        """Return a step's actual gain over its predicted gain; 1 if they agree within noise."""
        if not len(rows := np.flatnonzero(samples.at(x))[-1:]):  # The trial failed.
            return -self.worst_ratio
        gain = float(state.merit(*step.at_centre) - samples.merits(state, rows)[0])
        predicted = _predicted_gain(state, step)
        if abs(gain - predicted) < step.noise:
            return 1.0
        return min(max(gain, -self.worst_ratio * predicted), 2 * predicted) / predicted

    def _resize(self, state: TrustRegion, step: PendingStep, ratio: float) -> TrustRegion:
        """Update the radius from the step's own, so that late results do not compound."""
        least = step.radius * (1 if step.noise and ratio > 0 else self.min_radius_share)
        if ratio > self.good_ratio:
            shrunk = min(state.radius, step.radius) * self.contraction
            radius = max(self.expansion * step.length, least, shrunk)
        elif ratio > self.poor_ratio:
            radius = max(step.length, least)
        else:
            radius = min(state.radius, max(self.contraction * min(step.length, step.radius), least))
        rate = state.success_rate + self.success_memory * ((ratio > 0) - state.success_rate)
        return state.replace(
            radius=min(radius, self.max_radius),
            success_rate=rate,
            rugged=state.rugged or rate < self.rugged_rate,
            check_geometry=ratio <= self.poor_ratio,
        )

    def _update_bound_margins(
        self, state: TrustRegion, start: Floats, end: Floats, ratio: float
    ) -> TrustRegion:
        """Update the margins of the bounds that a step went as near to as it could.

        The objective may have a pole at a bound. After a very bad step, later ones go only part of
        the way there, as in a fraction-to-the-boundary rule. Each good step squares the margin.
        """
        # The distances to the low and the high bounds, (2, d), before the step and after it.
        before, after = np.array([start, 1 - start]), np.array([end, 1 - end])
        # A step has neared a bound if it went up to the margin, or nine tenths of the way.
        neared = (after <= np.maximum(1.01 * state.bound_margins, 0.1) * before) & (before > 1e-9)
        margins = state.bound_margins ** (2 if ratio > self.poor_ratio else 1)
        if ratio <= -0.99 * self.worst_ratio:
            margins = np.full_like(before, self.bound_margin)
        # A margin that has become negligible is dropped, so that the bound itself can be reached.
        margins = np.where(neared, margins * (margins > 0.003), state.bound_margins)
        return state.replace(bound_margins=margins)


def _predicted(state: TrustRegion, step: _Step) -> Rank:
    return float(state.violation(step.constraints)), step.objective


def _gain(state: TrustRegion, models: "_LocalModels", step: _Step) -> float:
    """Return the gain in merit that the models predict of a step."""
    before, after = _predicted(state, models.at_centre), _predicted(state, step)
    return float(state.merit(*before) - state.merit(*after))


def _predicted_gain(state: TrustRegion, step: PendingStep) -> float:
    """Return the gain that was predicted of a step, under the present penalty; it is positive."""
    return max(float(state.merit(*step.at_centre) - state.merit(*step.predicted)), 1e-300)


class _Samples:
    """The observations whose parts the store has. Row i of ``observed`` is row i of ``parts``."""

    def __init__(self, observations: Observations) -> None:
        assert observations.parts is not None
        self.parts = observations.parts
        self.observed = observations.with_serials(self.parts.serials)

    def at(self, *points: Floats) -> Bools:
        """Return which rows are at one of these points."""
        rows: Bools = (self.observed.x[:, None] == points).all(axis=2).any(axis=1)
        return rows

    def merits(self, state: TrustRegion, rows: Ints) -> Floats:
        """Return the merit of some rows."""
        violation = state.violation(self.parts.columns(rows, "limit"))
        return state.merit(violation, self.parts.objective[rows])

    def recentre(self, state: TrustRegion, among: Bools) -> TrustRegion:
        """Move the centre to the row with the least merit among some, if there are any."""
        if not len(rows := np.flatnonzero(among)):
            return state
        return state.replace(centre=self.observed.x[rows[self.merits(state, rows).argmin()]])

    def objective_per_value(self) -> float:
        """Estimate how fast the sum of the parts rises with the value, which may be its root."""
        latest = self.observed.values[-3:], self.parts.objective[-3:]
        of_value, of_objective = (float(np.ptp(it / 2)) for it in latest)
        return min(of_objective / of_value, 1e70) if of_value else 0.0


class _InterpolationSet:
    """The results nearest to the centre that have its categories, whoever proposed them.

    An *offset* is a point's ordered coordinates less the centre's, over the search's scales.

    Attributes
    ----------
    rows, known
        The results' rows among the samples, nearest first, and their offsets.
    fixed
        The discrete coordinates whose next level lies outside the trust region.
    low, high
        The bounds on an offset.
    """

    def __init__(
        self, settings: TrustRegionSearcher, state: TrustRegion, samples: _Samples, context: Context
    ) -> None:
        self.state, self.cube, self._settings = state, context.cube, settings
        ordered, d, x = context.cube.ordered, len(state.scales), samples.observed.x
        rows = np.flatnonzero((x == state.centre)[:, ~ordered].all(axis=1))
        distances = np.linalg.norm(self.offsets(x[rows]), axis=1)
        wanted = settings.points * (d + 1) * (settings.noisy_points if context.noisy else 1)
        count = min(int(wanted), max(_MAX_POINTS, d + 20))
        order = np.argsort(distances, kind="stable")[:count]
        if len(order) > d + 1 and not context.noisy:
            order = order[self._inliers(samples, rows[order], distances[order])]
        self.rows: Ints = rows[order]
        self.known = self.offsets(x[self.rows])
        self.fixed: Bools = self.cube.level_spacing(state.centre) > state.radius * state.scales
        self.low = -state.centre[ordered] * (1 - state.bound_margins[0]) / state.scales
        self.high = (1 - state.centre[ordered]) * (1 - state.bound_margins[1]) / state.scales

    def offsets(self, x: Floats) -> Floats:
        """Return the offsets of one point or of several."""
        offsets: Floats = (x - self.state.centre)[..., self.cube.ordered] / self.state.scales
        return offsets

    def to_cube(self, offsets: Floats) -> Floats:
        """Return the points at some offsets, clipped to the bounds and rounded to levels."""
        x = np.tile(self.state.centre, (len(offsets), 1))
        x[:, self.cube.ordered] += offsets.clip(self.low, self.high) * self.state.scales
        return self.cube.snap(x)

    def least_covered(self, pending: Floats) -> tuple[float, Floats]:
        """Return the set's poisedness for linear interpolation, and its weakest direction.

        They are the least singular value and vector of the directions to the results and the
        pending points. Points that are very near or far, for the radius, have less weight.
        """
        free, (nearest, farthest) = ~self.fixed, self._settings.useful_distances
        offsets = np.concatenate([self.known, self.offsets(pending)]) / self.state.radius
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-100
        weights = np.minimum(lengths / nearest, (farthest / lengths).clip(0, 1) ** 2)
        weighted = offsets[:, free] / lengths * weights
        eigenvalues, eigenvectors = np.linalg.eigh(weighted.T @ weighted)
        direction = np.zeros(len(free))
        direction[free] = eigenvectors[:, 0]
        return float(np.sqrt(abs(eigenvalues[0]))), direction

    def geometry_step(self, pending: Floats, rng: np.random.Generator) -> Floats:
        """Return the candidate that goes farthest in the weakest direction, allowed if possible.

        The 16 candidates lie along that direction, either way, with ever larger random deviations,
        since bounds and rules may block it. A well-poised set takes only the last four.
        """
        (poisedness, direction), state, settings = (
            self.least_covered(pending),
            self.state,
            self._settings,
        )
        noise = rng.standard_normal((16, len(direction))) * ~self.fixed / np.sqrt(len(direction))
        offsets = np.tile([[1], [-1]], (8, 1)) * direction + noise * np.geomspace([0.01], 1, 16)
        length = settings.geometry_length * state.radius * rng.uniform(0.8, 1)
        offsets *= length / np.linalg.norm(offsets, axis=1, keepdims=True)
        # The direction's main discrete coordinates go far enough to be rounded to another level.
        main = ~self.fixed & (np.abs(direction) > 0.5 * np.abs(direction).max())
        offsets += (
            0.6 * main * np.sign(offsets) * self.cube.level_spacing(state.centre) / state.scales
        )
        inside = offsets.clip(self.low * settings.geometry_room, self.high * settings.geometry_room)
        offsets = np.where(self.cube.box.discrete[self.cube.ordered], offsets, inside)
        x = self.to_cube(offsets[-4:] if poisedness > 1 else offsets)
        scores = np.abs(self.offsets(x) @ direction) * np.where(self.cube.allowed(x), 10, 1)
        best: Floats = x[scores.argmax()]
        return best

    def _inliers(self, samples: _Samples, rows: Ints, distances: Floats) -> Bools:
        """Return which rows to keep: one near a pole would swamp the rest in any model."""
        changes, d = [], len(self.state.centre)
        for role, block in zip(samples.parts.roles, samples.parts.blocks, strict=True):
            some = block[:, :: 1 + block.shape[1] // _MAX_CHECKED_COLUMNS][rows]
            change = np.abs(some[1:] - some[0])
            changes.append(np.linalg.norm(change, axis=1) if role in ("square", "abs") else change)
        sizes = np.column_stack(changes)
        slopes = sizes / (distances[1:, None] + 1e-100)
        typical = np.quantile(slopes[: 2 * d + 2], 0.6, axis=0)
        steep = slopes > np.maximum(
            self._settings.outlier_slope * typical, 1e-3 * sizes.max(axis=0)
        )
        inliers = ~(steep & (typical > 0)).any(axis=1)
        return np.append(True, inliers | (inliers.sum() < d))


class _LocalModels:
    """Quadratic models of all the parts, and the steps that they advise.

    The models' coordinates are offsets over the median offset of the interpolation set.

    Attributes
    ----------
    at_centre
        The models' predictions at the centre.
    objective_slope, constraint_slopes
        Roughly how fast the objective and each constraint change within the trust region.
    objective_noise
        By how much noise may change the objective.
    signal_to_noise
        The squared change in the residuals over a geometry step, over the noise variance.
    """

    def __init__(
        self,
        settings: TrustRegionSearcher,
        points: _InterpolationSet,
        samples: _Samples,
        noisy: bool,
    ) -> None:
        self._settings, self._points, state = settings, points, points.state
        parts, offsets = samples.parts, points.known[1:]
        self._unit = max(float(np.median(np.linalg.norm(offsets, axis=1))), 1e-3 * state.radius)
        residuals, roles = (
            compress_residuals(parts.columns(points.rows, "square")),
            parts.composition.roles,
        )
        y = np.hstack([residuals, parts.columns(points.rows, "abs", "peak", "limit")])
        self._composition = Composition(
            np.append(np.full(residuals.shape[1], SQUARE), roles[roles != SQUARE])
        )
        self._is_constraint = self._composition.roles == CONSTRAINT
        self._is_square = self._composition.roles == SQUARE
        self._rules = self._linearize_rules(state.centre)
        self._fit(offsets / self._unit, y, noisy)

        subproblem = self._subproblem(state.radius)
        scales = subproblem.output_scales * np.hypot(1, y[0] / self._knees)  # Before compression.
        self.constraint_slopes: Floats = scales[self._is_constraint] / state.radius
        self.objective_slope = subproblem.objective_scale / state.radius
        self._noise = float(self._model.noise_variances[self._is_square].sum()) if noisy else 0.0
        self.at_centre = self._predict(state.centre)
        signal = np.square(subproblem.output_scales[self._is_square]).sum() / len(state.scales)
        self.signal_to_noise = float(signal) * settings.geometry_length**2 / (self._noise + 1e-150)
        count = min(max((roles == SQUARE).sum(), 1), settings.max_noisy_residuals)
        variance = self._noise * abs(4 * self.at_centre.objective) / count
        self.objective_noise = settings.noise_stds * float(np.sqrt(variance))

    def solve(self, radius: float) -> _Step:
        """Return the best point within a radius.

        Discrete parameters are optimized as if continuous and rounded. The continuous ones are then
        optimized again, with the rules linearized at the new point.
        """
        points, cube, subproblem = self._points, self._points.cube, self._subproblem(radius)
        margins = _ROUNDING * subproblem.output_scales / radius
        u = subproblem.solve(np.zeros(len(points.fixed)), points.fixed, margins)
        x, discrete = points.to_cube(u[None] * self._unit)[0], cube.box.discrete[cube.ordered]
        if ((discrete & ~points.fixed).any() or cube.has_rules) and not discrete.all():
            self._rules = self._linearize_rules(x)
            x = self._solve_from(x, radius, margins)
        return self._predict(cube.repair(x[None])[0])

    def back_off(self, step: _Step, radius: float, max_cost: float) -> _Step:
        """Move a step inside the constraints by the models' uncertainty, at a bounded cost."""
        u = self._points.offsets(step.x) / self._unit
        margins = self._settings.constraint_margin * self._model.stds(u)
        margins += _ROUNDING * self._subproblem(radius).output_scales / radius
        if (self._model(u) + margins)[self._is_constraint].max(initial=-1) <= 0:
            return step
        inner = self._predict(self._solve_from(step.x, radius, margins))
        share = min(1, max(max_cost, 0) / max(inner.objective - step.objective, 1e-300))
        x = step.x + share * (inner.x - step.x)
        return self._predict(self._points.cube.repair(x[None])[0])

    def relative_curvatures(self) -> Floats:
        """Return each coordinate's curvature over slope, summed over the outputs that matter."""
        model, squares = self._model, self._is_square
        curvatures = np.abs((model.points**2).T @ model.weights + model.diagonals)
        slopes = np.linalg.norm(model.slopes, axis=0) + 1e-150
        reach = slopes * self._points.state.radius / self._unit
        is_peak = self._composition.roles >= 0
        matters = is_peak | (self._is_constraint & (model.constants > -reach))
        total: Floats = (curvatures[:, matters] / slopes[matters]).sum(axis=1)
        total += np.linalg.norm(curvatures[:, squares], axis=1) / (
            np.linalg.norm(slopes[squares]) + 1e-150
        )
        return total

    def _fit(self, u: Floats, y: Floats, noisy: bool) -> None:
        """Fit the models. A violated constraint is compressed by arcsinh, if that is likelier."""
        m, violated = y.shape[1], np.flatnonzero(self._is_constraint & (y[0] > 0))[:_MAX_COMPRESSED]
        knees = np.maximum(self._settings.constraint_knee * y[0, violated], 1e-70)
        both = np.hstack([y, knees * np.arcsinh(y[:, violated] / knees)])
        model = fit_quadratics(u, both[0], both[1:], int(self._is_square.sum()), noisy)
        log_jacobians = np.log(np.hypot(1, y[1:, violated] / knees)).sum(axis=0)
        costs = model.negative_log_posteriors
        better = costs[m:] + log_jacobians < costs[violated] - 1
        columns, self._knees = np.arange(m), np.full(m, np.inf)
        columns[violated[better]] = m + np.flatnonzero(better)
        self._model, self._knees[violated[better]] = model.select(columns), knees[better]

    def _solve_from(self, x: Floats, radius: float, margins: Floats) -> Floats:
        """Improve the continuous coordinates of ``x`` by one iteration."""
        points = self._points
        discrete, offset = points.cube.box.discrete[points.cube.ordered], points.offsets(x)
        subproblem = self._subproblem(max(radius, 1.1 * float(np.linalg.norm(offset * discrete))))
        u = subproblem.solve(offset / self._unit, discrete, margins, iterations=1)
        best: Floats = points.to_cube(u[None] * self._unit)[0]
        return best

    def _predict(self, x: Floats) -> _Step:
        offset, compressed = self._points.offsets(x), self._knees < np.inf
        y, knees = self._model(offset / self._unit), self._knees[compressed]
        y[compressed] = knees * np.sinh((y[compressed] / knees).clip(-50, 50))
        objective = float(self._composition.objective(y)) + self._noise  # Noise adds to squares.
        return _Step(x, float(np.linalg.norm(offset)), objective, y[self._is_constraint])

    def _subproblem(self, radius: float) -> Subproblem:
        low, high, unit = self._points.low, self._points.high, self._unit
        region = Region(np.eye(len(low)), low / unit, high / unit, radius / unit)
        return Subproblem(self._model, self._composition, self._rules, region)

    def _linearize_rules(self, x: Floats) -> tuple[Floats, Floats]:
        """Linearize the rules at ``x``, as ``b + A @ u <= 0`` in the models' coordinates."""
        points, scales = self._points, self._points.state.scales
        if not points.cube.has_rules:
            return np.empty(0), np.empty((0, len(scales)))
        values, jacobian = points.cube.linearize_rules(x, np.full(len(scales), 1e-7))
        jacobian = jacobian * scales
        values = (
            values - jacobian @ points.offsets(x) + _ROUNDING * np.linalg.norm(jacobian, axis=1)
        )
        return values, jacobian * self._unit
