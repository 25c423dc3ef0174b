"""Strategies by name, and the rule for the default."""

from fwask._checks import nearest
from fwask.strategies.base import Strategy
from fwask.strategies.papers.dynfwa import DynFWA
from fwask.strategies.papers.efwa import EFWA
from fwask.strategies.papers.fao import FAO
from fwask.strategies.papers.firefly import Firefly
from fwask.strategies.papers.fwa import FWA
from fwask.strategies.papers.pso import PSO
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


def default_strategy(dimension: int, budget: int | None) -> Strategy:
    """A model, unless there are so many trials or parameters that it would cost too much."""
    if dimension > _LARGEST_MODEL_DIMENSION or (budget or 0) > _LARGEST_MODEL_BUDGET:
        return DynFWA()
    return SurrogateFWA()
