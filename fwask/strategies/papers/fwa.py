"""Tan and Zhu (2010), "Fireworks Algorithm for Optimization"."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwask import operators
from fwask._data import Bools, Floats
from fwask.operators.mapping import Mapping
from fwask.operators.selection import Selection
from fwask.strategies.papers.fireworks import Fireworks, FireworksAlgorithm
from fwask.strategies.state import Sparks, State


@dataclass(frozen=True, kw_only=True)
class FWA(FireworksAlgorithm):
    """The original Fireworks Algorithm, for study and citation.

    Its Gaussian sparks and its mapping pull toward the origin, so it excels when the optimum
    is there and does poorly otherwise. Settings are as for `EFWA`, without the floor. For another
    metric, pass ``selection=functools.partial(select_by_distance, metric="fitness")``.
    """

    dimensions: Callable[[int, int, np.random.Generator], Bools] = operators.choose_count
    mapping: Mapping = operators.map_modulo
    selection: Selection = operators.select_by_distance

    def breed(self, population: Fireworks, state: State, rng: np.random.Generator) -> Sparks:
        amplitudes = operators.amplitudes(population.values, self.amplitude)  # Equation 4
        sparks = self._explosion(population, amplitudes, state, rng, shared=True)  # Algorithm 1
        sparks = self._add_gaussian(sparks, population, rng)  # Algorithm 2
        return self._map(sparks, state, rng)

    def _mutate(self, x: Floats, best: Floats, chosen: Bools, rng: np.random.Generator) -> Floats:
        return operators.gaussian_scale(x, chosen, rng)
