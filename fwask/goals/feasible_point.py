"""Finding one point that satisfies the rules on parameters, or the reason why there is none."""

import numpy as np

from fwask._data import Floats
from fwask.goals.rules import Rules

_SMALL = 20_000  # A space of at most so many points is enumerated.
_REPAIRS = 24
_CLIMBS, _ROUNDS, _CLIMBERS = 5, 100, 40


def find_feasible_point(rules: Rules) -> Floats:
    """Return the numbers of a point that satisfies the rules; raise ValueError if none is found.

    The methods, in turn, are projection of random points, enumeration of a small space, and
    stochastic hill climbing on the violation.
    """
    space, rng = rules.space, np.random.default_rng(0)
    if (broken := rules.impossible()) is not None:
        raise ValueError(f"no point within the bounds can satisfy {broken}")
    drawn = rules.proposals(space.box.sample(_REPAIRS, rng))
    for point in map(rules.nearest, drawn):
        if rules.broken(point) is None:
            return point
    if space.size is not None and space.size <= _SMALL:
        for point in map(np.array, space.every_point()):
            if rules.broken(point) is None:
                return point
        raise ValueError(f"no point of the space satisfies {rules.describe()}")
    for start in drawn[:_CLIMBS]:
        point = rules.nearest(_climb(rules, start, rng))
        if (rule := rules.broken(point)) is None:
            return point
    raise ValueError(
        f"no point was found that satisfies {rules.describe()}"
        + (f"; the nearest breaks {rule.text!r}" if rule and len(rules.conditions) > 1 else "")
        + ". If there is one, give it as x0."
    )


def _climb(rules: Rules, point: Floats, rng: np.random.Generator) -> Floats:
    """Reduce the violation by random local search, changing about two parameters at a time."""
    space, least = rules.space, _excess(rules, point)
    for _ in range(_ROUNDS):
        here, drawn = space.coordinates(point[None]), space.box.sample(_CLIMBERS, rng)
        near = here + (drawn - here) * 0.5 ** rng.integers(0, 5, (_CLIMBERS, 1))
        changed = rng.random(drawn.shape) < 2 / (space.box.dimension + 1)
        for other in rules.proposals(space.box.snap(np.where(changed, near, here))):
            if (amount := _excess(rules, other)) <= least:
                point, least = other, amount
        if not least:
            break
    return point


def _excess(rules: Rules, point: Floats) -> float:
    return float(np.log1p(np.maximum(rules.excesses(point), 0)).sum())
