"""What cases and vectors cost, in trials and in time. The problems are the scoreboard's "cases".

arrays    The score with cases, against the same problem with array outputs.
added     The score after a case is added, against starting afresh.
workers   The time to a score on a simulated clock, with 8 and with 64 workers.
bbob      The same on BBOB, where each function's 16 cases differ by constants.
driver    The driver's time for one evaluation, with a journal.
vectors   The driver's time for one trial, with a vector of 200 and with 200 named parameters.
"""

import argparse
import contextlib
import heapq
import tempfile
import time
from pathlib import Path

import numpy as np

import fwask
from benchmarks import store
from benchmarks.bbob.problem import Finished
from benchmarks.bbob.problem import Problem as BbobProblem
from benchmarks.scoreboard.families.cases import FAMILY, joined
from benchmarks.scoreboard.problem import Problem, seed_of
from benchmarks.scoreboard.run import reference
from fwask.evaluators import Evaluator, Pool, evaluate

PER_PARAMETER = (4, 8, 20)
SCORES = (1 / 3, 2 / 3)  # One and two digits.
BBOB_LENGTH = 45  # Trials a dimension.


def keywords(problem: Problem, name: str) -> dict:
    """Return the start, the seed and the goals of a problem, for a run with cases."""
    limits = "g <= 0" if "g" in problem.simulate(problem.start) else None
    objective = "max(each(f))" if problem.per_case.worst else "f"
    return {"minimize": objective, "subject_to": limits, "x0": problem.start, "seed": seed_of(name)}


def run_cases(problem: Problem, name: str, budget: int, cases=None, **settings) -> fwask.Result:
    cases = range(problem.per_case.count) if cases is None else cases
    return fwask.optimize(
        lambda x: problem.per_case.simulate(x, x["case"]),
        problem.space,
        budget,
        cases={"case": cases},
        **keywords(problem, name) | settings,
    )


def score(name: str, trials: list[fwask.Trial]) -> float:
    """Return the score of the best of some trials that are complete."""
    worst = name.startswith(("controller", "damper"))
    outputs = [joined([*it.cases.values()], worst) for it in trials if it.status == "done"]
    return FAMILY.score(outputs, reference("cases", name))


def arrays(name: str) -> store.Row:
    problem = FAMILY.build(name)
    counts = [it * len(problem.space) for it in PER_PARAMETER]
    ours = run_cases(problem, name, counts[-1]).trials
    objective = "max(each_f)" if problem.per_case.worst else "mean(each_f)"

    def as_arrays(x):
        return {"each_f" if key == "each" else key: it for key, it in problem.simulate(x).items()}

    settings = keywords(problem, name) | {"minimize": objective}
    theirs = fwask.optimize(as_arrays, problem.space, counts[-1], **settings).trials
    best = reference("cases", name)
    return {
        "cases": [score(name, ours[:count]) for count in counts],
        "arrays": [FAMILY.score([it.outputs for it in theirs[:count]], best) for count in counts],
    }


def added(name: str) -> store.Row:
    """Run 8 trials a parameter without the case that matters most, add it, and run 4 more."""
    problem = FAMILY.build(name)
    d, count = len(problem.space), problem.per_case.count
    whole = run_cases(problem, name, 8 * d)
    runs = list(whole.best.cases.values())
    left_out = np.argmax([np.max(it.get("g", it["f"])) for it in runs])
    with tempfile.TemporaryDirectory() as folder:
        journal, fewer = Path(folder, "journal"), [it for it in range(count) if it != left_out]
        first = run_cases(problem, name, 8 * d, fewer, journal=journal)
        trials = run_cases(problem, name, 12 * d, journal=journal, amend=True).trials
    earlier, later = trials[: 8 * d], trials[8 * d :]
    restart = run_cases(problem, name, 4 * d, x0=first.x).trials
    counts = [0, d, 2 * d, 4 * d]
    return {
        "completed": sum(it.status == "done" for it in earlier) / d,
        "amended": [score(name, earlier + later[:it]) for it in counts],
        "from the old best": [score(name, restart[:it]) for it in counts],
        "from the start": [score(name, whole.trials[:it]) for it in counts],
    }


