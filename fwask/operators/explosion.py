"""Explosion sparks: a uniform displacement in some of the dimensions."""

import numpy as np

from fwask._data import Bools, Floats


def choose_half(n: int, d: int, rng: np.random.Generator) -> Bools:
    """Choose each dimension of each spark with probability 1/2 (2014, Algorithm 1, line 2)."""
    return rng.integers(0, 2, (n, d), dtype=np.bool_)


def choose_count(n: int, d: int, rng: np.random.Generator) -> Bools:
    """Choose ``round(d * U)`` dimensions of each spark at random (2010, equation 5)."""
    counts = np.rint(d * rng.random((n, 1)))
    chosen: Bools = rng.random((n, d)).argsort(axis=1) < counts
    return chosen


def explode(
    centres: Floats, reach: Floats, chosen: Bools, rng: np.random.Generator, *, shared: bool = False
) -> Floats:
    """Return one spark for each centre, moved by up to ``reach`` in its ``chosen`` dimensions.

    All three arrays are ``(n, d)``. Each dimension draws its own displacement (2014,
    Algorithm 1), or with ``shared`` all those of a spark draw one (2010, Algorithm 1).
    """
    draws = 2 * rng.random((len(centres), 1) if shared else centres.shape) - 1
    return centres + reach * draws * chosen
