"""The box as a unit cube, in which the fireworks live."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from fwask._data import Bools, Floats
from fwask.space import Box
from fwask.strategies.base import Advice, Allowed
from fwask.strategies.surrogate import constants as k


@dataclass(frozen=True)
class Cube:
    box: Box
    advice: Allowed | None = None

    @property
    def ordered(self) -> Bools:
        return ~self.box.categorical

    @property
    def opening(self) -> int:
        """The results that the first model waits for."""
        return min(k.OPENING, 2 * self.box.dimension + 1)

    @property
    def has_rules(self) -> bool:
        return isinstance(self.advice, Advice) and self.advice.walls is not None

    def inward(self, x: Floats) -> Floats:
        return (x - self.box.lower) / self.box.side

    def outward(self, x: Floats) -> Floats:
        return self.box.snap(self.box.clip(self.box.lower + x * self.box.side))

    def snap(self, x: Floats) -> Floats:
        """The nearest points that could be evaluated."""
        return self.inward(self.outward(x))

    def allowed(self, x: Floats) -> Bools:
        return np.ones(len(x), dtype=bool) if self.advice is None else self.advice(self.outward(x))

    def plain(self, x: Floats) -> Floats:
        """For a model: an inactive parameter is at mid-range, or is a choice of its own."""
        if not (isinstance(self.advice, Advice) and self.advice.active):
            return x
        return np.where(self.advice.active(self.outward(x)), x, np.where(self.ordered, 0.5, -1))

    def repair(self, x: Floats) -> Floats:
        """The points, moved to where the rules hold."""
        if not (isinstance(self.advice, Advice) and self.advice.repair):
            return x
        return self.inward(self.advice.repair(self.outward(x)))

    def walls(self, x: Floats, nudges: Floats) -> tuple[Floats, Floats]:
        """The rules at one point: amounts to keep <= 0, and their slopes, a row for each."""
        assert isinstance(self.advice, Advice) and self.advice.walls
        points = np.tile(x, (len(nudges) + 1, 1))
        points[1:, self.ordered] += np.diag(nudges)
        amounts = self.advice.walls(self.box.lower + points * self.box.side)
        return amounts[0], (amounts[1:] - amounts[0]).T / nudges

    def steps(self, centre: Floats) -> Floats:
        """For each ordered coordinate, the way to the next level; 0 for a continuous one."""
        box, steps = self.box, self.box.discrete.astype(float)
        logs = box.log & box.discrete
        steps[logs] = np.exp(-self.outward(centre[None])[0, logs])
        ordered: Floats = (steps / box.side)[self.ordered]
        return ordered

    def least_spread(self, centre: Floats) -> Floats:
        """For each ordered coordinate, the spread at which a discrete one still moves at times."""
        box = self.box
        stepped = box.discrete & self.ordered
        if not stepped.any():
            return np.zeros(self.ordered.sum())
        chance = (k.MOVING_IF_DISCRETE if box.discrete.all() else k.MOVING_IF_MIXED) / stepped.sum()
        return self.steps(centre) / 2 / NormalDist().inv_cdf(1 - chance / 2)

    def stratified(self, n: int, known: Floats, rng: np.random.Generator) -> Floats:
        """``n`` more points of a Latin hypercube: each coordinate takes a least-used slice."""
        d = self.box.dimension
        slices = np.where(self.box.categorical, self.box.side, d + 2).astype(int)
        used = np.where(np.arange(slices.max()) < slices[:, None], 0.0, np.inf)
        np.add.at(used, (np.arange(d), np.clip(known * slices, 0, slices - 1).astype(int)), 1)
        x = np.empty((n, d))
        for row in x:
            chosen = (used + rng.random(used.shape) / 2).argmin(axis=1)
            used[np.arange(d), chosen] += 1
            row[:] = (chosen + rng.random(d)) / slices
        return self.snap(x)
