"""CPU time for each proposed point, and memory. Everything runs side by side in this one run."""

import argparse
import resource
import time

import numpy as np

import fwask
from benchmarks import store
from benchmarks.papers.loop import evolve
from fwask.functions import rosenbrock, sphere

SPHERE = sphere.shifted(7.0)
BOUNDS = SPHERE.bounds(30)


def bare_dynfwa(n: int) -> int:
    """The algorithm as a plain numpy loop: no state, ids or checks."""
    rng, eps, core, calls = np.random.default_rng(0), np.finfo(float).eps, 200.0, 0
    x = rng.uniform(-100, 100, (5, 30))
    y = SPHERE(x)
    while calls < n:
        counts = np.clip(np.rint(150 * (y.max() - y + eps) / ((y.max() - y).sum() + eps)), 6, 120)
        reach = 40 * (y - y.min() + eps) / ((y - y.min()).sum() + eps)
        reach[y.argmin()] = core
        source = np.repeat(np.arange(5), counts.astype(int))
        shape = (len(source), 30)
        sparks = x[source] + reach[source, None] * rng.uniform(-1, 1, shape) * (
            rng.random(shape) < 0.5
        )
        stray = np.abs(sparks) > 100
        sparks[stray] = rng.uniform(-100, 100, stray.sum())
        values = SPHERE(sparks)
        core = min(200.0, core * (1.2 if values.min() < y.min() else 0.9))
        x, y = np.vstack([x, sparks]), np.append(y, values)
        kept = np.append(y.argmin(), rng.choice(len(y), 4, replace=False))
        x, y, calls = x[kept], y[kept], calls + len(values)
    return calls


def through_minimize(n: int, d: int = 30, function=SPHERE) -> int:
    return fwask.minimize(
        function, function.bounds(d), n, strategy="dynfwa", vectorized=True, seed=0
    ).nfev


def niapy_dynfwa(n: int) -> int:
    from niapy.algorithms.basic import DynamicFireworksAlgorithm
    from niapy.problems import Sphere
    from niapy.task import Task

    task = Task(Sphere(30, -100, 100), max_evals=n)
    DynamicFireworksAlgorithm(seed=0).run(task)
    return task.evals


def pycma(n: int) -> int:
    import cma

    search = cma.CMAEvolutionStrategy(np.full(30, 50), 50, {"verbose": -9, "seed": 1})
    while search.countevals < n:
        points = search.ask()
        search.tell(points, SPHERE(points).tolist())
    return search.countevals


def cmaes(n: int) -> int:
    from cmaes import CMA

    search = CMA(np.full(30, 50.0), 50, seed=0)
    while search.generation * search.population_size < n:
        points = [search.ask() for _ in range(search.population_size)]
        search.tell(list(zip(points, SPHERE(points), strict=True)))
    return search.generation * search.population_size


def scipy_de(n: int) -> int:
    from scipy.optimize import differential_evolution

    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "rng": 0}
    result = differential_evolution(lambda x: SPHERE(x.T), BOUNDS, maxiter=n // 450, **settings)
    return (result.nit + 1) * 450


def microseconds(run, *arguments, repeats: int = 3) -> float:
    """For each point: the least of a few repeats."""

    def once() -> float:
        start = time.process_time()
        return 1e6 / run(*arguments) * (time.process_time() - start)

    return min(once() for _ in range(repeats))


def published() -> None:
    rows = [
        [f"{n:,} evaluations, 30-D", microseconds(through_minimize, n, 30, rosenbrock, repeats=1)]
        for n in (10**5, 10**6)
    ]
    print(
        f"Peak memory after a million trials: "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
    )
    rows += [
        [f"30,000 evaluations, {d}-D", microseconds(through_minimize, 30_000, d, repeats=2)]
        for d in (10, 100, 1000)
    ]
    store.print_table(["DynFWA through minimize", "microseconds"], rows)
    contenders = {
        "bare numpy loop of dynFWA": (bare_dynfwa, 100_000),
        "DynFWA, pure level": (
            lambda n: evolve(fwask.DynFWA(), SPHERE, BOUNDS, n, 0).evaluations,
            100_000,
        ),
        "DynFWA, minimize(vectorized=True)": (through_minimize, 100_000),
        "SciPy differential evolution, vectorized": (scipy_de, 50_000),
        "cmaes": (cmaes, 4000),
        "pycma": (pycma, 4000),
        "NiaPy dynFWA": (niapy_dynfwa, 10_000),
    }
    store.print_table(
        ["30-D sphere", "microseconds"],
        ([name, microseconds(*call)] for name, call in contenders.items()),
    )


def quarters(objective, d: int, budget: int, **goals) -> list[float]:
    """Milliseconds for each trial, in each quarter of a run."""
    clock = []
    note = {"callback": lambda _: clock.append(time.process_time())}
    fwask.optimize(objective, [(-5, 5)] * d, budget, seed=0, **note, **goals)
    return [1e3 * part.mean() for part in np.array_split(np.diff(clock), 4)]


def surrogate() -> None:
    rng = np.random.default_rng(0)
    wells, slopes = rng.uniform(-3, 3, (30, 10)), rng.normal(0, 0.1, (10_000, 10))
    data = {"measured": np.sin(slopes @ wells[0]) + rng.normal(0, 0.01, len(slopes))}

    def distances(x):
        return {"f": np.square(x - wells).sum(axis=1) + np.sin(x).sum(), "total": x.sum()}

    def curve(x):
        return {"y": np.sin(slopes @ x)}

    limits = [f"f[{i}] <= 80" for i in range(30)]
    cases = [
        ("Rosenbrock", rosenbrock, 5, 2000, {}),
        ("Rosenbrock", rosenbrock, 20, 2000, {}),
        ("Rosenbrock", rosenbrock, 100, 1200, {}),
        ("Rosenbrock", rosenbrock, 200, 2000, {}),
        ("30 limits", distances, 10, 400, {"minimize": "total", "subject_to": limits}),
        ("10,000 residuals", curve, 10, 400, {"fit": "y - measured", "data": data}),
        (
            "The worst of 10,000",
            curve,
            10,
            200,
            {"minimize": "max(abs(y - measured))", "data": data},
        ),
        ("3 objectives", distances, 10, 1200, {"minimize": ["f[0]", "f[1]", "f[2]"]}),
    ]
    rows = ([name, d, n, *quarters(f, d, n, **goals)] for name, f, d, n, goals in cases)
    header = ["one trial at a time", "d", "trials", "ms each: 1st quarter", "2nd", "3rd", "4th"]
    store.print_table(header, rows, ".1f")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["published", "surrogate"])
    only = parser.parse_args().only
    for part in (published, surrogate):
        if only in (None, part.__name__):
            part()
