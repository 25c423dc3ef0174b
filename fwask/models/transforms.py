"""Monotone transformations that make values easier to model.

Differences are taken between halves throughout, so that they cannot overflow.
"""

import numpy as np

from fwask._data import Floats

# Box-Cox powers, each with its shifts. The first is the identity; power 0 is the logarithm.
_BOX_COX = {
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
_POWERS, _SHIFTS = np.array([(power, shift) for power in _BOX_COX for shift in _BOX_COX[power]]).T
_KNEES = np.array([1e6, 1.0, 0.1])
_MAX_EXPONENT = 15.0  # It keeps the high powers of the result finite.
_OUTLIER = 1e12  # Values are clipped at this many times the median magnitude.


def excess_over_minimum(values: Floats) -> Floats:
    """Return each value's excess over the minimum, in units of the median excess."""
    return _over_median(values / 2 - values.min() / 2)


def box_cox_family(values: Floats) -> tuple[Floats, Floats]:
    """Apply 16 shifted power transformations (Box and Cox, 1964) to the excess over the minimum.

    Returns the transformed values, ``(n, 16)``, whose minimum is 0, and the logarithm of each
    transformation's Jacobian determinant, ``(16,)``.
    """
    logs = np.log(excess_over_minimum(values)[:, None] + _SHIFTS)
    warped = np.where(_POWERS, np.exp(_POWERS * logs) / np.where(_POWERS, _POWERS, 1), logs)
    return warped - warped.min(axis=0), (_POWERS - 1) * logs.sum(axis=0)


def arcsinh_family(values: Floats) -> tuple[Floats, Floats]:
    """Apply three transformations that compress both tails of a constraint and keep its sign.

    The first is nearly the identity, the second is logarithmic beyond the median magnitude, and
    the third beyond a tenth of it. The results are as for `box_cox_family`.
    """
    scaled = _over_median(values)[:, None] / _KNEES
    return _KNEES * np.arcsinh(scaled), -0.5 * np.log1p(scaled**2).sum(axis=0)


def standardize(values: Floats, knee: float) -> tuple[Floats, float]:
    """Standardize values, after compressing those more than ``knee`` median excesses high.

    Returns the targets, with mean 0 and variance 1, and the change in the original values that
    corresponds to a change of 1 in the targets near the minimum.
    """
    halves = values / 2 - values.min() / 2
    z = np.arcsinh(_over_median(halves) / knee)
    std = float(z.std()) or 1.0
    return (z - z.mean()) / std, min(2 * knee * std * _median_magnitude(halves), 1e308)


def expm1_at_rate(x: Floats, rates: Floats) -> Floats:
    """Return ``expm1(rates * x) / rates``, which is ``x`` at a rate of 0; the shapes broadcast."""
    exponents = np.minimum(rates * x, _MAX_EXPONENT)
    found: Floats = np.where(rates == 0, x, np.expm1(exponents) / (rates + (rates == 0)))
    return found


def log1p_at_rate(x: Floats, rates: Floats) -> Floats:
    """Return the inverse of `expm1_at_rate`."""
    logs = np.log1p(np.maximum(rates * x, 1e-16 - 1))
    found: Floats = np.where(rates == 0, x, logs / (rates + (rates == 0)))
    return found


def _over_median(values: Floats) -> Floats:
    median = _median_magnitude(values)
    limit = min(median * _OUTLIER, float(np.abs(values).max()))
    return np.clip(values, -limit, limit) / median


def _median_magnitude(values: Floats) -> float:
    """Return the median magnitude, or the largest if that is 0, or 1 if all the values are 0."""
    magnitudes = np.sort(np.abs(values))
    return float(magnitudes[len(magnitudes) // 2] or magnitudes[-1] or 1.0)
