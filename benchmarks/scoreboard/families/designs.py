"""Engineering designs of 3 to 12 continuous parameters, with inequality limits on outputs."""

from collections.abc import Callable

import numpy as np

from benchmarks.scoreboard.problem import (
    Family,
    Outputs,
    Problem,
    Rng,
    generated,
    log_uniform,
    on_box,
)
from benchmarks.scoreboard.references import Digits, optimum

Analysis = Callable[..., tuple[np.ndarray, float]]


def random_truss(rng: Rng, bays: int) -> tuple[np.ndarray, Analysis]:
    """Draw a cross-braced planar cantilever truss with five bars to a bay.

    The result is the lengths of the bars, and a function from their areas to their stresses and
    the deflection of the tip, by the direct stiffness method with a Young's modulus of 1. It may
    also be given other loads: two for each node that is no support.
    """
    nodes = np.array([(i, j) for i in range(bays + 1) for j in (0, 1)], float)
    nodes += rng.uniform(-0.2, 0.2, nodes.shape)
    pattern = np.array([(0, 2), (1, 3), (0, 3), (1, 2), (2, 3)])
    first, second = np.concatenate([pattern + 2 * bay for bay in range(bays)]).T
    spans = nodes[second] - nodes[first]
    lengths, bars = np.hypot(*spans.T), np.arange(len(spans))
    strain = np.zeros((len(bars), len(nodes), 2))
    strain[bars, second] = spans / lengths[:, None] ** 2
    strain[bars, first] = -strain[bars, second]
    strain = strain[:, 2:].reshape(len(bars), -1)  # The first two nodes are supports.
    loads = rng.normal(0, 0.3, strain.shape[1])
    loads[-3] = -1.5

    def analyse(areas: np.ndarray, loads: np.ndarray = loads) -> tuple[np.ndarray, float]:
        displacements = np.linalg.solve(strain.T * (areas * lengths) @ strain, loads)
        return strain @ displacements, -displacements[-3]

    return lengths, analyse


def truss(rng: Rng) -> Problem:
    """Minimize the mass of a truss of 5 or 10 bars, under limits on stress and deflection."""
    lengths, analyse = random_truss(rng, rng.integers(1, 3))
    stresses, sag = analyse(np.ones(len(lengths)))
    strength, most = np.abs(stresses).max() * rng.uniform(0.6, 1.2), sag * rng.uniform(0.7, 1.3)

    def simulate(areas: np.ndarray) -> Outputs:
        stresses, sag = analyse(areas)
        ratios = np.concatenate([stresses / strength, -stresses / strength, [sag / most]])
        return {"f": lengths @ areas, "g": ratios - 1}

    return on_box(simulate, 0.1, rng.uniform(3, 5, len(lengths)), start=np.full(len(lengths), 2.5))


def buckling(rng: Rng) -> Problem:
    """Minimize the mass of a truss of round bars, under limits on stress and Euler buckling."""
    lengths, analyse = random_truss(rng, rng.integers(1, 3))
    strength = np.abs(analyse(np.ones(len(lengths)))[0]).max() * rng.uniform(0.7, 1.3)
    euler = strength * rng.uniform(0.6, 1.5)

    def simulate(diameters: np.ndarray) -> Outputs:
        stresses = analyse(diameters**2)[0]
        ratios = np.append(stresses / strength, -stresses * (lengths / diameters) ** 2 / euler)
        return {"f": lengths @ diameters**2, "g": ratios - 1}

    return on_box(simulate, 0.3, rng.uniform(2, 3, len(lengths)), start=np.full(len(lengths), 1.9))


def cantilever(rng: Rng, steps: int | None = None) -> Problem:
    """Minimize the volume of a stepped cantilever, by the width and the height of each step.

    The limits are on the stress and the aspect ratio of each step, and on the tip's deflection.
    """
    steps = steps or rng.integers(2, 6)
    lengths = rng.dirichlet(np.full(steps, 8))
    arms = np.append(lengths[::-1].cumsum()[::-1], 0)
    flexibility = -np.diff(arms**3)
    strength, most = rng.uniform(0.1, 0.25), rng.uniform(0.04, 0.12)
    aspect = rng.uniform(2, 5)

    def simulate(x: np.ndarray) -> Outputs:
        width, height = x.reshape(2, steps)
        stress, sag = arms[:-1] / (width * height**2), flexibility @ (1 / (width * height**3))
        ratios = np.concatenate([stress / strength, height / (aspect * width), [sag / most]])
        return {"f": lengths @ (width * height), "g": ratios - 1}

    low, high = np.repeat([[0.3, 0.8], [2.5, 5]], steps, axis=1)
    return on_box(simulate, low, high, start=np.repeat([2, 3.5], steps))


