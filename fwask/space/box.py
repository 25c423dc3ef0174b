"""The box of search coordinates, which is all that a strategy knows of a space."""

import itertools

import numpy as np

from fwask._data import Bools, Data, Floats


class Box(Data):
    """Bounds and types of the search coordinates; every array has shape ``(d,)``.

    A discrete coordinate is a whole number (its logarithm, where ``log`` is set), and its bounds
    lie half a step outside its first and last level. A categorical one is discrete with no order.

    ``level_values`` has an array for each coordinate. If the coordinate counts levels that stand
    for numbers, the array gives those numbers at evenly spaced levels from the first to the last,
    negated if they decrease. Otherwise it is empty.
    """

    lower: Floats
    upper: Floats
    discrete: Bools
    categorical: Bools
    log: Bools
    level_values: tuple[Floats, ...] = ()

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def side(self) -> Floats:
        return self.upper - self.lower

    def select(self, columns: Bools) -> "Box":
        """Return the box of the coordinates marked in ``columns``."""
        arrays = {name: it[columns] for name, it in vars(self).items() if name != "level_values"}
        return Box(**arrays, level_values=tuple(itertools.compress(self.level_values, columns)))

    def clip(self, x: Floats) -> Floats:
        clipped = np.maximum(x, self.lower)
        np.minimum(clipped, self.upper, out=clipped)
        return clipped

    def snap(self, x: Floats) -> Floats:
        """Move the discrete coordinates of the points ``x``, ``(n, d)``, to their nearest level."""
        if not self.discrete.any():
            return x
        x = x.copy()
        plain, log = self.discrete & ~self.log, self.discrete & self.log
        x[:, plain] = _round(x[:, plain], self.lower[plain], self.upper[plain])
        x[:, log] = np.log(_round(*map(np.exp, (x[:, log], self.lower[log], self.upper[log]))))
        return x

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return ``n`` points drawn uniformly, with discrete coordinates snapped to levels."""
        return self.snap(self.clip(self.lower + self.side * rng.random((n, self.dimension))))


def _round(x: Floats, lower: Floats, upper: Floats) -> Floats:
    levels: Floats = np.clip(np.rint(x), np.rint(lower + 0.25), np.rint(upper - 0.25))
    return levels + 0.0  # No negative zero.
