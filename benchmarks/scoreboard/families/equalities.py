"""Problems in which outputs must equal given values, to within `EQUALITY_TOLERANCE`."""

import numpy as np

from benchmarks.scoreboard.families.designs import random_truss
from benchmarks.scoreboard.problem import (
    Family,
    Outputs,
    Problem,
    Rng,
    generated,
    log_uniform,
    on_box,
    rotation,
)
from benchmarks.scoreboard.references import Digits, optimum


def chain(rng: Rng) -> Problem:
    """Minimize the potential energy of a chain of unequal links that must end at a given point."""
    d = rng.integers(4, 9)
    lengths, masses = rng.dirichlet(np.full(d, 6)), rng.uniform(0.5, 2, d)
    end = np.array([rng.uniform(0.6, 0.85), rng.uniform(-0.25, 0.25)])

    def simulate(angles: np.ndarray) -> Outputs:
        run, rise = lengths * np.cos(angles), lengths * np.sin(angles)
        return {"f": masses @ (rise.cumsum() - rise / 2), "h": [run.sum(), rise.sum()] - end}

    return on_box(simulate, np.full(d, -1.5), 1.5)


def dispatch(rng: Rng) -> Problem:
    """Minimize the fuel cost of generators that must meet a demand plus transmission losses."""
    d = rng.integers(3, 9)
    capacity, linear, quadratic = rng.uniform(0.5, 2, (3, d))
    factor, demand = rng.normal(0, 0.2 / d, (d, d)), capacity.sum() * rng.uniform(0.35, 0.75)

    def simulate(power: np.ndarray) -> Outputs:
        supply = power.sum() - ((factor @ power) ** 2).sum()
        return {"f": linear @ power + quadratic @ power**2, "h": np.array([supply / demand - 1])}

    return on_box(simulate, 0.1 * capacity, capacity)


def transfer(rng: Rng) -> Problem:
    """Bring a pendulum to a given angle and speed with the least piecewise-constant torque."""
    d = rng.integers(4, 9)
    step, gravity, friction = 0.75 / d, rng.uniform(1, 3), rng.uniform(0.05, 0.4)

    def final_state(torques: np.ndarray) -> np.ndarray:
        angle = speed = 0.0
        for torque in np.repeat(torques, 4).tolist():
            speed += step * (torque - gravity * np.sin(angle) - friction * speed)
            angle += step * speed
        return np.array([angle, speed])

    target = final_state(rng.uniform(-1, 2, d))
    return on_box(lambda x: {"f": x @ x / d, "h": final_state(x) - target}, np.full(d, -2), 2.6)


def quadrics(rng: Rng) -> Problem:
    """Minimize a convex quadratic on the intersection of one to three random quadrics."""
    d = rng.integers(3, 8)
    count = rng.integers(1, min(d - 1, 4))
    inside, centre = rng.uniform(-0.7, 0.7, (2, d))
    shape = rotation(rng, d) * log_uniform(rng, 0.4, 2.5, d)[:, None]
    slopes, curvatures = rng.normal(size=(count, d)), rng.normal(0, 0.3, (count, d, d))

    def simulate(x: np.ndarray) -> Outputs:
        z = x - inside
        return {"f": ((shape @ (x - centre)) ** 2).sum(), "h": (slopes + curvatures @ z) @ z / d}

    return on_box(simulate, np.full(d, -1), 1)


def arm(rng: Rng) -> Problem:
    """Put the tip of a planar robot arm at a given point with the least change of its joints."""
    d = rng.integers(3, 8)
    lengths, weights = rng.dirichlet(np.full(d, 6)), log_uniform(rng, 0.3, 3, d)

    def tip(angles: np.ndarray) -> np.ndarray:
        return np.array([np.cos(angles.cumsum()), np.sin(angles.cumsum())]) @ lengths

    rest, target = rng.uniform(-0.3, 1, d), tip(rng.uniform(0, 1, d))
    return on_box(
        lambda x: {"f": weights @ (x - rest) ** 2, "h": tip(x) - target}, np.full(d, -0.8), 1.6
    )


def stiffness(rng: Rng) -> Problem:
    """Minimize the mass of a five-bar truss with a given deflection, under limits on stress."""
    lengths, analyse = random_truss(rng, 1)
    stresses, target = analyse(rng.uniform(0.7, 2, 5))
    strength = np.abs(stresses).max() * rng.uniform(1.05, 1.5)

    def simulate(areas: np.ndarray) -> Outputs:
        stresses, sag = analyse(areas)
        ratios = np.append(stresses, -stresses) / strength
        return {"f": lengths @ areas, "g": ratios - 1, "h": np.array([sag / target - 1])}

    return on_box(simulate, np.full(5, 0.2), 4)


FAMILY = Family(
    development=generated([chain, dispatch, transfer, quadrics], range(20)),
    report=generated([dispatch, transfer, quadrics, arm, stiffness], range(1000, 1024)),
    checkpoints=(6, 12, 25),
    reference=optimum,
    score=Digits(4),
)
