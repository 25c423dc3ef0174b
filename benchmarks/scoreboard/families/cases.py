"""Designs that are judged at 16 cases: by the worst, by limits in each, or by their mean."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from benchmarks.scoreboard.families.designs import random_truss
from benchmarks.scoreboard.problem import (
    Family,
    Outputs,
    PerCase,
    Point,
    Problem,
    Rng,
    generated,
    log_uniform,
    on_box,
)
from benchmarks.scoreboard.references import Digits, optimum
from benchmarks.store import Row
from fwask import Real

COUNT = 16
# What decides in each kind of problem.
GOALS = {"loads": "limits", "network": "limits", "controller": "worst", "damper": "worst"}
GOALS |= {"inventory": "mean", "maintenance": "mean"}


def over_cases(
    one: Callable[[np.ndarray, int], Outputs],
    low: ArrayLike,
    high: ArrayLike,
    start: ArrayLike,
    *,
    log: bool = False,
    worst: bool = False,
) -> Problem:
    """Make a problem of a function that runs one case at an array of parameters."""

    def whole(x: np.ndarray) -> Outputs:
        return joined([one(x, case) for case in range(COUNT)], worst)

    problem = on_box(whole, low, high, log=log, start=start)

    def simulate(x: Point, case: int) -> Outputs:
        return one(np.array([x[name] for name in problem.space], float), case)

    return dataclasses.replace(problem, per_case=PerCase(COUNT, simulate, worst))


def joined(runs: list[Outputs], worst: bool) -> Outputs:
    """Return a problem's outputs from those of its cases, with each one's objective as ``each``."""
    each = np.array([it["f"] for it in runs])
    limits = {"g": np.hstack([it["g"] for it in runs])} if "g" in runs[0] else {}
    return {"f": each.max() if worst else each.mean(), "each": each, **limits}


def loads(rng: Rng) -> Problem:
    """Minimize the mass of a truss whose stresses and deflection are limited in each load case."""
    bays = rng.integers(1, 3)
    lengths, analyse = random_truss(rng, bays)
    forces = rng.normal(0, 0.5, (COUNT, 4 * bays))
    forces[:, -3] -= rng.uniform(0.5, 1.5, COUNT)
    uniform = [analyse(np.ones(len(lengths)), it) for it in forces]
    strength = max(np.abs(it[0]).max() for it in uniform) * rng.uniform(0.6, 1.2)
    most = max(it[1] for it in uniform) * rng.uniform(0.7, 1.3)

    def one(areas: np.ndarray, case: int) -> Outputs:
        stresses, sag = analyse(areas, forces[case])
        ratios = np.concatenate([stresses / strength, -stresses / strength, [sag / most]])
        return {"f": lengths @ areas, "g": ratios - 1}

    return over_cases(one, 0.1, rng.uniform(3, 5, len(lengths)), np.full(len(lengths), 2.5))


def network(rng: Rng) -> Problem:
    """Minimize the cost of a water network that keeps its pressure under each pattern of demand."""
    d = rng.integers(4, 9)
    upstream = np.eye(d)  # Row i marks the pipes between the source and node i.
    for node in range(1, d):
        upstream[node] += upstream[rng.integers(max(node - 3, 0), node)]
    lengths = rng.uniform(0.5, 2, d)
    demands = rng.dirichlet(np.full(d, 2), COUNT) * rng.uniform(0.6, 1.1, (COUNT, 1))
    resistance = lengths * (demands @ upstream) ** 1.852
    heads = (resistance @ upstream.T).max() * rng.uniform(0.7, 1.5, d)

    def one(diameters: np.ndarray, case: int) -> Outputs:
        losses = upstream @ (resistance[case] / diameters**4.87)
        return {"f": lengths @ diameters**1.5, "g": losses / heads - 1}

    return over_cases(one, 0.25, rng.uniform(1.6, 2.4, d), np.full(d, 1.5))


def controller(rng: Rng) -> Problem:
    """Tune a filtered PID controller for the worst of some second-order plants with a delay.

    A plant's cost is the logarithm of its squared errors and moves after a step in the set point.
    """
    gains, delays = log_uniform(rng, 0.6, 1.6, COUNT), rng.integers(1, 4, COUNT)
    poles = np.exp(-1 / (rng.uniform([6, 2], [14, 4]) * log_uniform(rng, 0.7, 1.4, (COUNT, 2))))
    effort, step = log_uniform(rng, 0.05, 0.5), np.ones(100)

    def one(x: np.ndarray, case: int) -> Outputs:
        proportional, integral, derivative, smoothing = x[0], x[1], x[2], x[3] / (1 + x[3])
        below = np.convolve([1, -1], [1, -smoothing])
        above = proportional * below + integral * np.array([1, -smoothing, 0])
        above = above + derivative * (1 - smoothing) * np.array([1, -2, 1])
        plant = np.append(np.zeros(delays[case]), gains[case] * np.prod(1 - poles[case]))
        first, second = poles[case]
        lags = np.array([1, -first - second, first * second])
        open_loop, loop = np.convolve(below, lags), np.convolve(above, plant)
        closed = np.zeros(6)
        closed[: len(loop)] += loop
        closed[:5] += open_loop
        errors = signal.lfilter(open_loop, closed, step)
        moves = np.diff(signal.lfilter(above, below, errors))
        return {"f": np.log(errors @ errors + effort * moves @ moves)}

    low, high = [0.1, 0.005, 0.1, 0.2], [5, 0.5, 20, 20]
    return over_cases(one, low, high, [0.5, 0.03, 1, 2], log=True, worst=True)


def damper(rng: Rng) -> Problem:
    """Tune two or three mass dampers for the worst of some structures of uncertain frequency."""
    count, omega = rng.integers(2, 4), np.linspace(0.5, 1.5, 80)
    natural, damping = rng.uniform(0.88, 1.12, COUNT), rng.uniform(0.01, 0.04, COUNT)
    masses = rng.uniform(0.02, 0.05, (count, 1))

    def one(x: np.ndarray, case: int) -> Outputs:
        tuning, ratio = x.reshape(2, count, 1)
        link = tuning**2 + 2j * ratio * tuning * omega
        added = (masses * link / (link - omega**2)).sum(axis=0)
        stiffness = natural[case] ** 2 + 2j * damping[case] * natural[case] * omega
        return {"f": np.sqrt(np.mean(np.abs(stiffness - omega**2 * (1 + added)) ** -2.0))}

    low, high = np.repeat([[0.6, 0.04], [1.3, 0.4]], count, axis=1)
    start = np.append(np.linspace(0.9, 1.1, count), np.full(count, 0.3))
    return over_cases(one, low, high, start, worst=True)


def inventory(rng: Rng) -> Problem:
    """Choose the stock of products that stand in for each other, over scenarios of demand."""
    d = rng.integers(4, 9)
    typical, holding = log_uniform(rng, 0.5, 2, d), rng.uniform(0.2, 1, d)
    demands = typical * rng.lognormal(0, 0.3, (COUNT, 8, d)) * rng.lognormal(0, 0.2, (COUNT, 1, 1))
    shortage, switching = rng.uniform(1, 4, d), rng.dirichlet(np.ones(d), d) * 0.5

    def positive(amount: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, 10 * amount) / 10

    def one(stock: np.ndarray, case: int) -> Outputs:
        wanted = demands[case] + positive(demands[case] - stock) @ switching
        return {
            "f": np.mean(positive(stock - wanted) @ holding + positive(wanted - stock) @ shortage)
        }

    return over_cases(one, 0.2 * typical, 3 * typical, 2 * typical)


def maintenance(rng: Rng) -> Problem:
    """Choose the service intervals of several machines, over scenarios of how fast each wears."""
    d = rng.integers(4, 9)
    lives = log_uniform(rng, 1, 4, d) * rng.lognormal(0, 0.3, (COUNT, d))
    shapes, service = rng.uniform(1.8, 3.5, d), log_uniform(rng, 0.2, 1, d)
    repair, outage = rng.uniform(2, 6, d), rng.uniform(0.5, 2, COUNT)

    def one(intervals: np.ndarray, case: int) -> Outputs:
        failures = (intervals / lives[case]) ** shapes / intervals
        return {
            "f": service @ (1 / intervals) + repair @ failures + outage[case] * failures.sum() ** 2
        }

    return over_cases(one, np.full(d, 0.1), 3, np.full(d, 0.3), log=True)


def reference(problem: Problem) -> Row:
    """Compute `optimum`. A worst case is first put in its smooth form, as a bound on all."""
    if not problem.per_case.worst:
        return optimum(problem)
    top = float(problem.simulate(problem.start)["f"])

    def bounded(x: Point) -> Outputs:
        return {"f": x["bound"], "g": problem.simulate(x)["each"] - x["bound"]}

    space, hint = problem.space | {"bound": Real(0, top)}, problem.start | {"bound": top}
    best = optimum(Problem(space, bounded, hint=hint, known={"scale": 1}), starts=5)["best"]
    return optimum(dataclasses.replace(problem, known={"best": best}))


FAMILY = Family(
    development=generated([loads, controller, inventory], range(8)),
    report=generated(
        [loads, network, controller, damper, inventory, maintenance], range(1000, 1006)
    ),
    checkpoints=(4, 8, 20),
    reference=reference,
    score=Digits(3),
)
