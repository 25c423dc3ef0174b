"""Scales for the limits, so that one in pascals and one in metres weigh alike."""

from collections.abc import Sequence

import numpy as np

from fwask._data import Floats, Ints


class ConstraintScaling:
    """The scale of each limit: the constant that it compares with, or its first nonzero excess.

    Among results that came in between two asks, the lowest id counts as the first. So a scale never
    changes once the search has seen it, and does not depend on the order of a batch.
    """

    def __init__(self, constants: Sequence[float]) -> None:
        self.scales = np.array([scale or 1.0 for scale in constants])
        self._set_by = {i: (np.inf, 0) for i, scale in enumerate(constants) if not scale}

    def note(self, excesses: Floats, trials_so_far: int, row: int) -> bool:
        """Let a result's excesses set the scales still open to it; return whether any changed."""
        turn = trials_so_far, row
        new = [i for i, held in self._set_by.items() if excesses[i] and turn < held]
        if new:
            self._set_by.update(dict.fromkeys(new, turn))
            self.scales[new] = np.abs(excesses[new])
        return bool(new)

    def note_all(self, excesses: Floats, trials_so_far: int, rows: Ints) -> None:
        """Do as `note` for many results, ``(n, m)``, in the order of their ``rows``."""
        for first in np.unique((excesses != 0).argmax(axis=0)).tolist() if excesses.size else ():
            self.note(excesses[first], trials_so_far, int(rows[first]))

    def forget(self, row: int) -> bool:
        """Unset the scales that a result had set, and return whether there were any.

        If so, the caller must `note_all` the other results again.
        """
        unset = [i for i, (turn, setter) in self._set_by.items() if setter == row and turn < np.inf]
        self._set_by.update(dict.fromkeys(unset, (np.inf, 0)))
        return bool(unset)

    def violations(self, excesses: Floats) -> Floats:
        """Return the sums, along the last axis, of the positive scaled excesses."""
        if not len(self.scales):
            return np.zeros(excesses.shape[:-1])
        # One by one, so that a result's sum does not depend on how many are summed with it.
        return np.maximum(self.scaled(excesses), 0).cumsum(axis=-1)[..., -1]

    def scaled(self, excesses: Floats) -> Floats:
        """Divide excesses by their scales. A positive one stays positive and finite."""
        with np.errstate(over="ignore", under="ignore"):
            shares = np.clip(excesses / self.scales, -1e300, 1e300)
        scaled: Floats = np.where(excesses > 0, np.maximum(shares, 1e-300), shares)
        return scaled
