"""Zheng, Janecek, Li and Tan (2014), "Dynamic Search in Fireworks Algorithm"."""

from dataclasses import dataclass

import numpy as np

from fwask import operators
from fwask._checks import check_range
from fwask._data import Floats
from fwask.strategies.papers.fireworks import Fireworks, FireworksAlgorithm
from fwask.strategies.state import Sparks, State


@dataclass(frozen=True, kw_only=True)
class DynFWA(FireworksAlgorithm):
    """dynFWA, the choice for cheap objectives. ``DynFWA(gaussian_sparks=5)`` is dynFWA-G.

    Settings are as for `EFWA`, without the floor. Line numbers are those of Algorithm 4.

    Parameters
    ----------
    grow, shrink
        Factors on the core firework's amplitude after a generation that did or did not
        improve on it (C_a and C_r).
    """

    sparks: int = 150
    gaussian_sparks: int = 0
    grow: float = 1.2
    shrink: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("grow", self.grow, 1)
        check_range("shrink", self.shrink, 0, 1)

    def begin(self, x: Floats, values: Floats) -> Fireworks:
        return Fireworks(x, values, core_amplitude=1.0)  # Lines 1 and 2

    def breed(self, population: Fireworks, state: State, rng: np.random.Generator) -> Sparks:
        amplitudes = operators.amplitudes(population.values, self.amplitude)  # Line 5
        amplitudes[population.values.argmin()] = population.core_amplitude
        sparks = self._explosion(population, amplitudes, state, rng)  # Lines 4 and 7
        sparks = self._add_gaussian(sparks, population, rng)  # dynFWA-G alone
        return self._map(sparks, state, rng)  # Line 8

    def select(
        self,
        population: Fireworks,
        sparks: Sparks,
        values: Floats,
        state: State,
        rng: np.random.Generator,
    ) -> Fireworks:
        improved = "explosion" in sparks.kind[values < population.values.min()]
        amplitude = operators.dynamic_amplitude(  # Line 11
            population.core_amplitude, improved, self.grow, self.shrink
        )
        fireworks = super().select(population, sparks, values, state, rng)  # Line 12
        return fireworks.replace(core_amplitude=amplitude)
