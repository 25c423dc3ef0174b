"""Coordinate search over each parameter's whole range, for rugged functions that are separable.

Every spark but the combinations changes one parameter of the same base point. The *effect* of a
change is its value less the base's value.

1. Test for additivity with three trials: change two random parameters, first apart and then
   together. Unless the two effects add up, the search ends, and those trials were its whole cost.
2. Minimize along all the axes in turn, one point at a time, by the hybrid of parabolic steps and
   STEP (Swarzberg, Seront and Bersini, 1994) that Baudis and Posik (2015) describe.
3. Every second round, evaluate the combination of the best value on each axis. If it misses the
   sum of the effects, or any trial fails, the search ends.

If the best point is the best of the run, the portfolio then starts a local search there. The sparks
are of the kinds "axis" and "combined".
"""

from dataclasses import dataclass

import numpy as np

from fwask._data import Data, Floats, Ints
from fwask.models.transforms import excess_over_minimum
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.searcher import (
    Context,
    Origin,
    Proposal,
    Results,
    Searcher,
    Status,
)

_LARGEST_VALUE = 1e300  # Sums of differences between larger values could overflow.


class CoordinateSearch(Data):
    """The state of a coordinate search: an additive model, tabulated along each axis."""

    base: Floats
    base_value: float
    best: Floats
    best_value: float
    # The table has an entry for the base on each axis, and one for each change of one parameter.
    axes: Ints
    positions: Floats
    effects: Floats
    additive: bool  # A combination has turned out as predicted.
    finished: bool = False
    turn: int = 0  # It counts through the axes.
    combined_at: int = 0  # The turn at which a combination was last considered,
    combined_effect: float = 0.0  # and the effect that was predicted of the last one.

    def profile(self, axis: int) -> tuple[Floats, Floats]:
        """Return the distinct positions tried on an axis, in order, and their effects."""
        positions, rows = np.unique(self.positions[self.axes == axis], return_index=True)
        return positions, self.effects[self.axes == axis][rows]

    def axes_of(self, x: Floats, kinds: np.ndarray) -> Ints:
        """Return the parameter that each spark changes, or -1 for a combination."""
        return np.where(kinds == "axis", np.abs(x - self.base).argmax(axis=1), -1)

    def spark(self, axes: Ints | int, positions: Floats | float) -> Sparks:
        """Return the base with one parameter changed, or with several."""
        x = self.base.copy()
        x[axes] = positions
        return Sparks.of(x[None], "combined" if np.ndim(axes) else "axis")


