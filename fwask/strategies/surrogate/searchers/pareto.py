"""Multi-objective search by expected improvement on Gaussian processes along the Pareto front.

After a small Latin hypercube, each spark is chosen as follows:

1. Pick a point of the front, with a preference for sparse regions. It and its nearest neighbours
   on the front are the *segment* to improve. A short front is one segment.
2. Fit a Gaussian process to each objective, to each broken constraint and to failure, on the
   results nearest to that point and a random sample of the rest. The objectives are normalized by
   the front, without its points that are merely hard to dominate.
3. Maximize the probability of feasibility times the expected hypervolume improvement (Emmerich,
   Giannakoglou and Naujoks, 2006), which is summed over a division of the nondominated region into
   boxes. Pending points are taken to turn out as predicted (the kriging believer).

One spark in four first tries to extend an end of the front, by the expected improvement of one
objective alone. An objective's best value that several results share is probably a floor, such as a
cost of 0. No gain is expected below it, and its end is tried the less often the more share it.

The sparks are of the kinds "front" and "end". *Losses* are the objectives, each in the sign that is
to be minimized.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.models.acquisition import (
    expected_improvement,
    log_expected_improvement,
    log_probability_feasible,
)
from fwask.models.gp import length_scales_of
from fwask.models.pareto import nadir, nondominated, normalize, remove_dominated, sparsity
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.design import initial_design, initial_size
from fwask.strategies.surrogate.fitting import KNEE, Fitter, WarmStart
from fwask.strategies.surrogate.maximizer import MAX_BELIEVED, Maximizer
from fwask.strategies.surrogate.searcher import Context, Origin, Proposal, Searcher, Status

# Limits on the cost of a proposal.
_SEGMENT_SIZE, _NEAR_RESULTS, _FAR_RESULTS, _MAX_CONSTRAINT_MODELS, _MAX_BOXES = 60, 80, 30, 6, 300
_MAX_MODELLED = 256  # Sparks of one proposal. The rest are explosions around the front.


class ParetoSearch(Data):
    """The state of the multi-objective search."""

    warm_start: WarmStart = field(default_factory=WarmStart)
    turn: int = 0  # The number of sparks that have been sought on the models.


@dataclass(frozen=True)
class ParetoSearcher(Searcher[ParetoSearch]):
    """Expected improvement along a Pareto front; see the module's docstring.

    A *range* is the distance from the best to the worst value of an objective on the front.
    """

    name = "pareto"
    role = "global"
    kinds = ("front", "end")
    multi_objective = True

    max_trade_off: float = 10.0  # Points that trade more steeply do not count toward the ranges.
    min_range: float = 0.05  # As a share of the way from the best result to the median.
    reference_margin: float = 0.3  # How far the reference point lies past the front, in ranges.
    end_period: int = 4  # One spark in so many tries for an end,
    min_end_gain: float = 0.002  # and goes there if it expects to gain so many ranges.
    maximizer: Maximizer = field(default_factory=Maximizer)

    def start(self, context: Context, origin: Origin) -> ParetoSearch:
        return ParetoSearch()

    def status(self, state: ParetoSearch, context: Context) -> Status:
        return Status(expected_gain=1.0)

    def propose(
        self, state: ParetoSearch, context: Context, n: int, rng: np.random.Generator
    ) -> Proposal[ParetoSearch]:
        store, sparks = context.all_observations, context.pending[:0]
        if store.succeeded.sum() < initial_size(context.cube.dimension):
            return Proposal(state, initial_design(context, n, rng))
        front = store.front()
        for _ in range(min(n, _MAX_MODELLED)):
            pending = np.concatenate([context.pending.x, sparks.x])
            state, spark = self._propose_one(state, context, front, pending, rng)
            sparks += spark
        centres = store.x[rng.choice(front, n - len(sparks))]
        x = self.maximizer.explode(centres, self.maximizer.first_amplitude, context.cube, rng)
        return Proposal(state, sparks + Sparks.of(x, "explosion"))

    def _propose_one(
        self,
        state: ParetoSearch,
        context: Context,
        front: Ints,
        pending: Floats,
        rng: np.random.Generator,
    ) -> tuple[ParetoSearch, Sparks]:
        """Return one spark, or none if the maximizer finds no point that is allowed."""
        store, cube, slots = context.all_observations, context.cube, state.warm_start.slots
        cycle, phase = divmod(state.turn, self.end_period)
        end = None if phase else cycle % store.losses.shape[1]
        segment = front[self._choose_segment(store.losses[front], end, rng)]
        # Distances are in the shortest length scales of any model.
        lengths = np.min([*map(length_scales_of, slots)], axis=0) if slots else 1.0
        x = cube.encode(store.x) / lengths
        training = self._choose_training(x, int(segment[0]), rng)
        fitter = Fitter(state.warm_start, context, int(training.sum()))
        acquisition = _FrontAcquisition(self, context, training, front, segment, fitter)
        distances = np.square(cube.encode(pending) / lengths - x[segment[0]]).sum(axis=1)
        unbelieved = pending[np.argsort(distances, kind="stable")[:MAX_BELIEVED]]
        state = ParetoSearch(fitter.warm_start, state.turn + 1)
        if end is not None and rng.random() * acquisition.ties[end] < 1:
            acquisition.end, threshold = end, math.log(self.min_end_gain)
            found, _ = self.maximizer.select_batch(acquisition, 1, unbelieved, cube, rng, threshold)
            if len(found):
                return state, Sparks.of(found, "end")
            # No end is worth a trial. The models have believed the pending points by now.
            acquisition.end, unbelieved = None, unbelieved[:0]
        found, _ = self.maximizer.select_batch(acquisition, 1, unbelieved, cube, rng)
        return state, Sparks.of(found, "front")

    def _choose_segment(self, front: Floats, end: int | None, rng: np.random.Generator) -> Ints:
        """Return rows of the front, from the segment's middle outward.

        The middle is the best point of objective ``end``, or else is drawn by squared sparsity.
        """
        if end is None:
            weights = sparsity(front).clip(1e-9, 0.3) ** 2
            middle = rng.choice(len(front), p=weights / weights.sum())
        else:
            middle = int(front[:, end].argmin())
        scaled = normalize(front, front)
        distances = np.square(scaled - scaled[middle]).sum(axis=1)
        return np.argsort(distances, kind="stable")[:_SEGMENT_SIZE]

    def _choose_training(self, x: Floats, middle: int, rng: np.random.Generator) -> Bools:
        order = np.argsort(np.square(x - x[middle]).sum(axis=1), kind="stable")
        chosen = np.zeros(len(x), dtype=bool)
        chosen[order[:_NEAR_RESULTS]] = True
        chosen[rng.permutation(order[_NEAR_RESULTS:])[:_FAR_RESULTS]] = True
        return chosen


class _FrontAcquisition:
    """The logarithm of step 3's criterion; until a result is feasible, of that probability alone.

    Attributes
    ----------
    end
        If it is set, the criterion is that objective's expected improvement alone, in ranges.
    ties
        For each objective, how many feasible results have its best value.
    """

    def __init__(
        self,
        settings: ParetoSearcher,
        context: Context,
        training: Bools,
        front: Ints,
        segment: Ints,
        fitter: Fitter,
    ) -> None:
        store, self._cube, self._settings = context.all_observations, context.cube, settings
        good = training & store.succeeded
        targets = _targets(settings, store.losses, good, front)
        self._objectives = [fitter.fit(i, store.x[good], y) for i, y in enumerate(targets[good].T)]
        self._constraints = fitter.fit_constraints(
            len(self._objectives), store.with_limit_parts(training), _MAX_CONSTRAINT_MODELS
        )
        self._feasible = not store.violation[front[0]]
        self._front, self._segment, self.starts = targets[front], targets[segment], store.x[segment]
        if context.noisy and self._feasible:  # The front of the posterior means is less lucky.
            x = store.x[training & (store.violation == 0)]
            means = self._means(self._cube.encode(x))
            kept = nondominated(means)
            self._front = self._segment = means[kept][:_SEGMENT_SIZE]
            self.starts = x[kept]
        self.end: int | None = None
        least = targets[front].min(axis=0)
        self.ties = (targets[store.violation == 0] <= least + 1e-6).sum(axis=0)
        self._floors = np.where(self.ties > 1, least, -np.inf)
        distances = np.sort(np.abs(store.x[training] - self.starts[0]).max(axis=1))
        spacing = float(distances[: self._cube.dimension + 1][-1])
        self.final_amplitude = min(max(spacing, 1e-9), settings.maximizer.final_amplitude)

    def believe(self, pending: Floats) -> None:
        """Condition on pending points, and find the boxes. It must precede the first call."""
        x = self._cube.encode(pending)
        feasible = np.ones(len(x), dtype=bool)
        for model in self._constraints:
            feasible &= model.mean(x) <= 0
        means = self._means(x[feasible])
        points = np.concatenate([self._front, means])
        self._front = points[nondominated(points)]
        self._objectives = [model.with_pending(x) for model in self._objectives]
        self._constraints = [model.with_pending(x) for model in self._constraints]
        settings, self._ideal = self._settings, self._front.min(axis=0)
        ranges = nadir(self._front, settings.max_trade_off) - self._ideal
        ranges = np.maximum(ranges, settings.min_range * np.ptp(self._front, axis=0))
        self._ranges = np.where(ranges > 0, ranges, 1)
        self._sides = [_distinct(sides) for sides in self._boxes(self._ideal + ranges).T]

    def __call__(self, x: Floats) -> Floats:
        x = self._cube.encode(x)
        feasible = log_probability_feasible(self._constraints, x)
        if not self._feasible:
            return feasible
        if (end := self.end) is not None:
            gain = log_expected_improvement(*self._objectives[end].predict(x), self._ideal[end])
            return gain - float(np.log(self._ranges[end])) + feasible
        # The objectives' models are independent, so the expected gain in a box is a product.
        volumes = np.ones((len(x), 1))
        for model, (levels, (low, high)) in zip(self._objectives, self._sides, strict=True):
            mean, std = model.predict(x)
            gains = expected_improvement(mean[:, None], std[:, None], levels)
            volumes = volumes * (gains[:, high] - gains[:, low])
        total: Floats = np.log(np.maximum(volumes.sum(axis=1), 0) + 1e-300) + feasible
        return total

    def _boxes(self, worst: Floats) -> Floats:
        """Divide the region that the front does not dominate into boxes, ``(k, 2, m)``.

        On a long front, that is only done around the segment. If there are too many boxes, the
        smallest are dropped, and the criterion is a lower bound.
        """
        low, high = self._floors, worst + self._settings.reference_margin * self._ranges
        if len(self._front) > _SEGMENT_SIZE:
            least, most = self._segment.min(axis=0), self._segment.max(axis=0)
            low = np.where(least > self._ideal, least, low)
            high = np.where(most < worst, most, high)
        points = np.maximum(self._front[(self._front < high).all(axis=1)], low)
        boxes = np.array([[low, high]])
        for point in np.unique(points[nondominated(points)], axis=0):
            if len(boxes := remove_dominated(boxes, point)) > _MAX_BOXES:
                sides = boxes[:, 1] - np.maximum(boxes[:, 0], self._ideal - self._ranges / 10)
                boxes = boxes[np.argsort(-sides.prod(axis=1), kind="stable")[:_MAX_BOXES]]
        return boxes

    def _means(self, x: Floats) -> Floats:
        return np.column_stack([model.mean(x) for model in self._objectives])


def _targets(settings: ParetoSearcher, losses: Floats, good: Bools, front: Ints) -> Floats:
    """Normalize losses by the front's ideal point and ranges, and compress those far beyond it."""
    halves = np.where(np.isfinite(losses), losses, 0) / 2  # Halved, so that none overflows.
    ideal, usual = halves[front].min(axis=0), np.median(halves[good], 0) - halves[good].min(0)
    ranges = nadir(halves[front], settings.max_trade_off) - ideal
    ranges = np.maximum(ranges, settings.min_range * usual)
    ranges = np.where(ranges > 0, ranges, np.ptp(halves[good], axis=0))
    with np.errstate(over="ignore"):
        scaled = (halves - ideal) / np.where(ranges > 0, ranges, 1) / KNEE
    targets: Floats = np.arcsinh(scaled.clip(-1e12, 1e12))
    return targets


def _distinct(sides: Floats) -> tuple[Floats, Ints]:
    """Return the distinct values among the sides of boxes, ``(2, k)``, and each one's place."""
    levels, places = np.unique(sides, return_inverse=True)
    return levels, places.reshape(sides.shape)
