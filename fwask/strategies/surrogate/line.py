"""Where to look next for the least of a rugged function of one number, from 0 to 1.

This is the known hybrid of parabolic steps with STEP, "select the easiest point": probe a dip that
promises a new best, or else the gap in which one could most easily hide.
"""

import numpy as np

from fwask._data import Floats
from fwask.models.transforms import excess_over_minimum

_SMALLEST_GAIN = 3e-4  # In typical heights. A firework does the polishing.
_OPTIMISM = 4  # A dip is probed if this many times its predicted gain would make it the best.
_MARGIN = 0.003  # By how much STEP seeks to beat the best, in typical heights.


def next_place(places: Floats, values: Floats, awaited: Floats) -> float:
    """Given values at distinct ``places`` in order, and places whose values are ``awaited``."""
    every = np.union1d(places, awaited)
    if every[0] > 0 or every[-1] < 1:
        return float(every[0] == 0)
    y = excess_over_minimum(values)
    if (vertex := _vertex(places, y, awaited)) is not None:
        return vertex
    # STEP halves the gap in which the flattest parabola would reach below the best.
    roots = np.sqrt(np.interp(every, places, y) + _MARGIN)
    gap = (np.diff(every) / (roots[1:] + roots[:-1])).argmax()
    return float(every[gap : gap + 2].mean())


def count_dips(values: Floats) -> int:
    """The number of local minima, those at the ends included."""
    falls = np.concatenate([[True], values[1:] < values[:-1], [False]])
    return int((falls[:-1] & ~falls[1:]).sum())


def _vertex(places: Floats, y: Floats, awaited: Floats) -> float | None:
    """Of the most promising parabola through three results round a dip."""
    gaps = np.maximum(np.diff(places), 1e-30)
    slopes, free = np.diff(y) / gaps, np.diff(np.searchsorted(np.sort(awaited), places)) == 0
    left = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0) & free[:-1] & free[1:])
    bends = (slopes[left + 1] - slopes[left]) / (gaps[left] + gaps[left + 1])
    steps = -(slopes[left] / bends + gaps[left]) / 2
    gains = bends * steps**2
    hopes = np.where(gains > _SMALLEST_GAIN, y[left + 1] - _OPTIMISM * gains, np.inf)
    if hopes.min(initial=np.inf) >= -_SMALLEST_GAIN:
        return None
    return float((places[left + 1] + steps)[hopes.argmin()])
