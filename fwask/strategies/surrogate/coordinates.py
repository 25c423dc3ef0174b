"""The coordinates of a trust region: offsets from its centre in the parameters' own values.

A parameter whose range keeps one sign is measured by the logarithm of its value, so that steps are
relative and never reach a pole at 0. Levels that stand for numbers, such as stock sizes, are
measured by those numbers. An offset of 1 is about the whole range, or a factor of 55 if that is
less.
"""

import numpy as np

from fwask._data import Floats
from fwask.strategies.surrogate.cube import UnitCube

MAX_LOG_SCALE = 4.0  # The most that the logarithm of a value changes with an offset of 1.

_DOWN_UP = np.array([[-1], [1]])
_NEGLIGIBLE_VALUE = 1e-9  # A value that is so small a share of its range stands for 0.


class LocalCoordinates:
    """Offsets ``u`` in the ordered parameters, from a centre whose categories they keep.

    Attributes
    ----------
    low, high, discrete : (d,)
        The bounds on an offset, and which of its entries have levels.
    bases : (b, d)
        The rates of the intervening variables that a model may use: the parameters as the space
        declares them, and where those differ, their logarithms and their reciprocals.
    """

    def __init__(self, cube: UnitCube, centre: Floats) -> None:
        self.cube, self.centre = cube, centre
        self._box = box = cube.box.select(cube.ordered)
        self.discrete = box.discrete
        self._tables = [
            (i, np.linspace(0, box.side[i] - 1, len(values)), values)
            for i, values in enumerate(box.level_values)
            if len(values)
        ]
        corners = cube.snap(np.array([0 * centre, 0 * centre + 1]))
        (least, most), self._here = self._values(corners), self._values(centre)
        spans = most - least
        # The box's coordinate for a logarithmic parameter is the logarithm already.
        one_sign = (np.maximum(least, -most) > 0) & ~box.log
        self._relative = one_sign & (np.abs(self._here) > _NEGLIGIBLE_VALUE * spans)
        signs, sizes = np.sign(self._here) * self._relative, np.where(self._relative, self._here, 1)
        self._scales = np.where(
            self._relative, np.minimum(spans / abs(sizes), MAX_LOG_SCALE), spans
        )
        self._signs = signs[self._relative]
        self.low, self.high = self.offsets(corners)
        bases = [signs, 0 * signs, -(signs + box.log)][: 3 if (signs + box.log).any() else 1]
        self.bases: Floats = np.array(bases if signs.any() else bases[::2]) * self._scales

    def offsets(self, x: Floats) -> Floats:
        """Return the offsets of one point of the cube, or of several."""
        changes, relative = self._values(x) - self._here, self._relative
        shares = np.maximum(changes[..., relative] / self._here[relative], 1e-15 - 1)
        changes[..., relative] = self._signs * np.log1p(shares)
        offsets: Floats = changes / self._scales
        return offsets

    def unrounded(self, u: Floats) -> Floats:
        """Return the point of the cube at one offset, or at each of several, within the bounds."""
        box, relative = self._box, self._relative
        changes = u.clip(self.low, self.high) * self._scales
        changes[..., relative] = self._here[relative] * np.expm1(
            self._signs * changes[..., relative]
        )
        values, x = self._here + changes, np.tile(self.centre, (*u.shape[:-1], 1))
        for i, levels, table in self._tables:
            values[..., i] = np.interp(values[..., i], table, levels)
        moved = (values - box.lower) / box.side
        # Rounding errors must neither move a parameter nor keep it from its bound.
        moved[~self.discrete & (u <= self.low + 1e-12)] = 0
        moved[~self.discrete & (u >= self.high - 1e-12)] = 1
        x[..., self.cube.ordered] = np.where(u == 0, self.centre[self.cube.ordered], moved)
        return x

    def point(self, u: Floats) -> Floats:
        """Return the same as `unrounded`, with the discrete parameters at their nearest levels."""
        x = self.unrounded(u)
        return self.cube.snap(np.atleast_2d(x)).reshape(x.shape)

    def adjacent_levels(self, x: Floats) -> Floats:
        """Return the offsets, ``(2, d)``, of the levels below and above each of a point's.

        Where there is no such level, the offset is the point's own.
        """
        box, logarithmic = self._box, self._box.log & self._box.discrete
        here = box.lower + x[self.cube.ordered] * box.side
        both, points = np.array([here - box.discrete, here + box.discrete]), np.tile(x, (2, 1))
        both[:, logarithmic] = np.log(np.maximum(np.exp(here[logarithmic]) + _DOWN_UP, 0.1))
        points[:, self.cube.ordered] = (both - box.lower) / box.side
        return self.offsets(self.cube.snap(points))

    def _values(self, x: Floats) -> Floats:
        values: Floats = self._box.lower + x[..., self.cube.ordered] * self._box.side
        for i, levels, table in self._tables:
            values[..., i] = np.interp(values[..., i], levels, table)
        return values
