"""The optimizers that fwask is compared with. Each is a function of a `Run`.

The local methods are serial and need continuous parameters. They work in the unit cube, with the
objective scaled by its first value, and restart at random when they stop.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.landscapes.solvers import optuna_sampler
from benchmarks.scoreboard import plain_gp
from benchmarks.scoreboard.problem import Outputs, Point, Space, constraints, point_at, share_of
from benchmarks.scoreboard.run import Run
from fwask import Choice, Integer

Simulate = Callable[[np.ndarray], Outputs]

# A local method converges to a limit from either side, so it aims this far inside.
_MARGINS = {"SLSQP": 1e-9, "COBYQA": 1e-7}


def _restarted(solve: Callable[[Simulate, np.ndarray], None], run: Run) -> None:
    rng, d = np.random.default_rng(run.seed), len(run.space)
    cached = functools.cache(lambda u: run.evaluate(point_at(run.space, np.clip(u, 0, 1))))
    start = rng.random(d)
    if run.x0:
        start = np.array([share_of(it, run.x0[name]) for name, it in run.space.items()])
    while True:
        np.random.seed(rng.integers(2**32))  # noqa: NPY002 - DFO-LS draws from it
        with (
            contextlib.suppress(ValueError, np.linalg.LinAlgError),
            warnings.catch_warnings(action="ignore"),
        ):
            solve(lambda u: cached(tuple(u.tolist())), start)
        start = rng.random(d)


def _minimize(at: Simulate, start: np.ndarray, method: str, **options: Any) -> None:
    first, limits = at(start), []
    if "g" in first:
        limits.append({"type": "ineq", "fun": lambda u: -at(u)["g"] - _MARGINS[method]})
    if "h" in first:
        limits.append({"type": "eq", "fun": lambda u: at(u)["h"]})
    scale, bounds = abs(first["f"]) + 1e-3, [(0, 1)] * len(start)
    settings = {"method": method, "bounds": bounds, "constraints": limits, "options": options}
    optimize.minimize(lambda u: at(u)["f"] / scale, start, **settings)


def _finite_differences(at: Simulate, start: np.ndarray) -> None:
    first = at(start)
    if "r" in first:
        optimize.least_squares(lambda u: at(u)["r"], start, bounds=(0, 1))
    elif len(constraints(first)):
        _minimize(at, start, "SLSQP", ftol=1e-11, maxiter=1000)
    else:
        _minimize(at, start, "L-BFGS-B", ftol=1e-13, gtol=1e-10, maxcor=50)


def _interpolation(at: Simulate, start: np.ndarray) -> None:
    if "r" not in at(start):
        _minimize(at, start, "COBYQA", initial_tr_radius=0.2, final_tr_radius=1e-8)
        return
    import dfols

    settings = {"bounds": (0 * start, 0 * start + 1), "maxfun": 10**6, "do_logging": False}
    dfols.solve(lambda u: at(u)["r"], start, rhobeg=0.1, **settings)


def with_finite_differences(run: Run) -> None:
    """Run SciPy with forward differences: L-BFGS-B, SLSQP under limits, or ``least_squares``."""
    _restarted(_finite_differences, run)


def with_cobyqa(run: Run) -> None:
    """Run SciPy's COBYQA or, for a fit, DFO-LS."""
    _restarted(_interpolation, run)


def _conditions(space: Space) -> dict[str, tuple[str, list[str]]]:
    """Return each conditional parameter's parent, and the values for which it is active."""
    found = {}
    for name, parameter in space.items():
        if parameter.when:
            parent = parameter.when.split()[0]
            active = [it for it in space[parent].choices if repr(it) in parameter.when]
            found[name] = parent, active
    return found


def with_plain_gp(run: Run) -> None:
    """Run the untuned Bayesian optimizer of `plain_gp`. It takes no ``x0``."""

    def describe(parameter: Any) -> tuple[Any, ...]:
        if isinstance(parameter, Choice):
            return "choice", list(parameter.choices)
        kinds = ("int", "logint") if isinstance(parameter, Integer) else ("real", "log")
        return kinds[parameter.log], parameter.low, parameter.high

    def objectives(x: Point) -> tuple[np.ndarray, np.ndarray]:
        outputs = run.evaluate(x)
        return outputs["f"], constraints(outputs)

    space = {name: describe(it) for name, it in run.space.items()}
    settings = space, _conditions(run.space), run.budget, run.batch, run.seed
    if np.ndim(run.example["f"]):
        plain_gp.find_front(objectives, *settings)
    else:
        plain_gp.minimize(lambda x: run.evaluate(x)["f"], *settings)


def with_optuna(sampler: str, run: Run) -> None:
    """Run Optuna's sampler "gp" or "tpe". Only TPE is told the conditions."""
    import optuna

    def suggest(trial: Any) -> Point:
        x: Point = {}
        for name, it in run.space.items():
            if name in conditions and x[conditions[name][0]] not in conditions[name][1]:
                continue
            if isinstance(it, Choice):
                x[name] = trial.suggest_categorical(name, it.choices)
            else:
                ask = trial.suggest_int if isinstance(it, Integer) else trial.suggest_float
                x[name] = ask(name, it.low, it.high, log=it.log)
        return x

    conditions = _conditions(run.space) if sampler == "tpe" else {}
    directions = ["minimize"] * np.size(run.example["f"])
    study = optuna.create_study(sampler=optuna_sampler(sampler, run.seed), directions=directions)
    if run.x0:
        study.enqueue_trial(run.x0)
    while True:
        for trial, x in [(it := study.ask(), suggest(it)) for _ in range(run.batch)]:
            outputs = run.evaluate(x)
            for index, limit in enumerate(constraints(outputs)):
                trial.set_constraint(str(index), float(limit))
            study.tell(trial, np.ravel(outputs["f"]).tolist())
