"""What a firework sees: the results near it, in its own coordinates, and models of them."""

import functools
from typing import NamedTuple

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.descent import Expansion, Region, descend, descend_within
from fwask.models.kernel import FIRST_WEIGHTS, Points
from fwask.models.local import Model, fit
from fwask.models.warps import warp_constraint, warp_values
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import Firework

_MOST_NEIGHBOURS = 300
_MOST_LIMITS = 20
_MOST_AWAITED = 64


class Limit(NamedTuple):
    """A model that should stay at or below a level."""

    model: Model
    level: float
    caution: float  # The guide keeps this many deviations inside.


class View:
    """Fitted once for each ``ask``.

    Attributes
    ----------
    value
        The model of the objective.
    limits
        One for each constraint that is broken nearby, and one for failure if anything failed.
    unit
        The length in ``u`` of a typical explosion spark.
    """

    def __init__(self, firework: Firework, archive: Archive, cube: Cube, noisy: bool) -> None:
        self.firework, self.cube, self.centre, self.noisy = firework, cube, firework.centre, noisy
        self.spread = firework.amplitude * firework.shape
        self._inverse = np.linalg.inv(self.spread)
        rows, failures, scale = self._neighbours(archive)
        self.spread, self._inverse = self.spread * scale, self._inverse / scale
        self.unit = np.sqrt(max(len(self.spread), 1)) / scale
        self.near = archive[rows]
        self._axes = self.spread / np.linalg.norm(self.spread, axis=1, keepdims=True)
        missing = 2 + archive.constraints.shape[1] - len(firework.weights)
        self.weights = [*firework.weights, *[FIRST_WEIGHTS] * missing]

        points = self.points(self.near.x)
        self.value = self._fit(0, points, *warp_values(self.near.values))
        broken = (self.near.constraints > 0).sum(axis=0)
        self.limits = [
            Limit(self._fit(2 + i, points, *warp_constraint(self.near.constraints[:, i])), 0, 0.4)
            for i in np.argsort(-broken, kind="stable")[:_MOST_LIMITS]
            if broken[i]
        ]
        self.constrained = bool(self.limits)
        if len(failures):
            labels = np.repeat([-1.0, 1.0], [len(rows), len(failures)])[:, None]
            both = self.points(archive.x[np.append(rows, failures)])
            failure = self._fit(1, both, labels, np.zeros(1))
            here = float(failure.mean(self.points(self.centre[None]))[0])
            # Failures that strike at random raise the whole model; they should bar nothing.
            self.limits.append(Limit(failure, min(max(here + 0.2, -0.5), -0.2), 0))

    def points(self, x: Floats) -> Points:
        ordered = self.cube.ordered
        return Points((x - self.centre)[:, ordered] @ self._inverse.T, x[:, ~ordered])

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

    def judge(self, x: Floats) -> tuple[Floats, Floats]:
        """The expected value and violation at each point."""
        return self.value.mean(self.points(x)), self.violation(x)

    def violation(self, x: Floats) -> Floats:
        excess = (np.maximum(it.model.mean(self.points(x)) - it.level, 0) for it in self.limits)
        return sum(excess, np.zeros(len(x)))

    def hope(self, x: Floats, boldness: float, pending: Floats) -> Floats:
        """The value, less ``boldness`` of the deviations that the ``pending`` points will leave."""
        awaited = self.points(pending[-_MOST_AWAITED:]) if len(pending) else None
        mean, deviation = self.value.predict(self.points(x), awaited)
        return mean - boldness * deviation

    def hessian(self, x: Floats) -> Floats:
        return self._expansion(self.value, x)(self.points(x[None]).u[0])[2]

    def guide(self) -> Floats:
        """The best point by the models: first its choices, then the rest, then whole numbers."""
        x, ordered = self._best_choices(), self.cube.ordered
        stepped = self.cube.box.discrete[ordered]
        if ordered.any():
            x = self._descend(x, np.zeros_like(stepped))
        return self._descend(x, stepped) if stepped.any() and not stepped.all() else x

    def _descend(self, x: Floats, pinned: Bools) -> Floats:
        centre = self.centre[self.cube.ordered]
        region = Region(self.spread, -centre, 1 - centre, self.firework.radius * self.unit)
        expand, start = self._expansion(self.value, x), self.points(x[None]).u[0]
        u = descend(expand, region, start, pinned)
        for _ in range(2):  # The second time, with the margins of the point that the first found.
            there = Points(u[None], x[None, ~self.cube.ordered])
            limits = [
                self._expansion(model, x, level - caution * model.predict(there)[1][0])
                for model, level, caution in self.limits
            ]
            if all(limit(u)[0] <= 0 for limit in limits):
                break
            u = start = descend_within(expand, limits, region, start, pinned)
        return self.moved(x, u[None]).ravel()

    def _best_choices(self) -> Floats:
        x, box = self.centre, self.cube.box
        for column in np.flatnonzero(box.categorical):
            seen = np.unique(np.append(self.near.x[:, column], x[column]))
            options = np.tile(x, (len(seen), 1))
            options[:, column] = seen
            x = options[np.lexsort(self.judge(options))[0]]
        return x

    def _expansion(self, model: Model, x: Floats, level: float = 0.0) -> Expansion:
        expand = functools.partial(model.expand, choices=x[~self.cube.ordered])

        def above_level(u: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, hessian = expand(u)
            return value - level, gradient, hessian

        return above_level

    def _fit(self, index: int, points: Points, targets: Floats, jacobians: Floats) -> Model:
        steps = max(1, min(2, self.firework.unfitted // 4))
        model = fit(points, self._axes, targets, jacobians, self.weights[index], steps, self.noisy)
        self.weights[index] = model.next_weights
        return model

    def _neighbours(self, archive: Archive) -> tuple[Ints, Ints, float]:
        """The nearest successes, the failures among them, and the successes' RMS distance."""
        firework, d = self.firework, len(self.centre)
        failed, own = archive.values == np.inf, archive.source == firework.number
        rows = np.flatnonzero(failed | own)
        points = self.points(archive.x[rows])
        switched = (points.choices != self.centre[~self.cube.ordered]).sum(axis=1)
        order = np.argsort(points.squares + 2 * d * switched, kind="stable")
        wanted = (d + 1) * max(0.69 * (d + 2), 6.7) * (3 if self.noisy else 1 / firework.pace)
        wanted = min(int(wanted), _MOST_NEIGHBOURS)
        kept = order[~failed[rows[order]]][:wanted]
        scale = max(float(np.sqrt(points.squares[kept].mean())), 1e-6)
        failures = order[failed[rows[order]] & (points.squares[order] < max(4 * scale, 10) ** 2)]
        return rows[kept], rows[failures[: wanted // 2]], scale
