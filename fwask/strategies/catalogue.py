"""Strategies by name, the rule for the default, and which of them take several objectives."""

import numpy as np

from fwask._checks import nearest
from fwask._data import Floats, Ints
from fwask.strategies.base import Strategy
from fwask.strategies.details import Details
from fwask.strategies.papers.dynfwa import DynFWA
from fwask.strategies.papers.efwa import EFWA
from fwask.strategies.papers.fao import FAO
from fwask.strategies.papers.firefly import Firefly
from fwask.strategies.papers.fwa import FWA
from fwask.strategies.papers.pso import PSO
from fwask.strategies.state import State
from fwask.strategies.surrogate import SurrogateFWA

CATALOGUE: dict[str, Strategy] = {
    "surrogatefwa": SurrogateFWA(),
    "dynfwa": DynFWA(),
    "dynfwa-g": DynFWA(gaussian_sparks=5),
    "efwa": EFWA(),
    "efwa-ng": EFWA(gaussian_sparks=0),
    "fwa": FWA(),
    "fao": FAO(),
    "firefly": Firefly(),
    "pso": PSO(),
}

_LARGEST_MODEL_BUDGET = 20_000
_LARGEST_MODEL_DIMENSION = 500


def resolve(strategy: Strategy | str) -> Strategy:
    if isinstance(strategy, Strategy):
        return strategy
    if not isinstance(strategy, str):
        raise TypeError(
            f"strategy must be a name or an instance such as DynFWA(), got {strategy!r}"
        )
    name = strategy.lower().replace("_", "-")
    if name not in CATALOGUE:
        raise ValueError(f"unknown strategy {strategy!r}; {nearest(name, CATALOGUE)}")
    return CATALOGUE[name]


def default_strategy(dimension: int, budget: int | None, several: bool = False) -> Strategy:
    """Return `SurrogateFWA`, or `DynFWA` for one objective where models would cost too much."""
    large = dimension > _LARGEST_MODEL_DIMENSION or (budget or 0) > _LARGEST_MODEL_BUDGET
    return DynFWA() if large and not several else SurrogateFWA()


def check_objectives(strategy: Strategy, state: State, objectives: int) -> None:
    """Raise unless a strategy can search for several objectives, given its initial state.

    It can if it reads their losses, itself or through a strategy that it calls. To see whether it
    does, it is told one made-up result on a copy of the state, which is then thrown away.
    """
    if not state.box.dimension:  # There is nothing to search, and no strategy is called.
        return
    point = state.fixed.copy()
    point[np.isnan(point)] = state.box.snap(state.box.lower[None])[0]
    state, sparks = strategy.adopt(state.replace(details=_Watched(objectives)), point)
    try:
        strategy.tell(state, sparks.ids, [0.0])
    except _LossesRead:
        return
    name = type(strategy).__name__
    raise ValueError(f"{name} has one objective; for several, use 'surrogatefwa'")


class _LossesRead(BaseException):
    """Ends the trial call of `check_objectives`, past any ``except Exception`` on the way."""


class _Watched(Details):
    def losses(self, ids: Ints) -> Floats:
        raise _LossesRead
