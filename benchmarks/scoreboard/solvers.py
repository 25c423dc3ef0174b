"""The solvers that the scoreboard can run. Each is a function of a `Run`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import fwask
from benchmarks.scoreboard import peers
from benchmarks.scoreboard.problem import (
    EQUALITY_TOLERANCE,
    Outputs,
    is_feasible,
    objective,
    point_at,
)
from benchmarks.scoreboard.run import Run

Solver = Callable[[Run], None]


def goals(outputs: Outputs) -> dict[str, Any]:
    """Return the keywords that state a problem with these outputs to fwask."""
    limits = {"g": "g <= 0", "h": f"abs(h) <= {EQUALITY_TOLERANCE}"}
    keywords = {"subject_to": [limits[name] for name in limits if name in outputs] or None}
    if "r" in outputs:
        return keywords | {"fit": "r"}
    if np.ndim(outputs["f"]):
        return keywords | {"minimize": [f"f[{i}]" for i in range(len(outputs["f"]))]}
    return keywords | {"minimize": "f"}


def with_fwask(run: Run, strategy: Any = None) -> None:
    """Run fwask by ask and tell, so that no exception is turned into a failed trial."""
    settings = {"seed": run.seed, "budget": run.budget, "x0": run.x0, "noisy": run.noisy}
    optimizer = fwask.Optimizer(run.space, strategy=strategy, **settings, **goals(run.example))
    while trials := optimizer.ask(run.batch):
        for trial in trials:
            optimizer.tell(trial, run.evaluate(trial.x))
        if run.needs_answer:
            run.recommend(optimizer.best.x)


def with_random(run: Run) -> None:
    """Evaluate the start and then uniform random points, and recommend the best one observed."""
    rng, least = np.random.default_rng(run.seed), (True, np.inf)
    x = run.x0 or point_at(run.space, rng.random(len(run.space)))
    while True:
        outputs = run.evaluate(x)
        if run.noisy and (rank := (not is_feasible(outputs), objective(outputs))) < least:
            least = rank
            run.recommend(x)
        x = point_at(run.space, rng.random(len(run.space)))


SOLVERS: dict[str, Solver] = {
    "fwask": with_fwask,
    "random": with_random,
    "scipy": peers.with_finite_differences,
    "cobyqa": peers.with_cobyqa,
    "plain": peers.with_plain_gp,
    "gp": functools.partial(peers.with_optuna, "gp"),
    "tpe": functools.partial(peers.with_optuna, "tpe"),
}
