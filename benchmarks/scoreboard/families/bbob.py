"""The 24 noiseless BBOB functions (Hansen, Finck, Ros and Auger, 2009), through ``ioh``."""

import functools

import numpy as np

from benchmarks.scoreboard.problem import Builders, Family, Problem, on_box
from benchmarks.scoreboard.references import Digits, optimum

DIMENSIONS = (2, 5, 3, 10, 5)


def function(number: int, dimension: int, instance: int) -> Problem:
    """Build one function. Its scale is 100, so that ten digits span BBOB's usual targets."""
    import ioh

    bbob = ioh.get_problem(number, instance, dimension)
    known = {"best": bbob.optimum.y, "scale": 100.0}
    return on_box(lambda x: {"f": bbob(x)}, np.full(dimension, -5), 5, known=known)


def suite(*instances: int) -> Builders:
    """Return each function once for each instance, taking the dimensions in turn."""
    keys = [
        (number, DIMENSIONS[(number + instance) % len(DIMENSIONS)], instance)
        for instance in instances
        for number in range(1, 25)
    ]
    return {"f{} {}-D {}".format(*key): functools.partial(function, *key) for key in keys}


FAMILY = Family(
    development=suite(11, 12),
    report=suite(1, 2, 3),
    checkpoints=(10, 30, 100),
    reference=optimum,
    score=Digits(10),
)
