"""Ways to pick the next fireworks. All take ``(x, values, n, rng)`` and return ``n`` row numbers.

Strategies pass ``x`` in fractions of the box, so distances do not depend on units.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fwask._data import Floats, Ints
from fwask.operators.amplitude import finite

Selection = Callable[[Floats, Floats, int, np.random.Generator], Ints]


def select_elite_random(x: Floats, values: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Select the best point, then others at random (2014, section II-E)."""
    return _fill([int(values.argmin())], len(values), n, rng)


def select_best_worst(x: Floats, values: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Select the best point, the worst, then others at random (McCaffrey, 2014)."""
    order = np.argsort(values, kind="stable")
    return _fill([int(order[0]), int(order[-1])][: min(n, len(values))], len(values), n, rng)


def select_by_distance(
    x: Floats, values: Floats, n: int, rng: np.random.Generator, metric: Any = "euclidean"
) -> Ints:
    """Select the best point, then others by their distance from the rest (2010, eqs. 6 and 7).

    The chance of each is proportional to the sum of its distances.

    ``metric`` is any that ``scipy.spatial.distance.cdist`` takes, or ``"fitness"`` for the
    difference of values.
    """
    from scipy.spatial.distance import cdist

    if metric == "fitness":
        x, metric = finite(values)[:, None], "cityblock"
    spread = np.nan_to_num(cdist(x, x, metric)).sum(axis=1)
    chances = spread / spread.sum() if spread.sum() > 0 else None
    return np.append(values.argmin(), rng.choice(len(x), n - 1, p=chances))


def _fill(kept: list[int], count: int, n: int, rng: np.random.Generator) -> Ints:
    others = [row for row in rng.permutation(count)[:n].tolist() if row not in kept]
    return np.resize(kept + others, n)
