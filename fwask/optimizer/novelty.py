"""Rejecting duplicate and infeasible points, and drawing new ones when the strategy has none."""

from collections.abc import Iterator

import numpy as np

from fwask._data import Bools, Floats
from fwask.optimizer.feasibility import FeasibilityFilter
from fwask.record.history import History

MOST_DRAWS = 200_000
_BLOCK = 64
_MOST_REPAIRS = 200
_MOST_CHANGED = 4  # Parameters that differ between a known point and a guess made from it.
_LONGEST_HOP = 3  # In levels.


def can_list(history: History) -> bool:
    """Return whether the space is small enough for `Novelty.invent` to try every point."""
    return history.space.size is not None and history.space.size <= MOST_DRAWS


class Novelty:
    """A filter for one ``ask`` that passes feasible points, new to the history and the call.

    In a noisy run, points may repeat.
    """

    def __init__(self, history: History, feasibility: FeasibilityFilter, noisy: bool) -> None:
        self._history, self._feasibility, self._noisy = history, feasibility, noisy
        self._space = history.space
        self._taken: set[int] = set()
        self._passed: list[Floats] = []
        self.fruitless = 0  # Calls of `allowed` that allowed nothing.

    def allowed(self, coordinates: Floats) -> Bools:
        """Return which of a strategy's candidates would pass, without reserving them."""
        numbers = self._feasibility.proposals(coordinates)
        passed = self._check(numbers, self._history.index.keys(numbers), loosely=True)
        self.fruitless += not passed.any()
        return passed

    def take(self, numbers: Floats) -> Bools:
        """Return which of the points pass, and reserve them so that they do not pass again."""
        keys = self._history.index.keys(numbers)
        passed = self._check(numbers, keys)
        if len(set(keys)) < len(keys) and not self._noisy:
            passed &= np.isin(np.arange(len(keys)), np.unique(np.array(keys, "u8"), True)[1])
        self._taken.update(keys)
        if passed.any():
            self._passed.append(numbers[passed])
        return passed

    def reserve(self, numbers: Floats) -> None:
        """Let these points not pass, although the history may not have them."""
        self._taken.update(self._history.index.keys(numbers))

    def release(self, numbers: Floats) -> None:
        """Undo `reserve`."""
        self._taken.difference_update(self._history.index.keys(numbers))

    def invent(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``n`` points that pass, or as many as can be found."""
        found: list[Floats] = []
        rules, repairs = self._feasibility.rules, _MOST_REPAIRS + 4 * n
        for block in self._guesses(rng):
            found.extend(block[self.take(block)])
            if rules is not None and len(found) < n and repairs > 0:
                block, repairs = rules.repair(block[: 4 * n]), repairs - 4 * n
                found.extend(block[self.take(block)])
            if len(found) >= n:
                break
        return np.reshape(found[:n], (-1, self._space.box.dimension))

    def _guesses(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield blocks of candidates for `invent`.

        The first lie round a good point. Then uniform draws alternate with neighbours of the known
        points. Last, a small space is enumerated.
        """
        box, history, small = self._space.box, self._history, can_list(self._history)
        if not history.count:
            yield self._feasibility.examples
        else:
            row = history.count - 1 if history.best is None else history.best
            anchor = self._space.coordinates(history["numbers"][row : row + 1])
            for change in (1, 2, 4):
                redrawn = rng.random((_BLOCK, box.dimension)) < change / box.dimension
                yield self._feasibility.proposals(
                    np.where(redrawn, box.sample(_BLOCK, rng), anchor)
                )
            for scale in 0.5 ** np.arange(20):  # The feasible region may be small.
                near = box.clip(anchor + scale * (box.sample(_BLOCK, rng) - anchor))
                yield self._feasibility.proposals(box.snap(near))
        idle, blocks, known = 0, 0, history["numbers"]
        while idle < (10 if small else MOST_DRAWS // _BLOCK):
            if len(self._passed) > blocks:
                known, blocks = np.concatenate([known, *self._passed[blocks:]]), len(self._passed)
            yield self._feasibility.proposals(box.sample(_BLOCK, rng))
            if len(known):
                yield self._neighbours(known[rng.integers(len(known), size=_BLOCK)], rng)
            idle = 0 if len(self._passed) > blocks and not small else idle + 1
        while small:
            every = rng.permutation(np.array(list(self._space.every_point())))
            yield every
            if not (self._noisy and self.take(every).any()):
                return

    def _neighbours(self, known: Floats, rng: np.random.Generator) -> Floats:
        """Return a random neighbour of each known point, with up to four parameters changed.

        A tight rule, such as a fixed sum or product, holds again only if two or more change.
        """
        box, x = self._space.box, self._space.coordinates(known)
        count = np.minimum(1 + rng.poisson(1.2, (len(x), 1)), _MOST_CHANGED)
        changed = (rng.random(x.shape) + (box.side == 0)).argsort().argsort() < count
        hops = rng.integers(1, _LONGEST_HOP + 1, x.shape) * rng.choice([-1, 1], x.shape)
        hopped = self._space.coordinates(np.where(box.log, np.maximum(known + hops, 1), x + hops))
        hopping = box.discrete & (rng.random((len(x), 1)) < 0.3)
        moved = box.snap(np.where(hopping, hopped, box.sample(len(x), rng)))
        near = np.where(changed, self._space.proposals(moved), known)
        return near if self._feasibility.rules is None else self._feasibility.rules.finish(near)

    def _check(self, numbers: Floats, keys: list[int], loosely: bool = False) -> Bools:
        if self._noisy:
            passed = np.ones(len(keys), dtype=bool)
        else:
            passed = self._history.index.find(keys) < 0
            if self._taken and keys:
                passed &= [key not in self._taken for key in keys]
        if not self._feasibility.is_open:
            passed[passed] = self._feasibility.passes(numbers[passed], loosely)
        return passed
