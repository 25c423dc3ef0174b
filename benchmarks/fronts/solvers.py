"""Each solver calls ``evaluate`` with batches of points, until its budget is spent."""

import functools

import numpy as np

from benchmarks.fronts.problems import Problem
from benchmarks.landscapes.solvers import BATCH, optuna_sampler, space_of, suggest


def shape(problem: Problem) -> tuple[int, int]:
    """The numbers of objectives and of limits."""
    found = problem.evaluate([problem.at(np.full(len(problem.knobs), 0.4))])
    return found[0].shape[1], found[1].shape[1]


def with_fwask(problem: Problem, evaluate, budget: int, seed: int, only: int | None = None) -> None:
    """With ``only``, it is asked for that objective alone."""
    import fwask

    def outputs(x):
        objectives, limits = evaluate([x])
        return {"f": objectives[0], "g": limits[0]}

    objectives, limits = shape(problem)
    goals = {"minimize": [f"f[{i}]" for i in range(objectives) if only in (None, i)]}
    goals["subject_to"] = [f"g[{i}] <= 0" for i in range(limits)]
    fwask.optimize(outputs, space_of(problem.knobs), budget, batch_size=BATCH, seed=seed, **goals)


def with_random(problem: Problem, evaluate, budget: int, seed: int) -> None:
    evaluate([*map(problem.at, np.random.default_rng(seed).random((budget, len(problem.knobs))))])


def with_nsga2(problem: Problem, evaluate, budget: int, seed: int, population: int = 20) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem as Base
    from pymoo.optimize import minimize

    class Cube(Base):
        def _evaluate(self, shares, out):
            out["F"], out["G"] = evaluate([*map(problem.at, shares)])

    objectives, limits = shape(problem)
    cube = Cube(n_var=len(problem.knobs), n_obj=objectives, n_ieq_constr=limits, xl=0, xu=1)
    minimize(cube, NSGA2(pop_size=population), ("n_eval", budget), seed=seed)


def with_optuna(sampler: str, problem: Problem, evaluate, budget: int, seed: int) -> None:
    import optuna

    directions = ["minimize"] * shape(problem)[0]
    study = optuna.create_study(sampler=optuna_sampler(sampler, seed), directions=directions)
    for _ in range(budget // BATCH):
        asked = [(trial := study.ask(), suggest(trial, problem.knobs)) for _ in range(BATCH)]
        for trial, x in asked:
            objectives, limits = evaluate([x])
            for index, limit in enumerate(limits[0]):
                trial.set_constraint(str(index), float(limit))
            study.tell(trial, objectives[0].tolist())


SOLVERS = {
    "fwask": with_fwask,
    "gp": functools.partial(with_optuna, "gp"),
    "tpe": functools.partial(with_optuna, "tpe"),
    "nsga2": with_nsga2,
    "random": with_random,
}
