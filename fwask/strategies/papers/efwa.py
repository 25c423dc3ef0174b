"""The Enhanced Fireworks Algorithm, as restated in Zheng et al. (2014), section II."""

from dataclasses import dataclass

import numpy as np

from fwask import operators
from fwask._checks import check_range
from fwask.strategies.papers.fireworks import Fireworks, FireworksAlgorithm
from fwask.strategies.state import Sparks, State


@dataclass(frozen=True, kw_only=True)
class EFWA(FireworksAlgorithm):
    """The Enhanced Fireworks Algorithm. ``EFWA(gaussian_sparks=0)`` is EFWA-NG.

    Parameters
    ----------
    size, sparks, gaussian_sparks
        Fireworks (N), explosion sparks (M_e) and Gaussian sparks (M_g) in a generation.
    least_share, most_share
        Bounds on one firework's share of the sparks (a and b).
    amplitude
        The largest amplitude, as a fraction of each side.
    floor
        The least amplitude at the start and at the end of the budget. Without a budget, that of
        the paper is assumed: 10,000 evaluations a dimension.
    dimensions, mapping, selection
        Operators, from `fwask.operators` or your own.
    """

    floor: tuple[float, float] = (0.02, 0.001)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("floor[1]", self.floor[1])
        check_range("floor[0]", self.floor[0], self.floor[1])

    def breed(self, population: Fireworks, state: State, rng: np.random.Generator) -> Sparks:
        budget = state.budget or 10_000 * state.box.dimension
        floor = operators.amplitude_floor(state.evaluations, budget, *self.floor)  # Equation 4
        amplitudes = operators.amplitudes(population.values, self.amplitude)  # Equation 2
        amplitudes = np.maximum(amplitudes, floor)  # Equation 3
        sparks = self._explosion(population, amplitudes, state, rng)  # Algorithm 1
        sparks = self._add_gaussian(sparks, population, rng)  # Algorithm 2
        return self._map(sparks, state, rng)
