"""Tables 2 and 3 of Tan and Zhu (2010): 30 dimensions, bounds [-100, 100], plain and shifted."""

import numpy as np

from benchmarks import store
from benchmarks.papers.loop import evolve
from fwask import FWA, functions

# Where each run starts (Table 1), Table 2's budget, and the published means of Tables 2 and 3.
PUBLISHED = {
    "sphere": ((30, 50), 500_000, 0, 0),
    "rosenbrock": ((30, 50), 600_000, 9.569493, 19.38330),
    "rastrigin": ((30, 50), 500_000, 0, 0),
    "griewank": ((30, 50), 200_000, 0, 0),
    "ellipse": ((15, 30), 500_000, 0, 0),
    "cigar": ((15, 30), 600_000, 0, 0),
    "tablet": ((15, 30), 500_000, 0, 0),
    "schwefel_2010": ((15, 30), 600_000, 0, 4.353733),
    "ackley_2010": ((15, 30), 200_000, 0, 0),
}


def run(function: str, budget: int, shifted: bool, seed: int) -> store.Row:
    """A shift moves each coordinate of the optimum by its own amount, up to 50."""
    shift = np.random.default_rng(seed).uniform(-50, 50, 30) * shifted
    low, high = (np.array(PUBLISHED[function][0]) + 100) / 200
    objective = getattr(functions, function).shifted(shift)
    state = evolve(FWA(start=(low, high)), objective, [(-100, 100)] * 30, budget, seed, target=0)
    return {"value": state.best_value}


def mean(function: str, budget: int, shifted: bool, runs: int) -> float:
    cases = (
        {"function": function, "budget": budget, "shifted": shifted, "seed": s} for s in range(runs)
    )
    return float(np.mean([row["value"] for row in store.complete("fwa2010", cases, run)]))


def report(short_runs: int, long_runs: int) -> None:
    print(f"\nFWA, mean final value. Runs: {short_runs} for Table 3, {long_runs} for Table 2")
    store.print_table(
        ["function", "Table 3", "ours", "shifted", "Table 2", "ours", "shifted"],
        (
            [
                name,
                float(short),
                *(mean(name, 10_000, s, short_runs) for s in (False, True)),
                float(long),
                *(mean(name, budget, s, long_runs) for s in (False, True)),
            ]
            for name, (_, budget, long, short) in PUBLISHED.items()
        ),
    )
    draw_pull()


def draw_pull() -> None:
    """On a function that is pure noise, an unbiased search has no reason to go anywhere."""
    from matplotlib import pyplot as plt

    from fwask import EFWA

    figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    for ax, strategy in zip(axes, (FWA(), EFWA()), strict=True):
        rng, seen = np.random.default_rng(0), []
        for seed in range(60):
            evolve(
                strategy,
                lambda x, r=rng, s=seen: s.extend(x) or r.random(len(x)),
                [(-100, 100)] * 2,
                3000,
                seed,
            )
        near = (np.abs(seen) < 5).any(axis=1).mean()
        ax.plot(*np.transpose(seen[::12]), ".", ms=1.5, alpha=0.3)
        ax.set(aspect=1, title=f"{type(strategy).__name__}: {near:.0%} within 5 of an axis")
    store.FIGURES.mkdir(parents=True, exist_ok=True)
    figure.savefig(store.FIGURES / "origin.png", dpi=90)
