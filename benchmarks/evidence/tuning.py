"""Tuning a training at a fixed cost: with stopped runs, and with a small training set.

Each solver returns the best final loss of its whole trials, at each of the costs `COSTS`.
"""

import warnings
from collections.abc import Iterator

import fwask
from benchmarks.evidence.trainings import training
from benchmarks.landscapes import yahpo
from benchmarks.landscapes.solvers import optuna_sampler, space_of, suggest
from benchmarks.landscapes.task import Point

COSTS = (6, 12, 24)  # In whole trainings.
SMALL = 0.05  # The share of the training set, and of the cost, at the rough level.


class Meter:
    """A training that counts its steps, and notes each result of one that ran to its end."""

    def __init__(self, name: str) -> None:
        self.training, self.spent, self.finals = training(name), 0.0, []

    def curve(self, x: Point) -> Iterator[float]:
        for step, loss in enumerate(self.training.curve(x), 1):
            self.spent += 1 / self.training.steps
            if step == self.training.steps:
                self.finals.append((self.spent, loss))
            yield loss


def best_at_costs(finals: list[tuple[float, float]]) -> list[float | None]:
    return [min((it for at, it in finals if at <= cost + 1e-6), default=None) for cost in COSTS]


def with_fwask(task: str, seed: int, stop_early: bool) -> list[float | None]:
    meter = Meter(task)
    space = space_of(meter.training.knobs)
    fwask.minimize(meter.curve, space, COSTS[-1], seed=seed, stop_early=stop_early)
    return best_at_costs(meter.finals)


def with_optuna(task: str, seed: int, pruner: str) -> list[float | None]:
    """Run TPE with a pruner at its defaults, told only the number of steps."""
    import optuna

    meter, sampler = Meter(task), optuna_sampler("tpe", seed)
    pruners = {
        "hyperband": optuna.pruners.HyperbandPruner(max_resource=meter.training.steps),
        "median": optuna.pruners.MedianPruner(),
    }
    study = optuna.create_study(study_name=str(seed), sampler=sampler, pruner=pruners[pruner])

    def objective(trial: optuna.Trial) -> float:
        for step, loss in enumerate(meter.curve(suggest(trial, meter.training.knobs)), 1):
            trial.report(loss, step)
            if step < meter.training.steps and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    while meter.spent < COSTS[-1] - 1 + 1e-6:
        study.optimize(objective, n_trials=1)
    return best_at_costs(meter.finals)


def with_trainsize(task: str, seed: int, is_used: bool) -> list[float | None]:
    predict, spent, finals = yahpo.predictor(task), 0.0, []
    space = space_of(yahpo.knobs_of(task.split()[0]))
    if is_used:
        space["trainsize"] = fwask.Fidelity([SMALL, 1], cost=[SMALL, 1])
    optimizer = fwask.Optimizer(space, budget=COSTS[-1], seed=seed)
    while trials := optimizer.ask():
        optimizer.tell(trials[0], loss := -float(predict([trials[0].x])[0, 0]))
        spent += trials[0].cost
        finals += [(spent, loss)] if trials[0].cost == 1 else []
    return best_at_costs(finals)


SOLVERS = {
    "fwask, stop_early": lambda *run: with_fwask(*run, stop_early=True),
    "fwask": lambda *run: with_fwask(*run, stop_early=False),
    "TPE, Hyperband": lambda *run: with_optuna(*run, pruner="hyperband"),
    "TPE, median pruner": lambda *run: with_optuna(*run, pruner="median"),
    "with trainsize": lambda *run: with_trainsize(*run, is_used=True),
    "whole training set": lambda *run: with_trainsize(*run, is_used=False),
}


def run(solver: str, task: str, seed: int) -> dict:
    with warnings.catch_warnings(action="ignore"):  # Of overflows in a diverging training.
        return {"best": SOLVERS[solver](task, seed)}
