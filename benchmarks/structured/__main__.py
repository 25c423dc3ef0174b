"""Score fits and designs, running only what results/structured does not hold yet."""

import argparse

import numpy as np

from benchmarks import store
from benchmarks.structured import problems
from benchmarks.structured.runs import MARKS, NOISY_LENGTH, saved_runs
from benchmarks.structured.solvers import DESIGNERS, FITTERS

SUITES = [
    ("fits", problems.FITS, FITTERS, False),
    ("designs", problems.DESIGNS, DESIGNERS, False),
    ("with equalities", problems.EQUALITIES, DESIGNERS, False),
    ("fits with noise", problems.FITS, ["fwask", "DFO-LS", "least_squares"], True),
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", help="solvers")
parser.add_argument("--seeds", type=int, default=4)
arguments = parser.parse_args()
for suite, names, solvers, noisy in SUITES:
    table = []
    for solver in (it for it in solvers if it in (arguments.only or solvers)):
        seeds = 1 if solver == "COBYQA" else arguments.seeds  # It is slow.
        rows = saved_runs(solver, names, seeds, noisy)
        table.append([solver, seeds, *np.mean([row["scores"] for row in rows], axis=0)])
    marks = [NOISY_LENGTH] if noisy else MARKS
    store.print_table([suite, "seeds", *(f"{mark} d" for mark in marks)], table, ".2f")
