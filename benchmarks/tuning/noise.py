"""BBOB with added noise, at 100 d in batches of 4: the true error at the point returned.

The noise is normal, with a standard deviation of 1. pycma returns its mean, as its manual advises
under noise; TPE its best trial.
"""

import itertools

import numpy as np

import fwask
from benchmarks import store
from benchmarks.bbob.peers import QUIET_CMA
from benchmarks.tuning.solvers import as_array, named, with_tpe


def run(solver: str, function: int, dimension: int, instance: int) -> store.Row:
    import ioh

    true, seed = ioh.get_problem(function, instance, dimension), 100 * instance + function
    rng, bounds, budget, row = (
        np.random.default_rng(seed),
        [(-5, 5)] * dimension,
        100 * dimension,
        {},
    )

    def noisy(x):
        return true(x) + rng.normal()

    if solver == "fwask":
        result = fwask.minimize(noisy, bounds, budget, noisy=True, batch_size=4, seed=seed)
        x, row = result.x, {"z": (result.fun - true(result.x)) / result.stderr}
    elif solver == "tpe":
        x = as_array(with_tpe(lambda x: noisy(as_array(x)), named(bounds), budget, 4, seed))
    else:
        import cma

        search = cma.CMAEvolutionStrategy(
            rng.uniform(-4, 4, dimension), 2, QUIET_CMA | {"seed": seed}
        )
        while search.countevals + search.popsize <= budget:
            points = search.ask()
            search.tell(points, [noisy(x) for x in points])
        x = search.result.xfavorite
    return row | {"error": true(x) - true.optimum.y}


def results(solver: str, instances) -> list[store.Row]:
    grid = itertools.product(instances, (2, 5), range(1, 25))
    cases = ({"solver": solver, "function": f, "dimension": d, "instance": i} for i, d, f in grid)
    return store.complete(f"noise-{solver}", cases, run)


def report(instances: int, first: int = 1) -> None:
    rows = {s: results(s, range(first, first + instances)) for s in ("fwask", "pycma", "tpe")}
    logs = {s: np.log10([max(row["error"], 1e-3) for row in group]) for s, group in rows.items()}
    store.print_table(
        [
            f"{len(logs['fwask'])} noisy runs",
            "median error",
            "mean log10 error",
            "above fwask's",
            "fwask wins",
        ],
        (
            [s, 10 ** np.median(log), log.mean()]
            + (
                [store.mean_and_error(log - logs["fwask"]), f"{np.mean(logs['fwask'] < log):.0%}"]
                if s != "fwask"
                else ["", ""]
            )
            for s, log in logs.items()
        ),
    )
    z = np.array([row["z"] for row in rows["fwask"]])
    print(
        f"fwask's estimate: off by {z.mean():.2f} standard errors on average; "
        f"within 2 in {np.mean(np.abs(z) < 2):.0%}"
    )
