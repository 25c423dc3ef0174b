"""Algorithms that work in generations, made to take results in any order and number."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwask._checks import check_count, check_range
from fwask._data import Data, Floats
from fwask.strategies.base import Allowed, Strategy
from fwask.strategies.state import Sparks, State, violation


class Generation(Data):
    """A generational strategy's memory: its population, and the generation under way."""

    population: Any  # None until the first generation closes.
    size: int  # Results needed to close.
    unasked: Sparks
    arrived: Sparks
    values: Floats  # Of the sparks that arrived.


@dataclass(frozen=True, kw_only=True)
class Generational(Strategy):
    """A strategy given by three steps: `begin`, `breed` and `select`.

    A generation is drawn whole and handed out as asked. If more is asked, another is drawn from
    the same population. It closes once as many results are in as it had sparks, whichever
    generation they came from.

    The steps see one value for each point: an infeasible point gets a value above 1e240 that
    grows with its violation, and a failure gets infinity.

    Parameters
    ----------
    size
        Members of the population.
    start
        The range of each side, in fractions, from which the first members are drawn.
    """

    size: int = 5
    start: tuple[float, float] = (0.0, 1.0)

    def __post_init__(self) -> None:
        check_count("size", self.size)
        check_range("start[0]", self.start[0], 0, 1)
        check_range("start[1]", self.start[1], self.start[0], 1)

    @abstractmethod
    def begin(self, x: Floats, values: Floats) -> Any:
        """Return the first population, from ``size`` evaluated points sorted best first."""

    @abstractmethod
    def breed(self, population: Any, state: State, rng: np.random.Generator) -> Sparks:
        """Return one generation of sparks, drawn from the population."""

    @abstractmethod
    def select(
        self,
        population: Any,
        sparks: Sparks,
        values: Floats,
        state: State,
        rng: np.random.Generator,
    ) -> Any:
        """Return the next population, given the present one and a generation's results."""

    def propose(
        self, state: State, n: int | None, rng: np.random.Generator, allowed: Allowed | None
    ) -> tuple[Generation, Sparks]:
        generation = self._generation(state)
        unasked, size = generation.unasked, generation.size
        while len(unasked) < (n or 1):
            if generation.population is None:
                fractions = rng.uniform(*self.start, (self.size, state.box.dimension))
                drawn = Sparks.of(state.box.lower + fractions * state.box.side, "initial")
            else:
                drawn = self.breed(generation.population, state, rng)
            unasked, size = unasked + drawn, len(drawn)
        if n is None:
            return generation.replace(unasked=unasked[:0], size=size), unasked
        return generation.replace(unasked=unasked[n:], size=size), unasked[:n]

    def learn(
        self,
        state: State,
        sparks: Sparks,
        values: Floats,
        constraints: Floats,
        rng: np.random.Generator,
    ) -> Generation:
        if constraints.size:
            broken = violation(constraints)
            values = np.where(broken > 0, 1e270 * np.clip(broken, 1e-30, 1e30), values)
        generation = self._generation(state)
        sparks, values = generation.arrived + sparks, np.concatenate([generation.values, values])
        if len(sparks) < generation.size:
            return generation.replace(arrived=sparks, values=values)
        if generation.population is None:
            best = np.argsort(values, kind="stable")[: self.size]
            population = self.begin(sparks.x[best], values[best])
        else:
            population = self.select(generation.population, sparks, values, state, rng)
        nothing = sparks[:0]
        return Generation(population, generation.size, nothing, nothing, values[:0])

    def _generation(self, state: State) -> Generation:
        generation: Generation | None = state.memory
        return generation or Generation(
            None, self.size, state.pending[:0], state.pending[:0], np.empty(0)
        )
