"""Kill workers and drivers at random, and check that nothing is lost, repeated or left running.

The SLURM is that of the tests, which needs root.
"""

import argparse
import collections
import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path
from unittest import mock

import psutil

import fwask
from benchmarks import store
from fwask.evaluators import ProcessEvaluator, RayEvaluator, SlurmEvaluator
from tests.slurm import slurm_cluster

SPACE, WORKERS = [(-5, 5)] * 3, 3
# The evaluator, the batch size, the budget of a run, its cases, and its share of the kills.
SETUPS = {
    "batch": (ProcessEvaluator(WORKERS), 6, 160, None, 0.3),
    "refill": (ProcessEvaluator(WORKERS), None, 60, None, 0.2),
    "cases": (ProcessEvaluator(WORKERS), 2, 20, 5, 0.2),
    "ray": (RayEvaluator(WORKERS), 6, 24, None, 0.1),
    "slurm": (SlurmEvaluator(WORKERS, poll=0.3), 6, 48, None, 0.1),
    "slurm-cases": (SlurmEvaluator(WORKERS, poll=0.3), 2, 10, 4, 0.1),
}
FAULTS = [
    "results lost",
    "recorded twice",
    "recorded, yet run again",
    "processes left",
    "histories that differ",
]


def value_at(x) -> float:
    return float(((x - 1) ** 2 + abs(x) ** 0.5).sum()) + case_number() * x[0]


def case_number() -> int:
    case = fwask.current_trial().case
    return 0 if case is None else int(case.name)


def drive(folder: Path, setup: str) -> None:
    evaluator, batch, budget, cases, _ = SETUPS[setup]

    def objective(x):
        with (folder / "calls").open("a") as file:
            file.write(f"{fwask.current_trial().id} {case_number()} {os.getpid()}\n")
        subprocess.run(["sh", "-c", f"sleep 600 & sleep {random.uniform(0.05, 0.3):.2f}"])
        return value_at(x)

    fwask.minimize(
        objective,
        SPACE,
        budget,
        seed=0,
        evaluator=evaluator,
        batch_size=batch,
        retries=100,
        cases=cases,
        journal=folder / "journal",
    )


def calls(folder: Path) -> list[tuple[int, ...]]:
    return [tuple(map(int, line.split())) for line in (folder / "calls").read_text().splitlines()]


def tagged(tag: str) -> list[psutil.Process]:
    return [
        p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {}).get("SOAK") == tag
    ]


def running(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def count_left(processes: set[psutil.Process], tag: str) -> int:
    deadline = time.monotonic() + 10
    while (left := [*filter(running, {*processes, *tagged(tag)})]) and time.monotonic() < deadline:
        time.sleep(0.05)
    for process in left:
        process.kill()
    return len(left)


def kill_job(worker: psutil.Process, rng: random.Random) -> None:
    """The evaluation itself, the job's own process, or the job by SLURM's command."""
    how = rng.randrange(3)
    if how == 2:
        subprocess.run(["scancel", worker.environ()["SLURM_JOB_ID"]], capture_output=True)
    elif (parent := worker.parent()) and how and parent.cmdline() == worker.cmdline():
        parent.kill()
    else:
        worker.kill()


def one_life(
    folder: Path, setup: str, tag: str, rng: random.Random, tally: collections.Counter
) -> bool:
    """Start the driver, kill some workers, then kill it. Returns whether it finished first."""
    seen, family, queued = len(calls(folder)), set(), "slurm" in setup
    command = [sys.executable, "-m", "benchmarks.soak", "--drive", str(folder), setup]
    with (folder / "log").open("w") as log:
        driver = psutil.Popen(command, env=os.environ | {"SOAK": tag}, stdout=log, stderr=log)
    for kills_left in range(rng.randint(1, 6), -1, -1):
        while len(calls(folder)) == seen and driver.poll() is None:
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.3))
        if driver.poll() is not None:
            break
        recent, seen = {pid for *_, pid in calls(folder)[seen:]}, len(calls(folder))
        with contextlib.suppress(psutil.Error, KeyError):
            family.update(tagged(tag) if queued else driver.children(recursive=True))
            workers = [p for p in family if p.pid in recent and running(p)]
            if kills_left and workers:
                worker = rng.choice(workers)
                kill_job(worker, rng) if queued else worker.kill()
                tally["worker kills"] += 1
                tally["in flight"] += 1
            elif not kills_left:
                number = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
                driver.send_signal(number)
                sent = time.monotonic()
                driver.wait()
                tally["slowest stop (s)"] = max(tally["slowest stop (s)"], time.monotonic() - sent)
                tally["driver kills"] += driver.wait() != 0  # It may have been at its end.
                tally["in flight"] += 0 if queued else WORKERS  # Jobs outlive their driver.
    code, log = driver.wait(), (folder / "log").read_text()
    assert code <= 0 or "Interrupted" in log, log
    if code == 0 or not queued:
        tally["processes left"] += count_left(family, tag)
    return code == 0


