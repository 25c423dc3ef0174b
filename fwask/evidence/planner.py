"""The plan of a run that has cheaper evidence: when to use it, to check it, and to leave it.

The sources are used in turn, the cheapest first. With each, the run repeats these steps:

1. *Search.* The strategy's trials go to the source, and it is told their estimates, until those
   have stopped improving. An earlier study has no more to give, so there the trials are whole.
2. *Check.* The best estimate is run as a whole trial. That corrects all the estimates, and the
   strategy is given them anew.
3. *Calibrate*, once a check has gained nothing. Whole trials in each direction from the best
   point, where the source has results too, show how its bias varies.

A source is left after two checks without gain, or as soon as its bias proves large. This is model
management with first-order corrections (Alexandrov, Dennis, Lewis and Torczon, 1998), in which the
corrections' slopes are measured only when the search needs them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fwask._data import Bools, Data, Floats
from fwask.evidence import curves
from fwask.evidence.calibration import Calibration, features
from fwask.evidence.case_choice import few_cases, first_count, has_worst_case
from fwask.evidence.readings import Reading, as_result
from fwask.evidence.sources import Cache, Earlier, FewCases, Observation, RoughLevel, Source, key_of
from fwask.models.pareto import nondominated, normalize
from fwask.record.columns import CANCELLED, DONE, PENDING, STOPPED
from fwask.record.front import front_of, losses_of
from fwask.record.history import History
from fwask.strategies.details import FullResult, Revision
from fwask.strategies.state import violation

CHECK, CALIBRATION = "check", "calibration"  # Kinds of trials.

# `benchmarks.evidence` measures the effect of these.
_STALLED = 0.1  # A search has stalled if its latest trials made this share of its gain.
_SMALL_GAIN, _SMALL_CALIBRATED_GAIN = 1e-3, 1e-5  # Relative to the way from a typical result.
_MOST_SHARE = 1 / 8  # Of the budget, for one search between two checks.
_DISTANCE = 0.1  # From the best point, at which calibration trials are preferred.
_MOST_MISSES, _MOST_FAILED_CHECKS = 2, 3  # In a row.

_MOST_REVISED = 400  # A limit on the cost of a revision.

Rank = tuple[float, float]


class Plan(Data):
    """The state of the planner."""

    source: int = 0  # The position of the one in use.
    revisions: int = 0
    wholes: int = -1  # The number of whole results that the estimates were last corrected by.
    ranks: tuple[Rank, ...] = ()  # The best estimate since then, after each cheap result.
    issued: int = 0  # The cheap trials since then.
    searches: int = 0  # How many have ended in a check, with this source.
    checks: tuple[int, ...] = ()  # Its whole trials, but for those that calibrate.
    misses: int = 0  # Checks in a row that gained nothing.
    best: Rank = (math.inf, math.inf)  # Of the whole trials, at the last correction.
    violation: float = math.inf  # Of the last check.
    cases: tuple[str, ...] = ()  # Those that cheap trials are run at, if that is the source.
    misleading: tuple[str, ...] = ()  # The labels of the sources that were left for that.


class Order(NamedTuple):
    """A whole trial that the planner wants: at a new point, or by completing a stopped ``row``."""

    point: Floats
    kind: str
    row: int | None


def has_sources(history: History, stop_early: bool) -> bool:
    """Return whether a run has anything for a planner to do."""
    has_cases = stop_early and len(history.goals.cases) > 1
    return bool(history.earlier or history.space.fidelity is not None or has_cases)


class Planner:
    """The decisions of one ``ask``. It replaces ``plan`` as it goes.

    Attributes
    ----------
    revision
        What the strategy must be given in place of the results that it has, if anything.
    """

    def __init__(
        self,
        history: History,
        plan: Plan,
        cache: Cache,
        stop_early: bool,
        noisy: bool,
        tolerance: float,
        allowed: Callable[[Floats], Bools],
    ) -> None:
        self._history, self.plan, self._noisy, self._tolerance = history, plan, noisy, tolerance
        self._sources: list[Source] = [Earlier(history, cache, it) for it in history.earlier]
        levels = range(len(history.space.shares) - 1, 0, -1)
        self._sources += [RoughLevel(history, cache, level) for level in levels]
        if stop_early and len(history.goals.cases) > 1:
            self._sources.append(FewCases(history, cache, len(plan.cases) or first_count(history)))
        self._dimension = int((history.space.box.side > 0).sum())
        self._allowed, self._room = allowed, math.inf
        self._calibration: Calibration | None = None
        self.revision: Revision | None = None

    @property
    def source(self) -> Source | None:
        """The source in use; None once all have been left."""
        return self._sources[self.plan.source] if self.plan.source < len(self._sources) else None

    @property
    def level(self) -> int:
        """The level of fidelity of a cheap trial."""
        return self.source.level if isinstance(self.source, RoughLevel) else 0

    @property
    def misleading(self) -> tuple[str, ...]:
        return self.plan.misleading

    @property
    def calibration(self) -> Calibration:
        """The results of the source in use, and their correction."""
        assert self.source is not None
        if self._calibration is None or self._calibration.source is not self.source:
            checked = None if self._is_exchanged else self._checked  # Those need no margin.
            self._calibration = Calibration(
                self._history, self.source, checked, self._noisy, self._allowed
            )
        return self._calibration

    # Taking in results.

    def estimates(self, rows: list[int]) -> dict[int, FullResult]:
        """Return the estimates of those newly finished cheap trials that the strategy gets."""
        if self.source is None or not rows:
            return {}
        wanted = [it for it in self.calibration.unchecked if it.row in rows]
        readings = self.calibration.estimates(wanted)
        found = {
            it.row: as_result(self._history, own) for it, own in zip(wanted, readings, strict=True)
        }
        ranks = list(self.plan.ranks or [(math.inf, math.inf)])
        for result in found.values():
            ranks.append(min(ranks[-1], _rank(result)))
        self._set(ranks=tuple(ranks))
        return found

    def review(self, room: float) -> None:
        """Correct the estimates by any new whole results, and judge the source by them.

        ``room`` is what is left of the budget, for this and the calls that follow.
        """
        self._room = room
        wholes = int((self._history.is_whole & (self._history["status"] >= DONE)).sum())
        if self.source is None or wholes == self.plan.wholes:
            return
        self._judge_checks()
        self._set(wholes=wholes)
        if self._exchange_cases():
            self._set(misses=0)
            self._revise()
        elif self._hides_failures or (not self._is_exchanged and self.calibration.is_misleading):
            self._leave(misled=True)
        elif self.plan.misses >= _MOST_MISSES and not self._calibration_trial([]):
            self._leave(misled=False)
        else:
            self._revise()

    def _exchange_cases(self) -> bool:
        """Choose the few cases anew, if they are the source; return whether there are now more."""
        before, source = self.plan.cases, self.source
        if not isinstance(source, FewCases) or self._history.best is None:
            return False
        self._set(cases=few_cases(self._history, before, self._checked))
        source.cost = len(self.plan.cases) / len(self._history.goals.cases)
        return len(self.plan.cases) > len(before)

    @property
    def _is_exchanged(self) -> bool:
        """Whether the source is a few cases, whose bias is mended by adding a worst case."""
        return isinstance(self.source, FewCases) and has_worst_case(self._history)

    @property
    def _hides_failures(self) -> bool:
        """Whether the latest checks have all failed, although the source had succeeded there."""
        status = self._history["status"][[*self.plan.checks]]
        latest = status[status >= DONE][-_MOST_FAILED_CHECKS:]
        return len(latest) == _MOST_FAILED_CHECKS and bool((latest > DONE).all())

    def _judge_checks(self) -> None:
        history, plan = self._history, self.plan
        best = (math.inf, math.inf) if history.best is None else history.rank(history.best)[:2]
        best = float(best[0]), float(best[1])
        arrived = history["arrival"][: history.finished]
        new = [
            it
            for it in arrived[history.is_whole[arrived]].tolist()
            if history["status"][it] >= DONE
        ]
        new = sorted(set(new[max(plan.wholes, 0) :]) & set(plan.checks))
        if new and not history.goals.several:
            least = float(history["violation"][new].min())
            nears = 0 < least < plan.violation / 2 and least < math.inf
            gained = nears or (best < plan.best and history.best in new)
            self._set(misses=0 if gained else plan.misses + 1, violation=least or math.inf)
        self._set(best=best)

    def _revise(self) -> None:
        """Give the strategy all results anew: the whole trials, and the source's estimates."""
        history, calibration = self._history, self.calibration
        kept = _thinned(calibration.unchecked)
        results = [as_result(history, it) for it in calibration.estimates(kept)]
        tightened = {} if calibration.latest is None else calibration.latest.tightened
        points, wholes = self._whole_results(tightened)
        if results or self.plan.source:
            self._give([*(it.point for it in kept), *points], [*results, *wholes], "revised")
        best = min(map(_rank, [*results, *wholes]), default=(math.inf, math.inf))
        self._set(ranks=(best,), issued=0)

    def _leave(self, misled: bool) -> None:
        """Go on to the next source. The estimates of a sound one still inform the global search."""
        history, calibration, plan = self._history, self.calibration, self.plan
        kept = [] if misled else _thinned(calibration.unchecked)
        estimates = [as_result(history, it) for it in calibration.estimates(kept)]
        points, wholes = self._whole_results({})
        following = plan.source + 1
        if (
            isinstance(self.source, Earlier) and not misled
        ):  # The others are further from the truth.
            following = len(history.earlier)
        misleading = (*plan.misleading, *[calibration.source.label] * misled)
        self.plan = Plan(
            following, plan.revisions, plan.wholes, best=plan.best, misleading=misleading
        )
        self._give(
            [*points, *(it.point for it in kept)],
            [*wholes, *estimates],
            "afresh" if misled else "revised",
            len(kept),
        )
        self._exchange_cases()
        if isinstance(self.source, Earlier):
            self._revise()

    def _whole_results(
        self, tightened: dict[int, Reading]
    ) -> tuple[list[Floats], list[FullResult]]:
        history = self._history
        rows = np.flatnonzero(history.is_whole & (history["status"] >= DONE)).tolist()
        rows = [it for it in rows if it not in history.outside_points]
        readings = (tightened.get(it) or self._sources[0].whole(it) for it in rows)
        found = dict(zip(rows, readings, strict=True))
        for row in np.flatnonzero((history["status"] == STOPPED) & (history.levels == 0)).tolist():
            if row in history.outcomes and (estimate := curves.estimate(history, row)):
                found[row] = estimate
        return [*history["numbers"][[*found]]], [as_result(history, it) for it in found.values()]

    def _give(
        self, points: list[Floats], results: list[FullResult], how: str, outside: int = 0
    ) -> None:
        history = self._history
        x = history.space.coordinates(np.reshape(points, (-1, history.space.box.dimension)))
        has_start = bool((history["kind"] == "given").any())
        start = how if how == "revised" else "given" if has_start else "afresh"
        self._set(revisions=self.plan.revisions + 1)
        self.revision = Revision(self.plan.revisions, x, tuple(results), outside, start)

    # Choosing trials.

    def orders(self, n: int, room: float, budget: int | None) -> list[Order]:
        """Return up to ``n`` whole trials that are due, if ``room`` is left of the budget."""
        history, found = self._history, list[Order]()
        while self.source is not None and len(found) < min(n, int(room)):
            is_waiting = any(history["status"][it] == PENDING for it in self.plan.checks)
            is_waiting |= any(it.kind == CHECK for it in found)
            if self.plan.misses and (trial := self._calibration_trial(found)):
                found.append(self._order(trial, CALIBRATION))
            elif is_waiting or found or not self._is_check_due(room, budget):
                break
            elif trials := self._checks(min(n, int(room))):
                found += [self._order(it, CHECK) for it in trials]
                self._set(searches=self.plan.searches + 1)
            elif room < 1 + (self.source.cost or 0) or not self._note_no_gain():
                break
        return found

    def _order(self, trial: Observation, kind: str) -> Order:
        return Order(trial.point, kind, trial.row if isinstance(self.source, FewCases) else None)

    def note_asked(self, rows: list[int], kinds: list[str]) -> None:
        """Record the whole trials of this ask, by their ids and kinds."""
        if self.source is not None:
            is_own = self.source.cost is None  # Then the strategy's own trials check the estimates.
            checks = [
                it
                for it, kind in zip(rows, kinds, strict=True)
                if kind == CHECK or (is_own and kind != CALIBRATION)
            ]
            self._set(checks=(*self.plan.checks, *checks))

    def cheap_count(self, n: int, room: float) -> int:
        """Return how many of ``n`` trials go to the source, leaving room for one more check."""
        history, source = self._history, self.source
        if source is None or source.cost is None:
            return 0
        is_coming = (history.is_whole & (history["status"] == PENDING)).any()
        if isinstance(source, FewCases) and history.best is None and not is_coming:
            return 0  # Nothing can be imputed until some trial is whole.
        return max(min(n, int((room - 1) / source.cost + 1e-9)), 0)

    def missing_twins(self) -> list[Floats]:
        """Return the best whole trials' points at which the rough level in use has not run."""
        history, source = self._history, self.source
        if not isinstance(source, RoughLevel):
            return []
        known = {*map(key_of, self.taken())}
        rows = np.flatnonzero(
            history.is_whole & np.isin(history["status"], (PENDING, DONE))
        ).tolist()
        rows = sorted(set(rows) - history.outside_points.keys(), key=history.rank)[
            : self._dimension + 2
        ]
        return [it for it in history["numbers"][rows] if key_of(it) not in known]

    def taken(self) -> Floats:
        """Return the points, at full fidelity, at which the source in use has a trial."""
        history, source = self._history, self.source
        is_own = (
            history.levels == self.level
            if isinstance(source, RoughLevel)
            else history["status"] == STOPPED
        )
        return history.space.at_level(
            history["numbers"][is_own & (history["status"] != CANCELLED)], 0
        )

    def note_cheap(self, count: int, is_dry: bool) -> None:
        """Record that cheap trials were issued; ``is_dry`` if the strategy could find no more."""
        self._set(issued=2**30 if is_dry else self.plan.issued + count)

    def cases(self) -> tuple[str, ...] | None:
        """Return the cases that a cheap trial is run at, or None for all of them."""
        if not isinstance(self.source, FewCases):
            return None
        return self.plan.cases or few_cases(self._history, (), None)

    def _is_check_due(self, room: float, budget: int | None) -> bool:
        """Return whether the search on the source has stalled, or has had its share."""
        source, plan = self.source, self.plan
        assert source is not None
        if source.cost is None or room < 1 + source.cost:
            return True
        window, ranks = max(self._dimension + 1, 4), plan.ranks
        most = min(self._dimension, math.inf if budget is None else _MOST_SHARE * budget)
        if plan.issued * source.cost >= max(most, source.cost) and (
            len(ranks) > 1 or plan.issued > 2**20
        ):
            return True
        if len(ranks) <= window * (1 if plan.searches else 2):
            return False
        if self._history.goals.several:
            return len(ranks) > window * (2 if plan.searches else 4)
        before, now = ranks[-1 - window], ranks[-1]
        if before[0]:
            return (
                now[0] > 0
                and len(ranks) > 3 * window
                and now[0] >= (1 - _STALLED) * ranks[-1 - 3 * window][0]
            )
        first = next(it for it in ranks if not it[0])
        return before[1] - now[1] <= _STALLED * (first[1] - now[1])

    def _checks(self, most: int) -> list[Observation]:
        """Return the best estimate that has not been checked, if it promises a gain."""
        history, calibration = self._history, self.calibration
        kept = _thinned(calibration.promising)
        results = [as_result(history, it) for it in calibration.estimates(kept)]
        if not results:
            return []
        ranks = [*map(_rank, results)]
        best = min(range(len(ranks)), key=ranks.__getitem__)
        if history.best is None or ranks[best][0] < history["violation"][history.best]:
            return [kept[best]]
        if ranks[best][0]:
            return []
        if history.goals.several:
            return [kept[it] for it in _emptiest(history, results)[:most]]
        small = (
            _SMALL_GAIN
            if self._calibration_trial([]) and not self._is_exact
            else _SMALL_CALIBRATED_GAIN
        )
        typical = float(np.median([it.value for it in results[: 2 * self._dimension + 2]]))
        least = max(self._tolerance, small * abs(typical - ranks[best][1]))
        return [kept[best]] if ranks[best][1] < history["loss"][history.best] - least else []

    def _note_no_gain(self) -> bool:
        """Count a search that found nothing worth a check; return whether to plan again."""
        source = self.source
        assert source is not None
        has_results = self.calibration.latest is not None
        if source.cost is None and has_results and self._history.best is not None:
            return False  # The strategy's own trials are the checks.
        if (
            self.plan.issued < 2**20
            and (self._is_exact or self._history.goals.several)
            and has_results
        ):
            self._set(ranks=self.plan.ranks[-1:], issued=0)
            return False
        self._set(misses=self.plan.misses + 1, ranks=self.plan.ranks[-1:], issued=0)
        if self._calibration_trial([]):
            return True
        if self.plan.misses >= _MOST_MISSES or not has_results:
            self._leave(misled=bool(self.calibration.observations) and not has_results)
            return True
        return False

    def _calibration_trial(self, ordered: list[Order]) -> Observation | None:
        """Return a result whose whole trial would show the bias in a new direction, or None."""
        history = self._history
        candidates = self.calibration.promising
        if history.best is None or history.goals.several or self._is_exact or not candidates:
            return None
        if self._room - len(ordered) < 3:  # It pays only if a search and a check can follow.
            return None
        centre = history["numbers"][history.best]
        tried = history["numbers"][history.is_whole]
        if not isinstance(self.source, FewCases):
            known = {key_of(it.point) for it in self.calibration.observations}
            tried = tried[[key_of(it) in known for it in tried]]
        points = np.vstack([tried, *(it.point for it in ordered), *(it.point for it in candidates)])
        paired, offsets = np.split(features(history, points, centre), [len(tried) + len(ordered)])
        lengths = np.linalg.norm(paired, axis=1)
        near = (lengths > _DISTANCE / 100) & (lengths < 5 * _DISTANCE)
        directions = paired[near] / lengths[near, None]
        unknown = np.linalg.inv(np.eye(offsets.shape[1]) + 100 * directions.T @ directions)
        lengths = np.linalg.norm(offsets, axis=1) + 1e-100
        novelty = np.sqrt(np.einsum("ij,jk,ik->i", offsets, unknown, offsets).clip(0)) / lengths
        usable = (novelty > 0.3) & (lengths > _DISTANCE / 100) & (lengths < 5 * _DISTANCE)
        scores = usable * novelty * lengths / (lengths**2 + _DISTANCE**2)
        return candidates[int(scores.argmax())] if usable.any() else None

    @property
    def _checked(self) -> int | None:
        """The whole trial that last checked an estimate of the source in use."""
        status = self._history["status"]
        return next((it for it in self.plan.checks[::-1] if status[it] == DONE), None)

    @property
    def _is_exact(self) -> bool:
        return self.calibration.latest is not None and self.calibration.latest.is_exact

    def _set(self, **changes: object) -> None:
        self.plan = self.plan.replace(**changes)


