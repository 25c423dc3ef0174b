"""What the models of several objectives expect of a trial."""

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.acquisition import log_expected_improvement
from fwask.models.pareto import nondominated, update_upper_bounds
from fwask.strategies.surrogate.atlas import Fitter
from fwask.strategies.surrogate.constants import NARROWEST
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.front import constants as k
from fwask.strategies.surrogate.front.field import Field
from fwask.strategies.surrogate.outlook import hazards, log_safety


class Outlook:
    """A trial promises the expected volume up to the best corner of the undominated region.

    That needs no weights, and no objective's units matter.

    Attributes
    ----------
    end
        If it is set, a trial promises its expected gain in that objective alone, in extents.
    """

    def __init__(
        self,
        field: Field,
        seen: Bools,
        front: Ints,
        stretch: Ints,
        cube: Cube,
        fit: Fitter,
        noisy: bool,
    ) -> None:
        archive, good = field.archive, seen & (field.archive.values < np.inf)
        heights = _heights(field.losses, good)
        self._models = [fit(i, archive.x[good], it) for i, it in enumerate(heights[good].T)]
        self._limits = hazards(archive[seen], fit, len(self._models), k.MOST_LIMITS)
        self._cube, self._feasible = cube, not archive.violation[front[0]]
        self._front, self._own, self.leaders = heights[front], heights[stretch], archive.x[stretch]
        if noisy and self._feasible:  # The front as the models see it.
            x = archive.x[seen & (archive.violation == 0)]
            means = self._means(cube.plain(x))
            self._front = self._own = means[kept := nondominated(means)][: k.STRETCH]
            self.leaders = x[kept]
        self.end: int | None = None
        distances = np.sort(np.abs(archive.x[seen] - self.leaders[0]).max(axis=1))
        spacing = float(distances[: cube.box.dimension + 1][-1])
        self.narrowest = min(max(k.FINEST * spacing, 1e-9), NARROWEST)

    def expect(self, x: Floats) -> None:
        """Take pending trials to turn out as the models expect. Call it before `promise`."""
        x = self._cube.plain(x)
        safe = np.all([np.ones(len(x)), *(limit.mean(x) <= 0 for limit in self._limits)], axis=0)
        points = np.concatenate([self._front, means := self._means(x[safe])])
        self._front, self._own = points[nondominated(points)], np.concatenate([self._own, means])
        self._models = [model.with_pending(x) for model in self._models]
        self._limits = [limit.with_pending(x) for limit in self._limits]
        extents = np.ptp(self._front, axis=0)
        self._extents = np.where(extents > 0, extents, 1)
        self._sides = self._nearest_corners().T if self.end is None else self._front.min(axis=0)

    def promise(self, x: Floats) -> Floats:
        """As a logarithm; before any trial is feasible, that of the chance that this one is."""
        x = self._cube.plain(x)
        safety = log_safety(self._limits, x)
        if not self._feasible:
            return safety
        if self.end is not None:
            gain = log_expected_improvement(
                *self._models[self.end].predict(x), self._sides[self.end]
            )
            return gain - float(np.log(self._extents[self.end])) + safety
        volumes = safety[:, None]
        for model, sides in zip(self._models, self._sides, strict=True):
            mean, deviation = model.predict(x)
            levels, which = np.unique(sides, return_inverse=True)
            volumes = (
                volumes
                + log_expected_improvement(mean[:, None], deviation[:, None], levels)[:, which]
            )
        best: Floats = volumes.max(axis=1)
        return best

    def _nearest_corners(self) -> Floats:
        corners = (self._front.max(axis=0) + k.BEYOND * self._extents)[None]
        for point in self._own:
            corners = update_upper_bounds(corners, point)
        valid = ~(self._front[:, None] < corners).all(axis=2).any(axis=0)
        corners = corners[valid] if valid.any() else corners
        gaps = np.square((corners - self._own[0]) / self._extents).sum(axis=1)
        nearest: Floats = corners[np.argsort(gaps, kind="stable")[: k.CORNERS]]
        return nearest

    def _means(self, x: Floats) -> Floats:
        return np.column_stack([model.mean(x) for model in self._models])


def _heights(losses: Floats, good: Bools) -> Floats:
    """The losses as the models see them."""
    halves = np.where(np.isfinite(losses), losses, 0) / 2 - losses[good].min(axis=0) / 2
    units = np.median(halves[good], axis=0)
    units = np.where(units > 0, units, halves[good].max(axis=0))
    with np.errstate(over="ignore"):
        scaled = halves / np.where(units > 0, units, 1) / k.KNEE
    heights: Floats = np.arcsinh(scaled.clip(-1e12, 1e12))
    return heights
