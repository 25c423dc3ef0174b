"""Local search by a derivative-free trust-region method on the outputs of the objective.

It suits objectives that are built from smooth *parts*, such as the residuals of a fit or the
pieces of a maximum, problems with constraints, and any objective of many continuous parameters. It
is of the family of DFO-LS (Cartis, Fiala, Marteau and Roberts, 2019) and COBYQA (Ragonneau, 2022);
Conn, Scheinberg and Vicente (2009) give the theory. Each proposal does the following:

1. Fit a model to every part and every constraint, on the nearest results (`output_models`).
2. Minimize the objective that those models compose, subject to the modelled constraints, within
   the trust region. That is a *step*. With discrete parameters, the continuous relaxation is
   solved too, and leads to a step at other levels. Spare workers try other radii.
3. The other sparks are *geometry steps*. They start from the step, which is likely to be the next
   centre, and go along the axes on which the Lagrangian's slope is least certain. After a failed
   step they come first, wherever that slope's error exceeds the next step's predicted slope.
4. Move the metric toward the Lagrangian's Hessian. It carries the curvature to the next models.

Points are compared by an exact penalty function, the *merit*: the objective plus a penalty times
the sum of the distances to the violated constraints. The radius follows the ratio of a step's
actual gain in merit to its predicted gain. When the models predict no gain, the radius shrinks to
confirm it, and the search finishes.

Categories stay as they were at the origin, and restarts try others. The sparks are of the kinds
"initial", "step" and, for geometry steps, "probe".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.coordinates import LocalCoordinates
from fwask.strategies.surrogate.geometry import extend_axes, geometry_step, uncertain_axes
from fwask.strategies.surrogate.observations import SHARED, UNRANKED, Observations, Rank
from fwask.strategies.surrogate.output_models import OutputModels, Step
from fwask.strategies.surrogate.samples import Samples
from fwask.strategies.surrogate.searcher import (
    MIN_GAP,
    NOISY_NEIGHBOURS,
    RESOLUTION,
    STEP_MULTIPLE,
    Context,
    Origin,
    PendingStep,
    Proposal,
    RestartRules,
    Results,
    Searcher,
    Status,
)

_MIN_RADIUS, _MAX_RADIUS = 1e-11, 1.0
_NEGLIGIBLE_GAIN = 1e-8  # Relative to the objective.
_PARAMETERS_PER_PROBE = 25  # Fits get slow, so d over this many geometry steps follow a step.


class TrustRegion(Data):
    """The state of one trust-region search. Lengths are in its `LocalCoordinates`."""

    centre: Floats
    radius: float
    log_metric: Floats  # The matrix logarithm of the curvature that it has found.
    rank: Rank = UNRANKED  # Of its best result, which the centre need not be.
    leading: bool = False
    finished: bool = False

    constraint_slopes: Floats = field(default_factory=lambda: np.ones(1))  # By the last models.
    penalty: float = math.inf
    relative_penalty: float = 0.0  # The penalty over the slope of the objective.

    results: int = 0
    success_rate: float = 1.0  # The moving average of how many steps gained.
    rugged: bool = False  # That rate has at some time been very low.
    coarse: bool = False  # The outputs may be noisy or rounded, so geometry steps are long.
    step_failed: bool = False  # The last one gained much less than was predicted.
    level_failures: int = 0  # Steps to other levels that have failed in a row.
    planned_axes: tuple[int, ...] = ()  # Geometry steps that come before the next models.
    probed: bool = False  # There has been a geometry step since the last step.
    critical: bool = False  # The models predicted no gain, and the radius has shrunk to confirm it.
    recent_values: tuple[float, ...] = ()  # In a fit, the best value after each recent result.

    def violation(self, constraints: Floats) -> Floats:
        """Return the sum of the distances to the violated constraints, along the last axis."""
        known = constraints.shape[-1:] == self.constraint_slopes.shape
        distances = constraints / (self.constraint_slopes if known else 1.0)
        violation: Floats = distances.clip(0, 1e100).sum(axis=-1)
        return violation

    def merit(self, violation: Floats | float, objective: Floats | float) -> Floats:
        """Return the exact penalty function."""
        return np.asarray(objective + min(self.penalty, 1e150) * violation)

    def predicted_rank(self, step: Step) -> Rank:
        """Return the violation and the objective that the models predict at a step."""
        return float(self.violation(step.constraints)), step.objective

    def gain(self, before: Rank, after: Rank) -> float:
        """Return the fall in merit from one violation and objective to another."""
        return float(self.merit(*before) - self.merit(*after))

    def predicted_gain(self, models: OutputModels, step: Step) -> float:
        """Return the fall in merit that the models predict of a step."""
        return self.gain(self.predicted_rank(models.at_centre), self.predicted_rank(step))


@dataclass(frozen=True)
class TrustRegionSearcher(Searcher[TrustRegion]):
    """A trust-region method on the parts of the objective; see the module's docstring.

    A *round* is ``d + 2`` results.
    """

    name = "trust_region"
    role = "local"
    restarts = RestartRules(neighbours=True, basin_period=2)

    min_plain_dimension: int = 30  # From here on it also suits an objective that has no parts.
    first_radius: float = 0.2
    points: int = 7  # Times d + 1: the results to which the models are fitted.
    metric_rate: float = 0.5  # The share of the way that the metric moves to a new Hessian,
    metric_floor: float = 0.3  # to whose eigenvalues this share of their mean is added.
    geometry_length: float = 0.4  # In radii, over d.
    coarse_geometry_length: float = 0.25  # In radii.
    min_penalty: float = 1.5  # Relative to the slope of the objective.
    success_memory: float = 0.2  # The weight of one step in the success rate.
    rugged_rate: float = 0.3
    exploration_rounds: int = 10  # After so many, global search has at least half its share.
    slow_gain: float = 0.2  # A fit is slow if a round gains less than this share of its value.

    def suits(self, context: Context) -> bool:
        """Return whether there are parts, a broken constraint or many continuous parameters.

        Under noise it suits only least squares. Nor does it start on a bare value that has repeated
        itself, which is then rounded or has idle parameters.
        """
        observations, box = context.observations, context.cube.box
        parts = observations.parts
        if context.noisy:
            return parts is not None and "square" in parts.roles and not box.discrete.all()
        if _has_structure(observations):
            return not box.categorical.all()
        many = box.dimension >= self.min_plain_dimension and not box.discrete.any()
        return many and not Samples(observations).has_ties()

    def start(self, context: Context, origin: Origin) -> TrustRegion | None:
        if origin.reason == "incumbent" and len(context.observations) <= context.cube.dimension:
            return None
        d = context.cube.ordered.sum()
        if origin.reason == "revised":
            old = origin.previous or TrustRegion(origin.x, 0.0, np.zeros((d, d)))
            radius, centre = max(old.radius, origin.spread or 0.0), origin.x
            if old.penalty < math.inf:  # A near miss may be a better start than a feasible point.
                samples = Samples(context.observations)
                centre = _recentre(old, samples, np.ones(len(samples.observed), dtype=bool)).centre
            return TrustRegion(
                centre, radius, old.log_metric, origin.rank, True, results=old.results
            )
        radius = (origin.reason == "resumed" and origin.spread) or self.first_radius
        return TrustRegion(origin.x, radius, np.zeros((d, d)), origin.rank, origin.leading)

    def status(self, state: TrustRegion, context: Context) -> Status:
        d = len(state.centre)
        age = state.results / (self.exploration_rounds * (d + 2))
        exploration = max(math.pow(1 - state.success_rate, 3), min(age**2, 1) / 2)
        return Status(
            centre=state.centre,
            rank=state.rank,
            finished=state.finished,
            capacity=3 * (d + 1),
            leading=state.leading,
            rugged=state.rugged,
            slow=self._is_slow(state),
            resolution=np.where(context.cube.box.discrete, 1e-9, RESOLUTION),
            # A bare value may depend on few of its parameters, which global search finds sooner.
            exploration=exploration if _has_structure(context.observations) else 1.0,
        )

    def _is_slow(self, state: TrustRegion) -> bool:
        values = state.recent_values
        if len(values) <= len(state.centre) + 2:
            return False
        return values[0] - values[-1] < self.slow_gain * abs(values[-1])

    # Proposing.

    def propose(
        self, state: TrustRegion, context: Context, n: int, rng: np.random.Generator
    ) -> Proposal[TrustRegion]:
        samples, pending = Samples(context.observations), context.own_pending.x
        visible = context.visible(samples.observed, state.centre, state.leading)
        if not samples.at(state.centre).any():
            state = _recentre(state, samples, visible)
        frame, d = LocalCoordinates(context.cube, state.centre), len(state.log_metric)
        count = self.points * (d + 1) * (NOISY_NEIGHBOURS if context.noisy else 1)
        rows, offsets = samples.nearest(frame, count, keep_outliers=context.noisy)
        known = np.concatenate([samples.observed.x[rows], pending])
        proposal, covariance = Proposal(state, context.pending[:0]), np.eye(d)
        if not visible.any() and not state.results and not len(pending):
            proposal = Proposal(state, Sparks.of(state.centre[None], "initial"))
        elif not visible.any() or len(rows) <= d:
            pending = known  # Until there is a model, results guide geometry steps as these do.
        # Under noise, at most every second spark is a step.
        elif len(state.planned_axes) < n and not (context.noisy and n == 1 and not state.probed):
            parts, metric = samples.parts[rows].thinned(), state.log_metric
            failures = frame.offsets(_recent_failures(context))
            models = OutputModels(
                frame, parts, offsets, failures, metric, state.radius, context.noisy
            )
            proposal = self._propose_steps(state, context, models, n, rng)
            covariance = models.slope_covariance

        state, sparks = proposal.state, proposal.sparks
        left = n - len(sparks)
        least = d // _PARAMETERS_PER_PROBE if proposal.steps else 0
        if state.finished or not (left or least):
            return proposal
        base = sparks.x[0] if len(sparks) else state.centre
        others = frame.offsets(np.concatenate([pending, sparks.x[1:]])) - frame.offsets(base)
        axes = extend_axes(state.planned_axes, max(left, least), covariance, others, rng)
        # Geometry steps are long at first: it takes some results to show that outputs are rounded.
        coarse = context.noisy or state.coarse or state.results < 2 * (d + 2)
        share = self.coarse_geometry_length if coarse else self.geometry_length / d
        length = share * state.radius
        for axis in axes[:left]:
            x = geometry_step(frame, base, axis, length, np.concatenate([known, sparks.x]), rng)
            sparks += Sparks.of(x[None], "probe")
        state = state.replace(planned_axes=axes[left:], probed=not proposal.steps)
        return Proposal(state, sparks, proposal.steps)

    def _propose_steps(
        self,
        state: TrustRegion,
        context: Context,
        models: OutputModels,
        n: int,
        rng: np.random.Generator,
    ) -> Proposal[TrustRegion]:
        """Propose up to ``n`` steps, leaving room for the geometry steps that are due."""
        sparks, steps, frame = context.pending[:0], dict[int, PendingStep](), models.frame
        relative = (state.relative_penalty + self.min_penalty) / 2  # Powell's (1978) rule.
        relative = max(relative, self.min_penalty)
        state = state.replace(constraint_slopes=models.constraint_slopes, relative_penalty=relative)
        state = _raise_penalty(state, models, models.step)
        state, to_levels = self._step_to_levels(state, context, models, rng)
        critical = not context.noisy and _is_critical(state, context, models)
        if not (state.probed or state.planned_axes or context.noisy):
            best = to_levels or models.step
            slope = state.predicted_gain(models, best) / (best.length + 1e-100)
            if (stuck := critical and not to_levels) or state.step_failed:
                axes = uncertain_axes(models.slope_covariance, 0.0 if stuck else slope)
                state = state.replace(planned_axes=axes)
        if critical and not to_levels:
            return Proposal(state if state.planned_axes else _confirm(state, context), sparks)

        candidates = self._candidates(state, models, to_levels, critical)
        while len(sparks) + len(state.planned_axes) < n and (step := next(candidates, None)):
            others = frame.offsets(np.concatenate([context.own_pending.x, sparks.x]))
            gap = np.linalg.norm(others - frame.offsets(step.x), axis=1).min(initial=np.inf)
            if gap > MIN_GAP * step.length:
                steps[len(sparks)] = self._expectation(state, models, step)
                sparks += Sparks.of(step.x[None], "step")
        if steps:
            state = state.replace(log_metric=self._next_metric(state, models), probed=False)
        return Proposal(state.replace(critical=False), sparks, steps)

    def _candidates(
        self, state: TrustRegion, models: OutputModels, to_levels: Step | None, critical: bool
    ) -> Iterator[Step]:
        """Yield the steps, best first. Each gives up at most half its gain to be feasible."""
        if to_levels:
            radius = max(to_levels.length, state.radius)
            yield models.back_off(to_levels, radius, state.predicted_gain(models, to_levels) / 2)
        for factor in () if critical else (1, STEP_MULTIPLE, 1 / STEP_MULTIPLE):
            radius = min(factor * state.radius, 2 * _MAX_RADIUS)
            step = models.step if factor == 1 else models.solve(radius)
            yield models.back_off(step, radius, state.predicted_gain(models, step) / 2)

    def _step_to_levels(
        self, state: TrustRegion, context: Context, models: OutputModels, rng: np.random.Generator
    ) -> tuple[TrustRegion, Step | None]:
        """Look for a step to other levels that promises more than the step at the centre's.

        No finite penalty is exact on a lattice, so these steps put feasibility first, and the
        penalty rises to agree. After a round of failures they stop.
        """
        frame = models.frame
        if not frame.discrete.any() or state.level_failures >= len(state.centre) + 2:
            return state, None
        spacing = float(np.linalg.norm(np.abs(frame.adjacent_levels(state.centre)).max(axis=0)))
        radius = max(state.radius, spacing)
        if frame.discrete.all():
            samples, relaxed = Samples(context.observations), models.relax(radius)
            own = context.visible(samples.observed, state.centre, state.leading)
            feasible = samples.parts.objective[own & (samples.observed.violation == 0)]
            best = feasible.min(initial=np.inf)
            return _raise_penalty(state, models, relaxed), models.round_all(relaxed, best, rng)
        strict = state.replace(penalty=100 * state.penalty)
        step = models.solve_levels(radius, lambda it: -strict.predicted_gain(models, it))
        if step is None:
            return state, None
        least = max(
            strict.predicted_gain(models, models.step), _NEGLIGIBLE_GAIN * abs(step.objective)
        )
        promising = strict.predicted_gain(models, step) > least
        return _raise_penalty(state, models, step), step if promising else None

    def _expectation(self, state: TrustRegion, models: OutputModels, step: Step) -> PendingStep:
        """Record what a step should gain, and how far noise in the residuals may change that."""
        before, after = state.predicted_rank(models.at_centre), state.predicted_rank(step)
        noise = math.sqrt(2 * models.noise * abs(models.at_centre.objective))
        return PendingStep(state.centre, before, step.length, state.radius, after, noise)

    def _next_metric(self, state: TrustRegion, models: OutputModels) -> Floats:
        """Move the metric toward the Hessian's absolute value, in the log-Euclidean mean."""
        eigenvalues, axes = np.linalg.eigh(models.hessian())
        sizes = np.abs(eigenvalues)
        logs = np.log(sizes + self.metric_floor * sizes.mean() + 1e-300)
        target = axes * (logs - logs.mean()) @ axes.T
        moved: Floats = state.log_metric + self.metric_rate * (target - state.log_metric)
        return moved

    # Adapting to results.

    def update(self, state: TrustRegion, context: Context, results: Results) -> TrustRegion:
        if len(results):
            samples, shared = Samples(context.observations), results.observed.source == SHARED
            if not shared.all():
                state = self._take_own(state, context, results[~shared], samples)
            row, rank = results.observed.best()
            if shared[row] and context.beats_incumbent(rank):
                state = self._take_shared(state, context, results.observed.x[row], rank, samples)
        if self._is_slow(state) and state.rank > context.incumbent:
            return state.replace(finished=True)
        return state

    def _take_own(
        self, state: TrustRegion, context: Context, results: Results, samples: Samples
    ) -> TrustRegion:
        new = results.observed
        state = state.replace(rank=min(state.rank, new.best()[1]), results=state.results + len(new))
        if "square" in samples.parts.roles and not (context.noisy or state.rank[0]):
            values = (*state.recent_values, *[state.rank[1]] * len(new))
            state = state.replace(recent_values=values[-len(state.centre) - 3 :])
        if steps := [(step, x) for step, x in zip(results.steps, new.x, strict=True) if step]:
            state = self._judge_steps(state, context, steps, samples)
        elif not new.succeeded.any():
            state = self._count_step(state.replace(radius=state.radius / 2), gained=False)
        if not context.noisy:
            # On a lattice, a penalty that has risen may favour an earlier, feasible result.
            earlier = (samples.observed.source == context.number) & context.cube.box.discrete.all()
            state = _recentre(state, samples, samples.at(state.centre, *new.x) | earlier)
        state = state.replace(coarse=state.coarse or state.success_rate < 0.5 or samples.has_ties())
        all_failed = state.rank == UNRANKED and state.results > len(state.centre)
        return state.replace(
            finished=(all_failed and not state.leading) or state.radius < _MIN_RADIUS,
            leading=state.leading or context.beats_incumbent(state.rank),
        )

    def _take_shared(
        self, state: TrustRegion, context: Context, x: Floats, rank: Rank, samples: Samples
    ) -> TrustRegion:
        """Move the centre to ``x``, a new best point that another searcher or the user has found.

        A leading search stays if its centre has the better merit. Under noise, ``x`` must halve
        the sum of squares.
        """
        if context.noisy and rank[1] > state.rank[1] / 2:
            return state
        if state.leading and not context.noisy:
            better = _recentre(state, samples, samples.at(state.centre, x)).centre
            if (better != x).any():
                return state.replace(rank=rank)
        distance = float(np.linalg.norm(x - state.centre))
        radius = max(state.radius, min(distance / 2, self.first_radius))
        return state.replace(
            centre=x,
            rank=rank,
            radius=radius,
            leading=True,
            level_failures=0,
            critical=False,
            finished=False,
        )

    def _judge_steps(
        self,
        state: TrustRegion,
        context: Context,
        steps: list[tuple[PendingStep, Floats]],
        samples: Samples,
    ) -> TrustRegion:
        """Update the radius by the step that gained most or, if none gained, by the shortest."""
        predicted = np.array(
            [max(state.gain(it.at_centre, it.predicted), 1e-300) for it, _ in steps]
        )
        gains = np.array([_actual_gain(state, samples, step, x) for step, x in steps])
        gains = np.where(abs(gains - predicted) < [it.noise for it, _ in steps], predicted, gains)
        best = gains.argmax() if gains.max() > 0 else np.argmin([step.length for step, _ in steps])
        (step, x), ratio = steps[best], min(max(gains[best], 0), predicted[best]) / predicted[best]
        state = state.replace(step_failed=ratio <= 0.1)
        to_levels = np.array([(it.centre != x)[context.cube.box.discrete].any() for it, x in steps])
        if to_levels.any():
            failures = 0 if (gains[to_levels] > 0).any() else state.level_failures + 1
            state = state.replace(level_failures=failures)
        if to_levels[best] and state.step_failed and step.length > state.radius:
            return state  # It went beyond the region, and so says nothing about the radius.
        state = self._count_step(_resize(state, step, ratio), gained=ratio > 0)
        return state.replace(centre=x) if context.noisy and ratio > 0 else state

    def _count_step(self, state: TrustRegion, gained: bool) -> TrustRegion:
        rate = state.success_rate + self.success_memory * (gained - state.success_rate)
        return state.replace(success_rate=rate, rugged=state.rugged or rate < self.rugged_rate)


