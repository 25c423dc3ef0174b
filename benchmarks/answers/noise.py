"""Generated designs with a noisy limit, and objectives whose noise varies over the space."""

import numpy as np

import fwask


def _own_rng() -> np.random.Generator:
    return np.random.default_rng(fwask.current_trial().seed)


def run_limited(seed: int) -> dict:
    """Minimize a cost that rises with each size, under a noisy limit on a load that falls.

    The noise in each is 3% to 15% of its value at the optimum.
    """
    from scipy.optimize import minimize

    rng = np.random.default_rng([3, seed])
    d, noises = int(rng.integers(2, 6)), rng.uniform(0.03, 0.15, 2)
    prices, powers, middle = (
        rng.uniform(0.5, 2, d),
        rng.uniform(0.3, 1.5, d),
        rng.uniform(1.7, 3, d),
    )
    shares = rng.dirichlet(np.full(d, 3))

    def cost(x):
        return prices @ x + 0.1 * np.square(x - middle).sum()

    def load(x):
        return (
            shares @ (middle / x) ** powers if seed % 2 else np.prod((middle / x) ** (powers / d))
        )

    bounds, limit = [(1, 5)] * d, {"type": "ineq", "fun": lambda x: 1 - load(x)}
    least = minimize(cost, middle, bounds=bounds, constraints=limit).fun
    exact_cost = rng.random() < 0.3

    def simulate(x):
        errors = noises * _own_rng().normal(size=2)
        return {"cost": cost(x) + least * errors[0] * (not exact_cost), "load": load(x) + errors[1]}

    result = fwask.optimize(
        simulate,
        bounds,
        int(rng.integers(25, 40)) * (d + 1),
        minimize="cost",
        subject_to="load <= 1",
        noisy=True,
        seed=seed,
        x0=np.full(d, 4.0) if rng.random() < 0.4 else None,
        batch_size=int(rng.choice([1, 4])),
    )
    return {
        "success": result.success,
        "breaks": bool(load(result.x) > 1),
        "cost": cost(result.x) / least - 1,
        "covered": bool(abs(result.fun - cost(result.x)) <= 2 * result.stderr + 1e-9),
    }


def run_uneven(seed: int, stated: str) -> dict:
    """Minimize a bowl whose noise differs a hundredfold over the space; return the true excess.

    Each result's error is ``stated`` ("yes"), not stated ("no"), or said to be typical ("alike").
    """
    rng = np.random.default_rng([4, seed])
    d = int(rng.integers(2, 5))
    centre, weights = rng.uniform(0.25, 0.75, d), rng.uniform(1, 4, d)
    waves, phase = rng.normal(size=d) * rng.uniform(2, 12), rng.uniform(0, 7)

    def simulate(x):
        std = 0.1 * 10 ** np.sin(waves @ x + phase)
        value = weights @ (x - centre) ** 2 + std * _own_rng().normal()
        return value if stated == "no" else fwask.Estimate(value, std if stated == "yes" else 0.1)

    result = fwask.minimize(simulate, [(0, 1)] * d, 25 * (d + 1), noisy=True, seed=seed)
    return {"excess": float(weights @ (result.x - centre) ** 2)}
