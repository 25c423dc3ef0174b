"""Maximizing an acquisition function over the cube, by a small fireworks algorithm.

It needs no gradients, so integers, categories, conditions and rules all get the same treatment.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fwask._data import Floats, Ints
from fwask.strategies.surrogate.cube import UnitCube

MAX_BELIEVED = 32  # The most pending points on which the models are conditioned.
FIREWORKS = 5  # The best candidates, which explode in the next round.

# Limits on the cost of a proposal.
_ROUNDS, _CANDIDATES = 6, 150
_MAX_REPAIRED = 2  # Candidates of a round that are moved to where the rules hold, which is slow.
_MAX_CHECKED = 60  # Candidates of a round that are put to `UnitCube.allowed`, which may be slow.


class Acquisition(Protocol):
    """The logarithm of an acquisition function."""

    starts: Floats  # Points near which the maximum is likely to be.
    final_amplitude: float  # How finely the maximum is to be located.

    def believe(self, pending: Floats) -> None:
        """Condition the models on more pending points, as the kriging believer does."""

    def __call__(self, x: Floats) -> Floats:
        """Return the logarithm at each point."""


@dataclass(frozen=True)
class Maximizer:
    """A round of uniform candidates, then ever narrower explosions around the best so far."""

    first_amplitude: float = 0.35
    final_amplitude: float = 0.02  # At most. Local searches do the rest.
    redraw: float = 0.15  # The probability that a spark draws a category afresh.

    def select_batch(
        self,
        acquisition: Acquisition,
        n: int,
        pending: Floats,
        cube: UnitCube,
        rng: np.random.Generator,
        threshold: float = -np.inf,
    ) -> tuple[Floats, Floats]:
        """Choose up to ``n`` allowed points greedily, believing each before choosing the next.

        It stops at a maximum below the ``threshold``. Returns the points, and the maxima that were
        found, that last one included.
        """
        x, maxima, screened = np.empty((0, cube.dimension)), np.empty(0), cube.has_rules
        for turn in range(n):
            acquisition.believe(x[-1:] if turn else pending[-MAX_BELIEVED:])
            if not screened:  # Screening is slow, so it begins only once a maximum is rejected.
                best, scores = self._maximize(acquisition, None, cube, rng)
                screened = 0 not in self._allowed(best, np.arange(len(best))[:1], x, cube)
            if screened:
                best, scores = self._maximize(acquisition, x, cube, rng)
            maxima = np.append(maxima, scores[:1])
            if not len(best) or scores[0] < threshold:
                break
            x = np.concatenate([x, best[:1]])
        return x, maxima

    def explode(
        self, centres: Floats, amplitude: float, cube: UnitCube, rng: np.random.Generator
    ) -> Floats:
        """Return a spark for each centre, with Gaussian steps in a random subset of parameters."""
        (n, d), box = centres.shape, cube.box
        moving = rng.random((n, d)) < rng.uniform(1 / d, 1, (n, 1))
        # An integer moves by 0.4 levels at least, or rounding would undo nearly every step.
        stds = np.maximum(amplitude, np.where(box.discrete & ~box.log, 0.4 / box.side, 0))
        x = centres + (moving & cube.ordered) * stds * rng.standard_normal((n, d))
        if count := box.categorical.sum():
            redrawn = box.categorical & (rng.random((n, d)) < min(self.redraw, 2 / count))
            x = np.where(redrawn, rng.random((n, d)), x)
        return cube.snap(x)

    def _maximize(
        self,
        acquisition: Acquisition,
        taken: Floats | None,
        cube: UnitCube,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Return the best few points, best first, and their scores.

        Unless ``taken`` is None, only points that are allowed and not among those count.
        """
        best, best_scores = np.empty((0, cube.dimension)), np.empty(0)
        amplitudes = np.geomspace(self.first_amplitude, acquisition.final_amplitude, _ROUNDS)
        for turn, amplitude in enumerate([0, *amplitudes]):
            if turn:
                centres = acquisition.starts if turn == 1 or not len(best) else best
                centres = centres[rng.integers(len(centres), size=_CANDIDATES)]
                x = self.explode(centres, amplitude, cube, rng)
            else:
                x = cube.sample(_CANDIDATES, rng)
            scores = acquisition(x)
            if cube.has_rules:  # The maximum may lie on a face that only a repair lands on.
                repaired = cube.repair(x[np.argsort(-scores)[:_MAX_REPAIRED]])
                x, scores = np.concatenate([x, repaired]), np.append(scores, acquisition(repaired))
            floor = best_scores[-1] if len(best) == FIREWORKS else -np.inf
            rows = np.argsort(-scores)[: (scores > floor).sum()]
            rows = rows[:FIREWORKS] if taken is None else self._allowed(x, rows, taken, cube)
            best, scores = np.concatenate([best, x[rows]]), np.append(best_scores, scores[rows])
            rows = np.unique(-scores, return_index=True)[1][:FIREWORKS]
            best, best_scores = best[rows], scores[rows]
        return best, best_scores

    def _allowed(self, x: Floats, rows: Ints, taken: Floats, cube: UnitCube) -> Ints:
        """Return those of the first few rows that are allowed and not taken, or else of more."""
        for count in (FIREWORKS, _MAX_CHECKED) if len(rows) else ():
            some = rows[:count]
            new = ~(x[some, None] == taken).all(axis=2).any(axis=1)
            passed: Ints = some[cube.allowed(x[some]) & new]
            if len(passed):
                return passed
        return rows[:0]
