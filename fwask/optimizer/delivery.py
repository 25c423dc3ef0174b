"""Telling a strategy the results that have come in since it was last asked."""

from dataclasses import dataclass

import numpy as np

from fwask._data import Floats, Ints
from fwask.evidence import curves
from fwask.evidence.imputation import Imputer
from fwask.evidence.planner import Planner
from fwask.evidence.readings import as_result, read
from fwask.optimizer.revising import lacking_outputs
from fwask.record.columns import CANCELLED, DONE, FAILED, STOPPED
from fwask.record.history import History
from fwask.strategies import State, Strategy
from fwask.strategies.details import FullResult


@dataclass(frozen=True)
class Delivery:
    """The passing of a history's results to a strategy. Each method returns the new state."""

    strategy: Strategy
    history: History

    def deliver(self, state: State, ids: Ints, planner: Planner | None) -> State:
        """Tell the results of some finished trials in order, and of a cheap one its estimate."""
        history = self.history
        if history.goals.several:
            objectives = len(history.goals.terms)
            state = state.replace(details=state.details.replace(objectives=objectives))
        if history.space.fidelity or (history["status"][ids] == STOPPED).any():
            state, ids = self._set_aside_cheap(state, ids, planner)
        if history.unbilled or history.amended_after or history.moved or history.outside_points:
            state, ids = self._set_aside_irregular(state, ids)
        sparks = history["spark"][ids]
        if not np.array_equal(sparks, state.pending.ids):
            known = np.isin(sparks, state.pending.ids)
            state = self.tell(state, sparks[known], ids[known])
            ids = ids[~known]
            if not len(ids):
                return state
            state, adopted = self.strategy.adopt(state, self._coordinates(ids))
            sparks = adopted.ids
        return self.tell(state, sparks, ids)

    def tell(self, state: State, sparks: Ints, ids: Ints) -> State:
        """Tell the results of some trials as those of these sparks."""
        history, details = self.history, state.details
        values, constraints = history["loss"][ids], history.constraints(ids)
        if (history.goals.plain and not (details.outside or details.revision)) or not len(ids):
            return self.strategy.tell(state, sparks, values, constraints)
        goals = history.goals  # Of several objectives, only the limits' parts are of use.
        with_parts = not goals.plain and (constraints is not None or not goals.several)
        results = _results(history, ids, constraints, with_parts)
        return self._tell_results(state, sparks, results, constraints)

    def _tell_results(
        self, state: State, sparks: Ints, results: list[FullResult], constraints: Floats | None
    ) -> State:
        details, values = state.details, [it.value for it in results]
        told = dict(zip(sparks.tolist(), results, strict=True))
        state = state.replace(details=details.replace(told=told))
        return self.strategy.tell(state, sparks, values, constraints).replace(details=details)

    def _set_aside_cheap(
        self, state: State, ids: Ints, planner: Planner | None
    ) -> tuple[State, Ints]:
        """Deal with the trials that are rough or were stopped, and return the rest."""
        history = self.history
        is_cheap = (history["status"][ids] == STOPPED) | (history.levels[ids] > 0)
        rows = [it for it in ids[is_cheap].tolist() if it not in history.outside_points]
        estimates = {} if planner is None else planner.estimates(rows)
        stopped = [it for it in rows if it not in estimates and not history.levels[it]]
        if history.goals.cases:
            state = self._inform(state, stopped)
        else:
            readings = {row: curves.estimate(history, row) for row in stopped}
            estimates |= {row: as_result(history, it) for row, it in readings.items() if it}
        state = self._tell_estimates(state, dict(sorted(estimates.items())))
        return self.strategy.forget(state, history["spark"][ids[is_cheap]]), ids[~is_cheap]

    def _tell_estimates(self, state: State, estimates: dict[int, FullResult]) -> State:
        if not estimates:
            return state
        ids, width = np.array([*estimates]), max(len(it.constraints) for it in estimates.values())
        sparks = self.history["spark"][ids]
        if (unknown := ~np.isin(sparks, state.pending.ids)).any():
            state, adopted = self.strategy.adopt(state, self._coordinates(ids[unknown]))
            sparks[unknown] = adopted.ids
        rows = [
            np.pad(it.constraints, (0, width - len(it.constraints))) for it in estimates.values()
        ]
        results = [
            it.replace(constraints=row) for it, row in zip(estimates.values(), rows, strict=True)
        ]
        return self._tell_results(state, sparks, results, np.array(rows) if width else None)

    def _inform(self, state: State, rows: list[int]) -> State:
        """Pass on estimates for trials that lack some cases, as results that cannot be the best."""
        if not rows:
            return state
        history, imputer, more = self.history, Imputer(self.history), []
        for row, x in zip(rows, self._coordinates(np.array(rows)), strict=True):
            outcome = imputer.outcome(row)
            if reading := outcome and read(history.goals, history.point(row), outcome):
                more.append(
                    (x[np.isnan(state.fixed)], as_result(history, reading).replace(parts=()))
                )
        return state.replace(details=state.details.replace(outside=(*state.details.outside, *more)))

    def _set_aside_irregular(self, state: State, ids: Ints) -> tuple[State, Ints]:
        """Deal with the trials that did not simply end as they were asked, and return the rest."""
        history = self.history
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
            actual = self._coordinates(np.array([row]))
            x[state.pending.ids == history["spark"][row]] = actual[:, np.isnan(state.fixed)]
        return state.replace(pending=state.pending.replace(x=x)), ids

    def _coordinates(self, ids: Ints) -> Floats:
        return self.history.space.coordinates(self.history["numbers"][ids])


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