@dataclass(frozen=True)
class CoordinateSearcher(Searcher[CoordinateSearch]):
    """Coordinate search for separable functions; see the module's docstring."""

    name = "coordinate"
    role = "on_stall"

    tolerance: float = 0.03  # The relative error within which effects add up.
    trials_per_axis: int = 50
    optimism: float = 4.0  # A parabolic step must promise a new best at so many times its gain.
    # A step aims to beat the best by this share of an axis's median effect less its least effect.
    min_gain: float = 1e-3

    def suits(self, context: Context) -> bool:
        """Return whether the problem is continuous and deterministic, with a bare value."""
        observations = context.observations
        composite = observations.parts is not None and observations.parts.is_composite
        constrained = observations.constraints.size > 0
        return not (context.noisy or composite or constrained or context.cube.box.discrete.any())

    def start(self, context: Context, origin: Origin) -> CoordinateSearch | None:
        base, value, d = origin.x, origin.rank[1], len(origin.x)
        if abs(value) > _LARGEST_VALUE:
            return None
        return CoordinateSearch(base, value, base, value, np.arange(d), base, np.zeros(d), d == 1)

    def status(self, state: CoordinateSearch, context: Context) -> Status:
        return Status(
            centre=state.best if state.additive else None,
            rank=(0.0, state.best_value),
            finished=state.finished,
            capacity=max(64, 3 * len(state.base)),
        )

    def propose(
        self, state: CoordinateSearch, context: Context, n: int, rng: np.random.Generator
    ) -> Proposal[CoordinateSearch]:
        pending = context.own_pending
        if state.additive:
            state, sparks = self._search_axes(state, n, pending)
        else:
            sparks = _additivity_test(state, pending, rng)[:n]
        return Proposal(state.replace(finished=not (len(sparks) or len(pending))), sparks)

    def update(
        self, state: CoordinateSearch, context: Context, results: Results
    ) -> CoordinateSearch:
        if not len(results):
            return state
        x, values = results.observed.x, results.observed.values
        if np.abs(values).max() > _LARGEST_VALUE:  # Failures are infinite.
            return state.replace(finished=True)
        if values.min() < state.best_value:
            state = state.replace(best=x[values.argmin()], best_value=float(values.min()))
        axes, effects = state.axes_of(x, results.kinds), values - state.base_value
        single = axes >= 0
        state = state.replace(
            axes=np.append(state.axes, axes[single]),
            positions=np.append(state.positions, x[single, axes[single]]),
            effects=np.append(state.effects, effects[single]),
        )
        for combination, effect in zip(x[~single], effects[~single], strict=True):
            if not self._adds_up(state, combination, effect):
                return state.replace(finished=True)
            state = state.replace(additive=True)
        return state

    def next_position(self, positions: Floats, values: Floats, pending: Floats) -> float:
        """Choose the next point at which to evaluate a function on ``[0, 1]``.

        The function has ``values`` at distinct ``positions``, in increasing order, and more are
        ``pending``. The two ends come first, then a parabolic step if one is promising, else STEP.
        """
        known = np.union1d(positions, pending)
        if known[0] > 0 or known[-1] < 1:
            return float(known[0] == 0)
        y = excess_over_minimum(values)
        if (vertex := self._parabolic_step(positions, y, pending)) is not None:
            return vertex
        # STEP halves the interval in which the flattest parabola would reach below the best.
        roots = np.sqrt(np.interp(known, positions, y) + self.min_gain)
        easiest = (np.diff(known) / (roots[1:] + roots[:-1])).argmax()
        return float(known[easiest : easiest + 2].mean())

    def _parabolic_step(self, positions: Floats, y: Floats, pending: Floats) -> float | None:
        """Return the vertex of the most promising parabola through a bracket of three.

        A bracket in which a point is pending does not count.
        """
        widths = np.maximum(np.diff(positions), 1e-30)
        slopes = np.diff(y) / widths
        free = np.diff(np.searchsorted(np.sort(pending), positions)) == 0
        left = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0) & free[:-1] & free[1:])
        curvatures = (slopes[left + 1] - slopes[left]) / (widths[left] + widths[left + 1])
        steps = -(slopes[left] / curvatures + widths[left]) / 2
        gains, least = curvatures * steps**2, self.min_gain
        optimistic = np.where(gains > least, y[left + 1] - self.optimism * gains, np.inf)
        if optimistic.min(initial=np.inf) >= -least:
            return None
        return float((positions[left + 1] + steps)[optimistic.argmin()])

    def _search_axes(
        self, state: CoordinateSearch, n: int, pending: Sparks
    ) -> tuple[CoordinateSearch, Sparks]:
        """Return up to ``n`` sparks: the axes in turn, and a combination every second round."""
        d, sparks, done_in_a_row = len(state.base), pending[:0], 0
        while len(sparks) < n:
            if done_in_a_row == d or state.turn >= state.combined_at + 2 * d:
                profiles = map(state.profile, range(d))
                positions, effects = np.array([(x[y.argmin()], y.min()) for x, y in profiles]).T
                state = state.replace(combined_at=state.turn)
                if effects.sum() < state.combined_effect and np.count_nonzero(effects) > 1:
                    state = state.replace(combined_effect=float(effects.sum()))
                    sparks += state.spark(np.arange(d), positions)
                    continue
                if done_in_a_row == d:
                    break
            new = self._on_axis(state, state.turn % d, pending + sparks)
            sparks, done_in_a_row = sparks + new, 0 if len(new) else done_in_a_row + 1
            state = state.replace(turn=state.turn + 1)
        return state, sparks

    def _on_axis(self, state: CoordinateSearch, axis: int, pending: Sparks) -> Sparks:
        """Return the next spark on an axis, or none once it has had its trials.

        Sparks that run side by side learn less from one another, so they raise the limit.
        """
        positions, effects = state.profile(axis)
        awaited = pending.x[state.axes_of(pending.x, pending.kind) == axis, axis]
        most = self.trials_per_axis / (1 if count_minima(effects) > 1 else 2)
        if (state.axes == axis).sum() >= most + len(awaited) / 2:
            return pending[:0]
        return state.spark(axis, self.next_position(positions, effects, awaited))

    def _adds_up(self, state: CoordinateSearch, x: Floats, effect: float) -> bool:
        """Return whether a combination's effect is the sum of its parameters' effects."""
        terms = np.array([np.interp(x[axis], *state.profile(axis)) for axis in range(len(x))])
        sizes = np.sort(np.abs(terms))
        if state.additive:
            return bool(abs(effect - terms.sum()) < self.tolerance * sizes.sum())
        # In the test, the larger effect must not hide what became of the smaller one.
        return bool(abs(effect - terms.sum()) < self.tolerance * sizes[-2])


def count_minima(values: Floats) -> int:
    """Count the local minima of a sequence, those at its ends included."""
    falls = np.concatenate([[True], values[1:] < values[:-1], [False]])
    return int((falls[:-1] & ~falls[1:]).sum())


def _additivity_test(state: CoordinateSearch, pending: Sparks, rng: np.random.Generator) -> Sparks:
    """Return the sparks of the test that are due: two random changes, then their combination."""
    d, sparks = len(state.base), pending[:0]
    if len(state.axes) == d + 2 and not len(pending):
        return state.spark(state.axes[d:], state.positions[d:])
    taken = np.append(state.axes[d:], state.axes_of(pending.x, pending.kind))
    for axis in rng.permutation(np.setdiff1d(np.arange(d), taken))[: max(2 - len(taken), 0)]:
        sparks += state.spark(axis, rng.random())
    return sparks
