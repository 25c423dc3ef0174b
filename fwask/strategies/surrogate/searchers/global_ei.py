"""Global search by expected improvement on one Gaussian process of the whole cube.

This is efficient global optimization (Jones, Schonlau and Welch, 1998). After a small Latin
hypercube, each proposal does the following:

1. Thin the results to a training set of at most 150, keeping the better of two close points.
2. Fit a Gaussian process to the values, with the highest compressed. Fit one to the worst
   constraint and one to failure, if any trial has broken a constraint or failed.
3. Maximize the expected improvement times the probability of feasibility. Pending points and
   earlier points of the batch are taken to turn out as predicted (the kriging believer).
4. If little improvement is expected, the best basin is exhausted. Fill it and the basins that have
   been searched, by raising their targets to the mean, and maximize again. That finds the next
   best basin, which is reported to the portfolio as the origin for a local search.

With unordered choices the model reverts to the mean of its results, which is optimistic.

Its sparks are of the kind "wide", or "rival" in another basin than the best.
"""

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.models.acquisition import log_expected_improvement, log_probability_feasible
from fwask.models.gp import Encoding, GaussianProcess, length_scales_of, prior_log_hyperparameters
from fwask.models.transforms import standardize
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.design import INITIAL_POINTS, initial_design, initial_size
from fwask.strategies.surrogate.fitting import KNEE, Fitter, WarmStart
from fwask.strategies.surrogate.maximizer import FIREWORKS, MAX_BELIEVED, Maximizer
from fwask.strategies.surrogate.observations import Observations
from fwask.strategies.surrogate.searcher import (
    RESOLUTION,
    Context,
    Origin,
    Proposal,
    Searcher,
    Status,
)

_VALUE_SLOT = 0  # The value model's place in the warm start. The constraints' follow it.
_MAX_TRAINING, _MAX_EXHAUSTED = 150, 12  # Limits on the cost of a proposal.
_NO_IMPROVEMENT = -99.0  # The log expected improvement when no point at all is allowed.
_ALONG_SEGMENT = np.array([0.1, 0.25, 0.45, 0.7])[:, None, None]  # Where a ridge is looked for.


class GlobalSearch(Data):
    """The state of the global search."""

    training: Ints  # The serial numbers of the observations in the last training set,
    seen: int = 0  # which was chosen from the first so many.
    warm_start: WarmStart = field(default_factory=WarmStart)
    expected_gain: float = 1.0  # Of the latest proposal, in value scales.
    basin: Floats | None = None  # The best point of the next best basin.
    exhausted: tuple[Floats, ...] = ()  # Earlier such points, where little was left to gain.


