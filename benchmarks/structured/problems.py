"""CUTEst's problems, through the S2MPJ of ``optiprofiler``, and three ODE fits of our own."""

import functools
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.integrate import odeint

from benchmarks import store

FITS = """BENNETT5 BIGGS6NE CHWIRUT2 DEVGLA1NE ENSO GULFNE HAHN1 HATFLDENE KOEBHELBNE LANCZOS3
NELSON PALMER1ANE PALMER3BNE PALMER7ENE RAT42 WATSONNE predators epidemic reactor""".split()  # noqa: SIM905
DESIGNS = "AVGASB BIGGSC4 DEMBO7 HS102 HS103 HS37 HS65 HS66 HS72 HS84 HS85 HS97".split()  # noqa: SIM905
EQUALITIES = "HS41 HS60 HS68 HS75 HS81 HS99 HS119".split()  # noqa: SIM905
_CROWDING = np.tile([[1], [4]], (6, 1))  # Every other start of a search for the best is low.
BAND = 1e-4  # Within which an equality holds.

_ODES = {  # The change of state, the first state, the time span, the true rates and a guess.
    "predators": (
        lambda s, _, a, b, c, e: [s[0] * (a - b * s[1]), s[1] * (e * s[0] - c)],
        *([40, 9], 12, [0.9, 0.045, 0.6, 0.02], [0.5, 0.08, 1.1, 0.05]),
    ),
    "epidemic": (
        lambda s, _, a, b, c: [-a * s[0] * s[2], a * s[0] * s[2] - b * s[1], b * s[1] - c * s[2]],
        *([0.99, 0.005, 0.005], 60, [0.7, 0.3, 0.12], [0.3, 0.8, 0.3]),
    ),
    "reactor": (
        lambda s, _, a, b, c, e, m: [
            b * s[1] - a * s[0] / (m + s[0]),
            a * s[0] / (m + s[0]) - (b + c) * s[1],
            c * s[1] - e * s[2] ** 2,
        ],
        *([2, 0, 0], 10, [1.5, 0.2, 0.6, 0.15, 0.8], [0.5, 0.6, 0.2, 0.5, 2]),
    ),
}


class Fit(NamedTuple):
    simulate: Callable[[np.ndarray], np.ndarray]
    measured: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Design(NamedTuple):
    """``simulate`` gives the cost, amounts that must be <= 0, and amounts that must be 0."""

    simulate: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def _cutest(name: str):
    library = importlib.import_module("optiprofiler.problem_libs.s2mpj")
    source = Path(library.__file__).parent / "src"
    sys.path += [it for it in (str(source), str(source / "python_problems")) if it not in sys.path]
    problem = getattr(importlib.import_module(name), name)()
    ends = (np.ravel(it).astype(float) for it in (problem.x0, problem.xlower, problem.xupper))
    return problem, *ends


@functools.cache
def fit(name: str) -> Fit:
    if name in _ODES:
        change, first, span, truth, guess = _ODES[name]

        def curves(rates):
            return odeint(change, first, np.linspace(0, span, 30), (*rates,), rtol=1e-10).ravel()

        measured = curves(truth) * np.random.default_rng(1).lognormal(0, 0.03, 30 * len(first))
        return Fit(curves, measured, np.array(guess), np.zeros(len(guess)), np.array(np.inf))
    problem, *ends = _cutest(name)
    measured = np.ravel(getattr(problem, "gconst", np.zeros(problem.m)))[np.ravel(problem.congrps)]
    return Fit(lambda x: np.ravel(problem.cx(np.c_[x])) + measured, measured, *ends)


@functools.cache
def design(name: str) -> Design:
    problem, *ends = _cutest(name)
    low, high = np.ravel(problem.clower), np.ravel(problem.cupper)
    equal = low == high
    above, below = ~equal & (high < 1e20), ~equal & (low > -1e20)

    def simulate(x):
        c = np.ravel(problem.cx(np.c_[x]))
        limits = np.append((c - high)[above], (low - c)[below])
        return float(np.ravel(problem.fx(np.c_[x]))[0]), limits, (c - low)[equal]

    return Design(simulate, *ends)


@functools.cache
def facts(name: str) -> store.Row:
    """A problem's box, and the best value known in it."""
    measure = _fit_facts if name in FITS else _design_facts
    return store.complete("structured/problems", [{"name": name}], measure)[0]


def _fit_facts(name: str) -> store.Row:
    """The box holds the usual start and its solution, off centre, and keeps their sign."""
    simulate, measured, start, lower, upper = fit(name)
    tight = {"x_scale": "jac", "ftol": 1e-13, "xtol": 1e-13, "gtol": 1e-15, "max_nfev": 3000}
    tight |= {"method": "trf" if np.isfinite(lower).any() or np.isfinite(upper).any() else "lm"}
    found = optimize.least_squares(
        lambda x: simulate(x) - measured, start.clip(lower, upper), bounds=(lower, upper), **tight
    )
    low, high = np.minimum(start, found.x), np.maximum(start, found.x)
    width = np.maximum(high - low, 0.5 * np.abs(found.x)) + 1e-3 * (low == high)
    left = np.where(np.arange(len(low)) % 2, 0.7, 0.3)
    low = np.maximum(low - left * width, np.where(low > 0, low / 3, lower))
    high = np.minimum(high + (1 - left) * width, np.where(high < 0, high / 3, upper))
    best = max(2 * found.cost, 1e-10 * ((simulate(start) - measured) ** 2).sum())
    return {"bounds": np.c_[low, high].tolist(), "best": best}


def _design_facts(name: str) -> store.Row:
    """The best of SLSQP from the usual start and from 12 random ones."""
    simulate, start, lower, upper = design(name)
    at, best, rng = (
        functools.cache(lambda x: simulate(np.array(x))),
        np.inf,
        np.random.default_rng(0),
    )
    for x in (start, *(lower + (upper - lower) * rng.random((12, len(start))) ** _CROWDING)):
        scale = abs(at((*x,))[0]) + 1e-3
        for _ in range(2):
            x = optimize.minimize(
                lambda x, scale=scale: at((*x,))[0] / scale,
                x,
                method="SLSQP",
                bounds=np.c_[lower, upper],
                constraints={"type": "ineq", "fun": lambda x: -with_bands(*at((*x,))[1:])},
                options={"ftol": 1e-13, "maxiter": 100},
            ).x
            cost, *limits = at((*x,))
            best, scale = (
                min(best, cost) if with_bands(*limits).max() < 1e-9 else best,
                abs(cost) + 1e-3,
            )
    return {"bounds": np.c_[lower, upper].tolist(), "best": best}


def with_bands(limits: np.ndarray, equalities: np.ndarray) -> np.ndarray:
    return np.concatenate([limits, equalities - BAND, -equalities - BAND])
