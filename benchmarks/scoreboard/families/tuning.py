"""Hyperparameter tuning on the YAHPO Gym models that `benchmarks.landscapes.yahpo` loads."""

import functools
import os

from benchmarks.landscapes import yahpo
from benchmarks.landscapes.solvers import space_of
from benchmarks.scoreboard.problem import Builders, Family, Problem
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


def reference(problem: Problem) -> Row:
    """Take the least loss of three long runs of differential evolution as the optimum."""
    name = problem.known["task"]
    saved = next((row for row in read("landscapes/scales") if row["task"] == name), None)
    found = saved or yahpo.task(name).measure()
    return {"best": found["floor"], "scale": found["median"] - found["floor"]}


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
