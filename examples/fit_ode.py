"""Recover the rates of a predator-prey model from noisy counts, on Ray actors."""

import numpy as np
from scipy.integrate import solve_ivp

import fwask
from fwask.evaluators import RayEvaluator

YEARS = np.linspace(0, 12, 40)
TRUTH = {"birth": 0.9, "predation": 0.045, "death": 0.6, "growth": 0.02}
NOISE = 0.03  # The relative error of a count.


def simulate(rates):
    birth, predation, death, growth = (rates[name] for name in TRUTH)

    def change(_, state):
        prey, predators = state
        return [prey * (birth - predation * predators), predators * (growth * prey - death)]

    run = solve_ivp(change, (0, YEARS[-1]), [40, 9], t_eval=YEARS, rtol=1e-8, atol=1e-12)
    return {"prey": run.y[0], "predators": run.y[1]}


rng = np.random.default_rng(1)
counts = {name: it * rng.lognormal(0, NOISE, len(it)) for name, it in simulate(TRUTH).items()}
good_fits = []  # The trials whose residuals are no larger than the noise.


def is_done(trial):
    """Stop 30 trials after the first good fit. A local minimum with the wrong period is none."""
    if trial.status == "done" and trial.value <= 2 * len(YEARS) * NOISE**2:
        good_fits.append(trial.id)
    return bool(good_fits) and trial.id >= good_fits[0] + 30


space = {
    "birth": fwask.Real(0.1, 2),
    "predation": fwask.Real(0.005, 0.2, log=True),
    "death": fwask.Real(0.1, 2),
    "growth": fwask.Real(0.005, 0.2, log=True),
}
result = fwask.optimize(
    simulate,
    space,
    budget=1000,  # Most runs need fewer than 100.
    callback=is_done,
    fit=["log((1 + prey) / (1 + counts.prey))", "log((1 + predators) / (1 + counts.predators))"],
    data={"counts": counts},
    seed=1,
    batch_size=2,
    evaluator=RayEvaluator(workers=2),
    progress=True,
)
if good_fits:
    print(f"after {result.nfev} simulations:")
    for name, rate in result.x.items():
        print(f"{name:>10} = {rate:.5f} +- {result.uncertainty[name]:.5f}   true {TRUTH[name]}")
else:
    print(f"none of {result.nfev} simulations fits the counts to within their noise")
