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


def update_upper_bounds(bounds: Floats, point: Floats) -> Floats:
    """Update the local upper bounds of the nondominated region, ``(k, m)``, for one more point.

    A point is nondominated exactly if it is below one of the bounds in every objective. The method
    is redundancy elimination, from Klamroth, Lacour and Vanderpooten (2015).
    """
    if not (cut := (point < bounds).all(axis=1)).any():
        return bounds
    lowered = np.where(np.eye(len(point), dtype=bool)[:, None], point, bounds[cut])
    new, kept = np.unique(lowered.reshape(-1, len(point)), axis=0), bounds[~cut]
    covering = (new[:, None] <= np.concatenate([new, kept])).all(axis=2).sum(axis=1)
    return np.concatenate([kept, new[covering == 1]])
