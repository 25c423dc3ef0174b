"""The loop that the papers describe: whole generations, and every spark evaluated."""

from collections.abc import Callable
from typing import Any

from fwask.strategies import State, Strategy


def evolve(
    strategy: Strategy,
    function: Callable[[Any], Any],
    bounds: Any,
    budget: int,
    seed: int,
    target: float = -float("inf"),
) -> State:
    state = strategy.init(bounds, seed=seed, budget=budget)
    while state.evaluations < budget and state.best_value > target:
        state, sparks = strategy.ask(state)
        left = budget - state.evaluations
        state = strategy.tell(state, sparks.ids[:left], function(sparks.x[:left]))
    return state
