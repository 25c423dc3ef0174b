"""A suite that played no part in tuning: CEC 2014 in 10 dimensions, at 1,000 evaluations.

Many of its errors stay above BBOB's first target, so the final errors are compared instead.
"""

import itertools
from functools import partial

import numpy as np

from benchmarks import store
from benchmarks.bbob.problem import TARGETS, Problem
from benchmarks.bbob.runs import solve, solver_named

DIMENSION, BUDGET, SEEDS = 10, 1000, 3
GROUPS = {
    "unimodal f1-3": slice(0, 3),
    "multimodal f4-16": slice(3, 16),
    "hybrid f17-22": slice(16, 22),
    "composed f23-30": slice(22, 30),
}
RIVALS = {1: ["lq-cma", "slsqp", "dual-annealing", "pycma"], 8: ["pycma"]}  # By batch size.


def run(name: str, batch: int, function: int, seed: int) -> store.Row:
    import pygmo

    fitness = pygmo.problem(pygmo.cec2014(function, DIMENSION)).fitness
    problem = Problem(lambda x: fitness(20 * x)[0], 100 * function, DIMENSION, BUDGET)
    solve(solver_named(name), problem, 1000 * seed + 10 * function, batch)
    return {"error": problem.error}


def errors(name: str, batch: int) -> np.ndarray:
    """For each function, the median over the seeds."""
    cases = (
        {"function": function, "seed": seed}
        for seed, function in itertools.product(range(SEEDS), range(1, 31))
    )
    rows = store.complete(f"cec2014/{name}-{batch}", cases, partial(run, name, batch))
    table = np.reshape([row["error"] for row in rows], (SEEDS, -1))
    return np.maximum(np.median(table, axis=0), TARGETS[-1])


def against(name: str, batch: int) -> list[object]:
    ours, theirs = errors("fwask", batch), errors(name, batch)
    wins, losses = ours < 0.99 * theirs, theirs < 0.99 * ours
    parts = (slice(None), *GROUPS.values())
    return [name, batch, *(f"{wins[part].sum()} : {losses[part].sum()}" for part in parts)]


if __name__ == "__main__":
    store.print_table(
        ["fwask's wins : losses against", "batch", "all 30", *GROUPS],
        (against(name, batch) for batch, names in RIVALS.items() for name in names),
    )
