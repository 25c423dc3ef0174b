"""The link between a history and a strategy, which delivers results and filters proposals.

Results reach the strategy at the next ``ask``, sorted by id. So the order in which a batch
finishes cannot change the run, and a ``tell`` costs next to nothing.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fwask._data import Floats
from fwask.evidence.planner import CALIBRATION, Plan, Planner, has_sources
from fwask.evidence.sources import Cache
from fwask.optimizer.closing import Closing, Probing
from fwask.optimizer.delivery import Delivery
from fwask.optimizer.feasibility import FeasibilityFilter
from fwask.optimizer.novelty import MOST_DRAWS, Novelty, can_list
from fwask.record.columns import DONE, PENDING
from fwask.record.history import History
from fwask.record.linearization import JACOBIAN
from fwask.record.noise import to_repeat
from fwask.space import Space
from fwask.strategies import Sparks, State, Strategy

_PATIENCE = 300  # Sparks turned down in one ask before the strategy is passed over.
_MOST_FRUITLESS = 1000  # Or so many sets of its candidates, none of them allowed.
_BATCH_OF_PROBES = 8  # Where the caller leaves the number open.


@dataclass
class Asked:
    """The trials of one ask.

    Attributes
    ----------
    sparks
        The new ones, with exact numbers in place of coordinates.
    cases
        The few cases at which some of those are to be run, by their place.
    reopened
        The ids of stopped trials that are to be completed.
    misleading
        The cheaper evidence that has been given up so far.
    """

    sparks: Sparks
    cases: dict[int, tuple[str, ...]] = field(default_factory=dict)
    reopened: list[int] = field(default_factory=list)
    misleading: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.sparks) + len(self.reopened)


@dataclass(frozen=True)
class Search:
    """A strategy with its state and its `FeasibilityFilter`, as an immutable value."""

    strategy: Strategy
    state: State
    feasibility: FeasibilityFilter
    stop_early: bool = False
    delivered: int = 0  # Results that the strategy has been told.
    probing: Probing = field(default_factory=Probing)
    plan: Plan = field(default_factory=Plan)
    readings: Cache = field(default_factory=dict)  # It only saves judging a result again.

    def propose(
        self, history: History, n: int | None, given: Floats, horizon: int | None = None
    ) -> tuple["Search", Asked]:
        """Return the next `Search`, and up to ``n`` trials with the ``given`` points first.

        If ``n`` is None, they are the rest of a generation. ``horizon`` is the number of trials for
        which there is time, if the run is to close within those.

        The history is not changed, unless the search has to be `restarted` first.
        """
        if self._is_outdated(history):
            return self.restarted(history).propose(history, n, given, horizon)
        proposer = _Proposer(self, history)
        probing = proposer.propose(n, given, horizon)
        asked, planner = proposer.asked, proposer.planner
        plan, delivered = (
            self.plan if planner is None else planner.plan,
            history.finished - len(asked.reopened),
        )
        return replace(
            self, state=proposer.state, delivered=delivered, probing=probing, plan=plan
        ), asked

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
            points = history.space.coordinates(history["numbers"][rows])
            state, adopted = self.strategy.adopt(state, points)
            history["spark"][rows] = adopted.ids
        state = state.replace(tolerance=old.tolerance)
        return Search(self.strategy, state, self.feasibility, self.stop_early)

    def has_learnt(self, history: History, row: int) -> bool:
        """Return whether a trial's result has been delivered to the strategy."""
        return row in history["arrival"][: self.delivered]

    def has_seen_all(self, history: History) -> bool:
        """Return whether a `propose` that came up short proves that no point is left."""
        return can_list(history) or history.tried == history.space.size

    def _is_outdated(self, history: History) -> bool:
        """Return whether a result that it knows was judged anew, or the run has proved noisy."""
        if history.has_stds and not self.state.noisy:
            return True
        rejudged = [row for row, when in history.rejudged.items() if when > self.delivered]
        return bool(rejudged) and bool(
            np.isin(rejudged, history["arrival"][: self.delivered]).any()
        )


