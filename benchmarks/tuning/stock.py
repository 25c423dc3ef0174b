"""Constrained designs with counts, stock sizes and materials, in batches of 2.

The best known value is the least that SLSQP finds at any combination of the levels. The score is
the share of five targets reached, from 10% to 0.01% above that.
"""

import contextlib
import itertools
import warnings

import numpy as np

from benchmarks import store
from benchmarks.tuning.constrained import (
    PROBLEMS,
    Simulation,
    pressure_vessel,
    speed_reducer,
    spring,
    three_bar_truss,
    welded_beam,
    with_scipy,
)
from benchmarks.tuning.solvers import with_fwask, with_tpe
from fwask import Choice, Integer, Outcome, Real

TARGETS = np.array([0.1, 0.03, 0.01, 1e-3, 1e-4])
LENGTHS = (15, 25, 50)  # Evaluations a parameter.
METALS = {"steel": (7.85, 210), "aluminium": (2.7, 70), "titanium": (4.5, 114), "brass": (8.5, 100)}


def bar(metal, width, depth):
    density, stiffness = METALS[metal]
    return density * width * depth / 10, [2e4 / (stiffness * width * depth**3) - 1]


def ribs(n, width, height):
    limits = [300 / (n * width * height**3), height / width / 6, 2.4 / n / np.sqrt(width)]
    return n * width * height + 1.5 * n + 20 / n, [limit - 1 for limit in limits]


def with_levels(problem: str, levels: dict) -> list:
    return [levels.get(i, bounds) for i, bounds in enumerate(PROBLEMS[problem][1])]


PLATE = Real(0.0625, 1.5, step=0.0625)
DESIGNS = {
    "bar": (bar, [Choice(list(METALS)), (1, 8), (1, 5)]),
    "ribs": (ribs, [Integer(1, 16), (0.2, 3), (0.5, 8)]),
    "spring": (spring, with_levels("spring", {2: Integer(2, 15)})),
    "vessel": (pressure_vessel, with_levels("pressure vessel", {0: PLATE, 1: PLATE})),
    "weld": (welded_beam, with_levels("welded beam", {2: Integer(1, 10)})),
    "reducer": (speed_reducer, with_levels("speed reducer", {2: Integer(17, 28)})),
    "truss": (three_bar_truss, with_levels("three-bar truss", {0: Real(0.05, 1, step=0.05)})),
}


def levels(parameter) -> list:
    if isinstance(parameter, Choice):
        return list(parameter.choices)
    step = parameter.step or 1
    return list(np.arange(parameter.low, parameter.high + step / 2, step))


def best_known(problem: str) -> store.Row:
    function, space = DESIGNS[problem]
    bounds = [it for it in space if isinstance(it, tuple)]
    grid = itertools.product(*([None] if isinstance(it, tuple) else levels(it) for it in space))
    best, rng = np.inf, np.random.default_rng(0)
    for held in grid:

        def at(*x, held=held):
            free = iter(x)
            return function(*(next(free) if level is None else level for level in held))

        simulate = Simulation(at, np.inf, 1e-9)
        for _ in range(3):
            with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
                with_scipy("SLSQP", simulate, bounds, rng)
        best = min(best, simulate.best)
    return {"best": best}


def run(problem: str, solver: str, seed: int) -> store.Row:
    function, space = DESIGNS[problem]
    values = []

    def simulate(x):
        outcome = Outcome(*function(*x.values()))
        values.append(outcome.value if max(outcome.constraints) <= 0 else 1e300)
        return outcome

    search = with_fwask if solver == "fwask" else with_tpe
    search(simulate, {f"x{i}": it for i, it in enumerate(space)}, LENGTHS[-1] * len(space), 2, seed)
    return {"best": [min(values[: n * len(space)]) for n in LENGTHS]}


def scores(rows: list[store.Row]) -> np.ndarray:
    """For each run, at each length."""
    known = store.complete("stock-SLSQP", ({"problem": it} for it in DESIGNS), best_known)
    least = {row["problem"]: row["best"] for row in known}
    excess = np.array([np.divide(row["best"], least[row["problem"]]) - 1 for row in rows])
    return (excess[..., None] <= TARGETS).mean(axis=2)


def report(seeds: int) -> None:
    table = []
    for solver in ("fwask", "tpe"):
        grid = itertools.product(DESIGNS, range(seeds))
        cases = ({"problem": problem, "solver": solver, "seed": seed} for problem, seed in grid)
        found = scores(store.complete(f"stock-{solver}", cases, run))
        table.append([solver, *found.mean(axis=0), *found[:, 1].reshape(-1, seeds).mean(axis=1)])
    print("\nShare of targets reached; for each design, at 25 d")
    store.print_table([f"{seeds} seeds", *(f"{n} d" for n in LENGTHS), *DESIGNS], table, ".2f")
