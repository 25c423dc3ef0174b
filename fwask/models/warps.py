"""Monotone changes of scale, among which a model finds the one that fits best.

Each function returns the values under every warping, ``(n, k)``, and each log Jacobian, ``(k,)``.
"""

import numpy as np

from fwask._data import Floats

# Box-Cox powers, each with its offsets. The first is the identity; power 0 is the logarithm.
_SHIFTS = {
    1: (1,),
    3: (1,),
    2: (0.01, 0.1, 1),
    1.3: (0.01,),
    0.75: (0.01,),
    0.5: (0.003, 0.1, 1),
    0.25: (0.01,),
    0: (0.01, 0.1, 1, 5),
    -1: (1,),
}
_POWERS, _OFFSETS = np.array([(power, shift) for power in _SHIFTS for shift in _SHIFTS[power]]).T
_KNEES = np.array([1e6, 1.0, 0.1])
_WIDEST = 1e12  # Outliers are cut off at this many typical values.


def heights(values: Floats) -> Floats:
    """Above the least value, in units of the median height."""
    return _in_typical_units(values / 2 - values.min() / 2)


def warp_values(values: Floats) -> tuple[Floats, Floats]:
    """Powers and logarithms of the height above the least value, which stays at 0."""
    logs = np.log(heights(values)[:, None] + _OFFSETS)
    warped = np.where(_POWERS, np.exp(_POWERS * logs) / np.where(_POWERS, _POWERS, 1), logs)
    return warped - warped.min(axis=0), (_POWERS - 1) * logs.sum(axis=0)


def tamed(values: Floats, knee: float) -> tuple[Floats, float]:
    """Standardized, and logarithmic above ``knee`` median heights. The good end keeps its scale.

    The second result is what 1 stands for at that end.
    """
    halves = values / 2 - values.min() / 2
    z = np.arcsinh(_in_typical_units(halves) / knee)
    spread = float(z.std()) or 1.0
    return (z - z.mean()) / spread, min(2 * knee * spread * _typical(halves), 1e308)


def warp_constraint(values: Floats) -> tuple[Floats, Floats]:
    """Squeezings of both tails, which leave the boundary at 0."""
    scaled = _in_typical_units(values)[:, None] / _KNEES
    return _KNEES * np.arcsinh(scaled), -0.5 * np.log1p(scaled**2).sum(axis=0)


def _in_typical_units(values: Floats) -> Floats:
    typical = _typical(values)
    limit = min(typical * _WIDEST, float(np.abs(values).max()))
    return np.clip(values, -limit, limit) / typical


def _typical(values: Floats) -> float:
    sizes = np.sort(np.abs(values))
    return float(sizes[len(sizes) // 2] or sizes[-1] or 1.0)
