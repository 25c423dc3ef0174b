"""Score the tasks that were not tuned on, running only what results/landscapes does not hold."""

import argparse

import numpy as np

from benchmarks import store
from benchmarks.landscapes import wells, yahpo
from benchmarks.landscapes.runs import MARKS, regrets, saved_runs

SUITES = {
    "tuning tasks": (
        yahpo.REPORTED,
        {"fwask": 8, "gp": 1, "tpe": 4, "random": 8},
        {model: lambda task, model=model: model in task for model in ("lcbench", "xgb", "rpart")},
    ),
    "wells": (
        wells.REPORTED,
        {"fwask": 8, "random": 8},
        {
            "alone": lambda task: task.split()[1] == task.split()[2],
            "among idle": lambda task: task.split()[1] != task.split()[2],
        },
    ),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", help="one solver")
only = parser.parse_args().only
saved = {
    suite: {it: saved_runs(it, tasks, count) for it, count in seeds.items() if only in (None, it)}
    for suite, (tasks, seeds, _) in SUITES.items()
}
for suite, (_, seeds, groups) in SUITES.items():
    table = []
    for solver, rows in saved[suite].items():
        found = regrets(rows)
        parts = [found[[has(row["task"]) for row in rows], -1].mean() for has in groups.values()]
        cost = f"{np.mean([row['ms'] for row in rows]):.0f}"
        last = store.mean_and_error(found[:, -1])
        table.append([solver, seeds[solver], *found.mean(axis=0)[:-1], last, *parts, cost])
    header = [suite, "seeds", *(f"at {mark}" for mark in MARKS), *groups, "ms a trial"]
    store.print_table(header, table, ".3f")
