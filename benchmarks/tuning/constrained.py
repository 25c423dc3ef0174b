"""Standard engineering design problems at 100 d evaluations, one at a time.

The best known value is the least that SLSQP finds from 40 starts with no limit on evaluations.
"""

import contextlib
import warnings

import numpy as np
from scipy import optimize

from benchmarks import store
from benchmarks.bbob.problem import Finished
from benchmarks.tuning.solvers import as_array, named, with_fwask, with_tpe
from fwask import Outcome


def spring(d, coil, n):
    return (n + 2) * coil * d**2, [
        1 - coil**3 * n / (71785 * d**4),
        (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d**2) - 1,
        1 - 140.45 * d / (coil**2 * n),
        (coil + d) / 1.5 - 1,
    ]


def pressure_vessel(shell, head, r, length):
    cost = (
        0.6224 * shell * r * length
        + 1.7781 * head * r**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * r
    )
    volume = np.pi * r**2 * length + 4 / 3 * np.pi * r**3
    return cost, [0.0193 * r - shell, 0.00954 * r - head, 1 - volume / 1296000]


def welded_beam(h, weld, t, b):
    load, span, young, shear = 6000, 14, 30e6, 12e6
    radius = np.hypot(weld / 2, (h + t) / 2)
    inertia = 2 * np.sqrt(2) * h * weld * (weld**2 / 12 + ((h + t) / 2) ** 2)
    direct, torsion = load / (np.sqrt(2) * h * weld), load * (span + weld / 2) * radius / inertia
    stress = np.sqrt(direct**2 + direct * torsion * weld / radius + torsion**2)
    buckling = (
        4.013 * young * t * b**3 / 6 / span**2 * (1 - t / (2 * span) * np.sqrt(young / (4 * shear)))
    )
    return 1.10471 * h**2 * weld + 0.04811 * t * b * (14 + weld), [
        stress / 13600 - 1,
        6 * load * span / (b * t**2) / 30000 - 1,
        h - b,
        (0.10471 * h**2 + 0.04811 * t * b * (14 + weld)) / 5 - 1,
        0.125 - h,
        4 * load * span**3 / (young * t**3 * b) / 0.25 - 1,
        1 - buckling / load,
    ]


def speed_reducer(b, m, z, l1, l2, d1, d2):
    weight = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) - 1.508 * b * (
        d1**2 + d2**2
    )
    return weight + 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2), [
        27 / (b * m**2 * z) - 1,
        397.5 / (b * m**2 * z**2) - 1,
        1.93 * l1**3 / (m * z * d1**4) - 1,
        1.93 * l2**3 / (m * z * d2**4) - 1,
        np.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3) - 1,
        np.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3) - 1,
        m * z / 40 - 1,
        5 * m / b - 1,
        b / (12 * m) - 1,
        (1.5 * d1 + 1.9) / l1 - 1,
        (1.1 * d2 + 1.9) / l2 - 1,
    ]


def three_bar_truss(a, b):
    stiffness = np.sqrt(2) * a**2 + 2 * a * b
    return 100 * (2 * np.sqrt(2) * a + b), [
        (np.sqrt(2) * a + b) / stiffness - 1,
        b / stiffness - 1,
        1 / (a + np.sqrt(2) * b) - 1,
    ]


PROBLEMS = {
    "spring": (spring, [(0.05, 2), (0.25, 1.3), (2, 15)]),
    "pressure vessel": (pressure_vessel, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2),
    "welded beam": (welded_beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)]),
    "speed reducer": (
        speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
    ),
    "three-bar truss": (three_bar_truss, [(0.001, 1)] * 2),
}


class Simulation:
    """One evaluation gives the value and every constraint, so a point is charged once."""

    def __init__(self, function, budget: float, tolerance: float = 0.0) -> None:
        self.function, self.budget, self.tolerance = function, budget, tolerance
        self.seen, self.best = {}, np.inf

    def __call__(self, x) -> Outcome:
        if tuple(x) not in self.seen:
            if len(self.seen) >= self.budget:
                raise Finished
            self.seen[tuple(x)] = outcome = Outcome(*self.function(*x))
            if max(outcome.constraints) <= self.tolerance:
                self.best = min(self.best, outcome.value)
        return self.seen[tuple(x)]


def with_scipy(method: str, simulate: Simulation, bounds, rng) -> None:
    """One run, in the unit cube. The local methods aim a hair inside, to end up feasible."""
    low, high = np.transpose(bounds)

    def at(u):
        return simulate(low + np.clip(u, 0, 1) * (high - low))

    margin = 1e-6 if method == "COBYQA" else 0
    limits = optimize.NonlinearConstraint(lambda u: at(u).constraints, -np.inf, -margin)
    cube, start = [(0, 1)] * len(bounds), rng.random(len(bounds))
    if method == "scipy-de":
        optimize.differential_evolution(
            lambda u: at(u).value, cube, constraints=limits, rng=rng, polish=False, tol=0
        )
    else:
        scale = at(start).value
        options = {"ftol": 1e-13, "maxiter": 500} if method == "SLSQP" else {}
        optimize.minimize(
            lambda u: at(u).value / scale,
            start,
            method=method,
            bounds=cube,
            constraints=limits,
            options=options,
        )


def run(problem: str, solver: str, seed: int) -> store.Row:
    function, bounds = PROBLEMS[problem]
    budget, rng = 100 * len(bounds), np.random.default_rng(seed)
    simulate = (
        Simulation(function, np.inf, 1e-9) if solver == "SLSQP" else Simulation(function, budget)
    )
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        if solver in ("fwask", "tpe"):
            search = with_fwask if solver == "fwask" else with_tpe
            search(lambda x: simulate(as_array(x)), named(bounds), budget, 1, seed)
        else:
            for _ in range(40):
                with_scipy(solver, simulate, bounds, rng)
    return {"best": simulate.best if simulate.best < np.inf else None}


def results(problem: str, solver: str, seeds) -> np.ndarray:
    rows = store.complete(
        f"constrained-{solver}",
        ({"problem": problem, "solver": solver, "seed": s} for s in seeds),
        run,
    )
    return np.array([row["best"] or np.inf for row in rows])


def report(seeds: int) -> None:
    solvers, rows = ("fwask", "COBYQA", "tpe", "scipy-de"), []
    for problem in PROBLEMS:
        known = results(problem, "SLSQP", [0])[0]
        gaps = [100 * (results(problem, solver, range(seeds)) / known - 1) for solver in solvers]
        rows.append(
            [
                problem,
                f"{known:.6g}",
                *(f"{np.median(gap):.2g}% ({(gap <= 2).sum()})" for gap in gaps),
            ]
        )
    print(f"\nMedian excess of the best feasible value (runs within 2%, of {seeds})")
    store.print_table(["problem", "best known", *solvers], rows)
