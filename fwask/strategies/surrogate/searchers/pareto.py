"""Multi-objective search by expected improvement on Gaussian processes along the Pareto front.

After a small Latin hypercube, each spark is chosen as follows:

1. Pick a point of the front, with a preference for sparse regions. It and its nearest neighbours
   on the front are the *segment* to improve.
2. Fit a Gaussian process to each objective, to each broken constraint and to failure, on the
   results nearest to that point and a random sample of the rest.
3. Maximize the probability of feasibility times the largest expected volume of a box between the
   new point's objectives and one local upper bound of the nondominated region. That is a lower
   bound on the expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks, 2006), and
   needs no weights. Pending points are taken to turn out as predicted (the kriging believer).

One spark in four first tries to extend an end of the front, by the expected improvement of one
objective alone. The sparks are of the kinds "front" and "end". *Losses* are the objectives, each in
the sign that is to be minimized.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.models.acquisition import log_expected_improvement, log_probability_feasible
from fwask.models.gp import length_scales_of
from fwask.models.pareto import nondominated, normalize, sparsity, update_upper_bounds
from fwask.models.transforms import compress_objectives
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.design import initial_design, initial_size
from fwask.strategies.surrogate.fitting import Fitter, WarmStart
from fwask.strategies.surrogate.maximizer import MAX_BELIEVED, Maximizer
from fwask.strategies.surrogate.searcher import Context, Origin, Proposal, Searcher, Status

_MAX_MODELLED = 256  # Sparks of one proposal. The rest are explosions around the front.


class ParetoSearch(Data):
    """The state of the multi-objective search."""

    warm_start: WarmStart = field(default_factory=WarmStart)
    turn: int = 0  # The number of sparks that have been sought on the models.


@dataclass(frozen=True)
class ParetoSearcher(Searcher[ParetoSearch]):
    """Expected improvement along a Pareto front; see the module's docstring.

    The constants were set on the development problems of `benchmarks.fronts`. A *range* is the
    distance from the best to the worst value of an objective on the front.
    """

    name = "pareto"
    role = "global"
    kinds = ("front", "end")
    multi_objective = True

    segment_size: int = 40
    near_results: int = 80  # In the training set, as are
    far_results: int = 30  # so many from elsewhere.
    knee: float = 0.7  # A model is logarithmic above minimum + knee * (median - minimum).
    max_constraint_models: int = 3  # With more broken constraints, one model serves for the worst.
    reference_margin: float = 0.3  # How far the reference point lies past the front, in ranges.
    max_upper_bounds: int = 64
    end_period: int = 4  # One spark in so many tries for an end,
    min_end_gain: float = 0.002  # and goes there if it expects to gain so many ranges.
    final_amplitude: float = 0.02  # Of the maximizer, at most,
    final_spacings: float = 0.3  # and at most this share of the distance between nearby results.
    unmodelled_amplitude: float = 0.1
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
        x = self.maximizer.explode(centres, self.unmodelled_amplitude, context.cube, rng)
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
        x = cube.impute_inactive(store.x) / lengths
        training = self._choose_training(x, int(segment[0]), rng)
        fitter = Fitter(state.warm_start, context, int(training.sum()))
        acquisition = _FrontAcquisition(self, context, training, front, segment, fitter)
        distances = np.square(cube.impute_inactive(pending) / lengths - x[segment[0]]).sum(axis=1)
        unbelieved = pending[np.argsort(distances, kind="stable")[:MAX_BELIEVED]]
        state = ParetoSearch(fitter.warm_start, state.turn + 1)
        if end is not None:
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
        return np.argsort(distances, kind="stable")[: self.segment_size]

    def _choose_training(self, x: Floats, middle: int, rng: np.random.Generator) -> Bools:
        order = np.argsort(np.square(x - x[middle]).sum(axis=1), kind="stable")
        chosen = np.zeros(len(x), dtype=bool)
        chosen[order[: self.near_results]] = True
        chosen[rng.permutation(order[self.near_results :])[: self.far_results]] = True
        return chosen


class _FrontAcquisition:
    """The logarithm of step 3's criterion; until a result is feasible, of that probability alone.

    Attributes
    ----------
    end
        If it is set, the criterion is that objective's expected improvement alone, in ranges.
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
        targets = compress_objectives(store.losses, good, settings.knee)
        self._objectives = [fitter.fit(i, store.x[good], y) for i, y in enumerate(targets[good].T)]
        self._constraints = fitter.fit_constraints(
            len(self._objectives), store[training], settings.max_constraint_models
        )
        self._feasible = not store.violation[front[0]]
        self._front, self._segment, self.starts = targets[front], targets[segment], store.x[segment]
        if context.noisy and self._feasible:  # The front of the posterior means is less lucky.
            x = store.x[training & (store.violation == 0)]
            means = self._means(self._cube.impute_inactive(x))
            kept = nondominated(means)
            self._front = self._segment = means[kept][: settings.segment_size]
            self.starts = x[kept]
        self.end: int | None = None
        distances = np.sort(np.abs(store.x[training] - self.starts[0]).max(axis=1))
        spacing = float(distances[: self._cube.dimension + 1][-1])
        self.final_amplitude = min(
            max(settings.final_spacings * spacing, 1e-9), settings.final_amplitude
        )

    def believe(self, pending: Floats) -> None:
        """Condition on pending points, and find the thresholds. It must precede the first call."""
        x = self._cube.impute_inactive(pending)
        feasible = np.ones(len(x), dtype=bool)
        for model in self._constraints:
            feasible &= model.mean(x) <= 0
        means = self._means(x[feasible])
        points = np.concatenate([self._front, means])
        self._front = points[nondominated(points)]
        self._segment = np.concatenate([self._segment, means])
        self._objectives = [model.with_pending(x) for model in self._objectives]
        self._constraints = [model.with_pending(x) for model in self._constraints]
        ranges = np.ptp(self._front, axis=0)
        self._ranges = np.where(ranges > 0, ranges, 1)
        self._thresholds = self._upper_bounds().T if self.end is None else self._front.min(axis=0)

    def __call__(self, x: Floats) -> Floats:
        x = self._cube.impute_inactive(x)
        feasible = log_probability_feasible(self._constraints, x)
        if not self._feasible:
            return feasible
        if (end := self.end) is not None:
            gain = log_expected_improvement(
                *self._objectives[end].predict(x), self._thresholds[end]
            )
            return gain - float(np.log(self._ranges[end])) + feasible
        # The objectives' models are independent, so a box's expected volume is a product.
        volumes = feasible[:, None]
        for model, thresholds in zip(self._objectives, self._thresholds, strict=True):
            mean, std = model.predict(x)
            distinct, which = np.unique(thresholds, return_inverse=True)
            sides = log_expected_improvement(mean[:, None], std[:, None], distinct)
            volumes = volumes + sides[:, which]
        largest: Floats = volumes.max(axis=1)
        return largest

    def _upper_bounds(self) -> Floats:
        """Return the segment's local upper bounds that are nearest to its middle.

        Those that another part of the front dominates are left out.
        """
        bounds = (self._front.max(axis=0) + self._settings.reference_margin * self._ranges)[None]
        for point in self._segment:
            bounds = update_upper_bounds(bounds, point)
        valid = ~(self._front[:, None] < bounds).all(axis=2).any(axis=0)
        bounds = bounds[valid] if valid.any() else bounds
        distances = np.square((bounds - self._segment[0]) / self._ranges).sum(axis=1)
        rows = np.argsort(distances, kind="stable")[: self._settings.max_upper_bounds]
        nearest: Floats = bounds[rows]
        return nearest

    def _means(self, x: Floats) -> Floats:
        return np.column_stack([model.mean(x) for model in self._objectives])
