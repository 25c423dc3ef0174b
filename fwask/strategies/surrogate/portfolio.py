"""The portfolio, which alone starts, stops and schedules searches.

To propose ``n`` points::

    start the first local search, if the user has given points
    an "on_stall" search, if one is running, proposes as many as it can
    each global search proposes its share of the rest                        (`allocation`)
    the local searches, best first, propose up to their capacity
    while points are missing: restart a local search, and let it propose    (`restarts`)
    a Latin hypercube makes up whatever is still missing                     (`design`)

To learn results::

    store them, and update the allocation                                    (`observations`)
    each search is updated with its own results, and each searcher's best with the shared too
    a local search that has stalled starts the "on_stall" searchers, once in a run
    stop the searches that have finished or that repeat another; each may hand over
    start the first search of a local searcher that is preferred to those in use, if it is ready

When estimates among the results have been corrected (`Revision`)::

    replace the store, and move the best local search to the new best point; stop the others

The scheduling knows a searcher only by its role and its place in the list.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwask._data import Data, Floats, Ints
from fwask.models.linalg import single_blas_thread
from fwask.strategies.base import Allowed, Strategy
from fwask.strategies.details import FullResult, Parts, Revision
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate.allocation import Allocation, Allocator
from fwask.strategies.surrogate.cube import UnitCube
from fwask.strategies.surrogate.design import initial_design
from fwask.strategies.surrogate.observations import OUTSIDE, SHARED, UNRANKED, Observations, Rank
from fwask.strategies.surrogate.restarts import (
    RestartHistory,
    Search,
    choose_origin,
    first_origin,
)
from fwask.strategies.surrogate.searcher import (
    Context,
    Origin,
    Results,
    Role,
    Searcher,
)
from fwask.strategies.surrogate.steps import PendingSteps

_DEFAULT_BATCH = 4
_MAX_TURNS = 16  # The most searches of one searcher that are asked in one call.
_MAX_SHARING = 8  # A search's capacity is raised so that so many can occupy any number of workers.
_MAX_DISTANCE = 20  # In sides of the cube. A result that is farther away says nothing about it.
_REVISED_SPREAD = 0.05  # How far a correction may have moved the optimum.


class PortfolioState(Data):
    """The memory of the strategy."""

    observations: Observations
    searches: tuple[Search, ...] = ()  # Those that are running.
    incumbent: Rank = UNRANKED  # By the values as told, which a wrapping strategy may change.
    steps: PendingSteps = field(default_factory=PendingSteps)
    allocation: Allocation = field(default_factory=Allocation)
    restarts: RestartHistory = field(default_factory=RestartHistory)
    used: tuple[str, ...] = ()  # The searchers that have ever had a search.
    next_number: int = 0
    outside_seen: int = 0  # How many of ``state.details.outside`` the store has had.
    uses_outside: bool = True  # They are not comparable once a value has been told changed.
    revision: int = 0  # The number of the last that the store has had.


@dataclass(frozen=True)
class Portfolio(Strategy):
    """A strategy that runs any searchers. Of those with the same role, the earlier is preferred."""

    searchers: tuple[Searcher[Any], ...] = ()
    allocator: Allocator = field(default_factory=Allocator)

    def propose(
        self, state: State, n: int | None, rng: np.random.Generator, allowed: Allowed | None
    ) -> tuple[PortfolioState, Sparks]:
        with single_blas_thread():
            scheduler = _Scheduler(self, state, allowed)
            sparks = scheduler.propose(_DEFAULT_BATCH if n is None else n, rng)
        return scheduler.memory, sparks

    def learn(
        self,
        state: State,
        sparks: Sparks,
        values: Floats,
        constraints: Floats,
        rng: np.random.Generator,
    ) -> PortfolioState:
        scheduler = _Scheduler(self, state, None)
        scheduler.learn(sparks, values, constraints)
        return scheduler.memory


class _Scheduler:
    """One call of ``propose`` or ``learn``. It replaces ``memory`` as it goes."""

    def __init__(self, portfolio: Portfolio, state: State, allowed: Allowed | None) -> None:
        self._several = several = state.details.objectives > 1
        self._searchers = {
            it.name: it for it in portfolio.searchers if it.multi_objective == several
        }
        if several and not self._searchers:
            raise ValueError("several objectives need the searcher 'pareto', which was left out")
        self._state, self._allocator = state, portfolio.allocator
        self._cube = UnitCube(state.box, allowed)
        self._pending = state.pending.replace(x=self._cube.from_box(state.pending.x))
        self._proposed, self._wanted = self._pending[:0], 0
        self.memory: PortfolioState = state.memory or PortfolioState(
            Observations.empty(self._cube.dimension)
        )
        self._inside = self.memory.observations.inside()
        self._set(steps=self.memory.steps.numbered(self._pending, state.next_id))
        self._drop_left_out()
        revision = state.details.revision
        if revision and revision.number != self.memory.revision and self.memory.uses_outside:
            self._revise(revision)
        self._store_outside_results()
        self._start_global()

    # Proposing.

    def propose(self, n: int, rng: np.random.Generator) -> Sparks:
        """Return ``n`` sparks, in the coordinates of the box."""
        self._wanted = n
        if len(given := self._pending.x[self._pending.kind == "given"]):
            self._start_first_local(given)
        for search in self._running("on_stall"):
            self._ask(search, self._room(search), rng)
        self._ask_global(rng)
        for searcher in self._with_role("local"):
            self._ask_local(searcher, rng)
        if self._wanted:
            self._proposed += initial_design(self._context(), self._wanted, rng)
        return self._proposed.replace(x=self._cube.to_box(self._proposed.x))

    def _ask_global(self, rng: np.random.Generator) -> None:
        searches = self._running("global")
        exploration = min((it.status.exploration for it in self.memory.searches), default=1.0)
        allocation, counts = self._allocator.divide(
            self.memory.allocation, self._wanted, exploration
        )
        self._set(allocation=allocation)
        if searches and not self._local_search_has_begun():
            counts[searches[0].searcher] += self._wanted - sum(counts.values())
        for search in searches:
            self._ask(search, counts[search.searcher], rng)

    def _ask_local(self, searcher: Searcher[Any], rng: np.random.Generator) -> None:
        queue = sorted(self._searches_of(searcher), key=lambda search: search.status.rank)
        slow = self._wanted and queue and queue[0].status.slow
        if slow and rng.random() < self._allocator.scouting:  # It may be in the wrong valley.
            scout = queue.pop(1) if len(queue) > 1 else self._restart(searcher, rng)
            queue = [scout, *queue] if scout else queue
        for _ in range(_MAX_TURNS):
            if not self._wanted or not (queue or self._may_restart(searcher)):
                return
            if (search := queue.pop(0) if queue else self._restart(searcher, rng)) is None:
                return
            self._ask(search, self._room(search), rng)

    def _room(self, search: Search) -> int:
        """Return how many of the sparks that are still wanted a search can make use of."""
        workers = len(self._pending) + len(self._proposed) + self._wanted
        capacity = max(search.status.capacity, workers // _MAX_SHARING)
        return min(self._wanted, capacity - int((self._pending.source == search.number).sum()))

    def _ask(self, search: Search, n: int, rng: np.random.Generator) -> None:
        """Let a search propose up to ``n`` sparks, and keep what it expects of its steps."""
        if n <= 0:
            return
        searcher, context = self._searchers[search.searcher], self._context(search.number)
        proposal = searcher.propose(search.state, context, n, rng)
        sparks = proposal.sparks.replace(source=np.full(len(proposal.sparks), search.number))
        if proposal.steps:
            self._set(steps=self.memory.steps.add(sparks, proposal.steps, self._state.next_id))
        self._proposed, self._wanted = self._proposed + sparks, self._wanted - len(sparks)
        search = self._advance(search, proposal.state, context)
        if searcher.role == "global":
            self._record_bid(search)
        if search.status.finished:
            self._stop(search)

    # Learning.

    def learn(self, sparks: Sparks, values: Floats, constraints: Floats) -> None:
        """Take in the results of some sparks, whose points are in the coordinates of the box."""
        details = self._state.details
        losses = details.losses(sparks.ids) if self._several else np.empty((len(sparks), 0))
        parts = details.parts(sparks.ids, values, constraints)
        x, source = self._cube.from_box(sparks.x), np.maximum(sparks.source, SHARED)
        new = self._store(x, values, constraints, losses, source, parts)
        has_others = details.outside or details.revision
        if has_others and not self._several and details.were_changed(sparks.ids, values):
            self._set(observations=self._inside, uses_outside=False)
        steps, told_steps = self.memory.steps.take(sparks.ids, self._pending)
        credited = {it.name: np.isin(sparks.kind, it.kinds) for it in self._with_role("global")}
        incumbent = self.memory.incumbent
        allocation = self._allocator.update(self.memory.allocation, new, credited, incumbent)
        self._set(steps=steps, allocation=allocation)
        self._update_searches(Results(new, sparks.kind, told_steps))
        for search in self.memory.searches:
            self._review(search, bool((source == search.number).any()))
        self._start_first_local(x[sparks.kind == "given"])
        self._set(incumbent=min(incumbent, new.best()[1]))

    def _update_searches(self, results: Results) -> None:
        source, searches = results.observed.source, self.memory.searches
        leaders = {  # The best search of each local searcher.
            min(own, key=lambda search: search.status.rank).number
            for searcher in self._with_role("local")
            if (own := self._searches_of(searcher))
        }
        for search in searches:
            searcher, context = self._searchers[search.searcher], self._context(search.number)
            rows = (source == search.number) | ((source == SHARED) & (search.number in leaders))
            told = results if searcher.role == "global" else results[rows]
            self._advance(search, searcher.update(search.state, context, told), context)

    def _review(self, search: Search, has_results: bool) -> None:
        """Act on a search's status after a ``tell``, in which it had results of its own or none."""
        stop = search.status.finished
        if has_results and self._searchers[search.searcher].role == "local":
            stop |= self.memory.restarts.is_repeated_by(search, self._state.tolerance)
            if (stop or search.status.stalled) and search.status.centre is not None:
                for searcher in self._with_role("on_stall"):
                    if searcher.name not in self.memory.used:
                        origin = Origin("stall", search.status.centre, search.status.rank)
                        self._start(searcher, origin)
        if stop:
            self._stop(search)

    def _store_outside_results(self) -> None:
        details = self._state.details
        unseen = details.outside[self.memory.outside_seen :]
        if not (unseen and self.memory.uses_outside):
            return
        self._set(outside_seen=len(details.outside))
        x = self._cube.from_box(np.array([point for point, _ in unseen]))
        near = np.flatnonzero(np.abs(x - 0.5).max(axis=1) < _MAX_DISTANCE)
        self._store_results(x[near], [unseen[row][1] for row in near], np.full(len(near), OUTSIDE))

    def _revise(self, revision: Revision) -> None:
        """Replace the store by a revision's results, and go on from the best of them."""
        before, count = self.memory, len(revision.results)
        leader = min(self._running("local"), key=lambda it: it.status.rank, default=None)
        goes_on, searches = revision.start == "revised", tuple(self._running("global"))
        self._inside = new = Observations.empty(self._cube.dimension)
        self.memory = PortfolioState(new, next_number=before.next_number, revision=revision.number)
        if goes_on:
            self._set(searches=searches, used=before.used, allocation=before.allocation)
        x = self._cube.from_box(revision.x[:, np.isnan(self._state.fixed)])
        source = np.where(np.arange(count) < count - revision.outside, SHARED, OUTSIDE)
        if count:
            new = self._store_results(x, revision.results, source, before.observations.count)
        self._start_global()
        if not len(self._inside):
            return
        (row, rank), allocation = self._inside.best(), self.memory.allocation
        if not allocation.first_values:
            nobodys = dict.fromkeys(allocation.bids, source > 0)
            allocation = self._allocator.update(allocation, new, nobodys, rank)
        is_foreign = not len(before.observations)  # Then another run has done the exploring.
        if goes_on and is_foreign:
            allocation = self._allocator.resume(allocation, count, owed=0.0)
        self._set(incumbent=rank, allocation=allocation)
        if not goes_on:
            self._start_first_local(self._inside.x[: count if revision.start == "given" else 0])
        elif leader is not None or is_foreign or self._local_search_has_begun():
            for searcher in self._with_role("local"):
                previous = leader.state if leader and leader.searcher == searcher.name else None
                origin = Origin("revised", self._inside.x[row], rank, _REVISED_SPREAD, previous)
                if self._start(searcher, origin):
                    break

    def _store_results(
        self, x: Floats, results: Sequence[FullResult], source: Ints, first: int = 0
    ) -> Observations:
        """Add results that were not told, as `_store` does."""
        constraints = np.zeros((len(x), max((len(it.constraints) for it in results), default=0)))
        for row, result in zip(constraints, results, strict=True):
            row[: len(result.constraints)] = result.constraints
        values = np.array([result.value for result in results], dtype=float)
        losses = (
            self._state.details.losses_of([*results]) if self._several else np.empty((len(x), 0))
        )
        return self._store(
            x, values, constraints, losses, source, [it.parts for it in results], first
        )

    def _store(
        self,
        x: Floats,
        values: Floats,
        constraints: Floats,
        losses: Floats,
        source: Ints,
        parts: list[Parts],
        first: int = 0,
    ) -> Observations:
        """Add results to the store, and return them as its rows. Without losses, one has failed.

        Their serial numbers go on from the store's, and begin at ``first`` at least.
        """
        store, statuses = self.memory.observations, [it.status for it in self.memory.searches]
        values = np.where(np.isfinite(losses).all(axis=1), values, np.inf)
        new = Observations(
            max(store.count, first) + np.arange(len(x)), x, values, constraints, losses, source
        )
        needed = [status.needed for status in statuses if status.needed is not None]
        centres = [status.centre for status in statuses if status.centre is not None]
        store = store.extend(new, parts, np.concatenate([new.serials[:0], *needed]), centres)
        self._set(observations=store)
        self._inside = store.inside()
        return new

    # Starting, stopping and handing over.

    def _start(self, searcher: Searcher[Any], origin: Origin) -> Search | None:
        """Start a search, unless the searcher does not suit the problem or declines the origin."""
        memory, is_global = self.memory, searcher.role == "global"
        context = self._context(SHARED if is_global else memory.next_number)
        if not searcher.suits(context) or (state := searcher.start(context, origin)) is None:
            return None
        search = Search(searcher.name, context.number, state, searcher.status(state, context))
        used = memory.used if searcher.name in memory.used else (*memory.used, searcher.name)
        self._set(searches=(*memory.searches, search), used=used)
        if is_global:
            self._record_bid(search)
        else:
            self._set(next_number=memory.next_number + 1)
        return search

    def _start_global(self) -> None:
        for searcher in self._with_role("global"):
            if searcher.name not in self.memory.used:
                self._start(searcher, Origin("run", np.full(self._cube.dimension, 0.5)))

    def _start_first_local(self, given: Floats) -> None:
        """Offer the best point to each local searcher that is preferred to all those used so far.

        The first to accept takes the place of every running local search. That happens when the
        first results show that the objective has parts, or when a constraint is first broken.
        """
        for searcher in self._with_role("local"):
            if searcher.name in self.memory.used:
                return
            context = self._context()
            if not searcher.suits(context) or (origin := first_origin(context, given)) is None:
                continue
            replaced = self._running("local")
            if self._start(searcher, origin):
                self._remove(*replaced)
                if origin.reason == "resumed":
                    self._set(allocation=self._allocator.resume(self.memory.allocation, len(given)))
                return

    def _may_restart(self, searcher: Searcher[Any]) -> bool:
        """Return whether a local searcher may restart: not while one of its fallbacks runs."""
        return (
            self._local_search_has_begun()
            and not any(self._searches_of(it) for it in self._fallbacks(searcher))
            and searcher.suits(self._context())
        )

    def _restart(self, searcher: Searcher[Any], rng: np.random.Generator) -> Search | None:
        history, context = self.memory.restarts, self._context(self.memory.next_number)
        basins = (
            basin
            for search in self._running("global")
            if (basin := search.status.basin) is not None
            and not any(np.array_equal(basin, searched) for searched in history.basins)
        )
        origin = choose_origin(searcher, context, history, next(basins, None), rng)
        if origin.reason == "basin":
            self._set(restarts=history.with_basin(origin.x))
        return self._start(searcher, origin)

    def _stop(self, search: Search) -> None:
        """Stop a search, and hand its point to another local searcher if that is called for."""
        self._remove(search)
        searcher, status = self._searchers[search.searcher], search.status
        if searcher.role == "local":
            self._set(restarts=self.memory.restarts.with_ended(search))
            fallbacks = self._fallbacks(searcher)
            is_best = status.rank <= self.memory.incumbent
            if is_best and status.rugged and not any(map(self._searches_of, fallbacks)):
                row, rank = self._inside.best()
                self._start_any(fallbacks, Origin("handover", self._inside.x[row], rank))
        elif searcher.role == "on_stall" and status.centre is not None:
            others = [*self._running("local"), *self.memory.restarts.best.values()]
            violation, value = status.rank
            if all(it.status.rank > (violation, value + self._state.tolerance) for it in others):
                origin = Origin("refinement", status.centre, status.rank)
                self._start_any(self._with_role("local"), origin)

    def _drop_left_out(self) -> None:
        """Forget the searches of searchers that a state has used, and that this portfolio lacks."""
        memory = self.memory
        if not set(memory.used) <= self._searchers.keys():
            self._remove(*(it for it in memory.searches if it.searcher not in self._searchers))
            self._set(used=tuple(name for name in memory.used if name in self._searchers))

    def _start_any(self, searchers: list[Searcher[Any]], origin: Origin) -> None:
        for searcher in searchers:
            if self._start(searcher, origin):
                return

    # Bookkeeping.

    def _set(self, **changes: Any) -> None:
        self.memory = self.memory.replace(**changes)

    def _advance(self, search: Search, state: Any, context: Context) -> Search:
        """Give a running search its new state, and ask for its new status."""
        status = self._searchers[search.searcher].status(state, context)
        new = search.replace(state=state, status=status)
        self._set(searches=tuple(new if it is search else it for it in self.memory.searches))
        return new

    def _remove(self, *searches: Search) -> None:
        gone = {id(search) for search in searches}
        self._set(searches=tuple(it for it in self.memory.searches if id(it) not in gone))
        allocation = self.memory.allocation.without(search.searcher for search in searches)
        self._set(allocation=allocation)

    def _record_bid(self, search: Search) -> None:
        gain = search.status.expected_gain
        self._set(allocation=self.memory.allocation.with_expected_gain(search.searcher, gain))

    def _context(self, number: int = SHARED) -> Context:
        state, memory = self._state, self.memory
        scales = (it.status.length_scales for it in memory.searches)
        return Context(
            cube=self._cube,
            number=number,
            observations=self._inside,
            all_observations=memory.observations,
            pending=self._pending + self._proposed,
            incumbent=memory.incumbent,
            noisy=state.noisy,
            tolerance=state.tolerance,
            value_scale=memory.allocation.value_scale,
            length_scales=next(
                (it for it in scales if it is not None), np.ones(state.box.dimension)
            ),
            searched_basins=memory.restarts.basins,
        )

    def _with_role(self, role: Role) -> list[Searcher[Any]]:
        return [searcher for searcher in self._searchers.values() if searcher.role == role]

    def _fallbacks(self, searcher: Searcher[Any]) -> list[Searcher[Any]]:
        """Return the local searchers to which this one is preferred."""
        local = self._with_role("local")
        return local[local.index(searcher) + 1 :]

    def _running(self, role: Role) -> list[Search]:
        return [it for it in self.memory.searches if self._searchers[it.searcher].role == role]

    def _searches_of(self, searcher: Searcher[Any]) -> list[Search]:
        return [search for search in self.memory.searches if search.searcher == searcher.name]

    def _local_search_has_begun(self) -> bool:
        return any(searcher.name in self.memory.used for searcher in self._with_role("local"))
