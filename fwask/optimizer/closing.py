"""The last trials of a run, which support its answer instead of searching.

A fit measures its Jacobian, if its standard errors need that. Then a noisy run repeats its answer.
"""

import numpy as np

from fwask._data import Data, Floats
from fwask.optimizer.feasibility import FeasibilityFilter
from fwask.optimizer.probing import Placer, plan_probes
from fwask.record.history import History
from fwask.record.linearization import MOST_DOUBT, SPARE_ROWS, Linearization, linearize
from fwask.record.noise import estimate, repeats_in

_MOST_PARAMETERS = 200
_LEAST_SEARCH = 2  # Trials a parameter that the search gets first.
_MOST_SHARE = 0.4  # Of the budget, for the Jacobian.
_ALLOWANCE = (
    1.5  # Times the trials of a plan for the Jacobian, since their results may ask for more.
)


class Probing(Data):
    """The points that are planned for the Jacobian, and when to look at it again."""

    queue: Floats | None = None
    look_at: int = 2**62  # When no more than so many trials are left.
    has_begun: bool = False
    budget: int | None = None  # The plan holds for this one only.


def closing_trials(history: History, budget: int, noisy: bool) -> tuple[int, int]:
    """Return how many of a budget's last trials may go to the Jacobian, and how many to repeats."""
    goals, box = history.goals, history.space.box
    limited = bool(goals.needed.keys() & {it for limit in goals.limits for it in limit.names})
    limited = limited or history.has_constraints
    repeats = repeats_in(budget, limited) if noisy and not goals.several else 0
    d = int(((box.side > 0) & ~box.categorical).sum())
    if not goals.fit or d > _MOST_PARAMETERS:
        return 0, repeats
    spare = budget - repeats - _LEAST_SEARCH * (d + 1)
    return max(min(2 * d + 2, int(_MOST_SHARE * budget), spare), 0), repeats


def next_probes(
    history: History,
    feasibility: FeasibilityFilter,
    probing: Probing,
    noisy: bool,
    n: int,
    left: int,
) -> tuple[Probing, Floats]:
    """Return the plan that remains, and up to ``n`` of the ``left`` trials for the Jacobian."""
    queue = history["numbers"][:0] if probing.queue is None else probing.queue
    has_answer = history.best is not None and not history["violation"][history.best]
    if not len(queue) and left <= probing.look_at and has_answer:
        fit = linearize(history, estimate(history).row if noisy else history.best or 0)
        queue = plan_probes(history, fit, _placer(history, feasibility, fit), left, noisy)
        # The search goes on for as long as it can, since it may yet move the answer.
        start_at = (
            int(_ALLOWANCE * max(len(queue), fit.basis.shape[1] * (fit.doubt > MOST_DOUBT))) + 2
        )
        if not len(queue):
            probing = probing.replace(look_at=left * 2 // 3)
        elif left > start_at and not probing.has_begun:
            probing, queue = probing.replace(look_at=start_at), queue[:0]
        else:
            probing = probing.replace(look_at=left, has_begun=True)
            queue = queue[: max(n, fit.basis.shape[1] + SPARE_ROWS)]
    return probing.replace(queue=queue[n:]), queue[:n]


def _placer(history: History, feasibility: FeasibilityFilter, fit: Linearization) -> Placer:
    space, rules = history.space, feasibility.rules
    box, centre = space.box, history["numbers"][fit.rows[:1]]
    active = space.active(centre)

    def place(offsets: Floats) -> Floats:
        coordinates = np.repeat(space.coordinates(centre), len(offsets), axis=0)
        coordinates[:, fit.fitted] += offsets * box.side[fit.fitted]
        points = feasibility.proposals(box.snap(box.clip(coordinates)))
        if rules is not None:
            for i in np.flatnonzero(~rules.holds(points)):
                points[i] = rules.nearest(points[i])
        kept = np.isclose(points, centre, rtol=1e-9, atol=0)[:, ~fit.fitted].all(axis=1)
        points[:, ~fit.fitted] = centre[:, ~fit.fitted]
        kept &= (space.active(points) == active).all(axis=1) & feasibility.passes(points)
        keys = history.index.keys(points)
        kept &= history.index.find(keys) < 0
        kept &= [key not in keys[:i] for i, key in enumerate(keys)]
        allowed: Floats = points[kept]
        return allowed

    return place
