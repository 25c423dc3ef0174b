"""A firework's own coordinates, and the results near it."""

import numpy as np

from fwask._data import Floats, Ints
from fwask.models.local_gp import Points
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework

_MOST_NEIGHBOURS = 300


class Frame:
    """Coordinates ``u``, in which the centre is 0 and the neighbours lie about 1 away.

    Attributes
    ----------
    near, failures
        The nearest successes, and the points of the failures among them.
    unit
        The length in ``u`` of a typical explosion spark.
    axes
        Row i is the direction in ``u`` along which parameter i grows.
    """

    def __init__(self, firework: Firework, archive: Archive, cube: Cube, noisy: bool) -> None:
        self.cube, self.centre = cube, firework.centre
        self.spread = firework.amplitude * firework.shape
        self._inverse = np.linalg.inv(self.spread)
        rows, failures, scale = self._neighbours(firework, archive, noisy)
        self.spread, self._inverse = self.spread * scale, self._inverse / scale
        self.unit = np.sqrt(max(len(self.spread), 1)) / scale
        self.near, self.failures = archive[rows], archive.x[failures]
        self.axes = self.spread / np.linalg.norm(self.spread, axis=1, keepdims=True)

    def points(self, x: Floats) -> Points:
        ordered = self.cube.ordered
        return Points((x - self.centre)[:, ordered] @ self._inverse.T, x[:, ~ordered])

    def u(self, x: Floats) -> Floats:
        """Of one point."""
        u: Floats = self.points(x[None]).u[0]
        return u

    def moved(self, base: Floats, u: Floats) -> Floats:
        """The points at ``u``, ``(n, d)``, with the choices of ``base``."""
        x = np.tile(base, (len(u), 1))
        x[:, self.cube.ordered] = self.centre[self.cube.ordered] + u @ self.spread.T
        return self.cube.snap(x)

    def distances(self, x: Floats, others: Floats) -> Floats:
        """From one point to others, in ``u``; another choice counts as one typical spark."""
        gaps, ordered = others - x, self.cube.ordered
        squares = np.square(gaps[:, ordered] @ self._inverse.T).sum(axis=1)
        distances: Floats = np.sqrt(squares + self.unit**2 * (gaps[:, ~ordered] != 0).sum(axis=1))
        return distances

    def step_to(self, x: Floats) -> float:
        """From the centre, in typical sparks."""
        return float(self.distances(self.centre, x[None])[0] / self.unit)

    def _neighbours(
        self, firework: Firework, archive: Archive, noisy: bool
    ) -> tuple[Ints, Ints, float]:
        """The nearest successes, the failures among them, and the successes' RMS distance."""
        d = len(self.centre)
        failed, own = archive.values == np.inf, archive.seen_by(firework.number, firework.inherits)
        rows = np.flatnonzero(failed | own)
        points = self.points(archive.x[rows])
        switched = (points.categories != self.centre[~self.cube.ordered]).sum(axis=1)
        order = np.argsort(points.squared_norms + 2 * d * switched, kind="stable")
        factor = k.NOISY_NEIGHBOURS if noisy else 1 / firework.pace
        wanted = (d + 1) * max(k.NEIGHBOURS * (d + 2), k.LEAST_NEIGHBOURS) * factor
        wanted = min(int(wanted), _MOST_NEIGHBOURS)
        kept = order[~failed[rows[order]]][:wanted]
        scale = max(float(np.sqrt(points.squared_norms[kept].mean())), 1e-6)
        failures = order[
            failed[rows[order]] & (points.squared_norms[order] < max(4 * scale, 10) ** 2)
        ]
        return rows[kept], rows[failures[: wanted // 2]], scale
