"""The 27 nonlinear regression sets of NIST's Statistical Reference Datasets.

nist.json holds their data, starting values and certified values, which are in the public domain.
"""

import json
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

import fwask

SETS = json.loads(Path(__file__).with_suffix(".json").read_text())


def _saturation(b, x):
    return b[0] * (1 - exp(-b[1] * x))


def _chwirut(b, x):
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _lanczos(b, x):
    return sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4))


def _gauss(b, x):
    return b[0] * exp(-b[1] * x) + sum(
        b[i] * exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5)
    )


def _rational(b, x):
    top = (len(b) + 1) // 2
    return np.polyval(b[:top][::-1], x) / np.polyval([*b[top:][::-1], 1], x)


def _enso(b, x):
    cycles = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in cycles)


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, time, heat: exp(b[0] - b[1] * time * exp(-b[2] * heat)),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    **dict.fromkeys(["BoxBOD", "Misra1a"], _saturation),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], _chwirut),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], _gauss),
    **dict.fromkeys(["Hahn1", "Kirby2", "Thurber"], _rational),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], _lanczos),
}


def run(name: str, seed: int, trials_a_parameter: int = 40) -> dict:
    """Fit a set from NIST's second start, in a box round that and the answer."""
    given = {key: np.array(it) for key, it in SETS[name].items()}
    start, answer = given["starts"][1], given["values"]
    room = np.maximum(0.3 * np.abs(answer), np.abs(start - answer))
    room = room * np.random.default_rng(seed).uniform(0.5, 1.5, (2, len(answer)))
    bounds = np.transpose(
        [np.minimum(start, answer) - room[0], np.maximum(start, answer) + room[1]]
    )

    def simulate(b):
        with np.errstate(all="ignore"):
            return {"y": MODELS[name](b, *given["x"])}

    fit = "log(y) - log(seen)" if name == "Nelson" else "y - seen"
    budget, data = trials_a_parameter * len(answer), {"seen": given["y"]}
    result = fwask.optimize(simulate, bounds, budget, fit=fit, data=data, x0=start, seed=seed)
    ratios = np.array([*result.uncertainty.values()]) / given["errors"]
    return {"converged": bool(result.fun < 1.01 * given["squares"]), "ratios": ratios.tolist()}
