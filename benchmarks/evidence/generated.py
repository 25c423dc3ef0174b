"""Rough models, warm starts and skipped cases, on the scoreboard's families "rough" and "cases".

Each function returns one run's scores at the costs `COSTS`, in whole trials a parameter. A run is
told the budget at which it ends, but not the earlier costs at which it is scored.
"""

import numpy as np

import fwask
from benchmarks.cases import keywords
from benchmarks.scoreboard.families import FAMILIES, cases, rough
from benchmarks.scoreboard.problem import Outputs, Point, Problem, point_at, seed_of, share_of
from benchmarks.scoreboard.run import reference
from benchmarks.scoreboard.solvers import goals

COSTS = (0.5, 1, 1.5, 2, 2.4, 3, 3.6, 4, 4.5, 4.8, 6, 8)
SIMILAR = 0.25  # How far an earlier model's random numbers are toward another problem's.
LEVELS = {"two": ([0, 2], [1, 20]), "three": ([0, 1, 2], [1, 4, 20])}


def scores(family: str, name: str, wholes: list[tuple[float, Outputs]], d: int) -> list[float]:
    """Return the score at each cost, given each whole trial with the cost at which it finished."""
    score, best = FAMILIES[family].score, reference(family, name)
    found = (
        score([it for spent, it in wholes if spent <= cost * d + 1e-9], best) for cost in COSTS
    )
    return [round(it, 4) for it in found]


def settings_of(name: str, problem: Problem) -> dict:
    """Return the goals, the seed and, for every second problem, the start."""
    start = problem.start if int(name.split()[1]) % 2 else None
    limit = {"subject_to": "ratio <= 1"} if "g" in problem.simulate(problem.start) else {}
    return goals(problem.simulate(problem.start)) | limit | {"seed": seed_of(name), "x0": start}


def with_ratio(outputs: Outputs) -> Outputs:
    """Add the limited quantities themselves, which a simulator would print in place of excesses."""
    return outputs | ({"ratio": outputs["g"] + 1} if "g" in outputs else {})


def drive(name: str, space: dict, simulate, batch: int, **settings) -> list[float]:
    d, spent, wholes = len(space.keys() - {"level"}), 0.0, []
    optimizer = fwask.Optimizer(space, budget=COSTS[-1] * d, **settings)
    while trials := optimizer.ask(batch):
        for trial in trials:
            optimizer.tell(trial, outputs := with_ratio(simulate(trial.x)))
            spent += trial.cost
            wholes += [(spent, outputs)] if trial.cost == 1 else []
    return scores("rough", name, wholes, d)


def alone(name: str, batch: int = 1) -> list[float]:
    """Run the true model alone."""
    problem = rough.variant(name)
    return drive(name, problem.space, problem.simulate, batch, **settings_of(name, problem))


def mirrored(problem: Problem, x: Point) -> Point:
    """Return the point opposite to ``x`` in the box."""
    return point_at(
        problem.space, np.array([1 - share_of(it, x[k]) for k, it in problem.space.items()])
    )


def with_rough(name: str, levels: str = "two", batch: int = 1, wrong: str = "") -> list[float]:
    """Run with rough levels. A wrong one is that of "another" problem, which may be "mirrored"."""
    problem, other = rough.variant(name), rough.variant(name, 1.0 if wrong else 0.0)
    values, cost = LEVELS[levels]

    def simulate(x: Point) -> Outputs:
        if x["level"] == values[-1]:
            return problem.simulate(x)
        return other.at(mirrored(other, x) if wrong == "mirrored" else x, x["level"])

    space = problem.space | {"level": fwask.Fidelity(values, cost=cost)}
    return drive(name, space, simulate, batch, **settings_of(name, problem))


def with_earlier(name: str, use: str = "warm_start", wrong: str = "") -> list[float]:
    """Run after 12 trials a parameter on another model, as a warm start or with its best as x0."""
    problem, other = rough.variant(name), rough.variant(name, 1.0 if wrong else SIMILAR)
    settings = settings_of(name, problem)

    def simulate(x: Point) -> Outputs:
        return with_ratio(other.simulate(mirrored(other, x) if wrong == "mirrored" else x))

    earlier = fwask.optimize(simulate, other.space, 12 * len(other.space), **settings)
    settings |= {"x0": earlier.x} if use == "x0" else {"x0": None, "warm_start": earlier}
    return drive(name, problem.space, problem.simulate, 1, **settings)


def with_cases(name: str, stop_early: bool) -> list[float]:
    """Run a problem with cases. The cost is counted from the simulator's own calls."""
    problem = cases.FAMILY.build(name)
    per_case, d, calls, wholes = problem.per_case, len(problem.space), 0, []
    settings = keywords(problem, name) | {"stop_early": stop_early, "budget": COSTS[-1] * d}
    optimizer = fwask.Optimizer(problem.space, cases={"case": range(per_case.count)}, **settings)
    while trials := optimizer.ask():
        wanted = optimizer.cases_to_run(trials[0])
        results = {key: per_case.simulate(trials[0].x, it["case"]) for key, it in wanted.items()}
        told, calls = optimizer.tell(trials[0], results), calls + len(results)
        if told.status == "done":
            outputs = cases.joined([*told.cases.values()], per_case.worst)
            wholes.append((calls / per_case.count, outputs))
    return scores("cases", name, wholes, d)
