"""What real problems have and test functions lack: rounding, failures, choices and a start."""

import numpy as np

import fwask


def printed(values, digits: int):
    """Return numbers as a program would print them, to some significant digits."""
    return np.vectorize(lambda it: float(f"{it:.{digits}g}"))(values)[()]


def decorate(simulate, space: dict, answer: dict, rng, choice: bool = True):
    """Give a problem, each by chance, a region that fails, a choice, and a start.

    The result is the new objective, the new space, and further keywords for a run.
    """
    name, fails, more = list(space)[-1], rng.random() < 0.25, {}
    edge = (answer[name] + space[name].high) / 2
    if rng.random() < 0.5:
        shares = rng.uniform(0.2, 0.8, len(space))
        more["x0"] = {
            n: it.low + s * (it.high - it.low)
            for (n, it), s in zip(space.items(), shares, strict=True)
        }
        more["x0"][name] = min(more["x0"][name], edge)
    if choice and rng.random() < 0.25:
        space = space | {"kind": fwask.Choice(["wrong", "right"])}
        more = {"x0": more["x0"] | {"kind": "right"}} if more else {}
    return (lambda x: None if fails and x[name] > edge else simulate(x)), space, more
