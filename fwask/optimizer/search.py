"""The link between a history and a strategy, which delivers results and filters proposals.

Results reach the strategy at the next ``ask``, sorted by id. So the order in which a batch
finishes cannot change the run, and a ``tell`` costs next to nothing.
"""

from dataclasses import dataclass, field

import numpy as np

from fwask._data import Floats, Ints
from fwask.optimizer.closing import Closing, Probing
from fwask.optimizer.completing import Imputer
from fwask.optimizer.feasibility import FeasibilityFilter
from fwask.optimizer.novelty import MOST_DRAWS, Novelty, can_list
from fwask.optimizer.revising import lacking_outputs
from fwask.record.columns import CANCELLED, DONE, FAILED, PENDING, STOPPED
from fwask.record.history import History
from fwask.record.linearization import JACOBIAN
from fwask.record.noise import to_repeat
from fwask.space import Space
from fwask.strategies import Sparks, State, Strategy
from fwask.strategies.details import FullResult

_PATIENCE = 300  # Sparks turned down in one ask before the strategy is passed over.
_MOST_FRUITLESS = 1000  # Or so many sets of its candidates, none of them allowed.
_BATCH_OF_PROBES = 8  # Where the caller leaves the number open.


@dataclass(frozen=True)
class Search:
    """A strategy with its state and its `FeasibilityFilter`, as an immutable value."""

    strategy: Strategy
    state: State
    feasibility: FeasibilityFilter
    delivered: int = 0  # Results that the strategy has been told.
    probing: Probing = field(default_factory=Probing)

    def propose(
        self, history: History, n: int | None, given: Floats, horizon: int | None = None
    ) -> tuple["Search", Sparks]:
        """Return the next `Search`, and up to ``n`` sparks with the ``given`` points first.

        If ``n`` is None, the sparks are the rest of a generation. ``horizon`` is the number of
        trials for which there is time, if the run is to close within those.

        The sparks hold exact numbers in place of coordinates. The history is not changed, unless
        the search has to be `restarted` first.
        """
        if self._is_outdated(history):
            return self.restarted(history).propose(history, n, given, horizon)
        state = self._deliver(history)
        novelty = Novelty(history, self.feasibility, state.noisy)
        left, found = _room(history, state), Sparks.of(given[:0], "")
        if len(given):
            novelty.take(given)
            state, found = self._adopt(state, history, given, "given")
        ahead = (left if horizon is None else min(left, max(horizon, n or 1))) - len(found)
        budget = state.budget if horizon is None else history.spent + ahead
        closing = Closing(history, self.feasibility, budget, state.noisy)
        repeats, room = closing.repeats, (_BATCH_OF_PROBES if n is None else n) - len(found)
        probing = self.probing if self.probing.budget == state.budget else Probing(state.budget)
        probing, points = closing.probes(probing, room, ahead - repeats)
        if len(points) and len(points := points[novelty.take(points)]):
            state, sparks = self._adopt(state, history, points, JACOBIAN)
            found, ahead = found + sparks, ahead - len(sparks)
        wanted = min(left - len(found) if n is None else n - len(found), ahead - repeats)
        if wanted > 0 and not (n is None and len(found)):
            state, sparks = self._ask(state, history, novelty, wanted, whole=n is None)
            found, ahead = found + sparks, ahead - len(sparks)
        missing = min(left, max(repeats * (not len(found)), 1) if n is None else n) - len(found)
        if missing > 0:
            state, sparks = self._fill(state, history, novelty, missing, ahead * (ahead <= repeats))
            found += sparks
        if left and not len(found) and not history.spent and self.feasibility.feasible is not None:
            raise ValueError(
                f"feasible= rejects every point tried (up to {MOST_DRAWS:,}); check it, "
                "or give a point that satisfies it as x0"
            )
        return Search(self.strategy, state, self.feasibility, history.finished, probing), found

    def restarted(self, history: History) -> "Search":
        """Return a new search that knows only the pending trials.

        This resets the history's column ``spark``. The results are delivered again at the next
        `propose`.
        """
        old, space = self.state, Space(self.feasibility.searched)
        state = self.strategy.init(space, old.seed, old.budget, old.noisy or history.has_stds)
        rows = np.flatnonzero(history["status"] == PENDING)
        rows, history["spark"][:] = rows[[not history.is_excluded(it) for it in rows.tolist()]], -1
        if len(rows):
            state, adopted = self._adopt(state, history, history["numbers"][rows], "given")
            history["spark"][rows] = adopted.ids
        return Search(self.strategy, state.replace(tolerance=old.tolerance), self.feasibility)

    def has_learnt(self, history: History, row: int) -> bool:
        """Return whether a trial's result has been delivered to the strategy."""
        return row in history["arrival"][: self.delivered]

    def has_seen_all(self, history: History) -> bool:
        """Return whether a `propose` that came up short proves that no point is left."""
        return can_list(history) or len(history.index) == history.space.size

    def _fill(
        self, state: State, history: History, novelty: Novelty, n: int, repeats: int
    ) -> tuple[State, Sparks]:
        """Return ``n`` sparks that the strategy has not: of the last ``repeats``, or random."""
        point = to_repeat(history, repeats, self.feasibility.admit) if repeats else None
        if point is not None:
            return self._adopt(state, history, np.tile(point, (n, 1)), "repeat")
        rng = np.random.default_rng((state.seed, history.count, 1))
        return self._adopt(state, history, novelty.invent(n, rng), "random")

    def _is_outdated(self, history: History) -> bool:
        """Return whether a result that it knows was judged anew, or the run has proved noisy."""
        if history.has_stds and not self.state.noisy:
            return True
        rejudged = [row for row, when in history.rejudged.items() if when > self.delivered]
        return bool(rejudged) and bool(
            np.isin(rejudged, history["arrival"][: self.delivered]).any()
        )

    def _ask(
        self, state: State, history: History, novelty: Novelty, wanted: int, whole: bool
    ) -> tuple[State, Sparks]:
        found, refused = Sparks.of(history["numbers"][:0], ""), 0
        stuck = history.count and history["kind"][-1] == "random"
        patience = 3 * (1 if whole else wanted) + (0 if stuck else _PATIENCE)
        while len(found) < (1 if whole else wanted) and refused < patience:
            count = None if whole else wanted - len(found)
            state, sparks = self.strategy.ask(
                state, count, allowed=self.feasibility.advice(novelty.allowed)
            )
            sparks = sparks.replace(x=self.feasibility.proposals(sparks.x))
            passed = novelty.take(sparks.x)
            if not passed.all():
                state = self._refuse(state, history, sparks[~passed])
                sparks, refused = sparks[passed], refused + int((~passed).sum())
            found += sparks
            if novelty.fruitless > _MOST_FRUITLESS and not len(sparks):
                break
        if len(found) > wanted:
            return self.strategy.forget(state, found.ids[wanted:]), found[:wanted]
        return state, found

    def _refuse(self, state: State, history: History, sparks: Sparks) -> State:
        """Answer sparks that get no trial: with the known result, or else as failures."""
        ids = history.index.find(history.index.keys(sparks.x))
        known = ids >= 0
        known[known] = history["status"][ids[known]] != PENDING
        state = self._tell(state, history, sparks.ids[known], ids[known])
        rest = sparks[~known]
        barred = ~self.feasibility.passes(rest.x)
        state = self.strategy.tell(state, rest.ids[barred], np.full(barred.sum(), np.inf))
        return self.strategy.forget(state, rest.ids[~barred])

    def _deliver(self, history: History) -> State:
        state, ids = self.state, np.sort(history["arrival"][self.delivered : history.finished])
        if history.goals.several:
            state = state.replace(
                details=state.details.replace(objectives=len(history.goals.terms))
            )
        if history.goals.cases and (stopped := history["status"][ids] == STOPPED).any():
            state, ids = self._deliver_estimates(state, history, ids[stopped]), ids[~stopped]
        if history.unbilled or history.amended_after or history.moved or history.outside_points:
            state, ids = self._set_aside_irregular(state, history, ids)
        sparks = history["spark"][ids]
        if not np.array_equal(sparks, state.pending.ids):
            known = np.isin(sparks, state.pending.ids)
            state = self._tell(state, history, sparks[known], ids[known])
            ids = ids[~known]
            if not len(ids):
                return state
            state, adopted = self._adopt(state, history, history["numbers"][ids], "given")
            sparks = adopted.ids
        return self._tell(state, history, sparks, ids)

    def _deliver_estimates(self, state: State, history: History, ids: Ints) -> State:
        """Pass on estimates for trials that lack some cases, as results that cannot be the best."""
        state, imputer, more = (
            self.strategy.forget(state, history["spark"][ids]),
            Imputer(history),
            [],
        )
        for row, x in zip(
            ids.tolist(), history.space.coordinates(history["numbers"][ids]), strict=True
        ):
            if row in history.outside_points or (returned := imputer.outcome(row)) is None:
                continue
            outcome, measures = history.goals.judge(history.point(row), returned)
            if measures is not None:
                losses = history.goals.signs * measures.objectives
                limits = np.array(history.scaled(outcome.constraints), dtype=float)
                result = FullResult(
                    float(losses[0]), limits, (), losses if len(losses) > 1 else None
                )
                more.append((x[np.isnan(state.fixed)], result))
        return state.replace(details=state.details.replace(outside=(*state.details.outside, *more)))

    def _set_aside_irregular(self, state: State, history: History, ids: Ints) -> tuple[State, Ints]:
        """Deal with the trials that did not simply end as they were asked, and return the rest."""
        mute = history["status"][ids] == CANCELLED
        if (history["status"][ids] == FAILED).any():
            mute |= np.isin(ids, [*lacking_outputs(history)])
        outside = np.array([history.is_excluded(row) for row in ids.tolist()], dtype=bool)
        if (mute | outside).any():
            state = self.strategy.forget(state, history["spark"][ids[mute | outside]])
        if len(rows := ids[outside & ~mute]):
            x = np.array([history.outside_points[row].coordinates for row in rows.tolist()])
            results = _results(history, rows, history.constraints(rows), with_parts=False)
            more = zip(x[:, np.isnan(state.fixed)], results, strict=True)
            details = state.details.replace(outside=(*state.details.outside, *more))
            state = state.replace(details=details)
        ids, x = ids[~(mute | outside)], state.pending.x.copy()
        for row in history.moved.intersection(ids.tolist()):
            actual = history.space.coordinates(history["numbers"][row : row + 1])
            x[state.pending.ids == history["spark"][row]] = actual[:, np.isnan(state.fixed)]
        return state.replace(pending=state.pending.replace(x=x)), ids

    def _tell(self, state: State, history: History, sparks: Ints, ids: Ints) -> State:
        values, constraints, details = history["loss"][ids], history.constraints(ids), state.details
        if (history.goals.plain and not details.outside) or not len(ids):
            return self.strategy.tell(state, sparks, values, constraints)
        goals = history.goals  # Of several objectives, only the limits' parts are of use.
        with_parts = not goals.plain and (constraints is not None or not goals.several)
        results = _results(history, ids, constraints, with_parts)
        told = dict(zip(sparks.tolist(), results, strict=True))
        state = state.replace(details=details.replace(told=told))
        return self.strategy.tell(state, sparks, values, constraints).replace(details=details)

    def _adopt(
        self, state: State, history: History, numbers: Floats, kind: str
    ) -> tuple[State, Sparks]:
        state, sparks = self.strategy.adopt(state, history.space.coordinates(numbers))
        return state, Sparks.of(numbers, kind).replace(ids=sparks.ids)


def _results(
    history: History, ids: Ints, constraints: Floats | None, with_parts: bool
) -> list[FullResult]:
    """Return some finished trials in full, given their constraints."""
    constraints = np.empty((len(ids), 0)) if constraints is None else constraints
    results = []
    for row, limits in zip(ids.tolist(), constraints, strict=True):
        done = history["status"][row] == DONE
        parts = history.parts(row) if with_parts else ()
        losses = np.array(history.losses[row]) if done and history.goals.several else None
        results.append(FullResult(float(history["loss"][row]), limits, parts, losses))
    return results


def _room(history: History, state: State) -> int:
    """How many more trials the budget and the space allow."""
    left = 2**62 if state.budget is None else max(state.budget - history.spent, 0)
    if history.space.size is None or state.noisy:
        return left
    return min(left, history.space.size - len(history.index))
