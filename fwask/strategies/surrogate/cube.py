"""The search space as a unit cube, in which every searcher works."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Bools, Floats
from fwask.space import Box
from fwask.strategies.base import Advice, Allowed

# With 1, the global models would see the logarithm of a positive parameter, over up to two decades.
STRETCH_POWER = 0.7


@dataclass(frozen=True)
class UnitCube:
    """A box scaled to ``[0, 1]`` along each axis, with what is known of the points that it allows.

    Methods take and return points in the cube, ``(n, d)``, unless they say otherwise.
    """

    box: Box
    advice: Allowed | None = None

    @property
    def dimension(self) -> int:
        return self.box.dimension

    @property
    def ordered(self) -> Bools:
        """Which coordinates have an order: all but the categorical ones."""
        return ~self.box.categorical

    @property
    def has_rules(self) -> bool:
        """Whether there are constraints on the parameters alone, which `linearize_rules` knows."""
        return isinstance(self.advice, Advice) and self.advice.constraints is not None

    def from_box(self, x: Floats) -> Floats:
        """Scale points of the box into the cube."""
        return (x - self.box.lower) / self.box.side

    def to_box(self, x: Floats) -> Floats:
        """Return the nearest points of the box that could be evaluated."""
        return self.box.snap(self.box.clip(self.box.lower + x * self.box.side))

    def snap(self, x: Floats) -> Floats:
        """Clip points to the cube, and round their discrete coordinates to a level."""
        return self.from_box(self.to_box(x))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``n`` uniform points."""
        return self.from_box(self.box.sample(n, rng))

    def allowed(self, x: Floats) -> Bools:
        """Return which points are worth a trial: they are new, and break no known constraint."""
        return np.ones(len(x), dtype=bool) if self.advice is None else self.advice(self.to_box(x))

    def encode(self, x: Floats) -> Floats:
        """Return points as the global models see them.

        A positive parameter that may more than double is stretched near its low end, where relative
        changes are largest. An inactive one is at mid-range, or has a category of its own.
        """
        rates = self._stretches
        stretched = np.sign(x) * np.log1p(rates * abs(x)) / np.log1p(rates + (rates == 0))
        encoded = np.where(rates > 0, stretched, x)
        if not (isinstance(self.advice, Advice) and self.advice.active):
            return encoded
        active = self.advice.active(self.to_box(x))
        return np.where(active, encoded, np.where(self.ordered, 0.5, -1))

    @cached_property
    def _stretches(self) -> Floats:
        """How much steeper `encode` is at each parameter's low end than at its high end, less 1."""
        linear = ~(self.box.discrete | self.box.log)
        low, high = self.box.lower * linear, self.box.upper * linear
        for i, values in enumerate(self.box.level_values):
            if len(values) == 2:  # The levels are evenly spaced.
                low[i], high[i] = values
        ratios, positive = np.ones(self.dimension), low > 0
        ratios[positive] = high[positive] / np.maximum(low, high / 100)[positive]
        stretches: Floats = np.where(ratios > 2, ratios**STRETCH_POWER - 1, 0)
        return stretches

    def repair(self, x: Floats) -> Floats:
        """Move points to where the rules hold."""
        if not (isinstance(self.advice, Advice) and self.advice.repair):
            return x
        return self.from_box(self.advice.repair(self.to_box(x)))

    def linearize_rules(self, x: Floats, increments: Floats) -> tuple[Floats, Floats]:
        """Return the rules' values at one point, which must be <= 0, and their Jacobian.

        The Jacobian has a column for each ordered coordinate, and is by forward differences with
        these ``increments``.
        """
        assert isinstance(self.advice, Advice) and self.advice.constraints
        points = np.tile(x, (len(increments) + 1, 1))
        points[1:, self.ordered] += np.diag(increments)
        values = self.advice.constraints(self.box.lower + points * self.box.side)
        return values[0], (values[1:] - values[0]).T / increments

    def level_spacing(self, x: Floats) -> Floats:
        """Return each ordered coordinate's level spacing at one point; 0 if it is continuous."""
        box, spacing = self.box, self.box.discrete.astype(float)
        logarithmic = box.log & box.discrete
        spacing[logarithmic] = np.exp(-self.to_box(x[None])[0, logarithmic])
        ordered: Floats = (spacing / box.side)[self.ordered]
        return ordered