@dataclass(frozen=True)
class GlobalEISearcher(Searcher[GlobalSearch]):
    """Expected improvement on a global Gaussian process; see the module's docstring."""

    name = "global_ei"
    role = "global"
    kinds = ("wide", "rival")

    exhausted_gain: float = 0.004  # In value scales. A basin that promises less is exhausted.
    min_ridge: float = 0.05  # The least rise between two basins, in deviations of the targets.
    maximizer: Maximizer = field(default_factory=Maximizer)

    def start(self, context: Context, origin: Origin) -> GlobalSearch:
        return GlobalSearch(np.empty(0, np.int64))

    def status(self, state: GlobalSearch, context: Context) -> Status:
        slots = state.warm_start.slots
        return Status(
            expected_gain=state.expected_gain,
            length_scales=length_scales_of(slots[_VALUE_SLOT]) if slots else None,
            basin=state.basin,
            needed=state.training,
        )

    def propose(
        self, state: GlobalSearch, context: Context, n: int, rng: np.random.Generator
    ) -> Proposal[GlobalSearch]:
        store, cube, pending = context.all_observations, context.cube, context.pending.x
        # What was once thinned out stays out, so the candidates are the last set and what is new.
        last = state.training[np.isin(state.training, store.serials)]
        candidates = store.with_serials(np.append(last, store.serials[store.serials >= state.seen]))
        if candidates.succeeded.sum() < initial_size(cube.dimension):
            return Proposal(state, initial_design(context, n, rng))
        n = min(n, MAX_BELIEVED - int(np.isin(context.pending.kind, self.kinds).sum()))
        if n <= 0:
            return Proposal(state, context.pending[:0])

        training = self._thin(candidates, state.warm_start, context)
        fitter = Fitter(state.warm_start, context, len(training))
        acquisition = _ConstrainedLogEI(self, training, fitter, context)
        state = state.replace(
            training=training.serials, seen=store.count, warm_start=fitter.warm_start
        )
        # Until a result is feasible, the acquisition is a probability, and no basin is exhausted.
        feasible = not training.violation.min()
        # Adding this to a log improvement converts it from the model's unit to value scales.
        to_scales = math.log(acquisition.unit) - math.log(context.value_scale) if feasible else 0
        threshold = math.log(self.exhausted_gain) - to_scales if feasible else -math.inf
        x, maxima = self.maximizer.select_batch(acquisition, n, pending, cube, rng, threshold)
        sparks, log_gain = Sparks.of(x, "wide"), maxima.max(initial=_NO_IMPROVEMENT)

        if len(x) < n and feasible:
            filled = [acquisition.starts[0], *context.searched_basins, *state.exhausted]
            basin = acquisition.fill_basins(np.array(filled))
            pending = np.concatenate([pending, x])
            x, maxima = self.maximizer.select_batch(acquisition, n - len(x), pending, cube, rng)
            sparks += Sparks.of(x, "wide" if basin is None else "rival")
            elsewhere = maxima.max(initial=_NO_IMPROVEMENT)
            log_gain = max(log_gain, elsewhere)
            state = state.replace(basin=basin)
            if basin is not None and elsewhere < threshold:
                exhausted = (*state.exhausted, basin)[-_MAX_EXHAUSTED:]
                state = state.replace(basin=None, exhausted=exhausted)
        return Proposal(state.replace(expected_gain=math.exp(min(log_gain + to_scales, 0))), sparks)

    def _thin(self, rows: Observations, warm_start: WarmStart, context: Context) -> Observations:
        """Drop the worse of the closest pair, while the pair is too close or the rows too many.

        Under noise the later of the pair goes instead, since keeping the better would keep luck.
        """
        rows = rows if context.noisy else rows[rows.ranking()]
        x = context.cube.encode(rows.x)
        encoding = Encoding(x, context.cube.box.categorical)
        features, slots = encoding(x), warm_start.slots
        hyperparameters = slots[_VALUE_SLOT] if slots else prior_log_hyperparameters(x.shape[1])
        squares = encoding.compare(features, features, hyperparameters)[0]
        squares[np.triu_indices(len(x))] = np.inf  # Each row is compared with those before it.
        gaps, nearest = squares.min(axis=1), squares.argmin(axis=1)
        kept, least = np.ones(len(x), dtype=bool), 0 if context.noisy else RESOLUTION**2
        while kept.sum() > _MAX_TRAINING or (gaps.min() < least and kept.sum() > INITIAL_POINTS):
            row = gaps.argmin()
            kept[row], gaps[row], squares[:, row] = False, np.inf, np.inf
            if (stale := kept & (nearest == row)).any():
                gaps[stale], nearest[stale] = squares[stale].min(1), squares[stale].argmin(1)
        return rows[kept]


