"""Recover the rates of a predator-prey model from noisy counts, on Ray actors."""

import numpy as np
from scipy.integrate import solve_ivp

import fwask
from fwask.evaluators import RayEvaluator

YEARS = np.linspace(0, 12, 40)
TRUTH = {"birth": 0.9, "predation": 0.045, "death": 0.6, "growth": 0.02}


def populations(birth, predation, death, growth):
    def change(_, state):
        prey, predators = state
        return [prey * (birth - predation * predators), predators * (growth * prey - death)]

    return solve_ivp(change, (0, YEARS[-1]), [40, 9], t_eval=YEARS, rtol=1e-8, atol=1e-12).y


COUNTS = populations(**TRUTH) * np.random.default_rng(1).lognormal(0, 0.03, (2, len(YEARS)))


def misfit(rates):
    return np.mean((np.log1p(populations(**rates)) - np.log1p(COUNTS)) ** 2)


space = {
    "birth": fwask.Real(0.1, 2),
    "predation": fwask.Real(0.005, 0.2, log=True),
    "death": fwask.Real(0.1, 2),
    "growth": fwask.Real(0.005, 0.2, log=True),
}
result = fwask.minimize(
    misfit,
    space,
    budget=400,
    seed=0,
    batch_size=4,
    evaluator=RayEvaluator(workers=2),
    progress=True,
)

print(f"misfit {result.fun:.5f} after {result.nfev} simulations (true rates: {misfit(TRUTH):.5f})")
for name, rate in result.x.items():
    print(f"{name:>10} = {rate:.4f}   true {TRUTH[name]}")
