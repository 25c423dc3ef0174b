"""Which points are worth a trial, and where to find some when the strategy has none."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fwask._data import Bools, Floats
from fwask.record.history import History

Feasible = Callable[[Any], Any]

MOST_DRAWS = 200_000
_BLOCK = 64
_MOST_CHANGED = 4  # Parameters that differ between a known point and a guess made from it.
_LONGEST_HOP = 3  # In levels.


def checked(feasible: Feasible) -> Feasible:
    """The predicate, with a warning if it answers as a constraint would."""
    if not callable(feasible):
        raise TypeError(f"feasible must be a function of x, got {feasible!r}")
    warned = False

    def predicate(x: Any) -> bool:
        nonlocal warned
        answer = feasible(x)
        if not warned and isinstance(answer, float | np.floating) and answer not in (0, 1):
            warned = True
            warnings.warn(
                f"feasible= returned the number {answer}, and any number but 0 counts as true. "
                "Return a comparison, such as a + b - 1 <= 0.",
                stacklevel=2,
            )
        return bool(answer)

    return predicate


def can_list(history: History) -> bool:
    """Whether `Novelty.invent` goes through every point before it gives up."""
    return history.space.size is not None and history.space.size <= MOST_DRAWS


class Novelty:
    """The filter for one call of ``ask``: new to the history, new in the call, and feasible."""

    def __init__(self, history: History, feasible: Feasible | None, noisy: bool) -> None:
        self._history, self._feasible, self._noisy = history, feasible, noisy
        self._space = history.space
        self._taken: set[int] = set()
        self._passed: list[Floats] = []
        self.fruitless = 0  # Calls of `allowed` that allowed nothing.

    def allowed(self, coordinates: Floats) -> Bools:
        """The advice that a strategy gets."""
        numbers = self._space.proposals(coordinates)
        passed = self._check(numbers, self._history.keys(numbers))
        self.fruitless += not passed.any()
        return passed

    def take(self, numbers: Floats) -> Bools:
        """Which of the points pass; those will not pass again."""
        keys = self._history.keys(numbers)
        passed = self._check(numbers, keys)
        if len(set(keys)) < len(keys) and not self._noisy:
            passed &= np.isin(np.arange(len(keys)), np.unique(np.array(keys, "u8"), True)[1])
        self._taken.update(keys)
        self._passed += [numbers[passed]] * bool(passed.any())
        return passed

    def invent(self, n: int, rng: np.random.Generator) -> Floats:
        """``n`` points that pass, or as many as can be found."""
        found: list[Floats] = []
        for block in self._guesses(rng):
            found.extend(block[self.take(block)])
            if len(found) >= n:
                break
        return np.reshape(found[:n], (-1, self._space.box.dimension))

    def _guesses(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Points ever further from a good one; then from anywhere and round all those known, in
        turn; then every point."""
        box, history, small = self._space.box, self._history, can_list(self._history)
        if history.count:
            row = history.count - 1 if history.best is None else history.best
            anchor = self._space.coordinates(history["numbers"][row : row + 1])
            for change in (1, 2, 4):
                redrawn = rng.random((_BLOCK, box.dimension)) < change / box.dimension
                yield self._space.proposals(np.where(redrawn, box.sample(_BLOCK, rng), anchor))
            for scale in 0.5 ** np.arange(20):  # The feasible region may be small.
                near = box.clip(anchor + scale * (box.sample(_BLOCK, rng) - anchor))
                yield self._space.proposals(box.snap(near))
        idle, blocks, known = 0, 0, history["numbers"]
        while idle < (10 if small else MOST_DRAWS // _BLOCK):
            if len(self._passed) > blocks:
                known, blocks = np.concatenate([known, *self._passed[blocks:]]), len(self._passed)
            yield self._space.proposals(box.sample(_BLOCK, rng))
            if len(known):
                yield self._neighbours(known[rng.integers(len(known), size=_BLOCK)], rng)
            idle = 0 if len(self._passed) > blocks and not small else idle + 1
        while small:
            every = rng.permutation(np.array(list(self._space.every_point())))
            yield every
            if not (self._noisy and self.take(every).any()):
                return

    def _neighbours(self, known: Floats, rng: np.random.Generator) -> Floats:
        """A tight rule, such as a fixed sum or product, holds again only if two or more change."""
        box, x = self._space.box, self._space.coordinates(known)
        count = np.minimum(1 + rng.poisson(1.2, (len(x), 1)), _MOST_CHANGED)
        changed = (rng.random(x.shape) + (box.side == 0)).argsort().argsort() < count
        hops = rng.integers(1, _LONGEST_HOP + 1, x.shape) * rng.choice([-1, 1], x.shape)
        hopped = self._space.coordinates(np.where(box.log, np.maximum(known + hops, 1), x + hops))
        hopping = box.discrete & (rng.random((len(x), 1)) < 0.3)
        moved = box.snap(np.where(hopping, hopped, box.sample(len(x), rng)))
        return np.where(changed, self._space.proposals(moved), known)

    def _check(self, numbers: Floats, keys: list[int]) -> Bools:
        if self._noisy:
            passed = np.ones(len(keys), dtype=bool)
        else:
            passed = self._history.find(keys) < 0
            if self._taken:
                passed &= [key not in self._taken for key in keys]
        if self._feasible is not None:
            points = map(self._space.point, numbers[passed])
            passed[np.flatnonzero(passed)] = [bool(self._feasible(point)) for point in points]
        return passed