class _ConstrainedLogEI:
    """The log expected improvement plus the log probability of feasibility.

    Until some result is feasible, it is the second term alone.

    Attributes
    ----------
    starts
        The best training points, best first.
    unit
        The change in the objective that corresponds to an improvement of 1.
    """

    _value: GaussianProcess
    _constraints: list[GaussianProcess]
    _best: float | None  # The target to improve on, unless no result is feasible.

    def __init__(
        self, settings: GlobalEISearcher, training: Observations, fitter: Fitter, context: Context
    ) -> None:
        self._settings, self._cube, self._noisy = settings, context.cube, context.noisy
        self._good = good = training[training.succeeded]
        targets, self.unit = standardize(good.values, KNEE)
        # A trend that is extrapolated would lead past a constraint or into failures.
        linear = not (context.noisy or training.violation.any())
        # The targets' own mean, 0, is optimistic once they crowd round the best. Among choices that
        # leads out of a poor branch. Without any it leads only into corners, and scored less.
        mean = 0.0 if context.cube.box.categorical.any() else None
        self._fitted_value = fitter.fit(_VALUE_SLOT, good.x, targets, linear, mean)
        self._fitted_constraints = fitter.fit_constraints(_VALUE_SLOT + 1, training, most=1)
        self._margin = min(context.tolerance / self.unit, 10)
        self.final_amplitude = settings.maximizer.final_amplitude
        self._reset(self._fitted_value)

    def __call__(self, x: Floats) -> Floats:
        x = self._cube.encode(x)
        feasible = log_probability_feasible(self._constraints, x)
        if self._best is None:
            return feasible
        return log_expected_improvement(*self._value.predict(x), self._best) + feasible

    def believe(self, pending: Floats) -> None:
        x = self._cube.encode(pending)
        if self._best is not None:
            feasible = np.all([model.mean(x) <= 0 for model in self._constraints], axis=0)
            means = np.where(feasible, self._value.mean(x), np.inf)
            self._best = float(means.min(initial=self._best))
        self._value = self._value.with_pending(x)
        self._constraints = [model.with_pending(x) for model in self._constraints]

    def fill_basins(self, points: Floats) -> Floats | None:
        """Raise the targets in the basins around some points, and return the best point left.

        If no other basin is left, the model stays as it was, and the result is None.
        Either way, the points that were believed are forgotten.
        """
        gp, values = self._fitted_value, self._denoised(self._fitted_value)
        rim = max(gp.constant_mean, float(np.median(values)))
        elsewhere = np.flatnonzero(values < rim)
        for point in self._cube.encode(points):
            if len(elsewhere):
                elsewhere = elsewhere[self._is_across_ridge(elsewhere, values[elsewhere], point)]
        if not len(elsewhere):
            self._reset(gp)
            return None
        targets = np.maximum(gp.targets, rim)
        targets[elsewhere] = gp.targets[elsewhere]
        self._reset(dataclasses.replace(gp, targets=targets, fixed_moments=gp.moments))
        best: Floats = self.starts[0]
        return best

    def _is_across_ridge(self, rows: Ints, values: Floats, point: Floats) -> Bools:
        """Return whether the mean rises on the segment from each training row to a point.

        This is the hill-valley test of Ursem (1999), on the model. Categories change half way.
        """
        gp, start = self._fitted_value, self._fitted_value.x[rows]
        between = np.where(
            self._cube.ordered,
            start + _ALONG_SEGMENT * (point - start),
            np.where(_ALONG_SEGMENT < 0.5, start, point),
        )
        means = gp.mean(between.reshape(-1, len(point))).reshape(len(_ALONG_SEGMENT), -1)
        across: Bools = means.max(axis=0) > values + self._settings.min_ridge
        return across

    def _denoised(self, gp: GaussianProcess) -> Floats:
        return gp.mean(gp.x) if self._noisy else gp.targets

    def _reset(self, value: GaussianProcess) -> None:
        """Use this model of the value, with no pending points believed."""
        self._value, self._constraints = value, self._fitted_constraints
        values, violation = self._denoised(value), self._good.violation
        order = np.lexsort((values, violation))
        self.starts = self._good.x[order[:FIREWORKS]]
        self._best = None if violation[order[0]] else float(values[order[0]]) - self._margin
        if self._best is None and not self._constraints:  # Every result is outside the cube.
            self._best = float(np.median(values))