class SimulatedCluster(Evaluator, Pool):
    """Workers on a simulated clock, whose evaluations take lognormal times with a mean of 1."""

    def __init__(self, workers: int, seed: int) -> None:
        self.workers, self.seed, self.now, self.running = workers, seed, 0.0, []

    def start(self, objective) -> Pool:
        self.objective = objective
        return self

    @property
    def free(self) -> int:
        return self.workers - len(self.running)

    def submit(self, trial: fwask.Trial) -> None:
        length = np.random.default_rng([self.seed, trial.id]).lognormal(-0.125, 0.5)
        heapq.heappush(self.running, (self.now + length, trial.id, trial))

    def collect(self, timeout: float) -> list:
        self.now, _, trial = heapq.heappop(self.running)
        return [evaluate(self.objective, trial)]

    def close(self) -> None:
        pass


def times_to_scores(name: str, count: int) -> list[float | None]:
    """Return when each of `SCORES` is first reached, or None if not in 60 trials a parameter."""
    problem, cluster, times = FAMILY.build(name), SimulatedCluster(count, seed_of(name)), {}

    def note(trial: fwask.Trial) -> bool:
        reached = score(name, [trial])
        times.update({it: cluster.now for it in SCORES if it <= reached and it not in times})
        return len(times) == len(SCORES)

    run_cases(problem, name, 60 * len(problem.space), evaluator=cluster, callback=note)
    return [*map(times.get, SCORES)]


def workers(name: str) -> store.Row:
    return {str(count): times_to_scores(name, count) for count in (8, 64)}


def bbob(function: int, dimension: int, workers: int) -> store.Row:
    """Return the simulated times at which one run reaches each of BBOB's targets."""
    import ioh

    found, seed = ioh.get_problem(function, 1, dimension), 100 * function + dimension
    problem = BbobProblem(found, found.optimum.y, dimension, BBOB_LENGTH * dimension)
    cluster = SimulatedCluster(workers, seed)

    def objective(x):
        return found(x) + int(fwask.current_trial().case.name)

    def note(trial: fwask.Trial) -> None:
        problem.clock = cluster.now
        problem(trial.x)

    with contextlib.suppress(Finished):
        settings = {"cases": 16, "evaluator": cluster, "callback": note, "seed": seed}
        fwask.minimize(objective, problem.bounds, problem.budget, **settings)
    return {"hit_times": problem.hit_times}


def print_bbob_speedups() -> None:
    """Print how much sooner 64 workers reach the scores that 8 have after some trials.

    The standard errors are by a bootstrap over the 24 functions.
    """
    runs = [
        store.complete(
            "cases/bbob",
            (
                {"function": f, "dimension": d, "workers": count}
                for f in range(1, 25)
                for d in (2, 5, 10)
            ),
            bbob,
        )
        for count in (8, 64)
    ]
    few, many = (
        [
            np.hstack([np.divide(it["hit_times"], it["dimension"]) for it in rows[i : i + 3]])
            for i in range(0, 72, 3)
        ]
        for rows in runs
    )

    def speedup(functions, trials: int) -> float:
        limit = trials * 16 / 8
        reached = sum(np.count_nonzero(few[i] <= limit) for i in functions)
        times = np.append(np.sort(np.hstack([many[i] for i in functions])), np.inf)
        return limit / times[min(reached, len(times)) - 1]

    samples, lines = np.random.default_rng(0).integers(24, size=(500, 24)), []
    for trials in (10, 20, 30):
        error = np.std([speedup(it, trials) for it in samples])
        lines.append([f"{trials} d", f"{speedup(range(24), trials):.1f} ± {error:.1f}"])
    store.print_table(["the score of 8 workers after", "times sooner"], lines)


