"""Recover the rates of a predator-prey model from noisy counts, on Ray actors."""

import numpy as np
from scipy.integrate import solve_ivp

import fwask
from fwask.evaluators import RayEvaluator

YEARS = np.linspace(0, 12, 40)
TRUTH = {"birth": 0.9, "predation": 0.045, "death": 0.6, "growth": 0.02}


def simulate(rates):
    birth, predation, death, growth = (rates[name] for name in TRUTH)

    def change(_, state):
        prey, predators = state
        return [prey * (birth - predation * predators), predators * (growth * prey - death)]

    run = solve_ivp(change, (0, YEARS[-1]), [40, 9], t_eval=YEARS, rtol=1e-8, atol=1e-12)
    return {"prey": run.y[0], "predators": run.y[1]}


rng = np.random.default_rng(1)
counts = {name: it * rng.lognormal(0, 0.03, len(it)) for name, it in simulate(TRUTH).items()}

space = {
    "birth": fwask.Real(0.1, 2),
    "predation": fwask.Real(0.005, 0.2, log=True),
    "death": fwask.Real(0.1, 2),
    "growth": fwask.Real(0.005, 0.2, log=True),
}
result = fwask.optimize(
    simulate,
    space,
    budget=60,
    fit=["log((1 + prey) / (1 + counts.prey))", "log((1 + predators) / (1 + counts.predators))"],
    data={"counts": counts},
    seed=1,  # About one seed in three needs more runs, to leave a valley with the wrong period.
    batch_size=2,
    evaluator=RayEvaluator(workers=2),
    progress=True,
)
print(f"after {result.nfev} simulations:")
for name, rate in result.x.items():
    print(f"{name:>10} = {rate:.5f} +- {result.uncertainty[name]:.5f}   true {TRUTH[name]}")
