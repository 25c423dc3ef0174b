"""The public face of the portfolio, and the list of its searchers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.strategies.base import Allowed, Strategy
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate.portfolio import Portfolio
from fwask.strategies.surrogate.searcher import Searcher
from fwask.strategies.surrogate.searchers.coordinate import CoordinateSearcher
from fwask.strategies.surrogate.searchers.firework import FireworkSearcher
from fwask.strategies.surrogate.searchers.global_ei import GlobalEISearcher
from fwask.strategies.surrogate.searchers.pareto import ParetoSearcher
from fwask.strategies.surrogate.searchers.trust_region import TrustRegionSearcher

# Among searchers with the same role, the earlier is preferred.
SEARCHERS: tuple[Searcher[Any], ...] = (
    GlobalEISearcher(),
    TrustRegionSearcher(),
    FireworkSearcher(),
    CoordinateSearcher(),
    ParetoSearcher(),
)


@dataclass(frozen=True)
class SurrogateFWA(Strategy):
    """The default strategy: a portfolio of model-based searchers, for costly objectives.

    A Gaussian process of the whole space finds the right region, by expected improvement. Local
    searches converge within it: fireworks guided by a local Gaussian process or, for fits,
    limits and 30 or more parameters, a trust-region method on the outputs. The trials are divided
    between global and local search by expected gain. docs/surrogate.md explains the algorithm.
    Without ``n``, ``ask`` gives four sparks.

    Parameters
    ----------
    without
        The names of searchers to leave out, among ``"global_ei"``, ``"trust_region"``,
        ``"firework"``, ``"coordinate"`` and ``"pareto"``. Trials that no searcher takes go to a
        Latin hypercube. Several objectives need ``"pareto"``.

    Examples
    --------
    >>> SurrogateFWA(without=["coordinate", "global_ei"])
    SurrogateFWA(without=('global_ei', 'coordinate'))
    """

    without: Iterable[str] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        names = [searcher.name for searcher in SEARCHERS]
        single = isinstance(self.without, str) or not isinstance(self.without, Iterable)
        given = [self.without] if single else list(self.without)
        for name in given:
            if not isinstance(name, str):
                raise TypeError(f"without takes the names of searchers, {names}; got {name!r}")
            if name not in names:
                raise ValueError(f"unknown searcher {name!r}; the searchers are {', '.join(names)}")
        object.__setattr__(self, "without", tuple(name for name in names if name in given))

    def __repr__(self) -> str:
        settings = f"without={self.without}" if self.without else ""
        return f"{type(self).__qualname__}({settings})"

    def propose(
        self, state: State, n: int | None, rng: np.random.Generator, allowed: Allowed | None
    ) -> tuple[Any, Sparks]:
        return self._portfolio().propose(state, n, rng, allowed)

    def learn(
        self,
        state: State,
        sparks: Sparks,
        values: Floats,
        constraints: Floats,
        rng: np.random.Generator,
    ) -> Any:
        return self._portfolio().learn(state, sparks, values, constraints, rng)

    def _portfolio(self) -> Portfolio:
        return Portfolio(tuple(it for it in SEARCHERS if it.name not in self.without))