def _resize(state: TrustRegion, step: PendingStep, ratio: float) -> TrustRegion:
    """Update the radius from the step's own, so that late results do not compound.

    One result shrinks it tenfold at most, and under noise a success never shrinks it.
    """
    least = step.radius * (1 if step.noise and ratio > 0 else 0.1)
    if ratio > 0.7:
        radius = max(2 * step.length, least, min(state.radius, step.radius) / 2)
    elif ratio > 0.1:
        radius = max(step.length, least)
    else:
        radius = min(state.radius, max(min(step.length, step.radius) / 2, least))
    return state.replace(radius=min(radius, _MAX_RADIUS))


def _has_structure(observations: Observations) -> bool:
    """Return whether the objective has squares or kinks, or a constraint has been broken."""
    parts = observations.parts
    return parts is not None and (parts.is_composite or bool((observations.constraints > 0).any()))


def _raise_penalty(state: TrustRegion, models: OutputModels, step: Step) -> TrustRegion:
    """Raise the penalty until a step toward feasibility is a gain.

    This is the rule of Nocedal and Wright (2006), equation 18.33, with rho = 1/2.
    """
    centre = models.at_centre
    reduction = float(state.violation(centre.constraints) - state.violation(step.constraints))
    cost = (step.objective - centre.objective) / models.objective_slope
    relative = max(min(2 * cost / reduction, 1e6) if reduction > 0 else 0, state.relative_penalty)
    return state.replace(relative_penalty=relative, penalty=relative * models.objective_slope)


