"""The cheapest tank of 1,296,000 cubic inches, with plates that come in sixteenths of an inch."""

import math

import fwask


def simulate(x):
    shell, head, radius, length = x["shell"], x["head"], x["radius"], x["length"]
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    too_thin = [0.0193 * radius - shell, 0.00954 * radius - head]
    return fwask.Outcome(
        cost, constraints=[*too_thin, 1 - volume / 1_296_000], info={"volume": volume}
    )


def fits_the_hall(x):  # Known without simulating, so it costs no trial.
    return x["length"] + 2 * x["radius"] <= 280


plate = fwask.Real(0.0625, 2, step=0.0625)
space = {"shell": plate, "head": plate, "radius": (10, 100), "length": (10, 200)}
print(fwask.minimize(simulate, space, budget=200, feasible=fits_the_hall, seed=0))
