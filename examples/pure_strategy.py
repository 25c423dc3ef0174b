"""A strategy as pure functions: run it, save its state, and carry on from the saved copy."""

import fwask
from fwask.functions import ackley
from fwask.strategies import State

function = ackley.shifted(7.0)
strategy = fwask.DynFWA()


def advance(state, generations):
    for _ in range(generations):
        state, sparks = strategy.ask(state)
        state = strategy.tell(state, sparks.ids, function(sparks.x))
    return state


halfway = advance(strategy.init(function.bounds(5), seed=0), 150)
saved = halfway.to_json()
end = advance(halfway, 150)

print(f"best {end.best_value:.1e} at {end.best_x.round(3)} after {end.evaluations} evaluations")
print("the saved state gives the same run:", advance(State.from_json(saved), 150) == end)
