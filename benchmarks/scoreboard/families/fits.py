"""Least-squares fits of models to data that the model itself made, with 0.3% to 3% of noise."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import odeint
from scipy.linalg import expm

from benchmarks.scoreboard.problem import Family, Problem, Rng, generated, log_uniform, on_box
from benchmarks.scoreboard.references import Digits, optimum

Model = Callable[[np.ndarray], np.ndarray]


def fit(rng: Rng, model: Model, truth: ArrayLike, low: ArrayLike, high: ArrayLike) -> Problem:
    """Build a fit. A positive range that spans a factor of 10 or more is searched in logarithms."""
    clean = model(np.asarray(truth))
    data = rng.normal(clean, log_uniform(rng, 0.003, 0.03) * clean.std())
    log = (np.asarray(low) > 0) & (np.asarray(high) >= 10 * np.asarray(low))
    return on_box(lambda x: {"r": model(x) - data}, low, high, log=log, hint=truth)


def fit_around(rng: Rng, model: Model, truth: np.ndarray, span: float) -> Problem:
    """Build a fit whose ranges span the factor ``span``, with the truth anywhere inside them."""
    low = truth / span ** rng.uniform(0.1, 0.9, len(truth))
    return fit(rng, model, truth, low, low * span)


def reactions(rng: Rng) -> Problem:
    """Fit the rate constants of a chain of first-order reactions with random side reactions."""
    species = rng.integers(3, 7)
    others = [(i, j) for i in range(species) for j in range(species) if j not in (i, i + 1)]
    edges = [(i, i + 1) for i in range(species - 1)]
    edges += rng.permutation(others)[: rng.integers(1, 5)].tolist()
    source, product = np.transpose(edges)

    def model(rates: np.ndarray) -> np.ndarray:
        matrix = np.zeros((species, species))
        matrix[product, source] = rates
        step, states = expm(0.4 * (matrix - np.diag(matrix.sum(axis=0)))), [np.eye(species)[0]]
        for _ in range(15):
            states.append(step @ states[-1])
        return np.ravel(states[1:])

    return fit_around(rng, model, log_uniform(rng, 0.2, 2, len(edges)), 100)


def impedance(rng: Rng) -> Problem:
    """Fit a resistance and one to three Cole-Cole relaxations to an impedance spectrum."""
    arcs, omega = rng.integers(1, 4), np.logspace(-2, 4, 25)
    times = 10.0 ** (rng.uniform(-0.4, 0.4, arcs) - 1.4 * np.arange(arcs))

    def model(x: np.ndarray) -> np.ndarray:
        resistance, time, exponent = x[1:].reshape(3, arcs, 1)
        z = x[0] + (resistance / (1 + (1j * omega * time) ** exponent)).sum(axis=0)
        return np.append(z.real, z.imag)

    positive = np.append(log_uniform(rng, 1, 5, arcs + 1), times)
    low = positive / 50 ** rng.uniform(0.1, 0.9, len(positive))
    truth = np.append(positive, rng.uniform(0.6, 0.95, arcs))
    return fit(rng, model, truth, [*low, *[0.4] * arcs], [*50 * low, *[1] * arcs])


def ringdown(rng: Rng) -> Problem:
    """Fit the amplitude, decay, frequency and phase of one or two damped oscillations."""
    modes, time = rng.integers(1, 3), np.linspace(0, 4, 50)
    low, high = np.repeat([[0.1, 0.05, 1, -2], [3, 2, 4, 2]], modes, axis=1)
    shift = np.outer([0, 0, 3, 0], np.arange(modes)).ravel()

    def model(x: np.ndarray) -> np.ndarray:
        amplitude, decay, frequency, phase = x.reshape(4, modes, 1)
        return (amplitude * np.exp(-decay * time) * np.cos(frequency * time + phase)).sum(axis=0)

    truth = low + shift + rng.uniform(0.1, 0.7, 4 * modes) * (high - low)
    return fit(rng, model, truth, low + shift, high + shift)


def enzyme(rng: Rng) -> Problem:
    """Fit two Michaelis-Menten steps, with product inhibition and a loss, to progress curves."""
    time = np.linspace(0, 8, 16)

    def change(s: np.ndarray, _: float, *k: float) -> list[float]:
        first = k[0] * s[0] / (k[1] * (1 + s[2] / k[4]) + abs(s[0]))
        second = k[2] * s[1] / (k[3] + abs(s[1]))
        return [-first, first - second, second - k[5] * s[2]]

    def model(k: np.ndarray) -> np.ndarray:
        return odeint(change, [2, 0, 0], time, tuple(k), rtol=1e-10, atol=1e-10)[1:].ravel()

    truth = np.array([1, 0.8, 0.7, 0.5, 1, 0.15]) * log_uniform(rng, 0.5, 2, 6)
    return fit_around(rng, model, truth, 30)


def spectrum(rng: Rng) -> Problem:
    """Fit two or three overlapping Lorentzian lines on a constant background."""
    lines, axis = rng.integers(2, 4), np.linspace(0, 1, 60)
    centres = (np.arange(lines) + rng.uniform(0.2, 0.8, lines)) / lines

    def model(x: np.ndarray) -> np.ndarray:
        height, width, centre = x[1:].reshape(3, lines, 1)
        return x[0] + (height / (1 + ((axis - centre) / width) ** 2)).sum(axis=0)

    truth = [rng.uniform(0, 0.4), *rng.uniform(0.5, 3, lines), *rng.uniform(0.03, 0.15, lines)]
    low, high = np.repeat([[-0.5, 0, 0.01, 0], [1, 4, 0.3, 1]], [1, lines, lines, lines], axis=1)
    return fit(rng, model, [*truth, *centres], low, high)


def building(rng: Rng) -> Problem:
    """Fit the storey stiffnesses of a shear building to its frequencies and its first mode."""
    storeys = rng.integers(3, 9)
    roots = np.sqrt(rng.uniform(0.7, 1.4, storeys))
    drift = (np.eye(storeys) - np.eye(storeys, k=-1)) / roots

    def model(stiffness: np.ndarray) -> np.ndarray:
        squares, shapes = np.linalg.eigh(drift.T * stiffness @ drift)
        return np.append(np.log(squares) / 2, 3 * np.abs(shapes[:, 0]))

    return fit_around(rng, model, log_uniform(rng, 0.5, 2, storeys), 20)


FAMILY = Family(
    development=generated([reactions, impedance, ringdown, enzyme], range(24)),
    report=generated([reactions, impedance, ringdown, spectrum, building], range(1000, 1028)),
    checkpoints=(4, 8, 20),
    reference=functools.partial(optimum, starts=3),
    score=Digits(6),
)
