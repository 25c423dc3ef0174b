"""The best of some noisy results, judged by a regression on their neighbours."""

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.linalg import single_blas_thread
from fwask.models.local_gp import INITIAL_WEIGHTS, Points, fit_local_gp

_MAX_POINTS = 300


def smoothed_best(x: Floats, values: Floats, categorical: Bools) -> tuple[int, float, float]:
    """Find the result with the least upper confidence bound, by a local Gaussian process.

    Parameters
    ----------
    x : (n, d)
        The points, in the unit cube.
    values : (n,)
    categorical : (d,)

    Returns
    -------
    The row, its estimated value, and that estimate's standard error, which is NaN if ``n < 5``.
    """
    if len(values) < 5:
        row = int(values.argmin())
        return row, float(values[row]), float("nan")
    # The model is centred where the neighbours' median is least, whatever one lucky sample says.
    candidates = np.argsort(values, kind="stable")[:100]
    few = min(len(values) // 4 + 1, 15)
    centre = min(candidates, key=lambda row: np.median(values[_nearest(x, row, categorical, few)]))
    rows = _nearest(x, centre, categorical, min(max(len(values) // 2, 30), _MAX_POINTS))
    offsets = (x[rows] - x[centre])[:, ~categorical]
    spread = np.sqrt((offsets**2).mean(axis=0) * offsets.shape[1]) + 1e-100
    points = Points(offsets / spread, x[rows][:, categorical])
    median = np.median(values[rows] / 2)  # Halved, so that the differences cannot overflow.
    scale = np.abs(values[rows] / 2 - median).max() or 1e-300
    targets, axes = (values[rows, None] / 2 - median) / scale, np.eye(offsets.shape[1])
    weights = np.maximum(INITIAL_WEIGHTS, 0.1)
    with single_blas_thread():
        model = fit_local_gp(points, axes, targets, np.zeros(1), weights, steps=20, noisy=True)
        mean, std = model.predict(points)
    best = (mean + std).argmin()
    # The best of many estimates is biased low, so its error includes its own sample's influence.
    precision = np.square(model.inverse_factor[:, best]).sum()
    left_out = targets[best, 0] - model.alpha[best] / precision
    stderr = np.hypot(std[best], mean[best] - left_out)
    return int(rows[best]), float(2 * (median + scale * mean[best])), float(2 * scale * stderr)


def _nearest(x: Floats, row: int, categorical: Bools, count: int) -> Ints:
    gaps = np.where(categorical, x != x[row], x - x[row])
    return np.argsort(np.einsum("ij,ij->i", gaps, gaps), kind="stable")[:count]
