"""Yang (2009), "Firefly Algorithms for Multimodal Optimization"."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fwask._checks import check_positive, check_range
from fwask._data import Data, Floats
from fwask.strategies.generational import Generational
from fwask.strategies.papers.swarm import move
from fwask.strategies.state import Sparks, State


class Fireflies(Data):
    """A population of fireflies, with the present size ``alpha`` of their random step."""

    x: Floats
    values: Floats
    alpha: float


@dataclass(frozen=True, kw_only=True)
class Firefly(Generational):
    """The Firefly Algorithm, which gathers on several optima at once; see `Result.optima`.

    In a generation each firefly moves toward every brighter one, the brightest last, and is
    then evaluated once. One that sees nothing brighter moves at random.

    Parameters
    ----------
    beta0, gamma, exponent
        Attraction at distance r is ``beta0 * exp(-gamma * r**exponent)`` (equation 7).
    rational
        Use ``beta0 / (1 + gamma * r**exponent)`` instead.
    length
        The unit of r (section 3.3), as a fraction of the diagonal of the box.
    alpha, decay
        The size of the random step (equation 9), and the factor on it after each generation.
    scales
        The unit of the random step as a fraction of the side: one number, or one for each
        parameter that is not fixed (section 3.4).
    steps
        The distribution of the random step.
    """

    size: int = 40
    beta0: float = 1.0
    gamma: float = 1.0
    exponent: float = 2.0
    rational: bool = False
    length: float = 0.25
    alpha: float = 0.2
    decay: float = 1.0
    scales: float | tuple[float, ...] = 0.25
    steps: Literal["uniform", "normal"] = "uniform"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("beta0", "gamma", "alpha"):
            check_range(name, getattr(self, name))
        check_range("exponent", self.exponent, 1)
        check_range("decay", self.decay, 0, 1)
        check_positive("length", self.length)
        if self.steps not in ("uniform", "normal"):
            raise ValueError(f"steps must be 'uniform' or 'normal', got {self.steps!r}")

    def begin(self, x: Floats, values: Floats) -> Fireflies:
        return Fireflies(x, values, self.alpha)

    def breed(self, population: Fireflies, state: State, rng: np.random.Generator) -> Sparks:
        box, values = state.box, population.values
        if np.shape(self.scales) not in ((), (box.dimension,)):
            raise ValueError(f"expected 1 or {box.dimension} scales, got {self.scales}")
        step = population.alpha * np.asarray(self.scales) * box.side
        unit = self.length * np.sqrt(box.dimension) * box.side
        x = population.x.copy()
        for j in np.argsort(values, kind="stable")[::-1]:
            dimmer = values > values[j]
            toward = population.x[j] - x[dimmer]
            r = np.linalg.norm(toward / unit, axis=1, keepdims=True)  # Equation 8
            x[dimmer] += self._attraction(r) * toward + step * self._draw(toward, rng)  # Equation 9
        brightest = values == values.min()
        x[brightest] += step * self._draw(x[brightest], rng)
        return Sparks.of(box.clip(x), "flight", np.arange(self.size))

    def select(
        self,
        population: Fireflies,
        sparks: Sparks,
        values: Floats,
        state: State,
        rng: np.random.Generator,
    ) -> Fireflies:
        x, held = move(population.x, population.values, sparks, values)
        return Fireflies(x, held, population.alpha * self.decay)

    def _attraction(self, r: Floats) -> Floats:
        absorbed = self.gamma * r**self.exponent
        return self.beta0 * (1 / (1 + absorbed) if self.rational else np.exp(-absorbed))

    def _draw(self, like: Floats, rng: np.random.Generator) -> Floats:
        if self.steps == "normal":
            return rng.standard_normal(like.shape)
        return rng.random(like.shape) - 0.5
