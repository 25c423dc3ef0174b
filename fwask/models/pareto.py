"""Pareto dominance among rows of losses, ``(n, m)``, with one column for each objective."""

import numpy as np

from fwask._data import Bools, Floats


def nondominated(losses: Floats) -> Bools:
    """Return which rows no other row dominates. Rows that tie are all kept."""
    import moocore

    if not len(losses):
        return np.zeros(0, bool)
    return np.asarray(moocore.is_nondominated(losses, keep_weakly=True))


def normalize(losses: Floats, front: Floats) -> Floats:
    """Scale losses so that the front's ideal point is 0 and its nadir point is 1."""
    low, high = front.min(axis=0) / 2, front.max(axis=0) / 2  # Halved, so that none overflows.
    scaled: Floats = (losses / 2 - low) / np.where(high > low, high - low, np.inf)
    return scaled


def sparsity(front: Floats) -> Floats:
    """Return each point's normalized distance to its m-th nearest neighbour on the front.

    This is the density estimate of SPEA2 (Zitzler, Laumanns and Thiele, 2001). The best point of
    each objective gets infinity.
    """
    from scipy.spatial import KDTree

    scaled, count = normalize(front, front), min(front.shape[1] + 1, len(front))
    distances: Floats = KDTree(scaled).query(scaled, [count])[0][:, 0]
    distances[front.argmin(axis=0)] = np.inf
    return distances


def nadir(front: Floats, max_trade_off: float) -> Floats:
    """Estimate the worst value of each objective on the true front, from an approximate front.

    A point that is far worse in some objectives for a tiny gain in another is hard to dominate, and
    would stretch the estimate. Such points are left out by the alpha-dominance of Ikeda, Kita and
    Kobayashi (2001), which bounds the trade-offs between the normalized objectives.
    """
    scaled = normalize(front, front)
    worst: Floats = front[nondominated(scaled + scaled.sum(1)[:, None] / max_trade_off)].max(axis=0)
    return worst


def remove_dominated(boxes: Floats, point: Floats) -> Floats:
    """Cut what a point dominates out of disjoint boxes, ``(k, 2, m)``: lower and upper corners.

    Each box that the point cuts becomes up to ``m``. Piece j is where objective j is the first in
    which the point is not as good. There are fewest if points come in order of the first objective.
    """
    if not (cut := (point < boxes[:, 1]).all(axis=1)).any():
        return boxes
    m, (low, high) = len(point), boxes[cut].transpose(1, 0, 2)[:, :, None]
    lows = np.where(np.tri(m, k=-1, dtype=bool), np.maximum(low, point), low)
    pieces = np.stack([lows, np.where(np.eye(m, dtype=bool), point, high)], axis=2).reshape(
        -1, 2, m
    )
    return np.concatenate([boxes[~cut], pieces[(pieces[:, 0] < pieces[:, 1]).all(axis=1)]])
