"""A BBOB function that counts its calls and notes when each error target is first reached."""

from typing import Any

import numpy as np

TARGETS = 10.0 ** np.linspace(2, -8, 51)


class Finished(BaseException):
    """The budget is spent or the last target is reached. No peer catches a BaseException."""


class Problem:
    """One function, dimension and instance, on the box [-5, 5]."""

    def __init__(self, function: int, dimension: int, instance: int, budget: int) -> None:
        import ioh

        self.function = ioh.get_problem(function, instance, dimension)
        self.optimum = self.function.optimum.y
        self.dimension = dimension
        self.bounds = [(-5.0, 5.0)] * dimension
        self.budget = budget
        self.calls = 0
        self.clock = 0.0  # Simulated time, kept by the solvers that have one.
        self.hits: list[int] = []
        self.hit_times: list[float] = []

    def __call__(self, x: Any) -> float:
        value = float(self.function(np.clip(np.asarray(x, dtype=float), -5, 5)))
        self.calls += 1
        while len(self.hits) < len(TARGETS) and value - self.optimum <= TARGETS[len(self.hits)]:
            self.hits.append(self.calls)
            self.hit_times.append(round(self.clock, 2))
        if self.calls >= self.budget or len(self.hits) == len(TARGETS):
            raise Finished
        return value
