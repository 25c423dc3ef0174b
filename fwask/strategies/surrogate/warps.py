"""Monotone changes of scale, among which the model finds the one that fits best."""

import numpy as np

from fwask._data import Floats

# Box-Cox powers and offsets. The first is the identity; power 0 is the logarithm.
_POWERS, _OFFSETS = np.array(
    [(1, 1), (0.5, 0.1), (0.5, 0.003), (0, 1), (0, 0.1), (0, 0.01), (2, 0.1), (2, 1)]
).T


def warp(values: Floats) -> tuple[Floats, Floats]:
    """The values under each warping, ``(n, k)``, and the log of each Jacobian, ``(k,)``."""
    gaps = values / 2 - values.min() / 2
    typical = np.median(gaps) or gaps.max() or 1.0
    shifted = np.minimum(gaps, min(typical, 1e290) * 1e12)[:, None] / typical + _OFFSETS
    logs = np.log(shifted)
    warped = np.where(_POWERS > 0, shifted**_POWERS / np.maximum(_POWERS, 1e-9), logs)
    return warped - warped.min(axis=0), (_POWERS - 1) * logs.sum(axis=0)
