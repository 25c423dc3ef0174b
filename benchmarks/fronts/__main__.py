"""Score the fronts that were not tuned on, running only what results/fronts does not hold."""

import argparse

import numpy as np

from benchmarks import store
from benchmarks.fronts.problems import REPORTED
from benchmarks.fronts.runs import MARKS, saved_runs, shortfalls

ENTRIES = [  # Solver, budget, seeds.
    ("fwask", 100, 3),
    ("fwask", 1000, 1),
    ("gp", 100, 1),
    ("tpe", 100, 2),
    ("nsga2", 1000, 4),
    ("random", 1000, 4),
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", help="solvers")
only = parser.parse_args().only
runs = {it: saved_runs(it[0], REPORTED, *it[1:]) for it in ENTRIES if not only or it[0] in only}
table, by_problem = [], []
for (solver, _, seeds), rows in runs.items():
    shares, cost = np.array([row["shares"] for row in rows]), np.mean([row["ms"] for row in rows])
    table.append([solver, seeds, *[*shares.mean(axis=0), "", ""][: len(MARKS)], f"{cost:.0f}"])
    by_problem.append(shares[:, -1].reshape(seeds, -1).mean(axis=0))
store.print_table(
    ["hypervolume", "seeds", *(f"at {it}" for it in MARKS), "ms a trial"], table, ".2f"
)
header = ["problem", *(f"{solver} at {budget}" for solver, budget, _ in runs)]
store.print_table(header, zip(REPORTED, *by_problem, strict=True), ".3f")
if rows := runs.get(ENTRIES[0]):
    worst = np.median(np.reshape([shortfalls(row).max() for row in rows], (-1, len(REPORTED))), 0)
    print(f"Every end is within 2% on {(worst <= 0.02).sum()} problems of {len(worst)}.")