def _rank(result: FullResult) -> Rank:
    if result.value == math.inf:
        return math.inf, math.inf
    return float(violation(result.constraints[None])[0]), result.value


def _thinned(observations: list[Observation]) -> list[Observation]:
    """Return a limited number of results: the first, which are spread out, and the latest."""
    first = _MOST_REVISED // 4
    return [*observations[:first], *observations[first:][first - _MOST_REVISED :]]


def _emptiest(history: History, results: list[FullResult]) -> list[int]:
    """Return the feasible estimates that would join the front, those furthest from it first."""
    places = np.array([i for i, it in enumerate(results) if not _rank(it)[0]])
    front = losses_of(history, front_of(history))
    losses = np.vstack([front, *(np.reshape(results[it].losses, (1, -1)) for it in places)])  # type: ignore[arg-type]
    is_on_front = nondominated(losses)
    known, scaled = np.split(normalize(losses, losses[is_on_front]), [len(front)])
    places, scaled = places[is_on_front[len(front) :]], scaled[is_on_front[len(front) :]]
    chosen: list[int] = []
    # How far each is from being dominated, which is the additive epsilon indicator.
    while (
        len(places) and (leads := (known[None] - scaled[:, None]).max(axis=2).min(axis=1)).max() > 0
    ):
        chosen.append(int(places[leads.argmax()]))
        known = np.vstack([known, scaled[leads.argmax()]])
    return chosen
