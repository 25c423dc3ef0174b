"""A fit and a problem with two objectives, which the tests of several packages share."""

import moocore
import numpy as np
from scipy.optimize import least_squares

import fwask

TIMES = np.linspace(0, 5, 30)
DECAY_SPACE = {"a": (0.5, 9), "k": (0.05, 3), "c": (-2, 3)}
TRUTH = {"a": 6.0, "k": 0.7, "c": 0.4}

SQUARE = [(-1, 3)] * 2
BOTH = {"minimize": ["a", "b"]}


def decay(x, times=TIMES):
    return {"t": times, "y": x["a"] * np.exp(-x["k"] * times) + x["c"]}


def measured(seed=0):
    """Return the true decay with noise, as data for a fit."""
    noise = np.random.default_rng(seed).normal(0, 0.05, len(TIMES))
    return {"seen": decay(TRUTH)["y"] + noise, "at": TIMES}


def least_sum_of_squares(data):
    """Return the sum of squares that SciPy reaches from the true parameters."""

    def residuals(p):
        return decay(dict(zip(TRUTH, p, strict=True)))["y"] - data["seen"]

    return 2 * least_squares(residuals, [*TRUTH.values()]).cost


def fit(simulate=decay, budget=30, space=DECAY_SPACE, **settings):
    """Run a fit, by default of `decay` to `measured`."""
    settings = {"fit": "y - seen", "data": measured(), "seed": 0} | settings
    return fwask.optimize(simulate, space, budget, **settings)


def two_bowls(x):
    """Return two objectives whose front runs from (0, 1) to (1, 0) as x[0] goes from 1.3 to 2.3."""
    off = ((x[1:] - 0.4) ** 2).sum()
    return {"a": (x[0] - 1.3) ** 2 + off, "b": (x[0] - 2.3) ** 2 + off}


def trade_off(objective=two_bowls, space=SQUARE, budget=40, **settings):
    """Run a search with several objectives, by default those of `two_bowls`."""
    goals = {} if settings.keys() & {"minimize", "maximize"} else BOTH
    settings = {"seed": 0, "batch_size": 4, **goals, **settings}
    return fwask.optimize(objective, space, budget, **settings)


def hypervolume_share(points):
    """Return the share of the true front's hypervolume that these points of `two_bowls` reach.

    Random search reaches about 0.7 in 40 to 60 trials, and 0.87 in one run of a hundred.
    """
    values = np.array([[*two_bowls(x).values()] for x in points])
    return moocore.hypervolume(values, ref=[1.2, 1.2]) / (1.2**2 - 1 / 6)
