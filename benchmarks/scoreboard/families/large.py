"""Smooth problems of 40 to 60 parameters, or of 200, that all matter, from a given start."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from benchmarks.scoreboard.families import designs
from benchmarks.scoreboard.problem import (
    Family,
    Outputs,
    Problem,
    Rng,
    generated,
    log_uniform,
    objective,
    on_box,
)
from benchmarks.scoreboard.references import Digits, optimum


def _size(rng: Rng) -> int:
    return 2 * int(rng.integers(20, 31))


def control(rng: Rng, d: int | None = None) -> Problem:
    """Make a Duffing oscillator follow a sine wave, by a piecewise-constant force."""
    d = d or _size(rng)
    step, cubic, friction = 6 / max(d, 20), rng.uniform(0.2, 1), rng.uniform(0.2, 0.8)
    wave = np.sin(rng.uniform(0.6, 1.4) * step * np.arange(d) + rng.uniform(0, 6))
    effort = log_uniform(rng, 0.02, 0.2)

    def simulate(forces: np.ndarray) -> Outputs:
        position, speed, path = 0.5, 0.0, []
        for force in forces.tolist():
            speed += step * (force - position - cubic * position**3 - friction * speed)
            position += step * speed
            path.append(position)
        return {"f": np.mean((path - wave) ** 2 + effort * forces**2)}

    return on_box(simulate, np.full(d, -2.5), 3, start=np.zeros(d))


def springs(rng: Rng, d: int | None = None) -> Problem:
    """Minimize the energy of masses that hang on a chain of springs between two supports."""
    count = (d or _size(rng)) // 2
    stiffness, weights = log_uniform(rng, 0.5, 2, count + 1), rng.uniform(0.5, 1.5, count)
    line = np.linspace([0, 0], [1, rng.uniform(-0.2, 0.2)], count + 2)
    rest = rng.uniform(0.3, 0.8) / (count + 1)

    def simulate(x: np.ndarray) -> Outputs:
        nodes = line + np.pad(x.reshape(count, 2), ((1, 1), (0, 0)))
        stretch = np.hypot(*np.diff(nodes, axis=0).T) - rest
        return {"f": (count + 1) * stiffness @ stretch**2 / 2 + weights @ x[1::2] / count}

    low, high = np.tile([[-0.15, -0.45], [0.2, 0.1]], count)
    return on_box(simulate, low, high, start=np.zeros(2 * count))


def classifier(rng: Rng, d: int | None = None) -> Problem:
    """Minimize the ridge-penalized logistic loss of a linear classifier on correlated features."""
    d = d or _size(rng)
    features = rng.normal(size=(6 * d, d)) + rng.normal(size=(6 * d, 3)) @ rng.normal(
        0, 0.5, (3, d)
    )
    labels = np.sign(features @ rng.normal(0, 2 / np.sqrt(d), d) + rng.logistic(size=6 * d))
    margins, penalty = features * labels[:, None], log_uniform(rng, 0.003, 0.03)

    def simulate(w: np.ndarray) -> Outputs:
        return {"f": np.logaddexp(0, -margins @ w).mean() + penalty * w @ w}

    return on_box(simulate, np.full(d, -2), 2.5, start=np.zeros(d))


def cantilever(rng: Rng, d: int | None = None) -> Problem:
    """Build the stepped cantilever of the family of designs, with two parameters to a step."""
    problem = designs.cantilever(rng, (d or _size(rng)) // 2)
    return dataclasses.replace(problem, hint=problem.start)


def fin(rng: Rng, d: int | None = None) -> Problem:
    """Minimize the mean temperature of a heated rod plus the cost of its conducting sections."""
    d = d or _size(rng)
    sources, cooling = rng.exponential(1 / d, d), rng.uniform(0.5, 3) / d
    difference, price = np.eye(d) - np.eye(d, k=-1), log_uniform(rng, 0.05, 0.3)

    def simulate(areas: np.ndarray) -> Outputs:
        matrix = d * difference.T * areas @ difference + cooling * np.eye(d)
        return {"f": np.linalg.solve(matrix, sources).mean() + price * areas.mean()}

    return on_box(simulate, np.full(d, 0.05), 5, log=True, start=np.full(d, 2.0))


def tomography(rng: Rng) -> Problem:
    """Fit the conductances of a resistor network to the voltages at half of its nodes.

    The network is a grounded ring with random chords. A weak prior makes the fit well posed.
    """
    d = _size(rng)
    nodes = d // 2
    first = np.tile(np.arange(nodes), 2)
    second = (first + np.append(np.ones(nodes, int), rng.integers(2, 6, nodes))) % nodes
    incidence = (np.eye(nodes)[first] - np.eye(nodes)[second])[:, 1:]
    electrodes, pairs = np.eye(nodes - 1)[:, ::2], np.triu_indices(nodes // 2)

    def voltages(conductances: np.ndarray) -> np.ndarray:
        laplacian = incidence.T * conductances @ incidence
        return (electrodes.T @ np.linalg.solve(laplacian, electrodes))[pairs]

    truth = log_uniform(rng, 0.2, 4, d)
    data = voltages(truth) * rng.normal(1, 0.003, len(pairs[0]))

    def simulate(x: np.ndarray) -> Outputs:
        return {"r": np.append(voltages(x) / data - 1, 0.005 * np.log(x))}

    # Most of the misfit at the start is removed before the first checkpoint, so the scale is set
    # from the misfit of the true parameters instead.
    known = {"scale": 100 * objective(simulate(truth))}
    start = np.full(d, 2.0)
    return on_box(simulate, np.full(d, 0.1), 6, log=True, start=start, hint=truth, known=known)


def ray(rng: Rng, d: int | None = None) -> Problem:
    """Minimize the travel time of a ray through layers whose speed varies along each layer."""
    d = d or _size(rng)
    speeds, bend = log_uniform(rng, 0.6, 1.8, d + 1), rng.uniform(0.2, 0.8)
    line = np.linspace(0, rng.uniform(0.3, 0.8), d + 2)

    def simulate(offsets: np.ndarray) -> Outputs:
        path = line + np.pad(offsets, 1)
        local = speeds * np.exp(bend * (path[1:] + path[:-1]) / 2)
        return {"f": (np.hypot(np.diff(path), 1 / (d + 1)) / local).sum()}

    return on_box(simulate, np.full(d, -0.15), 0.25, start=np.zeros(d))


FAMILY = Family(
    development=generated([control, springs, classifier, cantilever, fin, tomography], range(4)),
    report=generated([control, ray, classifier, cantilever, fin, tomography], range(1000, 1006)),
    checkpoints=(5, 10, 25),
    reference=functools.partial(optimum, starts=2, from_start=True),
    score=Digits(4),
    batch=8,
    always_start=True,
)


def _of_200(*kinds: Callable[[Rng, int], Problem]) -> list[Callable[[Rng], Problem]]:
    return [functools.update_wrapper(functools.partial(kind, d=200), kind) for kind in kinds]


HUGE_FAMILY = dataclasses.replace(
    FAMILY,
    development=generated(_of_200(control, springs, cantilever), [10]),
    report=generated(_of_200(control, ray, classifier, cantilever, fin), [1010]),
    reference=functools.partial(optimum, starts=1, from_start=True),
)
