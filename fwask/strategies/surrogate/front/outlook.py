"""What the models of several objectives expect of a trial."""

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.pareto import corners_with, undominated
from fwask.models.wide import log_improvement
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
        heights, margins = _heights(field.losses, good, front)
        self._models = [fit(i, archive.x[good], it) for i, it in enumerate(heights[good].T)]
        self._limits = hazards(archive[seen], fit, len(self._models), k.MOST_LIMITS)
        self._cube, self._feasible = cube, not archive.violation[front[0]]
        self._extents, points, self.leaders = margins / k.BEYOND, heights[front], archive.x[stretch]
        own = heights[stretch]
        if noisy and self._feasible:  # The front as the models see it.
            x = archive.x[seen & (archive.violation == 0)]
            means = self._means(cube.plain(x))
            own = points = means[kept := undominated(means)][: k.STRETCH]
            self.leaders = x[kept]
        corners = (points.max(axis=0) + margins)[None]
        for point in own:
            corners = corners_with(corners, point)
        valid = ~(points[:, None] < corners).all(axis=2).any(axis=0)
        self._corners, self._ideal = corners[valid] if valid.any() else corners, points.min(axis=0)
        self._middle = own[0]
        self.end: int | None = None
        spacing = np.sort(np.abs(archive.x[seen] - self.leaders[0]).max(axis=1))[
            : len(self.leaders[0]) + 1
        ]
        self.narrowest = min(max(k.FINEST * float(spacing[-1]), 1e-9), NARROWEST)

    def expect(self, x: Floats) -> None:
        """Take pending trials to turn out as the models expect."""
        x = self._cube.plain(x)
        safe = np.all([np.ones(len(x)), *(limit.mean(x) <= 0 for limit in self._limits)], axis=0)
        for point in self._means(x[safe]):
            self._corners = corners_with(self._corners, point)
            self._ideal = np.minimum(self._ideal, point)
        self._models = [model.believing(x) for model in self._models]
        self._limits = [limit.believing(x) for limit in self._limits]

    def promise(self, x: Floats) -> Floats:
        """As a logarithm; before any trial is feasible, that of the chance that this one is."""
        x = self._cube.plain(x)
        safety = log_safety(self._limits, x)
        if not self._feasible:
            return safety
        if self.end is not None:
            gain = log_improvement(*self._models[self.end].predict(x), self._ideal[self.end])
            return gain - float(np.log(self._extents[self.end])) + safety
        gaps = np.square((self._corners - self._middle) / self._extents).sum(axis=1)
        corners, volumes = (
            self._corners[np.argsort(gaps, kind="stable")[: k.CORNERS]],
            safety[:, None],
        )
        for model, sides in zip(self._models, corners.T, strict=True):
            (mean, deviation), (levels, which) = (
                model.predict(x),
                np.unique(sides, return_inverse=True),
            )
            volumes = volumes + log_improvement(mean[:, None], deviation[:, None], levels)[:, which]
        best: Floats = volumes.max(axis=1)
        return best

    def _means(self, x: Floats) -> Floats:
        return np.column_stack([model.mean(x) for model in self._models])


def _heights(losses: Floats, good: Bools, front: Ints) -> tuple[Floats, Floats]:
    """The losses as the models see them, and how far past the front a point still counts."""
    halves = np.where(np.isfinite(losses), losses, 0) / 2 - losses[good].min(axis=0) / 2
    typical = np.median(halves[good], axis=0)
    typical = np.where(typical > 0, typical, halves[good].max(axis=0))
    units = np.maximum(np.ptp(halves[front], axis=0), typical)
    units = np.where(units > 0, units, 1)
    with np.errstate(over="ignore"):
        heights = np.arcsinh((halves / units / k.KNEE).clip(-1e12, 1e12))
    extents = np.ptp(heights[front], axis=0)
    return heights, k.BEYOND * np.where(extents > 0, extents, 1 / k.KNEE)
