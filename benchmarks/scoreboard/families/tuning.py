"""Hyperparameter tuning on the YAHPO Gym models that `benchmarks.landscapes.yahpo` loads."""

import functools
import os

import numpy as np

from benchmarks.landscapes import yahpo
from benchmarks.landscapes.solvers import space_of
from benchmarks.landscapes.task import Task
from benchmarks.scoreboard.problem import Builders, Family, Problem, log_uniform
from benchmarks.scoreboard.references import Digits
from benchmarks.store import Row, read


def require_data() -> None:
    """Exit with a message unless the folder of the YAHPO models is given."""
    if "YAHPO_DATA" not in os.environ:
        raise SystemExit(
            "The families tuning and fronts need YAHPO_DATA; see docs/scoreboard.md. "
            "Use --family to run the others."
        )


def task(name: str) -> Problem:
    """Build the problem of maximizing the accuracy of a model on one data set."""
    require_data()
    found = yahpo.task(name)
    return Problem(
        space_of(found.knobs), lambda x: {"f": float(found.losses([x])[0])}, known={"task": name}
    )


def _evolve(found: Task, seed: int) -> float:
    """Return the least loss of a (1 + 100) evolution strategy, after 300 random points.

    Each offspring changes about three coordinates, by steps of a log-uniform size.
    """
    rng, d = np.random.default_rng(seed), len(found.knobs)
    shares = rng.random((300, d))
    for _ in range(30):
        losses = found.losses([*map(found.at, shares)])
        parent = shares[losses.argmin()]
        steps = rng.normal(size=(100, d)) * log_uniform(rng, 0.01, 1, 100)[:, None]
        shares = np.vstack([parent, parent + steps * (rng.random((100, d)) < 3 / d)]).clip(0, 1)
    return float(losses.min())


def reference(problem: Problem) -> Row:
    """Take the least loss of differential evolution and of an evolution strategy as the optimum."""
    name = problem.known["task"]
    found = yahpo.task(name)
    saved = next((row for row in read("landscapes/scales") if row["task"] == name), None)
    measured = saved or found.measure()
    best = min(measured["floor"], *(_evolve(found, seed) for seed in range(6)))
    return {"best": best, "scale": measured["median"] - best}


def tasks(first: int, counts: dict[str, int]) -> Builders:
    """Take every fourth task of each model. Tasks with even codes are held out."""
    names = [f"{model} {first + 4 * i}" for model, count in counts.items() for i in range(count)]
    return {name: functools.partial(task, name) for name in names}


FAMILY = Family(
    development=tasks(1, {"lcbench": 9, "rbv2_xgboost": 30, "rbv2_rpart": 15}),
    report=tasks(3, {"lcbench": 9, "rbv2_xgboost": 30, "rbv2_rpart": 24}),
    checkpoints=(24, 48, 100),
    per_parameter=False,
    reference=reference,
    score=Digits(2),
)
