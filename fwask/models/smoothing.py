"""Averaging noisy results: at one point, or by a regression on their neighbours."""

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


def mean_and_error(samples: Floats, stds: Floats) -> tuple[Floats, Floats]:
    """Return the mean of samples, ``(n, ...)``, and its standard error; NaN if that is unknown.

    If each sample has a stated standard error, ``stds``, the mean is weighted by those. They are
    scaled up where the samples scatter over twice as much as they explain.
    """
    scale, count = np.abs(samples).max(axis=0) + 1e-300, len(samples)
    is_stated = bool(np.all(stds > 0) and np.all(stds < np.inf))
    weights = (stds.min() / stds) ** 2 if is_stated else np.ones(count)
    weights, scaled = weights / weights.sum(), samples / scale  # Scaled against overflow.
    mean = scaled[0] + np.tensordot(weights, scaled - scaled[0], 1)
    squares = np.tensordot(weights, np.abs(scaled - mean) ** 2, 1)
    error = scale * np.sqrt(squares / (count - 1)) if count > 1 else scale * np.nan
    if is_stated or (stds == 0).all():
        stated = float(np.linalg.norm(weights * stds))
        error = np.where(error > 2 * stated, error, stated)
    return np.where((samples == samples[0]).all(axis=0), samples[0], scale * mean), error
