"""Which points are worth a trial, and where to find some when the strategy has none."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fwask._data import Bools, Floats
from fwask.history import History

Feasible = Callable[[Any], Any]

MOST_DRAWS = 200_000
_BLOCK = 64


class Novelty:
    """The filter for one call of ``ask``: new to the history, new in the call, and feasible."""

    def __init__(self, history: History, feasible: Feasible | None, noisy: bool) -> None:
        self._history, self._feasible, self._noisy = history, feasible, noisy
        self._space = history.space
        self._taken: set[int] = set()

    def allowed(self, coordinates: Floats) -> Bools:
        """The advice that a strategy gets."""
        numbers = self._space._numbers_at(coordinates)
        return self._check(numbers, self._history.keys(numbers))

    def take(self, numbers: Floats) -> Bools:
        """Which of the points pass; those will not pass again."""
        keys = self._history.keys(numbers)
        passed = self._check(numbers, keys)
        if len(set(keys)) < len(keys) and not self._noisy:
            passed &= np.isin(np.arange(len(keys)), np.unique(np.array(keys, "u8"), True)[1])
        self._taken.update(keys)
        return passed

    def invent(self, n: int, rng: np.random.Generator) -> Floats:
        """``n`` points that pass, or as many as can be found."""
        found: list[Floats] = []
        for block in self._guesses(rng):
            found.extend(block[self.take(block)])
            if len(found) >= n:
                break
        return np.reshape(found[:n], (-1, self._space._box.dimension))

    def _guesses(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Points ever further from a good one, then from anywhere, then every point in turn."""
        box, history, size = self._space._box, self._history, self._space._size
        small = size is not None and size <= MOST_DRAWS
        if history.count:
            row = history.count - 1 if history.best is None else history.best
            anchor = self._space._coordinates(history["numbers"][row : row + 1])
            for change in (1, 2, 4):
                redrawn = rng.random((_BLOCK, box.dimension)) < change / box.dimension
                yield self._space._numbers_at(np.where(redrawn, box.sample(_BLOCK, rng), anchor))
            for scale in 0.5 ** np.arange(20):  # The feasible region may be small.
                near = box.clip(anchor + scale * (box.sample(_BLOCK, rng) - anchor))
                yield self._space._numbers_at(box.snap(near))
        for _ in range(10 if small else MOST_DRAWS // _BLOCK):
            yield self._space._numbers_at(box.sample(_BLOCK, rng))
        while small:
            every = rng.permutation(np.array(list(self._space._every_point())))
            yield every
            if not (self._noisy and self.take(every).any()):
                return

    def _check(self, numbers: Floats, keys: list[int]) -> Bools:
        if self._noisy:
            passed = np.ones(len(keys), dtype=bool)
        else:
            passed = self._history.find(keys) < 0
            if self._taken:
                passed &= [key not in self._taken for key in keys]
        if self._feasible is not None:
            points = map(self._space._point, numbers[passed])
            passed[np.flatnonzero(passed)] = [bool(self._feasible(point)) for point in points]
        return passed
