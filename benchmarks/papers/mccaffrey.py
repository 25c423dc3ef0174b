"""McCaffrey's (2014) demo: 10-D Ackley on [-10, 10], 1,000 epochs. His error is its square."""

import numpy as np

from benchmarks.papers.loop import evolve
from fwask import FAO
from fwask.functions import ackley

HIS_POINT = [0.034, 0.098, 0.003, 0.132, -0.054, 0.181, -0.018, 0.051, 0.004, -0.023]


def report(runs: int) -> None:
    def error(x):
        return ackley(x) ** 2

    errors = [
        evolve(FAO(), error, [(-10, 10)] * 10, 55_000, seed).best_value for seed in range(runs)
    ]
    print(
        f"\nFAO on Ackley: published error 0.41 (at his point: {error(HIS_POINT):.2f}); ours "
        f"over {runs} runs: median {np.median(errors):.2g}, "
        f"from {min(errors):.2g} to {max(errors):.2g}"
    )
