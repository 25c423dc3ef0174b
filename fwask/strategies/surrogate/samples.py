"""The results on which a trust-region search can draw: the successes whose parts are known."""

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.strategies.surrogate.coordinates import LocalCoordinates
from fwask.strategies.surrogate.observations import Observations
from fwask.strategies.surrogate.parts import PartTable

OUTLIER_SLOPE = 30.0  # A result that is so many times steeper than most is left out of a model.

_MAX_POINTS, _MAX_CHECKED_COLUMNS, _MAX_COMPARED = (
    600,
    100,
    400,
)  # Limits on the cost of a proposal.


class Samples:
    """Observations beside their parts: row i of ``observed`` is row i of ``parts``.

    If the store has no parts, each value is its own only part.
    """

    def __init__(self, observations: Observations) -> None:
        if (parts := observations.parts) is None:
            good = observations[observations.succeeded]
            parts = PartTable.plain(good.serials, good.values, good.constraints)
        self.parts, self.observed = parts, observations.with_serials(parts.serials)

    def at(self, *points: Floats) -> Bools:
        """Return which rows are at one of these points."""
        rows: Bools = (self.observed.x[:, None] == points).all(axis=2).any(axis=1)
        return rows

    def nearest(
        self, frame: LocalCoordinates, count: int, keep_outliers: bool
    ) -> tuple[Ints, Floats]:
        """Return the rows nearest to the centre that have its categories, and their offsets."""
        x, d = self.observed.x, len(frame.low)
        rows = np.flatnonzero((x == frame.centre)[:, ~frame.cube.ordered].all(axis=1))
        offsets = frame.offsets(x[rows])
        distances = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances, kind="stable")[: min(count, max(_MAX_POINTS, d + 20))]
        if not keep_outliers:
            order = order[_inliers(self.parts, rows[order], distances[order], d)]
        return rows[order], offsets[order]

    def has_ties(self) -> bool:
        """Return whether two of the latest results, at different points, agree in every part."""
        latest = np.arange(len(self.parts))[-_MAX_COMPARED:]
        latest = latest[np.argsort(self.parts.objective[latest], kind="stable")]
        tied = np.flatnonzero(np.diff(self.parts.objective[latest]) == 0)
        first, second = latest[tied], latest[tied + 1]
        same = (self.observed.x[first] != self.observed.x[second]).any(axis=1)
        for block in self.parts.blocks:
            same &= (block[first] == block[second]).all(axis=1)
        return bool(same.any())

    def objective_per_value(self) -> float:
        """Estimate how fast the sum of the parts rises with the value, which may be its root."""
        latest = self.observed.values[-3:], self.parts.objective[-3:]
        of_value, of_objective = (float(np.ptp(it / 2)) for it in latest)
        return min(of_objective / of_value, 1e70) if of_value else 0.0


def _inliers(parts: PartTable, rows: Ints, distances: Floats, d: int) -> Bools:
    """Return which of some rows, the centre first and the rest by distance, are not outliers.

    A result near a pole would swamp the others in any model. At least ``d + 1`` rows are kept.
    """
    if len(rows) <= d + 1:
        return np.ones(len(rows), dtype=bool)
    changes = []
    for role, block in zip(parts.roles, parts.blocks, strict=True):
        some = block[:, :: 1 + block.shape[1] // _MAX_CHECKED_COLUMNS][rows]
        change = np.abs(some[1:] - some[0])
        changes.append(np.linalg.norm(change, axis=1) if role in ("square", "abs") else change)
    sizes = np.column_stack(changes)
    slopes = sizes / (distances[1:, None] + 1e-100)
    typical = np.median(slopes[: 2 * d + 2], axis=0)
    steep = slopes > np.maximum(OUTLIER_SLOPE * typical, 1e-3 * sizes.max(axis=0))
    kept = ~(steep & (typical > 0)).any(axis=1)
    return np.append(True, kept | (kept.sum() < d))
