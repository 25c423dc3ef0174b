"""How busy 16 Ray actors are kept by evaluations that sleep 0.4 s, or one time in ten 4 s.

Busy is the share of time inside the objective, from when all 16 have begun to the last dispatch.
Start-up is from the call, with Ray already up, to that first moment.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

import fwask
from benchmarks import store
from fwask.evaluators import RayEvaluator
from fwask.evaluators.ray.startup import import_ray, private_ray

WORKERS, TRIALS, DIMENSION, CASES = 16, 900, 5, 16


def sleeper(log: Path):
    def sleep(index: int) -> None:
        start = time.time()
        time.sleep(4 if index % 10 == 9 else 0.4)
        with log.open("a") as file:
            file.write(f"{os.getpid()} {start} {time.time()}\n")

    return sleep


def with_fwask(sleep, folder: str) -> None:
    def objective(x):
        sleep(fwask.current_trial().id)
        return (x**2 - np.cos(5 * x - 1)).sum()

    fwask.minimize(
        objective, [(-3, 5)] * DIMENSION, TRIALS, evaluator=RayEvaluator(WORKERS), seed=0
    )


def with_cases(sleep, folder: str) -> None:
    def objective(x):
        sleep(fwask.current_trial().id * CASES + x["case"])
        return {"cost": (x["v"] ** 2 - np.cos(5 * x["v"] - x["case"] / CASES)).sum()}

    fwask.optimize(
        objective,
        {"v": fwask.Real(-3, 5, size=DIMENSION)},
        TRIALS // CASES,
        cases={"case": range(CASES)},
        minimize="max(each(cost))",
        evaluator=RayEvaluator(WORKERS),
        seed=0,
        journal=Path(folder, "journal"),
    )


def with_bare_actors(sleep, folder: str) -> None:
    ray = import_ray()

    @ray.remote(num_cpus=1)
    class Actor:
        def work(self, index):
            sleep(index)

    actors = [Actor.remote() for _ in range(WORKERS)]
    calls = {actor.work.remote(index): actor for index, actor in enumerate(actors)}
    for index in range(WORKERS, TRIALS):
        actor = calls.pop(ray.wait(list(calls))[0][0])
        calls[actor.work.remote(index)] = actor
    ray.get(list(calls))
    for actor in actors:
        ray.kill(actor)


def with_tune(sleep, folder: str) -> None:
    from ray import tune

    tune.Tuner(
        lambda config: sleep(config["index"]) or {"loss": 0},
        param_space={"index": tune.grid_search(range(TRIALS))},
        tune_config=tune.TuneConfig(reuse_actors=True, max_concurrent_trials=WORKERS),
        run_config=tune.RunConfig(storage_path=folder, verbose=0),
    ).fit()


LOOPS = {
    "fwask": with_fwask,
    "fwask, 16 cases": with_cases,
    "bare Ray actors": with_bare_actors,
    "Ray Tune": with_tune,
}


def measure(loop: str) -> store.Row:
    started = time.time()
    with private_ray(num_cpus=WORKERS), tempfile.TemporaryDirectory() as folder:
        log, called = Path(folder, "log"), time.time()
        LOOPS[loop](sleeper(log), folder)
        pids, starts, ends = np.loadtxt(log).T
    firsts = sorted(starts[pids == pid].min() for pid in np.unique(pids))[:WORKERS]
    begin, end = firsts[-1], starts.max()
    busy = (np.clip(ends, begin, end) - np.clip(starts, begin, end)).sum() / (end - begin) / WORKERS
    return {
        "actors used": len(firsts),
        "busy (%)": round(100 * busy, 1),
        "over (s)": round(end - begin, 1),
        "start-up (s)": round(begin - called, 1),
        "ray.init (s)": round(called - started, 1),
    }


if __name__ == "__main__":
    rows = store.complete("utilization", ({"loop": loop} for loop in LOOPS), measure)
    store.print_table(list(rows[0]), (list(row.values()) for row in rows))
