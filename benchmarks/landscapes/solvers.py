"""Each solver calls ``loss`` 100 times, in batches of 4."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.landscapes.task import Knob, Point, Task

TRIALS, BATCH = 100, 4
Loss = Callable[[Point], float]


def space_of(knobs: dict[str, Knob]) -> dict[str, Any]:
    import fwask

    space = {}
    for name, knob in knobs.items():
        when = {"when": f"{knob.parent} in {[*knob.values]}"} if knob.parent else {}
        if knob.choices:
            space[name] = fwask.Choice(knob.choices, **when)
        else:
            kind = fwask.Integer if knob.whole else fwask.Real
            space[name] = kind(knob.low, knob.high, log=knob.log, **when)
    return space


def with_fwask(task: Task, loss: Loss, seed: int) -> None:
    import fwask

    fwask.minimize(loss, space_of(task.knobs), TRIALS, batch_size=BATCH, seed=seed)


def with_random(task: Task, loss: Loss, seed: int) -> None:
    for shares in np.random.default_rng(seed).random((TRIALS, len(task.knobs))):
        loss(task.at(shares))


def suggest(trial: Any, knobs: dict[str, Knob]) -> Point:
    """Optuna is told the conditions in its own way: an inactive parameter is not asked for."""
    x: Point = {}
    for name, knob in knobs.items():
        if knob.choices and knob.is_active(x):
            x[name] = trial.suggest_categorical(name, knob.choices)
        elif knob.is_active(x):
            ask = trial.suggest_int if knob.whole else trial.suggest_float
            x[name] = ask(name, knob.low, knob.high, log=knob.log)
    return x


def optuna_sampler(name: str, seed: int) -> Any:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        if name == "tpe":
            return optuna.samplers.TPESampler(seed=seed, constant_liar=True)
        return optuna.samplers.GPSampler(seed=seed)


def with_optuna(sampler: str, task: Task, loss: Loss, seed: int) -> None:
    """The GP sampler models only what every trial has, so it is given every parameter."""
    import optuna

    study, knobs = optuna.create_study(sampler=optuna_sampler(sampler, seed)), task.knobs
    if sampler == "gp":
        knobs = {name: knob._replace(parent=None) for name, knob in knobs.items()}
    for _ in range(TRIALS // BATCH):
        asked = [(trial := study.ask(), suggest(trial, knobs)) for _ in range(BATCH)]
        for trial, x in asked:
            study.tell(trial, loss(x))


SOLVERS = {
    "fwask": with_fwask,
    "gp": functools.partial(with_optuna, "gp"),
    "tpe": functools.partial(with_optuna, "tpe"),
    "random": with_random,
}
