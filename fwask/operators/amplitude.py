"""How many sparks each firework gets, and how far they fly."""

import math

import numpy as np

from fwask._data import Floats, Ints

_EPSILON = float(np.finfo(float).eps)
_SMALLEST_AMPLITUDE = 1e-200  # Keeps the arithmetic clear of denormal numbers, which are slow.


def spark_counts(values: Floats, total: int, least: float, most: float) -> Ints:
    """Return each firework's number of sparks: more for the better (2010, equations 2 and 3).

    ``least`` and ``most`` are the paper's a and b. Every firework gets at least one.

    >>> spark_counts(np.array([1.0, 2.0, 4.0]), 50, 0.04, 0.8)
    array([30, 20,  2])
    """
    values = finite(values)
    share = np.minimum(np.maximum(_share(values.max() - values), least), most)
    counts: Ints = np.maximum(total * share + 0.5, 1).astype(np.int64)
    return counts


def amplitudes(values: Floats, largest: float) -> Floats:
    """Return each firework's amplitude: smaller for the better ones (2010, equation 4)."""
    values = finite(values)
    return largest * _share(values - values.min())


def amplitude_floor(evaluations: int, budget: int, first: float, last: float) -> float:
    """Return EFWA's least amplitude, falling from ``first`` to ``last`` (2014, equation 4)."""
    t = min(evaluations, budget)
    return first - (first - last) / budget * math.sqrt((2 * budget - t) * t)


def dynamic_amplitude(amplitude: float, improved: bool, grow: float, shrink: float) -> float:
    """Return the core firework's next amplitude (2014, Algorithm 3), at most the box's side."""
    return min(1.0, max(_SMALLEST_AMPLITUDE, amplitude * (grow if improved else shrink)))


def finite(values: Floats) -> Floats:
    """Return values that are safe to subtract and sum: a failure counts as the worst success."""
    if np.abs(values).max() <= 1e300:
        return values
    known = values[np.isfinite(values)]
    return np.clip(np.minimum(values, known.max() if len(known) else 0.0), -1e300, 1e300)


def _share(gaps: Floats) -> Floats:
    return (gaps + _EPSILON) / float(gaps.sum() + _EPSILON)
