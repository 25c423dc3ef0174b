"""The wide model, fitted to explain a function and not to search it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.wide import Process, first_logs, fit_process

_MOST_POINTS = 300
_CLOSEST = 0.02  # In sides. A search's last steps say nothing about the whole space.
_AMPLE_SKILL = 0.8
_STEPS = 60


@dataclass(frozen=True)
class Portrait:
    """``process`` models the arcsinh of the height above the least value, in knees."""

    process: Process
    half_least: float
    half_knee: float
    skill: float  # The share of the variance that it explains.

    def heights(self, x: Floats) -> Floats:
        """What it expects, within what was seen: from 0 at the least value to 1 at the greatest."""
        top = self.process.targets.max()
        heights: Floats = np.sinh(np.clip(self.process.mean(x), 0, top)) / np.sinh(top)
        return heights

    def band(self, x: Floats) -> Floats:
        """Three rows of values: two deviations below what it expects, that, and two above."""
        mean, deviation = self.process.predict(x)
        warped = mean + np.array([[-2], [0], [2]]) * deviation
        with np.errstate(over="ignore"):
            band: Floats = 2 * (self.half_least + self.half_knee * np.sinh(warped))
        return band


def spread_out(x: Floats, first: int) -> Ints:
    """Rows, each the farthest from those before it, until the rest are near one of them."""
    rows, gaps = [first], np.abs(x - x[first]).max(axis=1)
    while len(rows) < _MOST_POINTS and gaps.max() > _CLOSEST:
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(x - x[rows[-1]]).max(axis=1))
    return np.array(rows)


def portray(x: Floats, categorical: Bools, values: Floats, everywhere: Floats) -> Portrait:
    """On the values' own scale if that will do, else on the one with the most skill.

    The values must not all be equal. ``everywhere`` has points spread over the space.
    """
    least = float(values.min() / 2)
    halves = values / 2 - least
    greatest, portraits = float(halves.max()), []
    typical = max(float(np.median(halves[halves > 0])), greatest * 1e-12)
    for half_knee in (min(1e3 * greatest, 1e308), typical, typical / 10):
        targets = np.arcsinh(halves / half_knee)
        process = fit_process(x, categorical, targets, first_logs(x.shape[1]), _STEPS)
        portraits.append(Portrait(process, least, half_knee, _skill(process, everywhere)))
        if portraits[-1].skill >= _AMPLE_SKILL:
            break
    return max(portraits, key=lambda portrait: portrait.skill)


def _skill(process: Process, everywhere: Floats) -> float:
    """The lesser of two shares of the variance that it accounts for.

    One is among the results, each left out in turn. The other is by its own doubts, at points that
    may be far from any result.
    """
    tested = 1 - np.mean(process.misses() ** 2) / process.targets.var()
    mean, deviation = process.predict(everywhere)
    return max(float(min(tested, mean.var() / (mean.var() + np.mean(deviation**2)))), 0.0)


def total_indices(function: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
    """Sobol's, by Jansen's (1999) estimator, from two independent samples ``(n, d)``."""
    at_a = function(a)
    variance = np.var([at_a, function(b)])
    changes = [at_a - function(np.where(axis, b, a)) for axis in np.eye(a.shape[1], dtype=bool)]
    indices: Floats = np.minimum(np.mean(np.square(changes), axis=1) / (2 * variance + 1e-300), 1)
    return indices
