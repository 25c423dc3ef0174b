"""Generated fits, whose standard errors are compared with those from the exact Jacobian."""

import numpy as np

import fwask
from benchmarks.answers.features import decorate, printed


def _decays(rng, t):
    count = rng.integers(1, 4)
    truth = np.ravel([[rng.uniform(1, 5), 0.3 * 4.0**i * rng.uniform(1, 2)] for i in range(count)])
    return truth, lambda p: np.exp(-4 * np.outer(t, p[1::2])) @ p[::2]


def _peaks(rng, t):
    count = rng.integers(1, 4)
    places = (np.arange(count) + rng.uniform(0.4, 0.6, count)) / count
    truth = np.ravel([[rng.uniform(1, 9), 1 + it, rng.uniform(0.2, 0.4) / count] for it in places])
    return truth, lambda p: 1 + (1 / (1 + ((1 + t[:, None] - p[1::3]) / p[2::3]) ** 2)) @ p[::3]


def _ringing(rng, t):
    truth = rng.uniform([1, 1, 5, 0.5, 2], [3, 3, 9, 1.5, 20])
    return truth, lambda p: p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3]) + p[4]


def _dose_response(rng, t):
    truth = rng.uniform([0.5, 20, 0.5, 1], [5, 100, 3, 3])
    return truth, lambda p: p[0] + p[1] / (1 + (p[2] / (0.05 + 6 * t)) ** p[3])


def _network(rng, t):
    d = rng.integers(4, 15)
    mixing = rng.normal(size=(len(t), d)) * np.geomspace(0.1, 10, d)
    return rng.uniform(0.7, 1.4, d), lambda p: mixing @ p**-1.85 * (1 + 0.1 * p[0] * p[-1]) + 50


def _diode(rng, t):
    truth, current = rng.uniform([1, 1, 0.3], [9, 2, 2]), 10 ** (5 * t - 5)
    return truth, lambda p: 0.026 * p[1] * np.log1p(current / (p[0] * 1e-9)) + p[2] * current


FAMILIES = (_decays, _peaks, _ringing, _dose_response, _network, _diode)


def run(seed: int, digits: int | None = None) -> dict:
    """Fit a generated problem; return each error over the exact one, and the bands' coverage."""
    rng = np.random.default_rng([1, seed])
    t = np.linspace(0, 1, rng.integers(25, 120))
    truth, model = FAMILIES[seed % len(FAMILIES)](rng, t)
    d, clean, drawn = len(truth), model(truth), int(rng.integers(4, 9))
    digits, noise = digits or drawn, clean.std() * 10 ** rng.uniform(-2.5, -1.3)
    seen = clean + noise * rng.normal(size=len(t))
    lows, highs = truth * rng.uniform(0.5, 0.85, d), truth * rng.uniform(1.15, 1.8, d)
    if rng.random() < 0.2:  # The answer is on a bound about half the time.
        highs[0] = truth[0]
    names, logs = [f"p{i}" for i in range(d)], rng.random(d) < 0.25
    space = {it: fwask.Real(lows[i], highs[i], log=bool(logs[i])) for i, it in enumerate(names)}

    def simulate(x):
        y = model(np.array([x[it] for it in names])) + 5 * noise * (x.get("kind") == "wrong") * t**2
        return {"y": printed(y, digits), "size": printed(y.max(), digits)}

    simulate, space, more = decorate(simulate, space, dict(zip(names, truth, strict=True)), rng)
    if rng.random() < 0.25:
        more["subject_to"] = f"size <= {clean.max() + clean.std() / 2}"
    budget = int(rng.integers(12, 30)) * (d + 1)
    result = fwask.optimize(
        simulate, space, budget, fit="y - seen", data={"seen": seen}, seed=seed, **more
    )
    if not result.success:
        return {"converged": False}
    answer = np.array([result.x[name] for name in names])
    jacobian = np.transpose([model(answer + 1e-30j * axis).imag * 1e30 for axis in np.eye(d)])
    inverse = np.linalg.pinv(jacobian, rcond=1e-14) * np.sqrt(result.fun / (len(t) - d))
    exact = np.linalg.norm(inverse, axis=1)
    given = np.array([result.uncertainty[it] for it in names])
    given = np.where(np.isinf(given) & (exact > highs - lows), exact, given)  # Rightly infinite.
    band = result.propagate("y")
    nearby = np.clip(answer + (highs - lows) * rng.uniform(-0.1, 0.1, (30, d)), lows, highs)
    mean, std = result.predict([dict(zip(names, it, strict=True)) for it in nearby.tolist()])
    squares = [np.square(model(it) - seen).sum() for it in nearby]
    return {
        "converged": bool(result.fun < np.square(seen - clean).sum() + 4 * noise**2),
        "digits": digits,
        "ratios": (given / exact).tolist(),
        "covered": float(np.mean(np.abs(band.mean - clean) <= 2 * band.std)),
        "predicted": float(np.mean(np.abs(mean - squares) <= 2 * std)),
        "spent": float(np.mean([trial.kind == "jacobian" for trial in result.trials])),
    }
