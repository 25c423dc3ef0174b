"""Rough models, warm starts and skipped cases, on the scoreboard's families "rough" and "cases".

Each function makes one run with a budget of ``cost`` whole trials a parameter, rounded down, and
returns the score of its whole trials.
"""

import functools
import math

import numpy as np

import fwask
from benchmarks.cases import keywords
from benchmarks.scoreboard.families import FAMILIES, cases, rough
from benchmarks.scoreboard.problem import Outputs, Point, Problem, point_at, seed_of, share_of
from benchmarks.scoreboard.run import reference
from benchmarks.scoreboard.solvers import goals

SIMILAR = 0.25  # How far an earlier model's random numbers are toward another problem's.
LEVELS = {"two": ([0, 2], [1, 20]), "three": ([0, 1, 2], [1, 4, 20])}


def budget_of(problem: Problem, cost: float) -> int:
    return math.floor(cost * len(problem.space) + 1e-9)


def settings_of(name: str, problem: Problem) -> dict:
    """Return the goals, the seed and, for every second problem, the start."""
    outputs = problem.simulate(problem.start)
    start = problem.start if int(name.split()[1]) % 2 else None
    limit = {"subject_to": "ratio <= 1"} if "g" in outputs else {}
    return goals(outputs) | limit | {"seed": seed_of(name), "x0": start}


def with_ratio(outputs: Outputs) -> Outputs:
    """Add the limited quantities themselves, which a simulator prints in place of excesses."""
    return outputs | ({"ratio": outputs["g"] + 1} if "g" in outputs else {})


def drive(name: str, space: dict, simulate, budget: int, batch: int, **settings) -> float:
    optimizer, wholes = fwask.Optimizer(space, budget=budget, **settings), []
    while trials := optimizer.ask(batch):
        for trial in trials:
            optimizer.tell(trial, outputs := with_ratio(simulate(trial.x)))
            wholes += [outputs] if trial.cost == 1 else []
    assert sum(trial.cost for trial in optimizer.trials) <= budget + 1e-6
    return FAMILIES["rough"].score(wholes, reference("rough", name))


def alone(name: str, cost: float, batch: int = 1) -> float:
    """Run the true model alone."""
    problem = rough.variant(name)
    budget, settings = budget_of(problem, cost), settings_of(name, problem)
    return drive(name, problem.space, problem.simulate, budget, batch, **settings)


def mirrored(problem: Problem, x: Point) -> Point:
    """Return the point opposite to ``x`` in the box."""
    shares = [1 - share_of(it, x[key]) for key, it in problem.space.items()]
    return point_at(problem.space, np.array(shares))


def with_rough(
    name: str, cost: float, levels: str = "two", batch: int = 1, wrong: str = ""
) -> float:
    """Run with rough levels. A wrong one is that of "another" problem, which may be "mirrored"."""
    problem, other = rough.variant(name), rough.variant(name, 1.0 if wrong else 0.0)
    values, costs = LEVELS[levels]

    def simulate(x: Point) -> Outputs:
        if x["level"] == values[-1]:
            return problem.simulate(x)
        return other.at(mirrored(other, x) if wrong == "mirrored" else x, x["level"])

    space = problem.space | {"level": fwask.Fidelity(values, cost=costs)}
    budget, settings = budget_of(problem, cost), settings_of(name, problem)
    return drive(name, space, simulate, budget, batch, **settings)


@functools.lru_cache(maxsize=1)
def earlier_study(name: str, wrong: str) -> fwask.Result:
    """Run 12 trials a parameter on a similar model, or on one that is wrong as in `with_rough`."""
    other = rough.variant(name, 1.0 if wrong else SIMILAR)

    def simulate(x: Point) -> Outputs:
        return with_ratio(other.simulate(mirrored(other, x) if wrong == "mirrored" else x))

    return fwask.optimize(simulate, other.space, 12 * len(other.space), **settings_of(name, other))


def with_earlier(name: str, cost: float, use: str = "warm_start", wrong: str = "") -> float:
    """Run after an earlier study, with that as ``warm_start`` or with its best point as "x0"."""
    problem, earlier = rough.variant(name), earlier_study(name, wrong)
    settings = settings_of(name, problem)
    settings |= {"x0": earlier.x} if use == "x0" else {"x0": None, "warm_start": earlier}
    return drive(name, problem.space, problem.simulate, budget_of(problem, cost), 1, **settings)


def with_cases(name: str, cost: float, stop_early: bool, batch: int = 1) -> float:
    """Run a problem with cases. The budget is checked against the simulator's own calls."""
    problem = cases.FAMILY.build(name)
    per_case, budget, calls, wholes = problem.per_case, budget_of(problem, cost), 0, []
    settings = keywords(problem, name) | {"stop_early": stop_early, "budget": budget}
    optimizer = fwask.Optimizer(problem.space, cases={"case": range(per_case.count)}, **settings)
    while trials := optimizer.ask(batch):
        for trial in trials:
            wanted = optimizer.cases_to_run(trial)
            results = {key: per_case.simulate(trial.x, it["case"]) for key, it in wanted.items()}
            told, calls = optimizer.tell(trial, results), calls + len(results)
            if told.status == "done":
                wholes.append(cases.joined([*told.cases.values()], per_case.worst))
    assert calls <= budget * per_case.count
    return FAMILIES["cases"].score(wholes, reference("cases", name))
