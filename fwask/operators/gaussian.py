"""Gaussian sparks: one normal draw for each spark, applied to its chosen dimensions."""

import numpy as np

from fwask._data import Bools, Floats


def gaussian_scale(centres: Floats, chosen: Bools, rng: np.random.Generator) -> Floats:
    """Multiply by a draw from N(1, 1) (2010, Algorithm 2). This pulls toward the origin."""
    return np.where(chosen, centres * rng.normal(1, 1, (len(centres), 1)), centres)


def gaussian_toward(
    centres: Floats, best: Floats, chosen: Bools, rng: np.random.Generator
) -> Floats:
    """Move along the line to ``best`` by a draw from N(0, 1) (2014, Algorithm 2)."""
    return centres + (best - centres) * rng.normal(0, 1, (len(centres), 1)) * chosen
