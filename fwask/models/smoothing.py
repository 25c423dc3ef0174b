"""The best of some noisy results, judged with the help of their neighbours."""

import numpy as np

from fwask._data import Bools, Floats
from fwask.models.blas import one_thread
from fwask.models.kernel import FIRST_WEIGHTS, Points
from fwask.models.local import fit

_MOST_POINTS = 300


def smooth(x: Floats, values: Floats, categorical: Bools) -> tuple[int, float, float]:
    """The row with the least cautious estimate, that estimate, and its standard error."""
    if len(values) < 5:
        row = int(values.argmin())
        return row, float(values[row]), float("nan")
    # A place is good if its neighbourhood is, whatever one lucky sample says.
    hopeful = np.argsort(values, kind="stable")[:100]
    few = min(len(values) // 4 + 1, 15)
    anchor = min(hopeful, key=lambda row: np.median(values[_nearest(x, row, categorical, few)]))
    rows = _nearest(x, anchor, categorical, min(max(len(values) // 2, 30), _MOST_POINTS))
    offsets = (x[rows] - x[anchor])[:, ~categorical]
    spread = np.sqrt((offsets**2).mean(axis=0) * offsets.shape[1]) + 1e-100
    points = Points(offsets / spread, x[rows][:, categorical])
    level = np.median(values[rows] / 2)
    scale = np.abs(values[rows] / 2 - level).max() or 1e-300
    targets, axes = (values[rows, None] / 2 - level) / scale, np.eye(offsets.shape[1])
    weights = np.maximum(FIRST_WEIGHTS, 0.1)
    with one_thread():
        model = fit(points, axes, targets, np.zeros(1), weights, steps=20, noisy=True)
        mean, deviation = model.predict(points)
    best = (mean + deviation).argmin()
    # The best of many estimates is a little lucky too: doubt it by what its own sample added.
    alone = targets[best, 0] - model.alpha[best] / np.square(model.whitener[:, best]).sum()
    stderr = np.hypot(deviation[best], mean[best] - alone)
    return int(rows[best]), float(2 * (level + scale * mean[best])), float(2 * scale * stderr)


def _nearest(x: Floats, row: int, categorical: Bools, count: int) -> np.ndarray:
    gaps = np.where(categorical, x != x[row], x - x[row])
    return np.argsort(np.einsum("ij,ij->i", gaps, gaps), kind="stable")[:count]
