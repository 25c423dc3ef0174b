"""Functions with many wells, alone and among idle parameters.

A name is a function, its dimension and the number of parameters in all. The definitions and least
values are those of Surjanovic and Bingham's library of test functions. No optimum is at the middle
of its box. The ``peaks`` are random: twenty round wells of different depths and widths.
"""

import numpy as np

from benchmarks.landscapes.task import Knob, Task

TUNING = [
    *("branin 2 2", "hartmann 6 6", "levy 4 4", "ackley 3 3", "tang 3 3", "rastrigin 2 2"),
    *("michalewicz 4 4", "peaks 3 3", "peaks 7 7", "schwefel 2 2", "shekel 4 4", "levy 8 8"),
    *("branin 2 50", "hartmann 6 40", "tang 2 32", "peaks 3 70"),
]
REPORTED = [
    *("eggholder 2 2", "hartmann 3 3", "peaks 2 2", "peaks 5 5", "tang 5 5", "michalewicz 5 5"),
    *("ackley 6 6", "schwefel 4 4", "rastrigin 5 5", "levy 10 10", "peaks 10 10", "holder 2 2"),
    *("hartmann 3 33", "hartmann 6 106", "levy 4 54", "ackley 4 34", "peaks 4 64", "holder 2 102"),
]

_HARTMANN = {
    3: (
        [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    ),
    6: (
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}
_SHEKEL = np.tile([[4, 1, 8, 6, 3, 2, 5, 8, 6, 7], [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6]], (2, 1)).T


def branin(u):
    x, y = 15 * u[0] - 5, 15 * u[1]
    valley = y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10 - 0.397887


def hartmann(u):
    widths, places = map(np.array, _HARTMANN[len(u)])
    depth = [1, 1.2, 3, 3.2] @ np.exp(-(widths * (u - places / 1e4) ** 2).sum(axis=1))
    return {3: 3.86278, 6: 3.32237}[len(u)] - depth


def shekel(u):
    widths = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10
    return 10.5364 - (1 / (((10 * u - _SHEKEL) ** 2).sum(axis=1) + widths)).sum()


def levy(u):
    w = 1 + (20 * u - 7 - 1) / 4
    inner = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    return (
        np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    )


def ackley(u):
    x = 15 * u - 5
    rough = np.exp(np.cos(2 * np.pi * x).mean())
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean())) - rough


def rastrigin(u):
    x = 10 * u - 3.3
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum()


def tang(u):
    x = 10 * u - 5
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2 + 39.16617 * len(u)


def michalewicz(u):
    x, least = np.pi * u, {4: 3.698857, 5: 4.687658}[len(u)]
    return least - np.sin(x) @ np.sin(np.arange(1, len(u) + 1) * x**2 / np.pi) ** 20


def schwefel(u):
    x = 1000 * u - 500
    return 418.9829 * len(u) - x @ np.sin(np.sqrt(np.abs(x)))


def eggholder(u):
    x, y = 1024 * u - 512 + [0, 47]
    return 959.6407 - y * np.sin(np.sqrt(abs(y + x / 2))) - x * np.sin(np.sqrt(abs(x - y)))


def holder(u):
    x, y = 20 * u - 10
    return 19.2085 - abs(np.sin(x) * np.cos(y) * np.exp(abs(1 - np.hypot(x, y) / np.pi)))


def peaks(u, seed):
    rng = np.random.default_rng((len(u), seed))
    places, widths = rng.uniform(0.1, 0.9, (20, len(u))), rng.uniform(0.06, 0.14, 20)
    depths = np.append(1, rng.uniform(0.3, 0.9, 19))
    return 1 - (depths * np.exp(-((u - places) ** 2).mean(axis=1) / (2 * widths**2))).max()


def task(name: str, seed: int) -> Task:
    """The seed picks the parameters that matter, and which way each runs."""
    function, dimension, total = name.split()
    rng = np.random.default_rng(seed)
    names = [f"x{i}" for i in rng.permutation(int(total))[: int(dimension)]]
    flips, more = rng.integers(2, size=len(names)), [seed] * (function == "peaks")

    def loss(x):
        return float(globals()[function](np.abs([x[it] for it in names] - flips), *more))

    return Task(
        {f"x{i}": Knob() for i in range(int(total))}, lambda points: [*map(loss, points)], 0.0
    )
