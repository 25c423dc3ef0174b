"""Where local searches start, and when one only repeats another."""

from dataclasses import field
from typing import Any

import numpy as np

from fwask._data import Data, Floats
from fwask.strategies.surrogate.design import spacing_around
from fwask.strategies.surrogate.observations import UNRANKED
from fwask.strategies.surrogate.searcher import Context, Origin, Reason, Searcher, Status

_MAX_ENDED, _MAX_BASINS = 16, 12
_CANDIDATES = 20  # Random starts are chosen from so many.
_NEIGHBOUR_PERIOD = 4  # All but one restart in so many may go to a neighbouring level.
_RESUMED_ROUNDS = 4  # So many times d + 2 given results are taken for an earlier search's.


class Search(Data):
    """One run of a searcher, with the status that it last reported."""

    searcher: str
    number: int
    state: Any
    status: Status


class RestartHistory(Data):
    """What remains of the local searches that have stopped."""

    ended: tuple[Search, ...] = ()  # The latest, without their states.
    best: dict[str, Search] = field(default_factory=dict)  # Each searcher's best.
    basins: tuple[Floats, ...] = ()  # The latest places where one ended or was sent to a basin.

    def with_ended(self, search: Search) -> "RestartHistory":
        """Record a search that has stopped."""
        best = self.best.get(search.searcher)
        if best is None or search.status.rank < best.status.rank:
            best = search
        ended = (*self.ended, search.replace(state=None))[-_MAX_ENDED:]
        history = self.replace(ended=ended, best=self.best | {search.searcher: best})
        return history if search.status.centre is None else history.with_basin(search.status.centre)

    def with_basin(self, x: Floats) -> "RestartHistory":
        """Record that the basin around ``x`` is searched."""
        return self.replace(basins=(*self.basins, x)[-_MAX_BASINS:])

    def is_repeated_by(self, search: Search, tolerance: float) -> bool:
        """Return whether a restart has come to where an earlier search ended, with nothing gained.

        A rugged basin holds many optima and is worth searching again, unless there is a tolerance.
        """
        status, best = search.status, self.best.get(search.searcher)
        if best is None or status.leading or status.centre is None:
            return False
        violation, value = best.status.rank
        if status.rank < (violation, value - tolerance):
            return False
        return any(
            other.searcher == search.searcher
            and other.status.centre is not None
            and (tolerance > 0 or not other.status.rugged)
            and (np.abs(other.status.centre - status.centre) <= status.resolution).all()
            for other in (best, *self.ended)
        )


def first_origin(context: Context, given: Floats) -> Origin | None:
    """Return the origin of a searcher's first local search; None if nothing is known yet.

    It is the best result or, before any, the first of the points ``given`` by the user.
    """
    observations, d = context.observations, context.cube.dimension
    if len(observations):
        row, rank = observations.best()
        x = observations.x[row]
    elif len(given):
        x, rank = given[0], UNRANKED
    else:
        return None
    reason: Reason = "given" if len(given) >= len(observations) else "incumbent"
    if min(len(given), observations.succeeded.sum()) >= _RESUMED_ROUNDS * (d + 2):
        reason = "resumed"
    return Origin(reason, x, rank, spacing_around(x, observations.x) if len(given) else None)


def choose_origin(
    searcher: Searcher[Any],
    context: Context,
    history: RestartHistory,
    basin: Floats | None,
    rng: np.random.Generator,
) -> Origin:
    """Return the origin of a restart: the first of these that the searcher's rules permit.

    1. Where its best search ended, if the function is rugged there, which suits a rugged funnel.
    2. One level from the best result, since a local search may not get from level to level.
    3. In the ``basin`` that a global search has found, if any.
    4. At random, away from failures.
    """
    rules, cube, number = searcher.restarts, context.cube, context.number
    best = history.best.get(searcher.name)
    if rules.revisit and number % 2 and best is not None and best.status.rugged:
        assert best.status.centre is not None
        return Origin("revisit", best.status.centre, previous=best.state)
    candidates = cube.sample(_CANDIDATES, rng)
    if rules.neighbours and cube.box.discrete.any() and number % _NEIGHBOUR_PERIOD:
        return _neighbour(context, candidates, rng)
    if basin is not None and (number + 1) % rules.basin_period == 0:
        return Origin("basin", basin)
    return Origin("random", _first_acceptable(context, candidates))


def _neighbour(context: Context, random: Floats, rng: np.random.Generator) -> Origin:
    """Change one discrete parameter of the best result, by one level or to a random category."""
    cube, observations = context.cube, context.observations
    best, spacing = observations.x[observations.best()[0]], np.ones(cube.dimension)
    spacing[cube.ordered] = cube.level_spacing(best)
    changed = (rng.random(random.shape) + ~cube.box.discrete).argsort().argsort() == 0
    moved = np.where(cube.ordered, best + spacing * rng.choice([-1, 1], random.shape), random)
    x = _first_acceptable(context, cube.snap(np.where(changed, moved, best)))
    return Origin("neighbour", x, spread=float(spacing[x != best].max(initial=0)))


def _first_acceptable(context: Context, candidates: Floats) -> Floats:
    """Return the first candidate that is allowed and, if possible, not near a failure."""
    faults = context.observations.near_failure(candidates), ~context.cube.allowed(candidates)
    x: Floats = context.cube.repair(candidates[np.lexsort(faults)[:1]])[0]
    return x