class _Proposer:
    """One call of `Search.propose`. It replaces ``state``, and adds to ``asked``, as it goes."""

    def __init__(self, search: Search, history: History) -> None:
        self._search, self._history, state = search, history, search.state
        self._strategy, self._feasibility = search.strategy, search.feasibility
        self._delivery, self.planner = Delivery(search.strategy, history), None
        if has_sources(history, search.stop_early):
            settings = search.stop_early, state.noisy, state.tolerance, search.feasibility.passes
            self.planner = Planner(history, search.plan, search.readings, *settings)
        ids = np.sort(history["arrival"][search.delivered : history.finished])
        self.state = self._delivery.deliver(state, ids, self.planner)
        self._novelty = Novelty(history, search.feasibility, state.noisy)
        self.asked = Asked(Sparks.of(history["numbers"][:0], ""))

    def propose(self, n: int | None, given: Floats, horizon: int | None) -> Probing:
        """Choose the trials, and return what remains of the plan for a fit's Jacobian."""
        history, state, asked = self._history, self.state, self.asked
        left = _room(history, state)
        if len(given):
            self._novelty.take(given)
            self._adopt(given, "given")
        ahead = (left if horizon is None else min(left, max(horizon, n or 1))) - len(asked)
        budget = state.budget if horizon is None else int(history.spent) + ahead
        closing = Closing(history, self._feasibility, budget, state.noisy)
        repeats, room = closing.repeats, (_BATCH_OF_PROBES if n is None else n) - len(asked)
        probing = self._search.probing
        probing = probing if probing.budget == state.budget else Probing(state.budget)
        probing, points = closing.probes(probing, room, ahead - repeats)
        if len(points) and len(points := points[self._novelty.take(points)]):
            self._adopt(points, JACOBIAN)
            ahead, room = ahead - len(points), room - len(points)
        if self.planner is not None:
            before, fraction = len(asked), -history.spent % 1 if horizon is None else 0
            if self._follow_plan(self.planner, room, ahead - repeats + fraction):
                return probing
            ahead -= len(asked) - before
        before = len(asked)
        wanted = min(left - before if n is None else n - before, ahead - repeats)
        if wanted > 0 and not (n is None and before):
            asked.sparks += self._ask(wanted, whole=n is None)
            ahead -= len(asked) - before
        missing = min(left, max(repeats * (not len(asked)), 1) if n is None else n) - len(asked)
        if missing > 0:
            self._fill(missing, ahead * (ahead <= repeats))
        if self.planner is not None:
            kinds = asked.sparks.kind[len(asked.sparks) - len(asked) + before :].tolist()
            last = history.count + len(asked.sparks)
            self.planner.note_asked([*range(last - len(kinds), last)], kinds)
        if left and not len(asked) and not history.spent and self._feasibility.feasible is not None:
            raise ValueError(
                f"feasible= rejects every point tried (up to {MOST_DRAWS:,}); check it, "
                "or give a point that satisfies it as x0"
            )
        return probing

    def _follow_plan(self, planner: Planner, n: int, room: float) -> bool:
        """Add up to ``n`` trials that cheaper evidence calls for, at a cost of at most ``room``.

        Return whether any is cheap. If none is, the strategy's own whole trials make up the rest.
        """
        planner.review(room)
        for _ in range(2):  # If the strategy has no new point for a source, a check is due.
            orders = planner.orders(n, room, self.state.budget)
            for order in orders:
                row = (
                    self._history.count + len(self.asked.sparks) if order.row is None else order.row
                )
                planner.note_asked([row], [order.kind])
                if order.row is None:
                    self._novelty.take(order.point[None])
                    self._add(order.point[None], order.kind)
                else:
                    self.asked.reopened.append(order.row)
            n, room = n - len(orders), room - len(orders)
            if planner.revision is not None:
                details = self.state.details.replace(revision=planner.revision)
                self.state = self.state.replace(details=details)
            self.asked.misleading = planner.misleading
            if not (count := planner.cheap_count(n, room)):
                return False
            if self._add_cheap(planner, count) or orders:
                return True
        return False

    def _add_cheap(self, planner: Planner, count: int) -> bool:
        """Add up to ``count`` trials for the source in use; return whether there were any."""
        space, asked, first = self._history.space, self.asked, len(self.asked.sparks)
        twins = np.reshape(planner.missing_twins()[:count], (-1, space.box.dimension))
        self._add(space.at_level(twins, planner.level), CALIBRATION)
        if wanted := count - len(twins):
            self._novelty.reserve(planner.taken())
            sparks = self._ask(wanted, whole=False)
            asked.sparks += sparks.replace(x=space.at_level(sparks.x, planner.level))
            planner.note_cheap(len(sparks), is_dry=not len(sparks))
        if len(asked.sparks) == first:
            self._novelty.release(planner.taken())
        elif (cases := planner.cases()) is not None:
            asked.cases |= dict.fromkeys(range(first, len(asked.sparks)), cases)
        return len(asked.sparks) > first

    def _fill(self, n: int, repeats: int) -> None:
        """Add ``n`` trials that the strategy has not: of the last ``repeats``, or random."""
        point = to_repeat(self._history, repeats, self._feasibility.admit) if repeats else None
        if point is not None:
            self._adopt(np.tile(point, (n, 1)), "repeat")
        else:
            rng = np.random.default_rng((self.state.seed, self._history.count, 1))
            self._adopt(self._novelty.invent(n, rng), "random")

    def _ask(self, wanted: int, whole: bool) -> Sparks:
        history, novelty = self._history, self._novelty
        found, refused = Sparks.of(history["numbers"][:0], ""), 0
        stuck = history.count and history["kind"][-1] == "random"
        patience = 3 * (1 if whole else wanted) + (0 if stuck else _PATIENCE)
        while len(found) < (1 if whole else wanted) and refused < patience:
            count = None if whole else wanted - len(found)
            self.state, sparks = self._strategy.ask(
                self.state, count, allowed=self._feasibility.advice(novelty.allowed)
            )
            sparks = sparks.replace(x=self._feasibility.proposals(sparks.x))
            passed = novelty.take(sparks.x)
            if not passed.all():
                self._refuse(sparks[~passed])
                sparks, refused = sparks[passed], refused + int((~passed).sum())
            found += sparks
            if novelty.fruitless > _MOST_FRUITLESS and not len(sparks):
                break
        if len(found) > wanted:
            self.state = self._strategy.forget(self.state, found.ids[wanted:])
        return found[:wanted]

    def _refuse(self, sparks: Sparks) -> None:
        """Answer sparks that get no trial: with the known result, or else as failures."""
        history, strategy = self._history, self._strategy
        ids = history.index.find(history.index.keys(sparks.x))
        known = ids >= 0
        known[known] = history["status"][ids[known]] >= DONE
        state = self._delivery.tell(self.state, sparks.ids[known], ids[known])
        rest = sparks[~known]
        barred = ~self._feasibility.passes(rest.x)
        state = strategy.tell(state, rest.ids[barred], np.full(barred.sum(), np.inf))
        self.state = strategy.forget(state, rest.ids[~barred])

    def _adopt(self, numbers: Floats, kind: str) -> None:
        """Add trials at these points, and let the strategy wait for their results."""
        coordinates = self._history.space.coordinates(numbers)
        self.state, sparks = self._strategy.adopt(self.state, coordinates)
        self.asked.sparks += Sparks.of(numbers, kind).replace(ids=sparks.ids)

    def _add(self, numbers: Floats, kind: str) -> None:
        """Add trials at points for which the strategy has an estimate or a result already."""
        self.asked.sparks += Sparks.of(numbers, kind).replace(ids=np.full(len(numbers), -1))


def _room(history: History, state: State) -> int:
    """Return how many more whole trials the budget and the space allow."""
    left = 2**62 if state.budget is None else max(math.floor(state.budget - history.spent), 0)
    if history.space.size is None or state.noisy:
        return left
    return min(left, history.space.size - history.tried)
