"""Regret: 0 at the floor of a task, and 1 at the median of random settings."""

import functools
import time

import numpy as np

from benchmarks import store
from benchmarks.landscapes import wells, yahpo
from benchmarks.landscapes.solvers import SOLVERS, TRIALS
from benchmarks.landscapes.task import Task

MARKS = (24, 48, 100)


def task_named(name: str, seed: int) -> Task:
    return yahpo.task(name) if len(name.split()) == 2 else wells.task(name, seed)


def run(solver: str, task: str, seed: int) -> store.Row:
    problem, losses = task_named(task, seed), []

    def loss(x):
        losses.append(float(problem.losses([x])[0]))
        return losses[-1]

    start = time.process_time()
    SOLVERS[solver](problem, loss, seed)
    milliseconds = round(1e3 * (time.process_time() - start) / TRIALS, 1)
    return {"best": [min(losses[:mark]) for mark in MARKS], "ms": milliseconds}


@functools.cache
def scale(task: str) -> store.Row:
    def measure(task: str) -> store.Row:
        return task_named(task, 0).measure()

    found = store.complete("landscapes/scales", [{"task": task}], measure)[0]
    return found | {"floor": min(found["floor"], _best_of_any_run().get(task, np.inf))}


@functools.cache
def _best_of_any_run() -> dict[str, float]:
    """Now and then one beats the long searches."""
    rows = [row for solver in SOLVERS for row in store.read(f"landscapes/{solver}")]
    return {row["task"]: row["best"][-1] for row in sorted(rows, key=lambda row: -row["best"][-1])}


def saved_runs(solver: str, tasks: list[str], seeds: int) -> list[store.Row]:
    cases = ({"task": task, "seed": seed} for seed in range(seeds) for task in tasks)
    return store.complete(f"landscapes/{solver}", cases, functools.partial(run, solver))


def regrets(rows: list[store.Row]) -> np.ndarray:
    """A row for each run, and a column for each mark. A run below the floor has none."""
    ends = np.array([[scale(row["task"])[key] for key in ("floor", "median")] for row in rows])
    return np.maximum(([row["best"] for row in rows] - ends[:, :1]) / np.diff(ends), 0)
