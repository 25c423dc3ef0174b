"""Predictions, importance and "settled" after a search, each beside its truth."""

import warnings

import numpy as np

import fwask
from benchmarks.answers.functions import Problem
from fwask.record.result import findings_of

RADII = {"far": 1.0, "within 10%": 0.1, "within 1%": 0.01}  # Round the answer, of each range.


def _predictions(problem: Problem, result: fwask.Result) -> dict:
    rng, centre, found = problem.rng, problem.units(result.x), {}
    spread = problem.truth(rng.random((1000, len(centre)))).std()
    for name, radius in RADII.items():
        low, high = np.clip([centre - radius, centre + radius], 0, 1)
        units = rng.uniform(low, high, (100, len(centre)))
        mean, std = result.predict([*map(problem.point, units)])
        truth = np.array([problem.printed_truth(it) for it in units])
        covered = float(np.mean(np.abs(mean - truth) <= 2 * std))
        found[name] = [covered, float(np.median(std) / spread)]
    return found


def _importance(problem: Problem, result: fwask.Result) -> dict:
    with warnings.catch_warnings(record=True, action="always") as said:
        shares = result.importance()
    error = np.abs([shares[name] for name in problem.space] - problem.total_indices()).max()
    return {"given": not said, "error": float(error)}


def _settled(result: fwask.Result, longer: fwask.Result) -> dict:
    """Return the verdict, and whether twice the budget gains over 1% of the progress so far."""
    first = np.median([it.value for it in result.trials if it.value is not None][:10])
    verdict = findings_of(result).answers()["settled"][0]
    gained = result.fun - longer.fun > abs(first - result.fun) / 100
    return {"settled": verdict.startswith("yes"), "gained": bool(gained)}


def _halfway_and_end(objective, space, budget: int, **settings) -> list[fwask.Result]:
    optimizer, results = fwask.Optimizer(space, **settings), []
    for _ in range(2):
        for _ in range(budget):
            for trial in optimizer.ask(1):
                optimizer.tell(trial, objective(trial.x))
        results.append(optimizer.result())
    return results


def run_search(seed: int) -> dict:
    """Search a generated problem, and check each statement about the result."""
    problem = Problem(seed)
    settings = problem.more | {"minimize": "cost", "seed": seed}
    result, longer = _halfway_and_end(problem.objective, problem.space, problem.budget, **settings)
    if not result.success:
        return {}
    checks = _importance(problem, result) | _settled(result, longer)
    return checks | {"predictions": _predictions(problem, result), "x0": "x0" in problem.more}


def run_sample(seed: int) -> dict:
    """Check the statements after a Latin hypercube of ten points a parameter."""
    problem = Problem(seed)
    result = problem.sample(10 * len(problem.space))
    return _importance(problem, result) | {"predictions": _predictions(problem, result)}


def run_bbob(function: int, dimension: int, budget: int) -> dict:
    """Check "settled" on a BBOB function; many of those are rugged."""
    import ioh

    problem = ioh.get_problem(function, 1, dimension)
    return _settled(*_halfway_and_end(problem, [(-5, 5)] * dimension, budget, seed=0))


def run_discrete(seed: int) -> dict:
    """Check "settled" on a design of stock sizes under a limit, where a search may stall."""
    rng = np.random.default_rng([5, seed])
    d = int(rng.integers(3, 7))
    prices, powers = rng.uniform(0.5, 2, d), rng.uniform(0.3, 2, d)
    sizes = [round(1.25**i, 2) for i in range(12)]
    space = {f"p{i}": fwask.Choice(sizes, ordered=True) for i in range(d)}

    def simulate(x):
        size = np.array([*x.values()])
        return {"cost": prices @ size, "load": np.mean((3.5 / size) ** powers)}

    goals = {"minimize": "cost", "subject_to": "load <= 1", "seed": seed}
    return _settled(*_halfway_and_end(simulate, space, 15 * d, **goals))
