"""Run one solver over the suite, or read back what is saved."""

import contextlib
import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from benchmarks import store
from benchmarks.bbob.peers import PEERS
from benchmarks.bbob.problem import TARGETS, Finished, Problem

Solver = Callable[[Problem, int, int], None]


def solver_named(name: str) -> Solver:
    if name in PEERS:
        return PEERS[name]
    from benchmarks.bbob.ours import SOLVERS

    return SOLVERS[name]


def solve(solver: Solver, problem: Problem, seed: int, batch: int) -> None:
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        solver(problem, seed, batch)


def run_once(
    solver: Solver, batch: int, length: int, function: int, dimension: int, instance: int
) -> store.Row:
    import ioh

    bbob = ioh.get_problem(function, instance, dimension)
    problem = Problem(bbob, bbob.optimum.y, dimension, length * dimension)
    start = time.process_time()
    solve(solver, problem, 10_000 * instance + 100 * function + dimension, batch)
    row = {"hits": problem.hits, "calls": problem.calls}
    row |= {"cpu": round(time.process_time() - start, 3)}
    return row | ({"hit_times": problem.hit_times} if problem.clock else {})


def runs(
    name: str,
    batch: int,
    instances: Iterable[int],
    length: int = 100,
    dimensions: Sequence[int] = (2, 5, 10, 20),
) -> list[store.Row]:
    """Every run of solver ``name`` with a budget of ``length`` evaluations a dimension."""
    cases = (
        {"function": function, "dimension": dimension, "instance": instance}
        for instance, dimension, function in itertools.product(instances, dimensions, range(1, 25))
    )
    run = partial(run_once, solver_named(name), batch, length)
    return store.complete(f"bbob/{name}-{batch}-{length}d", cases, run)


def score(rows: Sequence[store.Row], length: float, clock: str = "hits") -> float:
    """The share of targets reached within ``length`` evaluations (or time units) a dimension."""
    reached = [sum(hit <= length * row["dimension"] for hit in row[clock]) for row in rows]
    return float(np.mean(reached)) / len(TARGETS)
