"""The results round a rocket, in its own scales, and the directions that they leave unknown."""

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.rocket import constants as k
from fwask.strategies.surrogate.rocket.rocket import Rocket
from fwask.strategies.surrogate.rocket.samples import Samples

_MOST_NEIGHBOURS, _MOST_JUDGED = 250, 100


class Ground:
    """What a rocket has to go on.

    Attributes
    ----------
    rows, known
        The nearest samples with the rocket's choices, nearest first, and their offsets.
    pinned
        The coordinates whose next level is out of reach.
    low, high
        The least and greatest offsets to try.
    """

    def __init__(self, rocket: Rocket, samples: Samples, cube: Cube, noisy: bool) -> None:
        self.rocket, self.cube, ordered, d = rocket, cube, cube.ordered, len(rocket.scales)
        rows = np.flatnonzero((samples.x == rocket.centre)[:, ~ordered].all(axis=1))
        lengths = np.linalg.norm(self.offsets(samples.x[rows]), axis=1)
        wanted = k.NEIGHBOURS * (d + 1) * (k.NOISY_NEIGHBOURS if noisy else 1)
        order = np.argsort(lengths, kind="stable")[
            : min(int(wanted), max(_MOST_NEIGHBOURS, d + 20))
        ]
        if len(order) > d + 1 and not noisy:
            order = order[_is_tame(samples, rows[order], lengths[order])]
        self.rows: Ints = rows[order]
        self.known = self.offsets(samples.x[self.rows])
        self.pinned: Bools = (
            cube.steps(rocket.centre) > k.STEP_REACH * rocket.radius * rocket.scales
        )
        self.low = -rocket.centre[ordered] * (1 - rocket.wary[0]) / rocket.scales
        self.high = (1 - rocket.centre[ordered]) * (1 - rocket.wary[1]) / rocket.scales

    def offsets(self, x: Floats) -> Floats:
        offsets: Floats = (x - self.rocket.centre)[..., self.cube.ordered] / self.rocket.scales
        return offsets

    def at(self, offsets: Floats) -> Floats:
        x = np.tile(self.rocket.centre, (len(offsets), 1))
        x[:, self.cube.ordered] += offsets.clip(self.low, self.high) * self.rocket.scales
        return self.cube.snap(x)

    def least_known(self, awaited: Floats) -> tuple[float, Floats]:
        """How well, from 0 up, the results cover the direction that they cover least; and that."""
        free = ~self.pinned
        offsets = np.concatenate([self.known, self.offsets(awaited)]) / self.rocket.radius
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-100
        weights = np.minimum(lengths / k.TOO_NEAR, (k.TOO_FAR / lengths).clip(0, 1) ** 2)
        weighted = offsets[:, free] / lengths * weights
        cover, directions = np.linalg.eigh(weighted.T @ weighted)
        direction = np.zeros(len(free))
        direction[free] = directions[:, 0]
        return float(np.sqrt(abs(cover[0]))), direction

    def probe(self, awaited: Floats, rng: np.random.Generator) -> Floats:
        """Of several points in the box, the one that goes furthest in that direction."""
        (cover, direction), rocket = self.least_known(awaited), self.rocket
        blur = rng.standard_normal((16, len(direction))) * ~self.pinned / np.sqrt(len(direction))
        offsets = np.tile([[1], [-1]], (8, 1)) * direction + blur * np.geomspace([0.01], 1, 16)
        length = k.PROBE * rocket.radius * rng.uniform(0.8, 1)
        offsets *= length / np.linalg.norm(offsets, axis=1, keepdims=True)
        main = ~self.pinned & (np.abs(direction) > 0.5 * np.abs(direction).max())
        offsets += 0.6 * main * np.sign(offsets) * self.cube.steps(rocket.centre) / rocket.scales
        inside = offsets.clip(self.low * k.PROBE_ROOM, self.high * k.PROBE_ROOM)
        x = self.at(
            np.where(self.cube.box.discrete[self.cube.ordered], offsets, inside)[
                -4 if cover > 1 else 0 :
            ]
        )
        reach = np.abs(self.offsets(x) @ direction) * (1 + 9 * self.cube.allowed(x))
        best: Floats = x[reach.argmax()]
        return best


def _is_tame(samples: Samples, rows: Ints, lengths: Floats) -> Bools:
    """A result near a pole, or far up an exponential, would swamp the others."""
    changes, d = [], samples.x.shape[1]
    for role, block in zip(samples.roles, samples.blocks, strict=True):
        some = block[:, :: 1 + block.shape[1] // _MOST_JUDGED][rows]
        change = np.abs(some[1:] - some[0])
        changes.append(np.linalg.norm(change, axis=1) if role in ("square", "abs") else change)
    sizes = np.column_stack(changes)
    slopes = sizes / (lengths[1:, None] + 1e-100)
    typical = np.quantile(slopes[: 2 * d + 2], 0.6, axis=0)
    steep = slopes > np.maximum(k.WILD * typical, 1e-3 * sizes.max(axis=0))
    wild = (steep & (typical > 0)).any(axis=1)
    return np.append(True, ~wild | ((~wild).sum() < d))
