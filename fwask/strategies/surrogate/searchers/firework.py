"""Local search by one firework, guided and screened by a local Gaussian process.

A firework has a centre, which is its best point, an amplitude and a shape. Its explosion sparks
are distributed as ``centre + amplitude * shape @ z`` with ``z`` standard normal, as in an evolution
strategy. After ``d + 2`` plain sparks, each proposal does the following:

1. Fit local Gaussian processes to the nearest results, in whitened coordinates: one to the value,
   one to each constraint that is broken nearby, and one to failure.
2. Find the *guide*: the minimum of the value's model within a trust region, subject to the other
   models. A share of the sparks are guides, after the guiding sparks of Li, Zheng and Tan (2017).
   With several workers, longer and shorter steps along the same line go too.
3. The other sparks explode around the guide. Each is the best of 48 candidates by a lower
   confidence bound with a large beta, so that it mainly improves the model.
4. Stretch the shape part of the way toward the inverse square root of the model's Hessian, so that
   ill-conditioning fades.

The amplitude follows a success rule, as in the dynamic fireworks algorithm (Zheng, Janecek, Li and
Tan, 2014), and the length of the guides that succeed. A firework finishes when its values are flat
or, as in the loser-out tournament (Li and Tan, 2018), when it is too slow to overtake the best.

The sparks are of the kinds "initial", "guiding", "line" and "explosion". Lengths "in sparks" are
multiples of a typical explosion spark's length.
"""

import functools
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.models.local_gp import INITIAL_WEIGHTS, LocalGP, Points, fit_local_gp
from fwask.models.subproblems import Region, Smooth, minimize_constrained, minimize_in_region
from fwask.models.transforms import arcsinh_family, box_cox_family
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.design import (
    initial_size,
    latin_hypercube,
    redraw_rejected,
    spacing_around,
)
from fwask.strategies.surrogate.observations import SHARED, Observations, Rank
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

# Limits on the cost of a proposal and on the size of the state.
_MAX_NEIGHBOURS, _MAX_CONSTRAINT_MODELS, _MAX_RULES = 300, 20, 100
_MAX_CANDIDATES, _MAX_PENDING, _MAX_HISTORY = 2000, 64, 100
_CLIMBING_ROUNDS, _CLIMBING_CANDIDATES = 12, 30
_NEIGHBOURS_PER_SPARE = 75  # A larger model is slower to fit, so it serves more sparks.
_MANY_WORKERS = 4  # From so many pending sparks on, there are line sparks and no spare ones.
_MAX_CHANGE = math.log(2)  # Of the amplitude at once.
_FLAT = 1e-11  # Values that are relatively so close count as equal.
_RETRY_SCALES = (1, 1, 0.3, 2, 0.1, 4, 0.01)  # Of explosions, until some candidate is allowed.


class Firework(Data):
    """The state of one firework."""

    centre: Floats
    amplitude: float
    shape: Floats  # Over the ordered coordinates. Its determinant is 1 in size.
    rank: Rank  # Of the centre.
    leading: bool = False
    pace: float = 1.0  # A factor on every rate of adaptation.
    finished: bool = False
    unbeaten: bool = False  # It began at a point of the user's, and no spark has been as good.

    success_rate: float = 0.5  # The moving average of how many guides improved.
    rugged: bool = False  # That rate has at some time been very low.

    results: int = 0
    unfitted: int = 0  # Results since the last fit.
    unimproved: int = 0  # Results since one was as good as the centre.
    history: tuple[Rank, ...] = ()  # The centre's rank after every d + 2 results.

    in_flight: int = 1  # Its pending sparks, just after it last proposed.
    guide_credit: float = 1.0  # A guide is due when this reaches 1.
    spare: Floats | None = None  # Explosion sparks from the last fit that are still to hand out.
    weights: tuple[Floats, ...] = ()  # Of the kernels for value, failure and each constraint.

    @property
    def rate(self) -> float:
        """How much one result counts in any adaptation."""
        return self.pace / len(self.centre)

    @property
    def has_model(self) -> bool:
        return bool(self.weights)


