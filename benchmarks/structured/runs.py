"""The score is the share of targets reached, each a relative excess over the best value known."""

import contextlib
import functools
import re
import warnings

import numpy as np

from benchmarks import store
from benchmarks.structured import problems
from benchmarks.structured.solvers import DESIGNERS, FITTERS

MARKS = (10, 25, 100)  # Evaluations a parameter.
NOISY_LENGTH = 25


def targets(name: str) -> np.ndarray:
    first, last = (3, -2) if name in problems.FITS else (-1, -6 if name in problems.DESIGNS else -4)
    return 10.0 ** np.arange(first, last - 1, -1)


def excess(name: str, value: float) -> float:
    best = problems.facts(name)["best"]
    return (value - best) / abs(best) if value < np.inf else np.inf


def run(solver: str, name: str, seed: int, length: int = MARKS[-1]) -> store.Row:
    bounds, least = problems.facts(name)["bounds"], [np.inf]

    def simulate(x):
        if len(least) > length * len(bounds) or least[-1] <= targets(name)[-1]:
            raise KeyboardInterrupt  # All else would only fail one of fwask's trials.
        if name in problems.FITS:
            found = problems.fit(name).simulate(x) - problems.fit(name).measured
            value = float(found @ found)
        else:
            found = problems.design(name).simulate(x)
            value = found[0] if (problems.with_bands(*found[1:]) <= 0).all() else np.inf
        least.append(min(least[-1], excess(name, value)))
        return found

    solve = (FITTERS if name in problems.FITS else DESIGNERS)[solver]
    with contextlib.suppress(KeyboardInterrupt), warnings.catch_warnings(action="ignore"):
        solve(simulate, bounds, length * len(bounds), seed)
    reached = (least[: mark * len(bounds) + 1][-1] <= targets(name) for mark in MARKS)
    return {"scores": [round(float(it.mean()), 3) for it in reached], "calls": len(least) - 1}


def run_noisy(solver: str, name: str, seed: int) -> store.Row:
    """Each simulated number is off by 1%. The score is that of the true value at the answer."""
    problem, bounds, seen = problems.fit(name), problems.facts(name)["bounds"], []
    budget, rng = NOISY_LENGTH * len(bounds), np.random.default_rng(seed + 1000)

    def residuals(x):
        if len(seen) == budget:
            raise KeyboardInterrupt
        r = problem.simulate(x) * rng.normal(1, 0.01, len(problem.measured)) - problem.measured
        seen.append((np.nan_to_num(r @ r, nan=np.inf), [*x]))
        return r

    answer = None
    with contextlib.suppress(KeyboardInterrupt), warnings.catch_warnings(action="ignore"):
        answer = FITTERS[solver](residuals, bounds, budget, seed, noisy=True)
    r = problem.simulate(np.array(min(seen)[1]) if answer is None else answer) - problem.measured
    return {"scores": [round(float((excess(name, r @ r) <= targets(name)).mean()), 3)]}


def saved_runs(solver: str, names: list[str], seeds: int, noisy: bool = False) -> list[store.Row]:
    cases = ({"name": name, "seed": seed} for seed in range(seeds) for name in names)
    file = "structured/" + re.sub(r"\W+", "-", solver.lower()) + "-noisy" * noisy
    return store.complete(file, cases, functools.partial(run_noisy if noisy else run, solver))
