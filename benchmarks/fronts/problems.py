"""Problems from pymoo, pairs of BBOB functions, accuracy against time, and two designs of ours."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.landscapes import yahpo
from benchmarks.landscapes.task import Knob, Point

# Real tasks whose front spans under 0.1 points of accuracy are left out: there is no trade-off.
TUNING = [
    *("zdt1 6", "ctp1 2", "dtlz7 4 3", "bbob 4 1 8", "bbob 3 2 6 14"),
    *("spring", "lcbench 5", "lcbench 9", "lcbench 13", "rbv2_xgboost 1", "rbv2_rpart 1"),
]
REPORTED = [
    *("zdt2 5", "dtlz7 4 2", "dtlz7 6 3", "bnh", "tnk", "ctp7 3", "bbob 5 1 2", "bbob 3 8 21"),
    *("beam", "lcbench 7", "lcbench 15", "rbv2_rpart 3", "rbv2_xgboost 3"),
]


class Problem(NamedTuple):
    """``evaluate`` gives a row of objectives to minimize, and of limits, for each point."""

    knobs: dict[str, Knob]
    evaluate: Callable[[list[Point]], tuple[np.ndarray, np.ndarray]]

    def at(self, shares: np.ndarray) -> Point:
        return {name: self.knobs[name].at(it) for name, it in zip(self.knobs, shares, strict=True)}


def beam(width, depth, wall, length):
    """A hollow cantilever: its mass, its deflection and its reach, under a limit on stress."""
    inner = width - 2 * wall, depth - 2 * wall
    inertia = (width * depth**3 - inner[0] * inner[1] ** 3) / 12
    mass = 7.85e-6 * length * (width * depth - inner[0] * inner[1])
    sag, stress = 2000 * length**3 / (3 * 210e3 * inertia), 1000 * length * depth / inertia
    return [mass, sag, -length], [stress / 140 - 1, depth / (40 * wall) - 1]


def spring(wire, coil, turns):
    """Its mass against its stress, under limits on its travel and its proportions."""
    travel = coil**3 * turns / (71785 * wire**4)
    limits = [1 - travel, 4 - coil / wire, (wire + coil) / 1.5 - 1]
    return [(turns + 2) * coil * wire**2, (coil / wire + 0.5) / wire**2], limits


DESIGNS = {
    "beam": (beam, [(25, 80), (30, 150), (1.5, 8), (600, 1500)]),
    "spring": (spring, [(0.05, 0.2), (0.25, 1.3), (2, 15)]),
}


def _boxed(bounds, evaluate) -> Problem:
    knobs = {f"x{i}": Knob(float(low), float(high)) for i, (low, high) in enumerate(bounds)}
    return Problem(
        knobs, lambda points: evaluate(np.array([[x[k] for k in knobs] for x in points]))
    )


@functools.cache
def problem(name: str) -> Problem:
    family, *words = name.split()
    numbers = [*map(int, words)]
    if family in DESIGNS:
        design, bounds = DESIGNS[family]
        return _boxed(bounds, lambda x: tuple(map(np.transpose, design(*x.T))))
    if family == "bbob":
        import ioh

        functions = [ioh.get_problem(f, 1 + i, numbers[0]) for i, f in enumerate(numbers[1:])]
        bounds = [(-5, 5)] * numbers[0]
        return _boxed(
            bounds, lambda x: (np.array([[f(it) for f in functions] for it in x]), x[:, :0])
        )
    if family.startswith(("lcbench", "rbv2")):
        predict = yahpo.predictor(name)

        def evaluate(points):
            accuracy, seconds = predict(points).astype(float).T
            return np.c_[-accuracy, np.log(seconds.clip(1e-3))], np.empty((len(points), 0))

        return Problem(yahpo.knobs_of(family), evaluate)
    from pymoo.problems import get_problem

    known = get_problem(family, **dict(zip(("n_var", "n_obj"), numbers, strict=False)))
    bounds = zip(known.xl, known.xu, strict=True)
    return _boxed(bounds, lambda x: tuple(known.evaluate(x, return_values_of=["F", "G"])))
