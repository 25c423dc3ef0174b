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
_LEAST_SEARCH, _SEARCH_A_PARAMETER = 12, 2  # Trials that the search gets first.
_MOST_SHARE = 0.4  # Of the budget, for the Jacobian.
_ALLOWANCE = 1.5  # Times the trials of a plan for the Jacobian, whose results may ask for more.


class Probing(Data):
    """The points that are planned for the Jacobian, and when to look at it again."""

    budget: int | None = None  # The plan holds for this one only.
    queue: Floats | None = None
    look_at: int = 2**62  # When no more than so many trials are left.
    has_begun: bool = False


class Closing:
    """The division of the end of a budget.

    Attributes
    ----------
    repeats
        So many of the last trials repeat a noisy answer.
    most_probes
        So many before those may measure a fit's Jacobian.
    """

    def __init__(
        self, history: History, feasibility: FeasibilityFilter, budget: int | None, noisy: bool
    ) -> None:
        self._history, self._feasibility, self._noisy = history, feasibility, noisy
        goals, box = history.goals, history.space.box
        self.repeats = self.most_probes = 0
        if budget and noisy and not goals.several:
            on_outputs = any(name in goals.needed for it in goals.limits for name in it.names)
            self.repeats = repeats_in(budget, on_outputs or history.has_constraints)
        if (
            budget
            and goals.fit
            and (d := ((box.side > 0) & ~box.categorical).sum()) <= _MOST_PARAMETERS
        ):
            spare = budget - self.repeats - _LEAST_SEARCH - _SEARCH_A_PARAMETER * d
            self.most_probes = max(int(min(2 * d + 2, _MOST_SHARE * budget, spare)), 0)

    def probes(self, probing: Probing, n: int, left: int) -> tuple[Probing, Floats]:
        """Return the plan that remains, and up to ``n`` of the ``left`` trials for the Jacobian.

        The search goes on for as long as it can, since it may yet move the answer.
        """
        history, n = self._history, min(n, left)
        queue = history["numbers"][:0] if probing.queue is None else probing.queue
        if n <= 0 or left - n >= self.most_probes:
            return probing, queue[:0]
        has_answer = history.best is not None and not history["violation"][history.best]
        if not len(queue) and left - n < probing.look_at and has_answer:
            fit = linearize(history, estimate(history).row if self._noisy else history.best or 0)
            place, most = _placer(history, self._feasibility, fit), min(left, self.most_probes)
            queue, k = plan_probes(history, fit, place, most, self._noisy), fit.basis.shape[1]
            start_at = int(_ALLOWANCE * max(len(queue), k * (fit.doubt > MOST_DOUBT))) + 2
            if not len(queue):
                probing = probing.replace(look_at=left * 2 // 3)
            elif left - n >= start_at and not probing.has_begun:
                probing, queue = probing.replace(look_at=start_at), queue[:0]
            else:
                probing = probing.replace(look_at=left, has_begun=True)
                queue = queue[: max(n, k + SPARE_ROWS)]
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
