"""Ways to bring a spark back into the box. All take ``(x, lower, upper, rng)``."""

from collections.abc import Callable

import numpy as np

from fwask._data import Floats

Mapping = Callable[[Floats, Floats, Floats, np.random.Generator], Floats]


def map_modulo(x: Floats, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Map each stray coordinate to ``lower + |x| mod side`` (2010, Algorithm 1).

    In a symmetric box this favours the origin.
    """
    return np.where((x < lower) | (x > upper), lower + np.abs(x) % (upper - lower), x)


def map_uniform(x: Floats, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Draw each stray coordinate anew (2014, section II-C)."""
    stray = np.flatnonzero((x < lower) | (x > upper))
    if len(stray):
        x, columns = x.copy(), stray % x.shape[1]
        x.flat[stray] = lower[columns] + rng.random(len(stray)) * (upper - lower)[columns]
    return x


def map_clip(x: Floats, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Put each stray coordinate on the bound it crossed."""
    return np.clip(x, lower, upper)
