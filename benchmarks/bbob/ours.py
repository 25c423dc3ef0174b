"""fwask's default strategy, through the public `Optimizer`."""

import heapq

import numpy as np

import fwask
from benchmarks.bbob.problem import Problem


def in_batches(problem: Problem, seed: int, batch: int) -> None:
    optimizer = fwask.Optimizer(problem.bounds, seed=seed, budget=problem.budget)
    while True:
        for trial in optimizer.ask(batch):
            optimizer.tell(trial, problem(trial.x))


def asynchronously(problem: Problem, seed: int, workers: int) -> None:
    """``workers`` trials always pending, with log-normal durations of mean 1 and sigma 0.5."""
    optimizer = fwask.Optimizer(problem.bounds, seed=seed)
    rng, running = np.random.default_rng(seed), []
    while True:
        for trial in optimizer.ask(workers - len(running)):
            heapq.heappush(running, (problem.clock + rng.lognormal(-0.125, 0.5), trial.id, trial.x))
        problem.clock, trial_id, x = heapq.heappop(running)
        optimizer.tell(trial_id, problem(x))


SOLVERS = {"fwask": in_batches, "fwask-async": asynchronously}
