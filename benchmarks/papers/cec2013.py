"""Tables I to III of Zheng et al. (2014): CEC 2013 in 30 dimensions, 300,000 evaluations.

``cec2013-published.csv`` holds the paper's mean final values over 51 runs.
"""

import csv
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks import store
from benchmarks.papers.loop import evolve
from fwask import EFWA, DynFWA

STRATEGIES = {
    "efwa": EFWA(),
    "efwa_ng": EFWA(gaussian_sparks=0),
    "dynfwa_g": DynFWA(gaussian_sparks=5),
    "dynfwa": DynFWA(),
}


def run(strategy: str, function: int, seed: int) -> store.Row:
    import pygmo

    fitness = pygmo.problem(pygmo.cec2013(function, 30)).fitness
    state = evolve(
        STRATEGIES[strategy],
        lambda x: [fitness(row)[0] for row in x],
        [(-100, 100)] * 30,
        300_000,
        seed,
    )
    return {"value": state.best_value}


def final_values(strategy: str, runs: int) -> np.ndarray:
    """Shape (28, runs)."""
    cases = (
        {"strategy": strategy, "function": function, "seed": seed}
        for seed in range(runs)
        for function in range(1, 29)
    )
    return np.reshape([row["value"] for row in store.complete("cec2013", cases, run)], (runs, 28)).T


def report(runs: int, variant_runs: int) -> None:
    with Path(__file__).with_name("cec2013-published.csv").open() as file:
        table = list(csv.DictReader(file))
    optimum = np.array([float(row["optimum"]) for row in table])
    paper = {
        name: np.array([float(row[name]) for row in table]) - optimum
        for name in (*STRATEGIES, "spso2011")
    }
    counts = {name: variant_runs if "_" in name else runs for name in STRATEGIES}
    errors = {name: final_values(name, n) - optimum[:, None] for name, n in counts.items()}
    means = {name: error.mean(axis=1) for name, error in errors.items()}

    print(f"\nCEC 2013, mean error, ours (published). Runs: {counts}")
    store.print_table(
        ["f", *STRATEGIES],
        (
            [f + 1, *(f"{means[s][f]:.3g} ({paper[s][f]:.3g})" for s in STRATEGIES)]
            for f in range(28)
        ),
    )
    for name, ours in means.items():
        close = (ours <= 2 * paper[name]) & (paper[name] <= 2 * ours)
        close |= (ours < 0.01) & (paper[name] < 0.01)
        print(f"{name}: {close.sum()} of 28 within a factor of 2; not {np.flatnonzero(~close) + 1}")
    for source, figures in (("ours", means), ("published", paper)):
        trio = np.round([paper["spso2011"], figures["efwa"], figures["dynfwa"]], 8)
        ranks = stats.rankdata(trio, axis=0, method="min").mean(axis=1).round(2)
        print(f"Mean rank of SPSO2011 (published), EFWA, dynFWA, {source}: {ranks}")
    for first, second in (("dynfwa", "efwa"), ("efwa", "efwa_ng"), ("dynfwa", "dynfwa_g")):
        n = min(counts[first], counts[second])
        gaps = np.round(errors[first][:, :n] - errors[second][:, :n], 8)
        p = np.array([stats.wilcoxon(gap).pvalue if gap.any() else 1.0 for gap in gaps])
        wins, losses = (((p < 0.05) & (sign * gaps.mean(axis=1) < 0)).sum() for sign in (1, -1))
        overall = stats.wilcoxon(np.log((means[first] + 1e-8) / (means[second] + 1e-8))).pvalue
        print(
            f"\nWilcoxon signed-rank, {first} against {second}, {n} runs: better on {wins} and "
            f"worse on {losses} at 5%; over the 28 log ratios of means, p = {overall:.2g}\n"
            f"p by function: {' '.join(f'{value:.3f}' for value in p)}"
        )
