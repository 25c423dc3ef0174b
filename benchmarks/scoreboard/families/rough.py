"""Problems that are solved on a mesh or in time steps, and so have rough models that cost less.

Each is built from random numbers, which can be mixed with others for a similar problem or a wrong
one. Its ``at(x, level)`` runs it at a level of `RESOLUTIONS`.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from benchmarks.scoreboard.problem import Family, Outputs, Point, Problem, on_box, seed_of
from benchmarks.scoreboard.references import Digits, optimum

RESOLUTIONS = (1, 2, 8)  # Relative to the roughest. A benchmark says what each is taken to cost.

Model = Callable[[np.ndarray, int], Outputs]


class Draws:
    """Random numbers, each a share ``mix`` of the way to another. Whole numbers are not mixed."""

    def __init__(self, name: str, mix: float) -> None:
        self._own, self._other = (np.random.default_rng([seed_of(name), it]) for it in range(2))
        self._mix = mix

    def whole(self, low: int, high: int) -> int:
        return int(self._own.integers(low, high + 1))

    def __call__(self, low: ArrayLike, high: ArrayLike, size: int | tuple | None = None):
        own, other = (it.uniform(low, high, size) for it in (self._own, self._other))
        return own + self._mix * (other - own)


def with_levels(
    model: Model, low: ArrayLike, high: ArrayLike, start: ArrayLike, log=False
) -> Problem:
    """Make a problem of a model that takes an array of parameters and a resolution."""
    problem = on_box(lambda x: model(x, RESOLUTIONS[-1]), low, high, log=log, start=start)

    def at(x: Point, level: int) -> Outputs:
        return model(np.array([x[name] for name in problem.space], float), RESOLUTIONS[level])

    return dataclasses.replace(problem, at=at)


def midpoints(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def beam(draw: Draws) -> Problem:
    """Minimize the mass of a tapered cantilever, in prismatic elements, under two limits."""
    d = draw.whole(4, 8)
    tip, spread, strength, most = draw(0.2, 1), draw(0.5, 3), draw(0.8, 1.6), draw(0.25, 0.6)
    bump, place, knots = draw(0.2, 1), draw(0.3, 0.8), np.linspace(0, 1, d)

    def model(heights: np.ndarray, resolution: int) -> Outputs:
        s = midpoints(resolution * (d + 1))
        height = np.interp(s, knots, heights)
        moment = tip * (1 - s) + spread * (1 - s) ** 2 / 2 + bump * np.maximum(place - s, 0)
        sag = np.mean(moment * (1 - s) / height**3)
        return {"f": height.mean(), "g": np.append(moment / height**2 / strength, sag / most) - 1}

    return with_levels(model, np.full(d, 0.25), 2.5, np.full(d, 2.0))


def fin(draw: Draws) -> Problem:
    """Shape a cooling fin for the least thermal resistance plus a price for its metal."""
    d = draw.whole(4, 8)
    convection, price, knots = draw(1, 6, 3), draw(0.1, 0.6), np.linspace(0, 1, d)

    def model(thickness: np.ndarray, resolution: int) -> Outputs:
        s = midpoints(count := resolution * (d + 1))
        local = np.exp(np.interp(s, knots, np.log(thickness)))
        along = 2 * count / (1 / local[1:] + 1 / local[:-1])
        diagonal = np.interp(s, [0, 0.5, 1], convection) / count
        diagonal += np.append(along, 0) + np.append(2 * count * local[0], along)
        bands = np.array([np.append(0, -along), diagonal])
        first = linalg.solveh_banded(bands, np.eye(count)[0] * 2 * count * local[0])[0]
        return {"f": 1 / (2 * count * local[0] * (1 - first)) + price * local.mean()}

    return with_levels(model, np.full(d, 0.05), 5, np.full(d, 1.0), log=True)


def kinetics(draw: Draws) -> Problem:
    """Fit the rates of a chain of reversible reactions, integrated by implicit Euler steps."""
    species = draw.whole(3, 4)
    truth = np.exp(draw(-1, 1, 2 * species - 1)) * np.append(
        np.ones(species), np.full(species - 1, 0.4)
    )

    def curves(rates: np.ndarray, resolution: int) -> np.ndarray:
        forward, back = rates[:species], rates[species:]
        matrix = (
            np.diag(-forward - np.append(0, back)) + np.diag(forward[:-1], -1) + np.diag(back, 1)
        )
        step = np.linalg.inv(np.eye(species) - matrix / (8 * resolution))
        stride, states = np.linalg.matrix_power(step, 4 * resolution), [np.eye(species)[0]]
        for _ in range(10):
            states.append(stride @ states[-1])
        return np.ravel(states[1:])

    seen = curves(truth, 64) + draw(-0.005, 0.005, 10 * species)

    def model(rates: np.ndarray, resolution: int) -> Outputs:
        return {"r": curves(rates, resolution) - seen}

    return with_levels(model, np.full(len(truth), 0.05), 8, np.full(len(truth), 0.3), log=True)


def steering(draw: Draws) -> Problem:
    """Find the forces that bring a pendulum near a target at least effort, by Euler steps."""
    d = draw.whole(4, 8)
    stiffness, damping, target, effort = draw(2, 8), draw(0.2, 1), draw(0.5, 1.2), draw(0.01, 0.04)
    knots = np.linspace(0, 1, d)

    def model(forces: np.ndarray, resolution: int) -> Outputs:
        count, angle, speed, missed = resolution * 2 * d, 0.0, 0.0, 0.0
        applied = np.interp(midpoints(count), knots, forces)
        for force in applied.tolist():
            speed += (force - stiffness * np.sin(angle) - damping * speed) * 2 / count
            angle += speed * 2 / count
            missed += (angle - target) ** 2 / count
        return {"f": missed + (angle - target) ** 2 + 0.1 * speed**2 + effort * np.mean(applied**2)}

    return with_levels(model, np.full(d, -4), 10, np.zeros(d))


def plate(draw: Draws) -> Problem:
    """Minimize the coolant of some spots on a heated plate, with a limit on its temperature."""
    d = draw.whole(4, 7)
    spots, heaters, powers, share = (
        draw(0.1, 0.9, (d, 2)),
        draw(0.15, 0.85, (3, 2)),
        draw(0.5, 1.5, 3),
        draw(0.35, 0.6),
    )
    prices = draw(0.6, 1.5, d)

    @functools.cache
    def mesh(count: int) -> tuple[np.ndarray, ...]:
        s = midpoints(count)
        cells = np.stack(np.meshgrid(s, s), axis=-1).reshape(-1, 1, 2)
        cooled, heated = (
            np.exp(-np.square(cells - it).sum(axis=2) / 0.06) for it in (spots, heaters)
        )
        line = np.diag([1, *[2] * (count - 2), 1]) - np.eye(count, k=1) - np.eye(count, k=-1)
        conduction = 0.05 * count**2 * (np.kron(line, np.eye(count)) + np.kron(np.eye(count), line))
        return conduction + 0.3 * np.eye(count**2), cooled, heated @ powers

    def temperatures(flows: np.ndarray, resolution: int) -> np.ndarray:
        conduction, cooled, heat = mesh(round(4.5 * resolution**0.5))
        return linalg.solve(conduction + np.diag(cooled @ flows), heat, assume_a="pos")

    most = temperatures(np.full(d, 0.1), 8).max() * share

    def model(flows: np.ndarray, resolution: int) -> Outputs:
        return {"f": prices @ flows**1.5, "g": temperatures(flows, resolution) / most - 1}

    return with_levels(model, np.full(d, 0.05), 10, np.full(d, 7.0))


def building(draw: Draws) -> Problem:
    """Fit the stiffnesses and damping of a shear building to its sway, by Newmark's steps."""
    floors = draw.whole(3, 4)
    truth = np.append(draw(0.8, 2.5, floors), draw(0.15, 0.5))
    drift = np.eye(floors) - np.eye(floors, k=-1)

    def sway(x: np.ndarray, resolution: int) -> np.ndarray:
        stiffness, zeros, one = drift.T * x[:-1] @ drift, np.zeros((floors, floors)), np.eye(floors)
        half = np.block([[zeros, one], [-stiffness, -x[-1] * one]]) / (4 * resolution)
        step = np.linalg.solve(np.eye(2 * floors) - half, np.eye(2 * floors) + half)
        stride, states = np.linalg.matrix_power(step, resolution), [np.repeat([1.0, 0], floors)]
        for _ in range(16):
            states.append(stride @ states[-1])
        return np.array(states)[1:, :floors].ravel()

    seen = sway(truth, 64) + draw(-0.01, 0.01, 16 * floors)

    def model(x: np.ndarray, resolution: int) -> Outputs:
        return {"r": sway(x, resolution) - seen}

    low, high, start = np.repeat([[0.3, 0.03], [5, 1.5], [0.6, 0.8]], [floors, 1], axis=1)
    return with_levels(model, low, high, start, log=True)


KINDS = {it.__name__: it for it in (beam, fin, kinetics, steering, plate, building)}


def variant(name: str, mix: float = 0.0) -> Problem:
    """Build the problem of a name, with its random numbers a share ``mix`` of the way to others."""
    return KINDS[name.split()[0]](Draws(name, mix))


def named(kinds: list[str], seeds: range) -> dict[str, Callable[[], Problem]]:
    names = [f"{kind} {seed}" for seed in seeds for kind in kinds]
    return {name: functools.partial(variant, name) for name in names}


FAMILY = Family(
    development=named(["beam", "fin", "kinetics", "steering"], range(6)),
    report=named(list(KINDS), range(1000, 1006)),
    checkpoints=(2, 4, 6),
    reference=functools.partial(optimum, starts=3),
    score=Digits(4),
)
