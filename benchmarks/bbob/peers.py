"""Each peer with its own defaults, started at random and restarted until the budget is spent."""

import itertools
from typing import Any

import numpy as np

from benchmarks.bbob.problem import Problem

QUIET_CMA = {"bounds": [-5, 5], "verbose": -9, "verb_log": 0, "verb_disp": 0}


def random_search(problem: Problem, seed: int, batch: int) -> None:
    rng = np.random.default_rng(seed)
    while True:
        problem(rng.uniform(-5, 5, problem.dimension))


def pycma(problem: Problem, seed: int, batch: int) -> None:
    """IPOP-CMA-ES. In batches, the population is rounded up to whole batches."""
    import cma

    rng = np.random.default_rng(seed)
    size = -(-(4 + int(3 * np.log(problem.dimension))) // batch) * batch
    for restart in itertools.count():
        options = QUIET_CMA | {"seed": seed + restart + 1, "popsize": size * 2**restart}
        search = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, problem.dimension), 2, options)
        while not search.stop():
            points = search.ask()
            search.tell(points, [problem(x) for x in points])


def lq_cma(problem: Problem, seed: int, batch: int) -> None:
    import cma

    rng = np.random.default_rng(seed)
    options = QUIET_CMA | {"seed": seed + 1}
    cma.fmin_lq_surr2(
        problem, lambda: rng.uniform(-4, 4, problem.dimension), 2, options, restarts=9
    )


def nevergrad(problem: Problem, seed: int, batch: int) -> None:
    import nevergrad as ng

    np.random.seed(seed)  # noqa: NPY002 - some of its parts draw from the global generator
    start = np.random.default_rng(seed).uniform(-4, 4, problem.dimension)
    space = ng.p.Array(init=start, lower=-5, upper=5)
    search = ng.optimizers.NgIohTuned(space, budget=problem.budget, num_workers=batch)
    while True:
        for candidate in [search.ask() for _ in range(batch)]:
            search.tell(candidate, problem(candidate.value))


def tpe_study(seed: int, **settings: Any) -> Any:
    """An Optuna study with TPE, set for trials that run side by side."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True, **settings)
    return optuna.create_study(sampler=sampler)


def tpe(problem: Problem, seed: int, batch: int) -> None:
    from optuna.distributions import FloatDistribution

    study = tpe_study(seed)
    space = {f"x{i}": FloatDistribution(-5, 5) for i in range(problem.dimension)}
    while True:
        for trial in [study.ask(space) for _ in range(batch)]:
            study.tell(trial, problem([trial.params[name] for name in space]))


def differential_evolution(problem: Problem, seed: int, batch: int) -> None:
    from scipy import optimize

    rng = np.random.default_rng(seed)
    while True:
        optimize.differential_evolution(
            problem, problem.bounds, rng=rng, tol=0, polish=False, updating="deferred"
        )


def dual_annealing(problem: Problem, seed: int, batch: int) -> None:
    from scipy import optimize

    rng = np.random.default_rng(seed)
    while True:
        optimize.dual_annealing(problem, problem.bounds, rng=rng)


def slsqp(problem: Problem, seed: int, batch: int) -> None:
    from scipy import optimize

    rng = np.random.default_rng(seed)
    while True:
        start = rng.uniform(-4, 4, problem.dimension)
        options = {"ftol": 1e-11, "maxiter": 10_000}
        optimize.minimize(problem, start, method="SLSQP", bounds=problem.bounds, options=options)


PEERS = {
    "random": random_search,
    "pycma": pycma,
    "lq-cma": lq_cma,
    "nevergrad": nevergrad,
    "tpe": tpe,
    "scipy-de": differential_evolution,
    "dual-annealing": dual_annealing,
    "slsqp": slsqp,
}
