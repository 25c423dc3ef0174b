"""McCaffrey (2014), "Fireworks Algorithm Optimization", MSDN Magazine 29(12)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwask import operators
from fwask._data import Bools, Floats
from fwask.operators.selection import Selection
from fwask.strategies.papers.efwa import EFWA
from fwask.strategies.papers.fireworks import Fireworks
from fwask.strategies.state import Sparks, State


@dataclass(frozen=True, kw_only=True)
class FAO(EFWA):
    """McCaffrey's simplified EFWA. Settings are as for `EFWA`; he uses ``sparks = 10 * size``.

    The article's displacement ``amp * 2 * rnd - 1`` is read as ``amp * (2 * rnd - 1)``. It does
    not print its floor or its Gaussian sparks, so those are EFWA's.
    """

    amplitude: float = 2.0
    dimensions: Callable[[int, int, np.random.Generator], Bools] = operators.choose_count
    selection: Selection = operators.select_best_worst

    def select(
        self,
        population: Fireworks,
        sparks: Sparks,
        values: Floats,
        state: State,
        rng: np.random.Generator,
    ) -> Fireworks:
        return self._keep(sparks.x, values, state, rng)  # The old fireworks are no candidates.
