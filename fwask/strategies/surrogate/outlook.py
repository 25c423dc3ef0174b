"""What the wide models expect of a trial anywhere in the box."""

import dataclasses

import numpy as np

from fwask._data import Floats
from fwask.models.acquisition import log_expected_improvement
from fwask.models.gp import GaussianProcess
from fwask.models.transforms import arcsinh_family, standardize
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.atlas import Fitter
from fwask.strategies.surrogate.cube import Cube

_WAY = np.array([0.1, 0.25, 0.45, 0.7])[:, None, None]  # Where a ridge is looked for.


class Outlook:
    """A model of the value; one of the worst constraint, and one of failure, if there are any.

    Attributes
    ----------
    leaders
        The points round which a search of the models begins, the best first.
    unit
        What a gain of 1 is, in the objective's own units.
    """

    def __init__(
        self, archive: Archive, cube: Cube, fit: Fitter, noisy: bool, tolerance: float
    ) -> None:
        self._good = good = archive[archive.values < np.inf]
        self._cube, self._noisy, self.narrowest = cube, noisy, k.NARROWEST
        targets, self.unit = standardize(good.values, k.KNEE)
        # A trend, carried on, would lead the sparks past a limit or into failures.
        tilted = not (noisy or archive.violation.any())
        self._whole, self._hazards = fit(0, good.x, targets, tilted), hazards(archive, fit, 1)
        self._margin = min(tolerance / self.unit, 10)
        self._look_at(self._whole)

    def fill(self, wells: Floats) -> bool:
        """Take these wells to be full, so that the best of the rest leads. False if none is left.

        A result lies in a well if the model sees no ridge on the straight way there.
        """
        whole, ordered = self._whole, self._cube.ordered
        heights = whole.mean(whole.x) if self._noisy else whole.targets
        brim = max(whole.constant_mean, float(np.median(heights)))
        below = np.flatnonzero(heights < brim)
        for well in self._cube.plain(wells):
            if not len(start := whole.x[below]):
                break
            ways = np.where(
                ordered, start + _WAY * (well - start), np.where(_WAY < 0.5, start, well)
            )
            ridges = whole.mean(ways.reshape(-1, len(well))).reshape(len(_WAY), -1).max(axis=0)
            below = below[ridges > heights[below] + k.RIDGE]
        targets = np.maximum(whole.targets, brim)
        targets[below] = whole.targets[below]
        if found := bool((heights[below] < brim - k.DEEP * (brim - heights.min())).any()):
            whole = dataclasses.replace(whole, targets=targets, fixed_moments=whole.moments)
        self._look_at(whole)
        return found

    def _look_at(self, value: GaussianProcess) -> None:
        self._value, self._limits = value, self._hazards
        heights = value.mean(value.x) if self._noisy else value.targets
        order = np.lexsort((heights, self._good.violation))
        self.leaders, best = self._good.x[order[: k.LEADERS]], int(order[0])
        self._bar = None if self._good.violation[best] else float(heights[best]) - self._margin
        if self._bar is None and not self._hazards:  # Every result is from outside the box.
            self._bar = float(np.median(heights))

    def expect(self, x: Floats) -> None:
        """Take pending trials to turn out as the models expect."""
        x = self._cube.plain(x)
        if self._bar is not None:
            safe = np.all([limit.mean(x) <= 0 for limit in self._limits], axis=0)
            self._bar = float(np.where(safe, self._value.mean(x), np.inf).min(initial=self._bar))
        self._value = self._value.with_pending(x)
        self._limits = [limit.with_pending(x) for limit in self._limits]

    def promise(self, x: Floats) -> Floats:
        """The logarithm of the expected improvement; before any is feasible, of that chance."""
        x = self._cube.plain(x)
        gain = (
            0.0
            if self._bar is None
            else log_expected_improvement(*self._value.predict(x), self._bar)
        )
        return gain + log_safety(self._limits, x)


def hazards(archive: Archive, fit: Fitter, index: int, most: int = 1) -> list[GaussianProcess]:
    """Models that should stay at or below 0. Past the ``most`` limits, one serves for the worst."""
    failed, limits = archive.values == np.inf, []
    good = archive[~failed]
    broken = good.constraints[:, (good.constraints > 0).any(axis=0)]
    for i, column in enumerate(broken.T if broken.shape[1] <= most else [broken.max(axis=1)]):
        limits.append(fit(index + i, good.x, arcsinh_family(column)[0][:, 1]))
    if failed.any():
        limits.append(fit(index + most, archive.x, np.where(failed, 1.0, -1.0)))
    return limits


def log_safety(limits: list[GaussianProcess], x: Floats) -> Floats:
    from scipy.special import log_ndtr

    return sum((log_ndtr(-np.divide(*limit.predict(x))) for limit in limits), np.zeros(len(x)))