@dataclass(frozen=True)
class FireworkSearcher(Searcher[Firework]):
    """Fireworks guided by a local Gaussian process; see the module's docstring.

    Amplitudes are in sides of the cube. Their changes are logarithms, and are multiplied by the
    firework's ``rate``. A *round* is ``d + 2`` results.
    """

    name = "firework"
    role = "local"
    restarts = RestartRules(revisit=True)

    # Starting.
    basin_amplitude: float = 0.08  # Where a good region is known already.
    refinement_amplitude: float = 0.001
    restart_pace: float = 1.35  # A restart adapts so much faster, and a revisit so much slower.

    # The amplitude.
    max_amplitude: float = 0.2  # It is the first amplitude too.
    shrinkage: float = 0.18  # After a spark that is worse than the centre.
    pending_damping: float = 0.1  # Pending sparks still tell of the old amplitude.
    guide_following: float = 0.35  # Toward the length of a guide that improved.
    short_step: float = 0.06  # In sparks. A shorter guide may have converged.
    level_change: float = 0.4  # The least probability that a spark changes some level.

    # The shape.
    reshaping: float = 0.18  # Toward the Hessian.
    max_curvature_ratio: float = 30.0  # To the median eigenvalue, either way.

    # The models, which see (d + 1) * neighbours * max(d + 2, 10) results.
    neighbours: float = 0.69
    constraint_margin: float = 0.4  # Standard deviations by which a guide keeps inside.
    failure_margin: float = 0.2  # Above the centre's prediction, where -1 is success and 1 failure.

    # The guides.
    guide_share: float = 0.72  # Of the sparks, over the square root of d + 2.
    radius: float = 3.0  # Of the trust region, in sparks.
    success_memory: float = 0.08  # The weight of one guide in the success rate.
    stalled_rate: float = 0.33  # At half this rate, the function is taken to be rugged.

    # The explosion.
    candidates: int = 48  # For each spark.
    lcb_beta: float = 8.0

    # Finishing.
    patience_if_behind: int = 3  # In rounds,
    patience_if_best: int = 26
    min_catching_up: float = 0.3  # in which it must close this share of its gap to the best.

    # Starting.

    def start(self, context: Context, origin: Origin) -> Firework | None:
        observations, d = context.observations, context.cube.dimension
        identity = np.eye(context.cube.ordered.sum())
        firework = Firework(origin.x, self.basin_amplitude, identity, origin.rank, origin.leading)
        match origin.reason:
            case "incumbent" if (
                len(observations) < max(d + 2, initial_size(d)) or observations.succeeded.sum() < 2
            ):
                return None
            case "incumbent" | "given" | "resumed":
                amplitude, count = origin.spread or self.max_amplitude, len(observations)
                firework = firework.replace(amplitude=amplitude, results=count, unfitted=count)
                if origin.reason == "resumed":
                    return self._resume(firework, context)
                smooth = not (context.noisy or context.cube.box.discrete.any())
                return firework.replace(unbeaten=smooth and origin.reason == "given")
            case "revised":
                old, count = origin.previous or firework.replace(amplitude=0.0), len(observations)
                amplitude = max(old.amplitude, origin.spread or 0.0)
                return firework.replace(
                    amplitude=amplitude, shape=old.shape, results=count, unfitted=count
                )
            case "revisit":
                return firework.replace(shape=origin.previous.shape, pace=1 / self.restart_pace)
            case "refinement":
                return firework.replace(amplitude=self.refinement_amplitude, pace=self.restart_pace)
            case "handover":
                return firework
            case "basin":
                return firework.replace(pace=self.restart_pace)
        return firework.replace(amplitude=self.max_amplitude, pace=self.restart_pace)

    def _resume(self, firework: Firework, context: Context) -> Firework:
        """Take the amplitude and shape from the covariance of an earlier search's best results."""
        observations, d = context.observations, len(firework.centre)
        best = observations.x[observations.ranking()[1 : 4 * (d + 1) + 1]]
        steps = (best - firework.centre)[:, context.cube.ordered]
        lengths = np.linalg.norm(steps, axis=1)
        steps = steps[(lengths > 0) & (lengths <= self.radius * np.median(lengths))]
        if len(steps) <= steps.shape[1]:
            return firework
        _, stds, directions = np.linalg.svd(steps / np.sqrt(len(steps)), full_matrices=False)
        stds = np.maximum(stds, stds[0] / self.max_curvature_ratio)
        size = float(np.exp(np.log(stds).mean()))
        amplitude = min(max(size, 1e-9), firework.amplitude)
        return firework.replace(amplitude=amplitude, shape=directions.T * stds / size)

    def status(self, state: Firework, context: Context) -> Status:
        return Status(
            centre=state.centre,
            rank=state.rank,
            finished=state.finished,
            capacity=max(_MAX_PENDING, 3 * len(state.centre)),
            leading=state.leading,
            stalled=state.success_rate < self.stalled_rate,
            rugged=state.rugged,
            resolution=RESOLUTION,
        )

    # Proposing.

    def propose(
        self, state: Firework, context: Context, n: int, rng: np.random.Generator
    ) -> Proposal[Firework]:
        observations, pending = context.observations, context.own_pending.x
        if state.leading:
            pending = np.concatenate([context.pending.x[context.pending.kind == "given"], pending])
        firework = state.replace(in_flight=len(pending) + n)
        visible = context.visible(observations, firework.centre, firework.leading)
        if firework.results < len(firework.centre) + 2 or observations.succeeded[visible].sum() < 2:
            return Proposal(
                firework, Sparks.of(self._initial(firework, context, n, rng), "initial")
            )
        # Each spark earns a fraction of a guide. Until a whole one is due there is no need to fit,
        # so long as sparks from the last fit are left.
        share = self._guide_share(firework)
        credit, spare = firework.guide_credit + n * share, firework.spare
        if credit < 1 and spare is not None and len(spare) >= n:
            firework = firework.replace(guide_credit=credit, spare=spare[n:])
            return Proposal(firework, Sparks.of(spare[:n], "explosion"))

        firework = self._bound_spread(firework, context)
        models = _LocalModels(self, firework, _Neighbourhood(self, firework, context, visible))
        guide = models.find_guide(self.radius)
        guides = min(n, int(credit)) if firework.unfitted else 0
        sparks = self._guiding_sparks(firework, models, guide, guides, pending, rng)
        left, extra = n - len(sparks), 0
        if n < _MANY_WORKERS:  # With few workers, spare sparks save fits.
            until_next_guide = int((1 - credit % 1) / share)
            extra = min(until_next_guide, len(models.frame.near) // _NEIGHBOURS_PER_SPARE)
        x = self._explode(models, guide, left + extra, np.concatenate([pending, sparks.x]), rng)
        sparks += Sparks.of(x[:left], "explosion")

        firework = self._learn_from_fit(firework, models, guide).replace(
            unfitted=0,
            guide_credit=credit % 1,
            spare=x[left:],
            weights=tuple(models.weights),
        )
        if sparks.kind[0] != "guiding":
            return Proposal(firework, sparks)
        length = models.frame.length_in_sparks(sparks.x[0])
        step = PendingStep(firework.centre, firework.rank, length, self.radius)
        return Proposal(firework, sparks, {0: step})

    def _guide_share(self, firework: Firework) -> float:
        """Return the share of guides. With more parameters, a model needs more results per step."""
        return self.guide_share / math.sqrt(len(firework.centre) + 2)

    def _initial(
        self, firework: Firework, context: Context, n: int, rng: np.random.Generator
    ) -> Floats:
        """Return plain explosion sparks or, if a whole round has failed, points from anywhere."""
        cube = context.cube
        if firework.results > cube.dimension and firework.rank[0] == np.inf:
            return latin_hypercube(context, n, np.empty((0, cube.dimension)), rng)

        def draw(count: int, attempt: int) -> Floats:
            x, amplitude = cube.sample(count, rng), 0.9**attempt * firework.amplitude
            steps = rng.standard_normal((count, len(firework.shape))) @ firework.shape.T
            x = np.where(
                rng.random(x.shape) < 1 / (1 + cube.box.categorical.sum()), x, firework.centre
            )
            x[:, cube.ordered] = firework.centre[cube.ordered] + amplitude * steps
            return cube.snap(x)

        return redraw_rejected(context, draw(n, 0), draw)

    def _bound_spread(self, firework: Firework, context: Context) -> Firework:
        """Keep each coordinate's deviation below 1, and large enough for a level to change."""
        cube, discrete = context.cube, context.cube.box.discrete
        least = np.zeros(len(firework.shape))
        if count := (discrete & cube.ordered).sum():
            quantile = NormalDist().inv_cdf(1 - self.level_change / count / 2)
            least = cube.level_spacing(firework.centre) / 2 / quantile
        stds = firework.amplitude * np.linalg.norm(firework.shape, axis=1)
        factors = np.clip(stds, np.maximum(least, 1e-17), np.maximum(least, 1)) / stds
        if (factors == 1).all():
            return firework
        mean = float(np.exp(np.log(factors).mean()))
        shape = firework.shape * (factors / mean)[:, None]
        return firework.replace(amplitude=firework.amplitude * mean, shape=shape)

    def _guiding_sparks(
        self,
        firework: Firework,
        models: "_LocalModels",
        guide: Floats,
        most: int,
        pending: Floats,
        rng: np.random.Generator,
    ) -> Sparks:
        """Return up to ``most`` sparks: the guide, and then multiples of the step to it."""
        frame, sparks = models.frame, Sparks.of(pending[:0], "")
        step, factors = frame.points(guide[None]).u, [1.0]
        if firework.in_flight >= _MANY_WORKERS:  # A reliable model tries longer steps first.
            sign = 1 if firework.success_rate > 0.5 else -1
            factors += [STEP_MULTIPLE ** (sign * power) for power in (1, -1, 2, -2)]
        for factor in factors:
            if len(sparks) >= most:
                break
            x = guide if factor == 1 else frame.to_cube(guide, factor * step)[0]
            if self._is_redundant(models, x, np.concatenate([pending, sparks.x])):
                continue
            if factor != 1 and models.violation(x[None])[0] > 0:
                continue
            if not frame.cube.allowed(x[None])[0]:
                x = self._climb(models, x, rng) if factor == 1 else frame.centre
            if not np.array_equal(x, frame.centre):
                sparks += Sparks.of(x[None], "guiding" if factor == 1 else "line")
        return sparks

    def _is_redundant(self, models: "_LocalModels", x: Floats, pending: Floats) -> bool:
        """Return whether a step ends too near a result or a pending spark to teach anything."""
        frame = models.frame
        length = frame.distances(x, frame.centre[None])[0]
        # Against a constraint, a point just beside an infeasible result may be the answer.
        gap = max(1e-4 * frame.spark_length, 0 if models.constrained else MIN_GAP * length)
        return bool(
            frame.distances(x, frame.near.x).min() <= gap
            or frame.distances(x, pending).min(initial=np.inf) <= MIN_GAP * length
        )

    def _climb(self, models: "_LocalModels", guide: Floats, rng: np.random.Generator) -> Floats:
        """Replace a guide that is not allowed, by a random search of the models from the centre."""
        frame = models.frame
        best, scale = frame.centre, float(np.linalg.norm(frame.u(guide))) / frame.spark_length
        for _ in range(_CLIMBING_ROUNDS):
            candidates = self._scatter(frame, frame.u(best), scale, _CLIMBING_CANDIDATES, rng)
            candidates = np.vstack([best, candidates[frame.cube.allowed(candidates)]])
            row = models.ranking(candidates)[0]
            best, scale = candidates[row], scale * (1 if row else 0.4)
        return best

    def _explode(
        self,
        models: "_LocalModels",
        guide: Floats,
        n: int,
        pending: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Return ``n`` sparks, each the best of its candidates: allowed, feasible, least bound."""
        frame, x, unfilled = models.frame, np.empty((n, len(guide))), np.arange(n)
        each = max(2, min(self.candidates, _MAX_CANDIDATES // max(n, 1)))
        mean = frame.u(guide)
        for scale in _RETRY_SCALES:
            if not len(unfilled):
                break
            candidates = self._scatter(frame, mean, scale, len(unfilled) * each, rng)
            barred = ~frame.cube.allowed(candidates).reshape(-1, each)
            bound = models.lower_confidence_bound(candidates, pending).reshape(-1, each)
            violation = models.violation(candidates).reshape(-1, each)
            best = np.lexsort((bound, violation, barred))[:, 0]
            x[unfilled] = candidates[np.arange(len(unfilled)) * each + best]
            unfilled, mean = unfilled[barred.all(axis=1)], np.zeros_like(mean)
        return x

    def _scatter(
        self, frame: "_Neighbourhood", mean: Floats, scale: float, n: int, rng: np.random.Generator
    ) -> Floats:
        """Draw ``n`` points about ``scale`` sparks from ``mean``, in whitened coordinates."""
        d, categorical = len(mean), frame.cube.box.categorical
        std = scale * frame.spark_length / np.sqrt(max(d, 1))
        x = frame.to_cube(frame.centre, mean + rng.normal(0, std, (n, d)))
        if categorical.any():  # A category has no neighbours: it stays, or is drawn afresh.
            chance = scale / (scale / 2 + categorical.sum())
            redrawn = categorical & (rng.random(x.shape) < chance)
            x = np.where(redrawn, frame.cube.sample(n, rng), x)
        return x

    # Adapting to a new fit.

    def _learn_from_fit(
        self, firework: Firework, models: "_LocalModels", guide: Floats
    ) -> Firework:
        if not firework.unfitted:
            return firework
        if len(firework.shape) > 1 and not models.constrained:
            firework = self.reshape(firework, models.hessian(guide))
        if models.frame.noisy:
            return self._adapt_to_noise(firework, models)
        if models.frame.cube.box.discrete.any():
            return firework
        return self._contract(firework, models.frame.length_in_sparks(guide))

    def reshape(self, firework: Firework, hessian: Floats) -> Firework:
        """Stretch the shape toward one in which this Hessian, in whitened coordinates, is round."""
        eigenvalues, eigenvectors = np.linalg.eigh(hessian)
        logs, most = np.log(np.abs(eigenvalues) + 1e-300), np.log(self.max_curvature_ratio)
        logs = np.clip(logs - np.median(logs), -most, most)
        share = min(1.0, self.reshaping * firework.rate * firework.unfitted)
        stretches = np.exp(-share / 2 * (logs - logs.mean()))
        shape = firework.shape @ (eigenvectors * stretches) @ eigenvectors.T
        sides = np.linalg.norm(shape, axis=1, keepdims=True)
        if sides.max() > 1e30 * sides.min() or np.linalg.cond(shape / sides) > 1e9:
            return firework
        return firework.replace(shape=shape)

    def _contract(self, firework: Firework, step: float) -> Firework:
        """Shrink the amplitude at once if the model's minimum, ``step`` sparks away, is the centre.

        The model must be borne out by a round of sparks that were all worse.
        """
        if firework.unimproved < len(firework.centre) + 2 or step >= self.short_step:
            return firework
        contraction = math.log(self.short_step / max(step, self.short_step**2))
        return self._scale(firework, -contraction * min(1.0, firework.rate * firework.unfitted))

    def _adapt_to_noise(self, firework: Firework, models: "_LocalModels") -> Firework:
        """Move the centre to the result that the model ranks first, since the least one is luck.

        The amplitude grows while a typical spark differs from the centre by less than the noise.
        """
        frame, near = models.frame, models.frame.near
        curvatures = np.abs(models.hessian(frame.centre).diagonal())
        if (
            len(curvatures)
            and curvatures.mean() * frame.spark_length**2 / 2 < models.value.noise_std
        ):
            growth = self.shrinkage * firework.rate * firework.unfitted
            firework = self._scale(firework, min(_MAX_CHANGE, growth))
        means = models.value.mean(frame.points(near.x))
        row = np.lexsort((means, models.violation(near.x)))[0]
        # The warping is undone by interpolation, between halves so that it cannot overflow.
        order = np.argsort(near.values, kind="stable")
        value = 2 * float(
            np.interp(means[row], models.value.targets[order], near.values[order] / 2)
        )
        return firework.replace(centre=near.x[row], rank=(float(near.violation[row]), value))

    def _scale(self, firework: Firework, change: float) -> Firework:
        """Add ``change`` to the logarithm of the amplitude."""
        amplitude = min(self.max_amplitude, firework.amplitude * math.exp(change))
        return firework.replace(amplitude=amplitude)

    # Adapting to results.

    def update(self, state: Firework, context: Context, results: Results) -> Firework:
        shared, firework = results.observed.source == SHARED, state
        if shared.any():
            firework = self._take_shared(firework, context, results.observed[shared])
        if shared.all():
            return firework
        own = results[~shared]
        firework = self._adapt_amplitude(firework, own, context.noisy)
        if firework.unbeaten:
            firework = self._close_in(firework, own.observed)
        firework = _advance(firework, own.observed, context.noisy)
        return firework.replace(finished=self._has_finished(firework, context))

    def _take_shared(self, firework: Firework, context: Context, new: Observations) -> Firework:
        """Move to a shared result that is the best of all. A leader also counts them as its own."""
        (row, rank), round_size = new.best(), len(firework.centre) + 2
        better = rank < firework.rank if firework.leading else context.beats_incumbent(rank)
        if better and not (context.noisy and firework.has_model):
            firework = self._move(firework, context, new.x[row], rank)
        if not firework.leading:
            return firework
        credit = firework.guide_credit + len(new) * self._guide_share(firework)
        return firework.replace(
            results=max(firework.results, min(firework.results + len(new), round_size)),
            unfitted=firework.unfitted + min(len(new), round_size),
            guide_credit=min(credit, 1.5),
        )

    def _move(self, firework: Firework, context: Context, centre: Floats, rank: Rank) -> Firework:
        """Jump to a better point that another searcher has found, and forget past guides.

        The amplitude does not shrink, since on a rugged function that point is merely the bottom
        of one small basin. With categories it may be in another branch of the space, where neither
        amplitude nor shape holds, so they are taken from the results and the global length scales.
        """
        cube, distance = context.cube, math.sqrt(np.square(centre - firework.centre).mean())
        amplitude = max(firework.amplitude, min(distance, self.max_amplitude))
        shape = firework.shape
        if cube.box.categorical.any():
            stretch, logs = np.ones(len(centre)), np.log(context.length_scales[cube.ordered])
            stretch[cube.ordered] = np.exp(logs - logs.sum() / max(len(logs), 1))
            amplitude = spacing_around(centre / stretch, context.observations.x / stretch)
            shape = np.diag(stretch[cube.ordered])
        return firework.replace(
            centre=centre,
            rank=rank,
            amplitude=amplitude,
            shape=shape,
            leading=True,
            success_rate=Firework.success_rate,
            rugged=False,
            unbeaten=False,
            spare=None,
        )

    def _adapt_amplitude(self, firework: Firework, results: Results, noisy: bool) -> Firework:
        """Apply the one-fifth success rule to the explosion sparks, and then follow each guide."""
        new = results.observed
        ranks = list(zip(new.violation.tolist(), new.values.tolist(), strict=True))
        exploded = np.flatnonzero(results.kinds == "explosion")
        # A tie counts as a success, since a plateau calls for wider sparks.
        successes = sum(ranks[row] <= firework.rank for row in exploded)
        rate = firework.rate / (1 + self.pending_damping * firework.rate * (firework.in_flight - 1))
        change = rate * self.shrinkage * (5 * successes - len(exploded))
        firework = self._scale(firework, min(max(change, -_MAX_CHANGE), _MAX_CHANGE))
        guides = [(rank, step) for rank, step in zip(ranks, results.steps, strict=True) if step]
        for rank, step in guides:
            length = max(step.length, 1.0) if noisy else step.length  # Short steps win by luck.
            batch = len(exploded) + len(guides)
            firework = self._follow_guide(firework, rank < step.at_centre, length, rate, batch)
        return firework

    def _close_in(self, firework: Firework, new: Observations) -> Firework:
        """Shrink d times faster than usual, until some spark is as good as the user's point.

        That point may be very near the optimum, and the first amplitude is only a guess.
        """
        if new.best()[1] <= firework.rank or firework.amplitude < self.refinement_amplitude:
            return firework.replace(unbeaten=False)
        change = min(self.shrinkage * len(new), 2 * _MAX_CHANGE)
        return self._scale(firework, -change).replace(spare=None)

    def _follow_guide(
        self, firework: Firework, improved: bool, length: float, rate: float, batch: int
    ) -> Firework:
        """Adapt the amplitude and the success rate to one guide's result."""
        change = -self.shrinkage * rate
        if improved:
            share = min(1.0, self.guide_following * rate * max(2, batch))
            change = share * math.log(min(max(length, self.short_step), self.radius))
        success_rate = firework.success_rate
        success_rate += self.success_memory * (improved - success_rate)
        rugged = firework.rugged or success_rate < self.stalled_rate / 2
        return self._scale(firework, change).replace(success_rate=success_rate, rugged=rugged)

    def _has_finished(self, firework: Firework, context: Context) -> bool:
        """Return whether its values have gone flat, or it is too slow to catch up with the best."""
        d, (violation, value), tolerance = len(firework.centre), firework.rank, context.tolerance
        observations = context.observations
        recent = observations[np.flatnonzero(observations.source == context.number)[-(d + 6) :]]
        if value == np.inf or firework.results <= 2 * d + 8 or len(recent) < min(d + 6, 100):
            return False
        if firework.amplitude < 1e-15:
            return True
        if context.noisy:
            return False
        negligible = max(_FLAT * abs(value), tolerance)
        flat = (recent.violation <= violation * (1 + _FLAT)) & (recent.values <= value + negligible)
        if 2 * flat.sum() > len(flat):
            return True
        # With a tolerance it is enough that three values are flat, and the last round gained less.
        history = firework.history
        if (
            tolerance
            and flat.sum() > 2
            and len(history) > 1
            and history[-2] <= (0, value + tolerance)
        ):
            return True
        # Otherwise its gain over the last few rounds is compared with the gap that is left.
        best = min(firework.rank, context.incumbent)
        patience = self.patience_if_behind if firework.rank > best else self.patience_if_best
        if len(history) <= (window := round(patience / firework.pace**2)):
            return False
        violation_then, value_then = history[-window - 1]
        if violation_then > 0:
            return violation_then - violation <= self.min_catching_up * violation
        return value_then - value <= max(self.min_catching_up * (value - best[1]), negligible)


def _advance(firework: Firework, new: Observations, noisy: bool) -> Firework:
    """Count a firework's own results, and move its centre to the best if that is better."""
    round_size, (row, rank) = len(firework.centre) + 2, new.best()
    unimproved = 0 if rank <= firework.rank else firework.unimproved + len(new)
    if rank < firework.rank and not (noisy and firework.has_model):
        firework = firework.replace(centre=new.x[row], rank=rank)
    results, history = firework.results + len(new), firework.history
    if firework.has_model:
        rounds = min(results // round_size - firework.results // round_size, _MAX_HISTORY)
        history = (*history, *[firework.rank] * rounds)[-_MAX_HISTORY:]
    unfitted = firework.unfitted + len(new)
    return firework.replace(
        results=results, unfitted=unfitted, unimproved=unimproved, history=history
    )


class _Neighbourhood:
    """The results near a firework, and its whitened coordinates ``u``.

    In ``u`` the centre is 0, the explosion is isotropic, and the near results lie about 1 away.

    Attributes
    ----------
    near
        The nearest successes that the firework may see.
    failures
        The points of the failures among them, whoever proposed those.
    transform
        The matrix from ``u`` to offsets in the ordered coordinates of the cube.
    spark_length
        The length in ``u`` of a typical explosion spark.
    """

    def __init__(
        self, settings: FireworkSearcher, firework: Firework, context: Context, visible: Bools
    ) -> None:
        self.cube, self.centre, self.noisy = context.cube, firework.centre, context.noisy
        observations, d = context.observations, len(firework.centre)
        self.transform = firework.amplitude * firework.shape
        self._inverse = np.linalg.inv(self.transform)
        wanted = (d + 1) * settings.neighbours * max(d + 2, 10)
        wanted *= NOISY_NEIGHBOURS if context.noisy else 1 / firework.pace
        near, failures, scale = self._nearest(
            observations, visible, min(int(wanted), _MAX_NEIGHBOURS)
        )
        self.near, self.failures = observations[near], observations.x[failures]
        self.transform, self._inverse = self.transform * scale, self._inverse / scale
        self.spark_length = np.sqrt(max(len(self.transform), 1)) / scale

    def points(self, x: Floats) -> Points:
        """Return points of the cube as inputs of a model."""
        ordered = self.cube.ordered
        return Points((x - self.centre)[:, ordered] @ self._inverse.T, x[:, ~ordered])

    def u(self, x: Floats) -> Floats:
        """Return the whitened coordinates of one point."""
        u: Floats = self.points(x[None]).u[0]
        return u

    def to_cube(self, base: Floats, u: Floats) -> Floats:
        """Return the points at ``u``, ``(n, d)``, with the categories of the point ``base``."""
        x = np.tile(base, (len(u), 1))
        x[:, self.cube.ordered] = self.centre[self.cube.ordered] + u @ self.transform.T
        return self.cube.snap(x)

    def distances(self, x: Floats, others: Floats) -> Floats:
        """Return distances in ``u`` from one point. Another category counts as one spark away."""
        offsets, ordered = others - x, self.cube.ordered
        squares = np.square(offsets[:, ordered] @ self._inverse.T).sum(axis=1)
        switched = (offsets[:, ~ordered] != 0).sum(axis=1)
        distances: Floats = np.sqrt(squares + self.spark_length**2 * switched)
        return distances

    def length_in_sparks(self, x: Floats) -> float:
        """Return the length of the step from the centre to one point."""
        return float(self.distances(self.centre, x[None])[0] / self.spark_length)

    def _nearest(
        self, observations: Observations, visible: Bools, count: int
    ) -> tuple[Ints, Ints, float]:
        """Return the rows of near successes and failures, and the successes' RMS distance."""
        failed = ~observations.succeeded
        rows = np.flatnonzero(failed | visible)
        points = self.points(observations.x[rows])
        squares = points.squared_norms
        switched = (points.categories != self.centre[~self.cube.ordered]).sum(axis=1)
        order = np.argsort(squares + 2 * len(self.centre) * switched, kind="stable")
        successes = order[~failed[rows[order]]][:count]
        scale = max(float(np.sqrt(squares[successes].mean())), 1e-6)
        failures = order[failed[rows[order]] & (squares[order] < max(4 * scale, 10) ** 2)]
        return rows[successes], rows[failures[: count // 2]], scale


class _Limit(NamedTuple):
    """The condition ``mean + margin * std <= level`` on a model. Only guides keep the margin."""

    model: LocalGP
    level: float
    margin: float


class _LocalModels:
    """The local Gaussian processes of one proposal, and the search for their minimum.

    Attributes
    ----------
    value
        The model of the objective.
    limits
        One for each constraint that is broken nearby, and one for failure if a trial failed nearby.
    weights
        The kernels' weights, for the next fit to start from.
    """

    def __init__(
        self, settings: FireworkSearcher, firework: Firework, frame: _Neighbourhood
    ) -> None:
        self.frame, self._settings, near = frame, settings, frame.near
        self._steps = max(1, min(2, firework.unfitted // 4))
        self._axes = frame.transform / np.linalg.norm(frame.transform, axis=1, keepdims=True)
        missing = 2 + near.constraints.shape[1] - len(firework.weights)
        self.weights = [*firework.weights, *[INITIAL_WEIGHTS] * missing]
        points, broken = frame.points(near.x), (near.constraints > 0).sum(axis=0)
        self.value = self._fit(0, points, *box_cox_family(near.values))
        self.limits = []
        for i in np.argsort(-broken, kind="stable")[:_MAX_CONSTRAINT_MODELS]:
            if broken[i]:
                model = self._fit(2 + i, points, *arcsinh_family(near.constraints[:, i]))
                self.limits.append(_Limit(model, 0, settings.constraint_margin))
        self.constrained = bool(self.limits)
        if len(frame.failures):
            self.limits.append(self._fit_failure())

    def violation(self, x: Floats) -> Floats:
        """Return the predicted total violation of the limits at each point."""
        excesses = (it.model.mean(self.frame.points(x)) - it.level for it in self.limits)
        return sum((np.maximum(excess, 0) for excess in excesses), np.zeros(len(x)))

    def ranking(self, x: Floats) -> Ints:
        """Return the rows of ``x`` from best to worst, by predicted violation and then value."""
        return np.lexsort((self.value.mean(self.frame.points(x)), self.violation(x)))

    def lower_confidence_bound(self, x: Floats, pending: Floats) -> Floats:
        """Return ``mean - beta * std``, with the deviation that the pending points will leave."""
        awaited = self.frame.points(pending[-_MAX_PENDING:]) if len(pending) else None
        mean, std = self.value.predict(self.frame.points(x), awaited)
        return mean - self._settings.lcb_beta * std

    def hessian(self, x: Floats) -> Floats:
        """Return the Hessian of the value's model at one point, in whitened coordinates."""
        return self._function(self.value, x)(self.frame.u(x))[2]

    def find_guide(self, radius: float) -> Floats:
        """Minimize the models within so many sparks of the centre.

        The categories are chosen first. The ordered parameters are then optimized as if they were
        continuous and rounded, and the continuous ones are optimized again.
        """
        x, cube = self._best_categories(), self.frame.cube
        discrete, radius = cube.box.discrete[cube.ordered], radius * self.frame.spark_length
        if cube.ordered.any():
            x = self._minimize(x, radius, np.zeros_like(discrete))
        if discrete.any() and not discrete.all():
            x = self._minimize(x, radius, discrete)
        return cube.repair(x[None]).ravel()

    def _best_categories(self) -> Floats:
        """Rank each single change of category, then make as many of the best as does most good."""
        x, near = self.frame.centre, self.frame.near.x
        columns = np.flatnonzero(self.frame.cube.box.categorical)
        changes = [(i, level) for i in columns for level in np.unique(near[:, i]) if level != x[i]]
        if not changes:
            return x
        options = np.tile(x, (len(changes) + 1, 1))  # Row 0 is the centre.
        for option, (column, level) in zip(options[1:], changes, strict=True):
            option[column] = level
        order, combined = self.ranking(options), [x]
        for column, level in (changes[row - 1] for row in order[: order.argmin()]):
            if combined[-1][column] == x[column]:
                combined.append(np.where(np.arange(len(x)) == column, level, combined[-1]))
        best: Floats = combined[self.ranking(np.array(combined))[0]]
        return best

    def _minimize(self, x: Floats, radius: float, fixed: Bools) -> Floats:
        """Minimize over the ordered coordinates of ``x`` that are not fixed."""
        frame, ordered = self.frame, self.frame.cube.ordered
        region = Region(frame.transform, -frame.centre[ordered], 1 - frame.centre[ordered], radius)
        objective, start = self._function(self.value, x), frame.u(x)
        u = minimize_in_region(objective, region, start, fixed)
        rules = self._rules(x, radius) if frame.cube.has_rules else []
        for _ in range(2):  # The second pass uses the margins at the point that the first found.
            there = Points(u[None], x[None, ~ordered])
            constraints = [
                self._function(model, x, level - margin * model.predict(there)[1][0])
                for model, level, margin in self.limits
            ] + rules
            if all(constraint(u)[0] <= 0 for constraint in constraints):
                break
            u = start = minimize_constrained(objective, constraints, region, start, fixed)
        return frame.to_cube(x, u[None]).ravel()

    def _function(self, model: LocalGP, x: Floats, level: float = 0.0) -> Smooth:
        """Return a model's mean less a level, as a function of ``u`` at the categories of ``x``."""
        categories = x[~self.frame.cube.ordered]

        def above_level(u: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, hessian = model.taylor(u, categories)
            return value - level, gradient, hessian

        return above_level

    def _rules(self, x: Floats, radius: float) -> list[Smooth]:
        """Return the rules that a step from ``x`` could break, as scaled functions of ``u``."""
        frame = self.frame
        ordered, zero = frame.cube.ordered, np.zeros_like(frame.transform)
        increments = np.clip(1e-4 * np.linalg.norm(frame.transform, axis=1), 1e-11, 1e-6)

        @functools.lru_cache(maxsize=1)
        def linearized(u: tuple[float, ...]) -> tuple[Floats, Floats]:
            """Return all the rules' values and gradients, extended linearly outside the cube."""
            point, wanted = x.copy(), frame.centre[ordered] + frame.transform @ u
            point[ordered] = np.clip(wanted, 0, 1)
            values, jacobian = frame.cube.linearize_rules(point, increments)
            return values + jacobian @ (wanted - point[ordered]), jacobian @ frame.transform

        def rule(i: int, u: Floats) -> tuple[float, Floats, Floats]:
            values, jacobian = linearized(tuple(u))
            if values.shape != at_x.shape:  # The length of some rule depends on the point.
                return -1.0, zero[0], zero
            return values[i] / scales[i], jacobian[i] / scales[i], zero

        at_x, jacobian_at_x = linearized(tuple(frame.u(x)))
        scales = 2 * radius * np.linalg.norm(jacobian_at_x, axis=1)
        near = np.flatnonzero((scales > 0) & (at_x + 2 * scales > 0))
        near = near[np.argsort(-at_x[near] / scales[near], kind="stable")[:_MAX_RULES]]
        return [functools.partial(rule, i) for i in near.tolist()]

    def _fit_failure(self) -> _Limit:
        """Regress 1 for failure and -1 for success, and limit it relative to the centre's level.

        Failures that strike at random raise the whole model, and so bar nothing.
        """
        frame, margin = self.frame, self._settings.failure_margin
        labels = np.repeat([-1.0, 1.0], [len(frame.near), len(frame.failures)])[:, None]
        points = frame.points(np.concatenate([frame.near.x, frame.failures]))
        model = self._fit(1, points, labels, np.zeros(1))
        at_centre = float(model.mean(frame.points(frame.centre[None]))[0])
        return _Limit(model, min(max(at_centre + margin, -0.5), -margin), 0)

    def _fit(self, slot: int, points: Points, targets: Floats, log_jacobians: Floats) -> LocalGP:
        weights, noisy = self.weights[slot], self.frame.noisy
        model = fit_local_gp(
            points, self._axes, targets, log_jacobians, weights, self._steps, noisy
        )
        self.weights[slot] = model.next_weights
        return model
