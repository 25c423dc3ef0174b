"""Hypervolume as a share of a long run's, from a point 0.2 of that front's extent beyond it."""

import functools
import time

import moocore
import numpy as np

from benchmarks import store
from benchmarks.fronts.problems import problem
from benchmarks.fronts.solvers import SOLVERS, with_fwask, with_nsga2

MARKS = (24, 48, 100, 500, 1000)
LONG_RUN, BEYOND = 20_000, 0.2


def objectives(solve, name: str, budget: int, seed: int, **settings) -> np.ndarray:
    """Of each trial in turn; infinite where a limit is broken."""
    rows = []

    def evaluate(points):
        values, limits = problem(name).evaluate(points)
        rows.extend(np.where((limits <= 0).all(axis=1, keepdims=True), values, np.inf))
        return values, limits

    solve(problem(name), evaluate, budget, seed, **settings)
    return np.array(rows[:budget])


def volume(values: np.ndarray, ideal, nadir) -> float:
    scaled = (values - ideal) / np.subtract(nadir, ideal)
    inside = scaled[(scaled < 1 + BEYOND).all(axis=1)]
    return moocore.hypervolume(inside, ref=[1 + BEYOND] * len(ideal)) if len(inside) else 0.0


@functools.cache
def reference(name: str) -> store.Row:
    def measure(name: str) -> store.Row:
        values = objectives(with_nsga2, name, LONG_RUN, 0, population=100)
        front = moocore.filter_dominated(values[np.isfinite(values[:, 0])])
        ends = {"ideal": front.min(axis=0).tolist(), "nadir": front.max(axis=0).tolist()}
        return ends | {"volume": volume(front, **ends)}

    return store.complete("fronts/references", [{"name": name}], measure)[0]


def run(solver: str, name: str, budget: int, seed: int) -> store.Row:
    known, start = reference(name), time.process_time()
    values = objectives(SOLVERS[solver], name, budget, seed)
    milliseconds = round(1e3 * (time.process_time() - start) / budget, 1)
    volumes = [volume(values[:it], known["ideal"], known["nadir"]) for it in MARKS if it <= budget]
    shares = [round(it / known["volume"], 4) for it in volumes]
    return {
        "shares": shares,
        "ends": values[:100].min(axis=0).clip(None, 1e300).tolist(),
        "ms": milliseconds,
    }


def saved_runs(solver: str, names: list[str], budget: int, seeds: int) -> list[store.Row]:
    cases = ({"name": it, "budget": budget, "seed": seed} for seed in range(seeds) for it in names)
    return store.complete(f"fronts/{solver}", cases, functools.partial(run, solver))


def shortfalls(row: store.Row) -> np.ndarray:
    """Of a front's ends at 100 trials, behind runs of 50 for one objective; in extents."""
    known = reference(row["name"])

    def alone(name: str, seed: int) -> store.Row:
        runs = (
            objectives(with_fwask, name, 50, seed, only=i)[:, i] for i in range(len(row["ends"]))
        )
        return {"ends": [float(min(values.min(), 1e300)) for values in runs]}

    case = {"name": row["name"], "seed": row["seed"]}
    ends = store.complete("fronts/fwask-alone", [case], alone)[0]["ends"]
    return np.subtract(row["ends"], ends) / np.subtract(known["nadir"], known["ideal"])
