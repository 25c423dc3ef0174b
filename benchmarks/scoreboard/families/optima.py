"""Functions with many local optima, some of them among parameters that have no effect."""

import functools

import numpy as np

from benchmarks.landscapes import wells
from benchmarks.landscapes.solvers import space_of
from benchmarks.scoreboard.problem import (
    Builders,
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


def mixture(rng: Rng) -> Problem:
    """Build the lower envelope of 5 to 20 rotated Gaussian wells, the deepest of depth 1."""
    d, count = rng.integers(2, 7), rng.integers(5, 21)
    centres, depths = rng.uniform(0.05, 0.95, (count, d)), rng.uniform(0.4, 0.9, count)
    depths[0] = 1
    widths = np.sqrt(d) * log_uniform(rng, 0.05, 0.2, count * d).reshape(count, d, 1)
    shapes = np.array([rotation(rng, d) for _ in range(count)]) / widths

    def simulate(x: np.ndarray) -> Outputs:
        z = np.einsum("kij,kj->ki", shapes, x - centres)
        return {"f": 1 - (depths * np.exp(-(z**2).sum(axis=1) / 2)).max()}

    return on_box(simulate, np.zeros(d), 1, known={"best": 0.0})


def coverage(rng: Rng) -> Problem:
    """Place two or three sensors of unequal ranges so as to miss the fewest weighted targets."""
    count = rng.integers(2, 4)
    targets, weights = rng.random((25, 2)), rng.dirichlet(np.ones(25))
    ranges = rng.uniform(0.1, 0.25, (count, 1))

    def simulate(x: np.ndarray) -> Outputs:
        squares = ((x.reshape(count, 1, 2) - targets) ** 2).sum(axis=2)
        return {"f": weights @ (1 - 0.95 * np.exp(-squares / ranges**2)).prod(axis=0)}

    return on_box(simulate, np.zeros(2 * count), 1)


def antenna(rng: Rng) -> Problem:
    """Space the elements of a linear array so as to minimize the power in its side lobes."""
    d = rng.integers(3, 6)
    sines, currents = np.linspace(rng.uniform(0.1, 0.2), 1, 60), rng.uniform(0.5, 1, d + 1)

    def simulate(gaps: np.ndarray) -> Outputs:
        positions = np.append(0, gaps.cumsum())
        field = np.exp(2j * np.pi * np.outer(sines, positions)) @ currents / currents.sum()
        return {"f": np.mean(np.abs(field) ** 4) ** 0.25}

    return on_box(simulate, np.full(d, 0.3), rng.uniform(2, 3, d))


def standard(names: list[str], seed: int) -> Builders:
    """Return test functions of `benchmarks.landscapes.wells`, with axes permuted and reflected."""

    def build(name: str, seed: int) -> Problem:
        task = wells.task(name, seed)
        return Problem(
            space_of(task.knobs), lambda x: {"f": task.losses([x])[0]}, known={"best": 0.0}
        )

    return {f"{it} {i}": functools.partial(build, it, i) for i, it in enumerate(names, seed)}


FAMILY = Family(
    development=generated([mixture, coverage], range(28)) | standard(wells.TUNING, 0),
    report=generated([mixture, coverage, antenna], range(1000, 1028))
    | standard(wells.REPORTED, 1000),
    checkpoints=(32, 64, 128),
    per_parameter=False,
    reference=functools.partial(optimum, starts=200),
    score=Digits(3),
)
