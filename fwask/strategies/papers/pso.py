"""Particle swarm optimization, as in Yang (2009), section 2."""

from dataclasses import dataclass

import numpy as np

from fwask._checks import check_positive, check_range
from fwask._data import Data, Floats
from fwask.strategies.generational import Generational
from fwask.strategies.papers.swarm import move
from fwask.strategies.state import Sparks, State


class Particles(Data):
    """A swarm: each particle's position, value and velocity, and its personal best."""

    x: Floats
    values: Floats
    velocity: Floats
    best_x: Floats
    best_values: Floats


@dataclass(frozen=True, kw_only=True)
class PSO(Generational):
    """Global-best PSO, the papers' baseline. A particle that meets a bound stops at it.

    Parameters
    ----------
    inertia
        The share of its velocity that a particle keeps (theta).
    social, cognitive
        The pull toward the swarm's best (alpha) and toward its own (beta).
    max_velocity
        The cap on each component, as a fraction of the side.
    """

    size: int = 40
    inertia: float = 0.5
    social: float = 2.0
    cognitive: float = 2.0
    max_velocity: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("inertia", self.inertia, 0, 1)
        check_range("social", self.social)
        check_range("cognitive", self.cognitive)
        check_positive("max_velocity", self.max_velocity)

    def begin(self, x: Floats, values: Floats) -> Particles:
        return Particles(x, values, np.zeros_like(x), x, values)

    def breed(self, population: Particles, state: State, rng: np.random.Generator) -> Sparks:
        x, own_best = population.x, population.best_x
        swarm_best = own_best[population.best_values.argmin()]
        velocity = (  # Equation 1
            self.inertia * population.velocity
            + self.social * rng.random(x.shape) * (swarm_best - x)
            + self.cognitive * rng.random(x.shape) * (own_best - x)
        )
        cap = self.max_velocity * state.box.side
        moved = x + np.clip(velocity, -cap, cap)  # Equation 2
        return Sparks.of(state.box.clip(moved), "flight", np.arange(self.size))

    def select(
        self,
        population: Particles,
        sparks: Sparks,
        values: Floats,
        state: State,
        rng: np.random.Generator,
    ) -> Particles:
        x, held = move(population.x, population.values, sparks, values)
        better = held < population.best_values
        best_x = np.where(better[:, None], x, population.best_x)
        return Particles(
            x, held, x - population.x, best_x, np.minimum(held, population.best_values)
        )
