"""What cheaper evidence gains, at equal cost.

rough      A rough model at a twentieth of the cost: sound, wrong, with three levels, in batches.
warm       A warm start from a similar model, and from a wrong one.
cases      Skipping some of 16 cases.
trainsize  A twentieth of the training set, on YAHPO.
curves     Stopping trainings, on lcbench and with scikit-learn.

To measure a constant's effect, give --part development --set evidence.planner._STALLED=0.2.
Such runs are not saved.
"""

import argparse
import importlib
from collections.abc import Callable

import numpy as np

from benchmarks import store
from benchmarks.evidence import generated, trainings, tuning
from benchmarks.landscapes import yahpo
from benchmarks.scoreboard.families import FAMILIES
from benchmarks.scoreboard.families.cases import GOALS

RUNS: dict[str, tuple[Callable[..., float], dict]] = {
    "alone": (generated.alone, {}),
    "alone, in batches of 4": (generated.alone, {"batch": 4}),
    "rough": (generated.with_rough, {}),
    "rough, three levels": (generated.with_rough, {"levels": "three"}),
    "rough, in batches of 4": (generated.with_rough, {"batch": 4}),
    "rough, of another problem": (generated.with_rough, {"wrong": "another"}),
    "rough, mirrored": (generated.with_rough, {"wrong": "mirrored"}),
    "warm start": (generated.with_earlier, {}),
    "old best as x0": (generated.with_earlier, {"use": "x0"}),
    "warm start, mirrored": (generated.with_earlier, {"wrong": "mirrored"}),
    "all cases": (generated.with_cases, {"stop_early": False}),
    "stop_early": (generated.with_cases, {"stop_early": True}),
}
# Each comparison is of a run at one cost with another at a second.
COMPARISONS = {
    "rough": [
        ("rough", 1.5, "alone", 4),
        ("rough", 6, "alone", 6),
        ("rough, three levels", 3, "alone", 4),
        ("rough, in batches of 4", 3, "alone, in batches of 4", 6),
        ("rough, of another problem", 4, "alone", 3),
        ("rough, mirrored", 4, "alone", 3),
        ("rough, mirrored", 8, "alone", 6),
    ],
    "warm": [
        ("warm start", 2, "alone", 4),
        ("warm start", 3, "alone", 6),
        ("warm start", 2, "old best as x0", 2),
        ("warm start", 6, "old best as x0", 6),
        ("warm start", 6, "alone", 6),
        ("warm start, mirrored", 6, "alone", 6),
    ],
    "cases": [("stop_early", 2.4, "all cases", 4), ("stop_early", 4.8, "all cases", 8)],
}


def compare(measure: str, part: str, complete: Callable) -> None:
    names = [*getattr(FAMILIES["cases" if measure == "cases" else "rough"], part)]
    comparisons = COMPARISONS[measure]
    runs = sorted({(it[i], it[i + 1]) for it in comparisons for i in (0, 2)})

    def score(name: str, run: str, cost: float) -> store.Row:
        function, settings = RUNS[run]
        return {"score": round(function(name, cost, **settings), 4)}

    wanted = [{"name": name, "run": run, "cost": cost} for name in names for run, cost in runs]
    rows = complete(f"evidence/generated-{part}", wanted, score)
    scores = dict(
        zip(runs, np.reshape([it["score"] for it in rows], (-1, len(runs))).T, strict=True)
    )
    kinds = np.array([name.split()[0] for name in names])
    groups = np.array([*map(GOALS.get, kinds)]) if measure == "cases" else kinds
    lines = []
    for comparison in comparisons:
        ours, theirs = scores[comparison[:2]], scores[comparison[2:]]
        apart = np.unique(groups) if measure == "cases" or comparison is comparisons[0] else ()
        for label, own in [("all", groups != ""), *((it, groups == it) for it in apart)]:
            first, second = ours[own].mean(), theirs[own].mean()
            lead = store.mean_and_error(ours[own] - theirs[own])
            lines.append([label, *comparison[:2], first, *comparison[2:], second, lead])
    header = [f"{len(names)} problems", "run", "cost", "score", "against", "cost", "score", "lead"]
    store.print_table(header, lines)


def regrets(solvers: list[str], tasks: list[str], seeds: int, complete: Callable) -> None:
    """Print the regrets, and the first solver's lead. With no whole trial, the regret is 1."""
    floors, medians = (
        np.tile([trainings.scale(it)[key] for it in tasks], seeds) for key in ("floor", "median")
    )
    best = []
    for solver in solvers:
        wanted = [{"solver": solver, "task": it, "seed": i} for i in range(seeds) for it in tasks]
        best.append([row["best"] for row in complete("evidence/tuning", wanted, tuning.run)])
    losses = np.array(best, dtype=float)
    least = np.nanmin(losses.reshape(len(solvers), seeds, len(tasks), -1), axis=(0, 1, 3))
    floors = np.minimum(floors, np.tile(least, seeds))[:, None]
    found = np.fmin((losses - floors) / (medians[:, None] - floors), 1)
    lines = [
        [name, *map(store.mean_and_error, own.T), store.mean_and_error((own - found[0])[:, -1])]
        for name, own in zip(solvers, found, strict=True)
    ]
    header = f"{len(tasks)} tasks, {seeds} seeds", *map(str, tuning.COSTS), "behind the first"
    store.print_table(header, lines)


def main() -> None:
    measures = [*COMPARISONS, "trainsize", "curves"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=measures, default=measures)
    parser.add_argument("--part", choices=["development", "report"], default="report")
    parser.add_argument("--set", nargs="+", default=[], metavar="MODULE.NAME=NUMBER")
    arguments = parser.parse_args()
    for setting in arguments.set:
        path, value = setting.split("=")
        module, name = path.rsplit(".", 1)
        module = importlib.import_module(f"fwask.{module}")
        setattr(module, name, type(getattr(module, name))(value))

    def unsaved(name: str, cases: list[store.Row], run: Callable) -> list[store.Row]:
        return [case | run(**case) for case in cases]

    part = arguments.part
    complete = unsaved if arguments.set or part == "development" else store.complete
    for measure in arguments.only:
        if measure == "curves":
            solvers = ["fwask, stop_early", "fwask", "TPE, Hyperband", "TPE, median pruner"]
            regrets(solvers, trainings.LCBENCH[part], 10, complete)
            regrets(solvers, trainings.REAL[part], 8, complete)
        elif measure == "trainsize":
            tasks = yahpo.REPORTED if part == "report" else yahpo.TUNING
            tasks = [it for it in tasks if it.startswith("rbv2")]
            regrets(["with trainsize", "whole training set"], tasks, 3, complete)
        else:
            compare(measure, part, complete)


if __name__ == "__main__":
    main()
