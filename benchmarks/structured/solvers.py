"""Each solver calls ``simulate`` until that interrupts it. The peers restart at random."""

import contextlib
import functools
import logging

import numpy as np
from scipy import optimize

from benchmarks.structured.problems import BAND

logging.getLogger("fwask").setLevel(logging.ERROR)


def restarted(solve):
    """It sees the unit cube, which is how each of them is best used."""

    def solver(simulate, bounds, budget, seed, **settings):
        (lower, upper), rng = np.transpose(bounds), np.random.default_rng(seed)

        def scaled(u):
            return simulate(lower + np.clip(u, 0, 1) * (upper - lower))

        while True:
            np.random.seed(rng.integers(2**32))  # noqa: NPY002 - DFO-LS draws from it
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                solve(scaled, rng.random(len(lower)), budget, **settings)

    return solver


def finite(residuals):
    return lambda u: np.clip(np.nan_to_num(residuals(u), nan=1e30), -1e30, 1e30)


@restarted
def least_squares(residuals, start, budget, noisy=False):
    optimize.least_squares(
        finite(residuals), start, bounds=(0, 1), diff_step=0.03 if noisy else None
    )


@restarted
def dfols(residuals, start, budget, noisy=False):
    import dfols

    box = np.zeros(len(start)), np.ones(len(start))
    settings = {"maxfun": budget, "objfun_has_noise": noisy, "do_logging": False}
    dfols.solve(finite(residuals), start, bounds=box, rhobeg=0.1, **settings)


def fwask_fit(residuals, bounds, budget, seed, batch=1, noisy=False):
    import fwask

    settings = {"seed": seed, "batch_size": batch, "noisy": noisy}
    return fwask.optimize(lambda x: {"r": residuals(x)}, bounds, budget, fit="r", **settings).x


@restarted
def scipy_design(simulate, start, budget, method):
    """The cost is scaled by its first value, and SLSQP aims a hair inside its limits."""
    at = functools.cache(lambda u: simulate(np.array(u)))
    cost, limits, equalities = at((*start,))
    hair = 1e-10 * (np.abs(limits) + 1) * (method == "SLSQP")
    kinds = [("ineq", lambda u: -at((*u,))[1] - hair)] * bool(len(limits))
    kinds += [("eq", lambda u: at((*u,))[2])] * bool(len(equalities))
    optimize.minimize(
        lambda u: at((*u,))[0] / (abs(cost) + 1e-3),
        start,
        method=method,
        bounds=[(0, 1)] * len(start),
        constraints=[{"type": kind, "fun": function} for kind, function in kinds],
        options={"ftol": 1e-11} if method == "SLSQP" else {"initial_tr_radius": 0.2},
    )


def fwask_design(simulate, bounds, budget, seed):
    import fwask

    def outputs(x):
        cost, limits, equalities = simulate(x)
        return {"cost": cost, "g": np.append(limits, -1), "h": np.append(equalities, 0)}

    goals = {"minimize": "cost", "subject_to": ["g <= 0", f"abs(h) <= {BAND}"]}
    fwask.optimize(outputs, bounds, budget, seed=seed, **goals)


FITTERS = {
    "fwask": fwask_fit,
    "fwask, batches of 4": functools.partial(fwask_fit, batch=4),
    "DFO-LS": dfols,
    "least_squares": least_squares,
}
DESIGNERS = {
    "fwask": fwask_design,
    "SLSQP": functools.partial(scipy_design, method="SLSQP"),
    "COBYQA": functools.partial(scipy_design, method="COBYQA"),
}
