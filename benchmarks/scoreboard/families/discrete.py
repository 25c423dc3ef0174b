"""Designs with counts, stepped sizes, catalogue sizes and materials, under limits on outputs."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from benchmarks.scoreboard.families import designs
from benchmarks.scoreboard.problem import (
    Family,
    Outputs,
    Parameter,
    Point,
    Problem,
    Rng,
    generated,
    levels,
    log_uniform,
)
from benchmarks.scoreboard.references import Digits, optimum
from fwask import Choice, Integer, Real

MOST_DISCRETE = 5  # This keeps the branch and bound of the reference short.


def _stock_sizes(rng: Rng, parameter: Real) -> Parameter:
    """Replace a range by equal steps, or by an ordered choice from a geometric series."""
    count = int(rng.integers(8, 21))
    if rng.random() < 0.5:
        sizes = np.geomspace(parameter.low, parameter.high, count)
        return Choice([float(f"{size:.3g}") for size in sizes], ordered=True)
    step = float(f"{(parameter.high - parameter.low) / count:.2g}")
    return Real(parameter.low, parameter.high, step=step)


def from_stock(kind: Callable[[Rng], Problem]) -> Callable[[Rng], Problem]:
    """Restrict up to `MOST_DISCRETE` parameters of a continuous design to stock sizes."""

    @functools.wraps(kind)
    def build(rng: Rng) -> Problem:
        problem = kind(rng)
        space, start = dict(problem.space), dict(problem.start)
        for name in rng.permutation(list(space))[: rng.integers(3, MOST_DISCRETE + 1)].tolist():
            space[name] = _stock_sizes(rng, space[name])
            sizes = levels(space[name])
            start[name] = sizes[np.abs(np.subtract(sizes, start[name])).argmin()]
        return dataclasses.replace(problem, space=space, start=start)

    return build


def panel(rng: Rng) -> Problem:
    """Minimize the cost of a ribbed panel, by its material, its ribs and its sheet's gauge."""
    names = [f"alloy {letter}" for letter in "abcd"]
    moduli = log_uniform(rng, 0.4, 2.5, 4)
    prices = moduli**0.45 * rng.uniform(0.8, 1.25, 4)
    load, pressure, labour = rng.uniform(100, 400), rng.uniform(1, 4), rng.uniform(0.5, 2)

    def simulate(x: Point) -> Outputs:
        material, ribs = names.index(x["material"]), x["ribs"]
        modulus, width, height, sheet = moduli[material], x["width"], x["height"], x["sheet"]
        bending = load / (modulus * ribs * width * height**3)
        bulging = pressure / (modulus ** (1 / 3) * sheet * (ribs + 1))
        cost = prices[material] * (ribs * width * height + 20 * sheet) + labour * ribs
        return {"f": cost, "g": np.array([bending, bulging, height / (8 * width)]) - 1}

    space = {"material": Choice(names), "ribs": Integer(1, 16), "sheet": Real(0.1, 2, step=0.1)}
    return Problem(space | {"width": Real(0.2, 3), "height": Real(0.5, 8)}, simulate)


def redundancy(rng: Rng) -> Problem:
    """Minimize the cost of a series system of parallel parts, under a limit on its failure rate.

    Each stage has a number of parts, and a probability of failure for each part.
    """
    stages = rng.integers(2, 5)
    prices, weights = log_uniform(rng, 0.5, 3, stages), rng.uniform(1, 3, stages)
    most_risk, most_weight = log_uniform(rng, 1e-4, 1e-2), weights.sum() * rng.uniform(3, 4.5)

    def simulate(x: Point) -> Outputs:
        parts, risk = (np.array([x[f"{it}{i}"] for i in range(stages)]) for it in ("n", "q"))
        failure = -np.expm1(np.log1p(-(risk**parts)).sum())
        limits = [np.log(failure / most_risk), weights @ parts / most_weight - 1]
        return {"f": prices @ ((parts + 0.5) / risk**0.6), "g": np.array(limits)}

    space = {f"n{i}": Integer(1, 8) for i in range(stages)}
    return Problem(space | {f"q{i}": Real(0.01, 0.4, log=True) for i in range(stages)}, simulate)


_SHARED = [panel, from_stock(designs.cantilever), from_stock(designs.pipes)]

FAMILY = Family(
    development=generated([*_SHARED, from_stock(designs.truss)], range(100, 116)),
    report=generated([*_SHARED, from_stock(designs.gearbox), redundancy], range(1100, 1120)),
    checkpoints=(5, 10, 25),
    reference=functools.partial(optimum, starts=4),
    score=Digits(3),
)