def pipes(rng: Rng) -> Problem:
    """Minimize the cost of a branched water network, under a least pressure at each node.

    The parameters are the diameters. Head losses follow the Hazen-Williams formula.
    """
    d = rng.integers(4, 10)
    upstream = np.eye(d)  # Row i marks the pipes between the source and node i.
    for node in range(1, d):
        upstream[node] += upstream[rng.integers(max(node - 3, 0), node)]
    lengths, flows = rng.uniform(0.5, 2, d), rng.dirichlet(np.full(d, 3)) @ upstream
    resistance = lengths * flows**1.852
    heads = (upstream @ resistance).max() * rng.uniform(0.7, 1.5, d)

    def simulate(diameters: np.ndarray) -> Outputs:
        losses = upstream @ (resistance / diameters**4.87)
        return {"f": lengths @ diameters**1.5, "g": losses / heads - 1}

    return on_box(simulate, 0.25, rng.uniform(1.6, 2.4, d), start=np.full(d, 1.5))


def absorber(rng: Rng) -> Problem:
    """Minimize the mass of one or two tuned mass dampers, under a limit on the response."""
    count, omega = rng.integers(1, 3), np.linspace(0.7, 1.3, 25) * rng.uniform(0.97, 1.03)
    damping, most = rng.uniform(0.005, 0.03), rng.uniform(4.5, 8)

    def simulate(x: np.ndarray) -> Outputs:
        mass, tuning, ratio = x.reshape(3, count, 1)
        link = tuning**2 + 2j * ratio * tuning * omega
        added = (mass * link / (link - omega**2)).sum(axis=0)
        response = 1 / np.abs(1 + 2j * damping * omega - omega**2 * (1 + added))
        return {"f": mass.sum(), "g": response / most - 1}

    low, high = np.repeat([[0.005, 0.6, 0.02], [0.25, 1.2, 0.4]], count, axis=1)
    return on_box(simulate, low, high, start=np.repeat([0.2, 0.85, 0.25], count))


def posynomial(rng: Rng) -> Problem:
    """Build a random geometric programme, the form of many sizing problems."""
    d = rng.integers(3, 9)
    count, inside = rng.integers(2, d + 3), log_uniform(rng, 0.6, 2.5, d)
    costs, powers = log_uniform(rng, 0.3, 3, d), rng.uniform(0.6, 2, d)
    exponents = rng.normal(-0.6, 0.9, (count, 3, d)) * (rng.random((count, 3, d)) < 0.5)
    weights = rng.dirichlet(np.ones(3), count) * rng.uniform(0.5, 0.9, (count, 1))

    def simulate(x: np.ndarray) -> Outputs:
        terms = weights * np.exp(exponents @ np.log(x / inside))
        return {"f": costs @ x**powers, "g": terms.sum(axis=1) - 1}

    return on_box(simulate, np.full(d, 0.15), 4, start=inside)


def gearbox(rng: Rng) -> Problem:
    """Minimize the volume of a gear train of two or three stages, under limits on tooth stress.

    Each stage has a ratio, a pinion diameter and a face width. The total ratio has a lower limit.
    """
    stages = rng.integers(2, 4)
    total, strength = rng.uniform(2.2, 3.2) ** stages, rng.uniform(0.8, 2, stages)

    def simulate(x: np.ndarray) -> Outputs:
        ratio, diameter, width = x.reshape(3, stages)
        torque = ratio.cumprod() / ratio
        contact = np.sqrt(torque * (1 + 1 / ratio) / (width * diameter**2))
        ratios = np.concatenate([contact / strength, width / diameter, [total / ratio.prod()]])
        return {"f": (width * diameter**2) @ (1 + ratio**2), "g": ratios - 1}

    low, high = np.repeat([[1.2, 0.6, 0.3], [6, 4, 3]], stages, axis=1)
    return on_box(simulate, low, high, start=np.repeat([3.3, 3.5, 2.5], stages))


FAMILY = Family(
    development=generated([truss, cantilever, pipes, absorber, posynomial], range(16)),
    report=generated([truss, cantilever, pipes, posynomial, buckling, gearbox], range(1000, 1020)),
    checkpoints=(4, 8, 20),
    reference=optimum,
    score=Digits(5),
)
