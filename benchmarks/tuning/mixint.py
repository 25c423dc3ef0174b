"""COCO's bbob-mixint in 5 and 10 dimensions, at 100 d in batches of 4, scored as BBOB is."""

import contextlib
import itertools

import numpy as np

from benchmarks import store
from benchmarks.bbob.problem import TARGETS
from benchmarks.tuning.solvers import as_array, with_fwask, with_tpe
from fwask import Integer, Real


def with_margin(objective, space, budget, batch, seed):
    """CMA-ES with margin, from a random start; it restarts when it says it should."""
    from cmaes import CMAwM

    bounds = np.array([(item.low, item.high) for item in space.values()], dtype=float)
    steps = np.array([isinstance(item, Integer) for item in space.values()], dtype=float)
    rng, spreads, calls = np.random.default_rng(seed), np.ptp(bounds, axis=1) / 5, 0
    while True:
        search = CMAwM(
            rng.uniform(*bounds.T),
            1.0,
            bounds,
            steps,
            cov=np.diag(spreads**2),
            seed=int(rng.integers(2**31)),
        )
        while not search.should_stop():
            told = []
            for x, raw in (search.ask() for _ in range(search.population_size)):
                if (calls := calls + 1) > budget:
                    return
                told.append((raw, objective(dict(enumerate(x)))))
            search.tell(told)


SOLVERS = {"fwask": with_fwask, "tpe": with_tpe, "cmaes-margin": with_margin}


def run(solver: str, function: int, dimension: int, instance: int) -> store.Row:
    import cocoex

    suite = cocoex.Suite(
        "bbob-mixint",
        f"instances: {instance}",
        f"dimensions: {dimension} function_indices: {function}",
    )
    problem, least = suite[0], optimum(suite[0])
    space = {
        f"x{i}": Integer(int(low), int(high))
        if i < problem.number_of_integer_variables
        else Real(low, high)
        for i, (low, high) in enumerate(
            zip(problem.lower_bounds, problem.upper_bounds, strict=True)
        )
    }
    SOLVERS[solver](
        lambda x: problem(as_array(x)), space, 100 * dimension, 4, 100 * instance + function
    )
    return {"error": problem.best_observed_fvalue1 - least}


def optimum(problem) -> float:
    """COCO tells it only through a file in the current directory."""
    import tempfile

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        return problem(np.loadtxt("._bbob_problem_best_parameter.txt"))


def scores(solver: str, dimensions, instances) -> np.ndarray:
    grid = itertools.product(instances, dimensions, range(1, 25))
    cases = ({"solver": solver, "function": f, "dimension": d, "instance": i} for i, d, f in grid)
    return np.array(
        [np.mean(row["error"] <= TARGETS) for row in store.complete(f"mixint-{solver}", cases, run)]
    )


def report(instances: int) -> None:
    rows, which = [], range(1, instances + 1)
    for solver in SOLVERS:
        lead = scores("fwask", (5, 10), which) - scores(solver, (5, 10), which)
        rows.append(
            [
                solver,
                *(scores(solver, [d], which).mean() for d in (5, 10)),
                store.mean_and_error(lead) * (solver != "fwask"),
            ]
        )
    store.print_table(
        [f"bbob-mixint, instances: {instances}", "5-D", "10-D", "fwask's lead"], rows, ".3f"
    )