def _is_critical(state: TrustRegion, context: Context, models: OutputModels) -> bool:
    """Return whether the step's predicted gain is too small to be worth a trial.

    A step that ends well inside the region is near the minimum. It must then gain the tolerance,
    and a thousandth of the gap to the best result.
    """
    step = models.step
    before, after = (it.constraints.max(initial=0) for it in (models.at_centre, step))
    if before > 0 >= after and not state.critical:
        return False
    least, (violation, value) = _NEGLIGIBLE_GAIN * abs(step.objective), state.rank
    if step.length < 0.8 * state.radius and not violation:
        in_value = max(context.tolerance, 1e-3 * (value - context.incumbent[1]))
        least = max(least, Samples(context.observations).objective_per_value() * in_value)
    return state.predicted_gain(models, step) <= least


def _confirm(state: TrustRegion, context: Context) -> TrustRegion:
    """Act on models that predict no gain: try each axis at a tenth of the radius, or finish."""
    finished = state.critical or bool(context.tolerance or context.cube.box.discrete.all())
    axes = tuple(range(len(state.log_metric)))
    return state.replace(
        radius=state.radius / 10, critical=True, finished=finished, planned_axes=axes
    )


def _recent_failures(context: Context) -> Floats:
    """Return the points of this search's failures among its last three rounds of results.

    Earlier ones are forgotten, so that failures that strike at random bar nothing for long.
    """
    observations, count = context.observations, 3 * (context.cube.dimension + 2)
    rows = np.flatnonzero(observations.source == context.number)[-count:]
    failures: Floats = observations.x[rows[~observations.succeeded[rows]]]
    return failures


def _merits(state: TrustRegion, samples: Samples, rows: Ints) -> Floats:
    parts = samples.parts[rows]
    return state.merit(state.violation(parts.columns("limit")), parts.objective)


def _actual_gain(state: TrustRegion, samples: Samples, step: PendingStep, x: Floats) -> float:
    """Return the fall in merit that a step to ``x`` has made; minus infinity if it failed."""
    merits = _merits(state, samples, np.flatnonzero(samples.at(x))[-1:])
    return float(state.merit(*step.at_centre) - merits.min(initial=np.inf))


def _recentre(state: TrustRegion, samples: Samples, among: Bools) -> TrustRegion:
    """Move the centre to the row with the least merit among some, if there are any."""
    if not len(rows := np.flatnonzero(among)):
        return state
    return state.replace(centre=samples.observed.x[rows[_merits(state, samples, rows).argmin()]])
