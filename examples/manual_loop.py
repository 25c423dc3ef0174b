"""Drive the loop by hand, as in a lab: four experiments at a time, with some never reported."""

import math

import fwask


def experiment(x):
    boost = {"palladium": 1.0, "nickel": 0.8, "copper": 0.5}[x["catalyst"]]
    return (
        95
        * boost
        * math.exp(-(((x["celsius"] - 85) / 50) ** 2) - math.log(x["hours"] / 6) ** 2 / 8)
    )


space = {
    "celsius": fwask.Integer(20, 150, step=5),
    "hours": fwask.Real(0.5, 48, log=True),
    "catalyst": fwask.Choice(["palladium", "nickel", "copper"]),
}
opt = fwask.Optimizer(space, direction="maximize", budget=48, seed=0)

earlier = {"celsius": 60, "hours": 2.0, "catalyst": "nickel"}
opt.add(earlier, experiment(earlier))

while trials := opt.ask(4):
    for trial in reversed(trials):
        if trial.id % 10 != 9:  # A dropped flask stalls nothing.
            opt.tell(trial, experiment(trial.x))

print(f"best yield {opt.best.value:.1f}% at {opt.best.x}; {len(opt.pending)} never reported")
