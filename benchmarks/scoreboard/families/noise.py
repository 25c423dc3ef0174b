"""Problems with normal noise, scored by the true objective at the recommended point."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from benchmarks.scoreboard.families import designs, fits, large, optima
from benchmarks.scoreboard.problem import (
    Family,
    Outputs,
    Problem,
    Rng,
    generated,
    log_uniform,
    on_box,
    rotation,
)
from benchmarks.scoreboard.references import Digits, optimum


def response(rng: Rng) -> Problem:
    """Maximize a yield that has one skewed, rotated peak and levels off far from it."""
    d = rng.integers(2, 7)
    centre, skew = rng.uniform(0.15, 0.85, d), rng.uniform(-0.5, 0.5, d)
    shape = rotation(rng, d) * log_uniform(rng, 1, 6, d)[:, None] / np.sqrt(d)

    def simulate(x: np.ndarray) -> Outputs:
        z = shape @ (x - centre)
        return {"f": -1 / (1 + z**2 @ (1 + skew * np.tanh(z)))}

    return on_box(simulate, np.zeros(d), 1, known={"best": -1.0})


def classifier(rng: Rng) -> Problem:
    """Build the penalized classifier with 3 to 8 weights."""
    return large.classifier(rng, int(rng.integers(3, 9)))


def springs(rng: Rng) -> Problem:
    """Build the chain of springs with two to four masses."""
    return large.springs(rng, 2 * int(rng.integers(2, 5)))


def with_noise(kind: Callable[[Rng], Problem]) -> Callable[[Rng], Problem]:
    """Add noise of 1% to 20% of the scale to a kind of problem. Constraints stay exact."""

    @functools.wraps(kind)
    def build(rng: Rng) -> Problem:
        return dataclasses.replace(kind(rng), noise=log_uniform(rng, 0.01, 0.2))

    return build


_SHARED = [response, optima.mixture, fits.reactions]

FAMILY = Family(
    development=generated(
        [*map(with_noise, [*_SHARED, classifier, designs.pipes])], range(300, 312)
    ),
    report=generated(
        [*map(with_noise, [*_SHARED, springs, designs.cantilever])], range(1300, 1316)
    ),
    checkpoints=(32, 64, 128),
    per_parameter=False,
    reference=functools.partial(optimum, starts=4),
    score=Digits(3),
)
