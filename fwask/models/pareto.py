"""Dominance among rows of losses, one for each objective."""

import numpy as np

from fwask._data import Bools, Floats


def undominated(losses: Floats) -> Bools:
    """Rows that tie are all kept."""
    import moocore

    return (
        np.asarray(moocore.is_nondominated(losses, keep_weakly=True))
        if len(losses)
        else np.zeros(0, bool)
    )


def in_extents(losses: Floats, front: Floats) -> Floats:
    """0 at the front's best of each objective, and 1 at its worst."""
    low, high = front.min(axis=0) / 2, front.max(axis=0) / 2
    scaled: Floats = (losses / 2 - low) / np.where(high > low, high - low, np.inf)
    return scaled


def corners_with(corners: Floats, point: Floats) -> Floats:
    """The corners of the region that nothing dominates, once it has lost what this point does.

    They are the local upper bounds of Klamroth, Lacour and Vanderpooten (2015). All that is below
    one of them in every objective is undominated.
    """
    if not (cut := (point < corners).all(axis=1)).any():
        return corners
    lowered = np.where(np.eye(len(point), dtype=bool)[:, None], point, corners[cut])
    new, kept = np.unique(lowered.reshape(-1, len(point)), axis=0), corners[~cut]
    within = (new[:, None] <= np.concatenate([new, kept])).all(axis=2).sum(axis=1)
    return np.concatenate([kept, new[within == 1]])