def driver(count: int) -> store.Row:
    def objective(x):
        return {"f": x["v"] @ x["v"] + x["c"] * x["v"][0], "g": x["c"] - x["v"][1]}

    with tempfile.TemporaryDirectory() as folder:
        began, journal, trials = time.perf_counter(), Path(folder, "journal"), 20
        goals = {"minimize": "max(each(f))", "subject_to": "g <= 0.5"}
        space, cases = {"v": fwask.Real(-1, 2, size=5)}, {"c": np.linspace(0, 1, count)}
        fwask.optimize(objective, space, trials, cases=cases, journal=journal, seed=0, **goals)
        ended = time.perf_counter()
        fwask.load(journal)
        times = np.array([ended - began, time.perf_counter() - ended]) * 1e3 / (trials * count)
        return {
            "run": times[0],
            "load": times[1],
            "bytes": journal.stat().st_size / (trials * count),
        }


def vectors(form: str) -> store.Row:
    names, trials, target = [f"v{i}" for i in range(200)], 250, np.linspace(0.2, 0.9, 200)
    if form == "vector":
        space, rule = {"v": fwask.Real(0, 1, size=200)}, "sum(v) <= 90"
    else:
        space, rule = dict.fromkeys(names, (0, 1)), f"{' + '.join(names)} <= 90"

    def objective(x):
        return float(np.square((x["v"] if form == "vector" else [*x.values()]) - target).sum())

    with tempfile.TemporaryDirectory() as folder:
        began, journal = time.perf_counter(), Path(folder, "journal")
        result = fwask.minimize(objective, space, trials, subject_to=rule, journal=journal, seed=0)
        seconds = time.perf_counter() - began
        return {
            "ms": 1e3 * seconds / trials,
            "bytes": journal.stat().st_size / trials,
            "value": result.fun,
        }


def print_paired(rows: list[store.Row], ours: str, others: list[str], header: list[str]) -> None:
    scores = {name: np.array([row[name] for row in rows]) for name in (ours, *others)}
    lines = [[name, *map(store.mean_and_error, it.T)] for name, it in scores.items()]
    lines += [
        [f"{ours} less {it}", *map(store.mean_and_error, (scores[ours] - scores[it]).T)]
        for it in others
    ]
    store.print_table([f"{len(rows)} problems", *header], lines)


def print_speedups(rows: list[store.Row]) -> None:
    lines = []
    for i, level in enumerate(SCORES):
        few, many = np.array([[row[it][i] for row in rows] for it in ("8", "64")], dtype=float)
        logs = np.log(few / many)[np.isfinite(few / many)]
        ratio = np.exp(logs.mean())
        error = ratio * logs.std(ddof=1) / np.sqrt(len(logs))
        lines.append(
            [level, f"{ratio:.1f} ± {error:.1f}", np.isfinite(few).sum(), np.isfinite(many).sum()]
        )
    store.print_table(["score", "times sooner", "reached with 8", "with 64"], lines, ".2f")


def main() -> None:
    measures = [it.__name__ for it in (arrays, added, workers, bbob, driver, vectors)]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=measures, default=measures)
    parser.add_argument("--part", choices=["development", "report"], default="report")
    arguments = parser.parse_args()

    def rows_of(measure) -> list[store.Row]:
        names = ({"name": name} for name in getattr(FAMILY, arguments.part))
        return store.complete(f"cases/{measure.__name__}-{arguments.part}", names, measure)

    if "arrays" in arguments.only:
        print_paired(rows_of(arrays), "cases", ["arrays"], [f"{it} d" for it in PER_PARAMETER])
    if "added" in arguments.only:
        others, header = ["from the old best", "from the start"], ["0", "d", "2 d", "4 d"]
        print_paired(rows := rows_of(added), "amended", others, header)
        print("completed, a parameter:", store.mean_and_error([it["completed"] for it in rows]))
    if "workers" in arguments.only:
        print_speedups(rows_of(workers))
    if "bbob" in arguments.only:
        print_bbob_speedups()
    if "driver" in arguments.only:
        rows = store.complete("cases/driver", ({"count": it} for it in (100, 1000, 5000)), driver)
        store.print_table(["cases", "run (ms)", "load (ms)", "bytes"], (it.values() for it in rows))
    if "vectors" in arguments.only:
        rows = store.complete(
            "cases/vectors", ({"form": it} for it in ("vector", "named")), vectors
        )
        store.print_table(["form", "ms", "bytes", "value"], (it.values() for it in rows), ".5g")


if __name__ == "__main__":
    main()