def evaluations(result: fwask.Result) -> dict[tuple[int, int], object]:
    """The recorded evaluations, by their trial and the number of their case."""
    return {
        (trial.id, int(case)): (trial.x.tolist(), outputs)
        for trial in result.trials
        for case, outputs in (trial.cases or {0: trial.value}).items()
        if outputs is not None
    }


def one_run(setup: str, rng: random.Random, tally: collections.Counter) -> None:
    (_, batch, budget, cases, _), tag = SETUPS[setup], uuid.uuid4().hex
    with tempfile.TemporaryDirectory() as name:
        folder, recorded, finished = Path(name), {}, False
        (folder / "calls").touch()
        while not finished:
            before = len(calls(folder))
            finished = one_life(folder, setup, tag, rng, tally)
            result = fwask.load(folder / "journal")
            now = evaluations(result)
            tally["results lost"] += sum(now.get(key) != it for key, it in recorded.items())
            tally["recorded, yet run again"] += sum(
                call[:2] in recorded for call in calls(folder)[before:]
            )
            recorded = now
        total = budget * (cases or 1)
        assert len(recorded) == total
        lines = map(json.loads, (folder / "journal").read_text().splitlines())
        tally["recorded twice"] += sum(line.get("event") == "tell" for line in lines) - total
        tally["runs"] += 1
        tally["repeated"] += len(calls(folder)) - total
        if batch:
            calm = fwask.minimize(value_at, SPACE, budget, seed=0, batch_size=batch, cases=cases)
            tally["histories that differ"] += calm.trials != result.trials


def soak(setup: str, kills: float) -> collections.Counter:
    tally, rng = collections.Counter(), random.Random(0)
    with contextlib.ExitStack() as stack:
        if "slurm" in setup:
            stack.enter_context(
                mock.patch.dict(os.environ, stack.enter_context(slurm_cluster()).env)
            )
        while tally["worker kills"] + tally["driver kills"] < kills:
            one_run(setup, rng, tally)
    print(setup, dict(tally), flush=True)
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SETUPS, default=list(SETUPS))
    parser.add_argument("--kills", type=int, default=1000, help="at least, over all the set-ups")
    parser.add_argument("--drive", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.drive:
        drive(Path(arguments.drive[0]), arguments.drive[1])
        return 0
    # A shell starts background jobs with SIGINT ignored, and the drivers would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    tallies = {setup: soak(setup, arguments.kills * SETUPS[setup][-1]) for setup in arguments.only}
    names = ["runs", "worker kills", "driver kills", "in flight", "repeated", *FAULTS]
    rows = ([name, *(t[name] for t in tallies.values())] for name in [*names, "slowest stop (s)"])
    store.print_table(["", *tallies], rows, ".2g")
    return any(
        t["repeated"] > t["in flight"] or any(t[name] for name in FAULTS) for t in tallies.values()
    )


if __name__ == "__main__":
    sys.exit(main())
