"""A parameter that trades accuracy for cost."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fwask._checks import is_number
from fwask.space.choice import Choice

_MOST_LEVELS = 10
_LEAST_SHARE = 1e-4  # A budget could otherwise buy trials without end.


@dataclass(frozen=True, init=False, repr=False)
class Fidelity(Choice):
    """A parameter whose last level is the true model, and whose others are cheaper and rougher.

    It is not searched. fwask sets it for each trial, and the answer always has the last level.

    Parameters
    ----------
    levels
        Two or more values, from the roughest to the truth: numbers of cells, say, or names.
    cost
        What a trial costs at each level, in any unit. Only the ratios count.

    Examples
    --------
    >>> Fidelity([20, 200], cost=[1, 20])
    Fidelity([20, 200], cost=[1, 20])
    """

    # As a `Choice`, it lists the truth first, so that the truth is level 0.
    cost: tuple[float, ...] = ()

    def __init__(self, levels: Iterable[Any], *, cost: Iterable[float]) -> None:
        for name, given in (("levels", levels), ("cost", cost)):
            if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
                raise TypeError(f"Fidelity takes its {name} as a list, got {given!r}")
        both: tuple[Any, Any] = levels, cost
        listed = [it.tolist() if hasattr(it, "tolist") else it for it in both]
        levels, cost = (tuple(itertools.islice(it, _MOST_LEVELS + 1)) for it in listed)
        super().__init__(levels[::-1])
        vars(self).update(cost=cost)

    def __repr__(self) -> str:
        return f"Fidelity({list(self.levels)}, cost={list(self.cost)})"

    @property
    def levels(self) -> tuple[Any, ...]:
        """The values as they were given, with the truth last."""
        return self.choices[::-1]

    def _check(self) -> None:
        count, cost = len(self.choices), list(self.cost)
        if not 2 <= count <= _MOST_LEVELS:
            raise ValueError(f"a Fidelity has 2 to {_MOST_LEVELS} levels, got {list(self.levels)}")
        super()._check()
        if len(cost) != count:
            raise ValueError(f"it has {count} levels and {len(cost)} costs; give one for each")
        if not all(is_number(it) and 0 < it < math.inf for it in cost):
            raise ValueError(f"each cost must be a positive number, got {cost}")
        if any(cheap >= dear for cheap, dear in itertools.pairwise(cost)):
            raise ValueError(
                f"each level must cost more than the one before, got {cost}; list the levels from "
                "the roughest to the true model"
            )
        if cost[0] < _LEAST_SHARE * cost[-1]:
            raise ValueError(f"a level must cost at least 1/{1 / _LEAST_SHARE:,.0f} of the last")

    def _levels(self) -> int:
        return 1
