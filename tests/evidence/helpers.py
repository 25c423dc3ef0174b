import numpy as np

import fwask

SPACE = {"a": (0, 4), "b": (0, 4), "c": (0, 4)}
MESHED = SPACE | {"cells": fwask.Fidelity([10, 100], cost=[1, 20])}
GOALS = {"minimize": "mass", "subject_to": "stress <= 3"}
LIGHTEST = 3.0  # At a = b = c = 1.

CASES = {"k": range(15)}
WORST = {"minimize": "max(each(cost))"}


def plate(x):
    """A model whose coarse mesh is too stiff, so that its designs are lighter than any true one."""
    stress = sum(1 / (x[it] + 1e-3) for it in "abc") * 1.001
    error = 0.7 - 0.02 * x["a"] if x.get("cells", 100) == 10 else 1
    return {"mass": x["a"] + x["b"] + x["c"], "stress": stress * error}


def corner(x):
    """A model whose worst cost is least, and 1, at a = b = c = 2."""
    angle = 2 * np.pi * x["k"] / 15
    offsets = x["a"] - 2 - np.cos(angle), x["b"] - 2 - np.sin(angle), x["c"] - 2
    return {"cost": float(np.square(offsets).sum())}


def bowl(x, centre=1.3):
    return sum((x[it] - centre) ** 2 for it in "abc")


def training(x):
    for epoch in range(1, 11):
        yield bowl(x) + 0.1 / epoch


EARLIER = fwask.minimize(lambda x: bowl(x, 1.2) + 5, SPACE, 20, seed=0)

# An objective and its keywords for each kind of cheaper evidence, and for all of them at once.
KINDS = {
    "rough": (plate, MESHED, GOALS),
    "warm": (bowl, SPACE, {"warm_start": EARLIER}),
    "cases": (corner, SPACE, WORST | {"cases": CASES, "stop_early": True}),
    "steps": (training, SPACE, {"stop_early": True}),
    "together": (
        lambda x: bowl(x) + x["k"] * x["a"] / 50 + 1 / x["cells"],
        MESHED,
        {"cases": {"k": range(5)}, "stop_early": True},
    ),
}


def run(kind, budget, **settings):
    objective, space, own = KINDS[kind]
    return fwask.optimize(objective, space, budget, **{"seed": 0, **own, **settings})
