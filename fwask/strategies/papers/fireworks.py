"""The settings and steps that the published fireworks algorithms have in common."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwask import operators
from fwask._checks import check_count, check_positive, check_range
from fwask._data import Bools, Data, Floats
from fwask.operators.mapping import Mapping
from fwask.operators.selection import Selection
from fwask.strategies.generational import Generational
from fwask.strategies.state import Sparks, State


class Fireworks(Data):
    """A population of fireworks: their positions, ``(n, d)``, and values, ``(n,)``."""

    x: Floats
    values: Floats
    core_amplitude: float = 1.0  # dynFWA's alone.


@dataclass(frozen=True, kw_only=True)
class FireworksAlgorithm(Generational):
    """The base of the fireworks algorithms, with EFWA's operators as the defaults.

    Each algorithm swaps in its own. See `EFWA` for the settings.
    """

    sparks: int = 50
    least_share: float = 0.04
    most_share: float = 0.8
    amplitude: float = 0.2
    gaussian_sparks: int = 5
    dimensions: Callable[[int, int, np.random.Generator], Bools] = operators.choose_half
    mapping: Mapping = operators.map_uniform
    selection: Selection = operators.select_elite_random

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("sparks", self.sparks)
        check_count("gaussian_sparks", self.gaussian_sparks, 0)
        check_range("least_share", self.least_share, 0, 1)
        check_range("most_share", self.most_share, self.least_share, 1)
        check_positive("amplitude", self.amplitude)

    def begin(self, x: Floats, values: Floats) -> Fireworks:
        return Fireworks(x, values)

    def select(
        self,
        population: Fireworks,
        sparks: Sparks,
        values: Floats,
        state: State,
        rng: np.random.Generator,
    ) -> Fireworks:
        x, values = (
            np.concatenate([population.x, sparks.x]),
            np.concatenate([population.values, values]),
        )
        return self._keep(x, values, state, rng)

    def _keep(self, x: Floats, values: Floats, state: State, rng: np.random.Generator) -> Fireworks:
        kept = self.selection((x - state.box.lower) / state.box.side, values, self.size, rng)
        return Fireworks(x[kept], values[kept])

    def _explosion(
        self,
        fireworks: Fireworks,
        amplitudes: Floats,
        state: State,
        rng: np.random.Generator,
        shared: bool = False,
    ) -> Sparks:
        counts = operators.spark_counts(
            fireworks.values, self.sparks, self.least_share, self.most_share
        )
        source = np.arange(self.size).repeat(counts)
        reach = (amplitudes[:, None] * state.box.side).repeat(counts, axis=0)
        chosen = self.dimensions(len(source), state.box.dimension, rng)
        x = operators.explode(fireworks.x.repeat(counts, axis=0), reach, chosen, rng, shared=shared)
        return Sparks.of(x, "explosion", source)

    def _add_gaussian(
        self, sparks: Sparks, fireworks: Fireworks, rng: np.random.Generator
    ) -> Sparks:
        if not self.gaussian_sparks:
            return sparks
        source = rng.integers(self.size, size=self.gaussian_sparks)
        chosen = self.dimensions(len(source), fireworks.x.shape[1], rng)
        x = self._mutate(fireworks.x[source], fireworks.x[fireworks.values.argmin()], chosen, rng)
        return sparks + Sparks.of(x, "gaussian", source)

    def _mutate(self, x: Floats, best: Floats, chosen: Bools, rng: np.random.Generator) -> Floats:
        return operators.gaussian_toward(x, best, chosen, rng)

    def _map(self, sparks: Sparks, state: State, rng: np.random.Generator) -> Sparks:
        return sparks.replace(x=self.mapping(sparks.x, state.box.lower, state.box.upper, rng))
