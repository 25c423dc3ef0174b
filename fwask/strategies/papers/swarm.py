"""What Firefly and PSO share: each member moves to the spark it made."""

import numpy as np

from fwask._data import Floats
from fwask.strategies.state import Sparks


def move(x: Floats, held: Floats, sparks: Sparks, values: Floats) -> tuple[Floats, Floats]:
    """Return the new positions and values of the members at ``x``, whose values were ``held``.

    A member with several results takes the best. A spark from elsewhere replaces the worst
    member, if it is better.
    """
    x, held = x.copy(), held.copy()
    order = np.argsort(values, kind="stable")
    members, first = np.unique(sparks.source[order], return_index=True)
    members, rows = members[members >= 0], order[first[members >= 0]]
    x[members], held[members] = sparks.x[rows], values[rows]
    for row in order[sparks.source[order] < 0][: len(x)]:
        worst = held.argmax()
        if values[row] < held[worst]:
            x[worst], held[worst] = sparks.x[row], values[row]
    return x, held
