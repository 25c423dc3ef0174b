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
# The evaluator, the batch size, the budget of a run, and the case's share of the kills.
CASES = {
    "batch": (ProcessEvaluator(WORKERS), 6, 160, 0.4),
    "refill": (ProcessEvaluator(WORKERS), None, 60, 0.3),
    "ray": (RayEvaluator(WORKERS), 6, 24, 0.15),
    "slurm": (SlurmEvaluator(WORKERS, poll=0.3), 6, 48, 0.15),
}
FAULTS = [
    "results lost",
    "recorded twice",
    "recorded, yet run again",
    "processes left",
    "histories that differ",
]


def value_at(x) -> float:
    return float(((x - 1) ** 2 + abs(x) ** 0.5).sum())


def drive(folder: Path, case: str) -> None:
    evaluator, batch, budget, _ = CASES[case]

    def objective(x):
        with (folder / "calls").open("a") as file:
            file.write(f"{fwask.current_trial().id} {os.getpid()}\n")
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
    folder: Path, case: str, tag: str, rng: random.Random, tally: collections.Counter
) -> bool:
    """Start the driver, kill some workers, then kill it. Returns whether it finished first."""
    seen, family, queued = len(calls(folder)), set(), case == "slurm"
    command = [sys.executable, "-m", "benchmarks.soak", "--drive", str(folder), case]
    with (folder / "log").open("w") as log:
        driver = psutil.Popen(command, env=os.environ | {"SOAK": tag}, stdout=log, stderr=log)
    for kills_left in range(rng.randint(1, 6), -1, -1):
        while len(calls(folder)) == seen and driver.poll() is None:
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.3))
        if driver.poll() is not None:
            break
        recent, seen = {pid for _, pid in calls(folder)[seen:]}, len(calls(folder))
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


def one_run(case: str, rng: random.Random, tally: collections.Counter) -> None:
    (_, batch, budget, _), tag = CASES[case], uuid.uuid4().hex
    with tempfile.TemporaryDirectory() as name:
        folder, recorded, finished = Path(name), {}, False
        (folder / "calls").touch()
        while not finished:
            before = len(calls(folder))
            finished = one_life(folder, case, tag, rng, tally)
            result = fwask.load(folder / "journal")
            now = {trial.id: trial for trial in result.trials if trial.status == "done"}
            tally["results lost"] += sum(now.get(row) != trial for row, trial in recorded.items())
            tally["recorded, yet run again"] += sum(
                row in recorded for row, _ in calls(folder)[before:]
            )
            recorded = now
        assert len(recorded) == budget
        lines = map(json.loads, (folder / "journal").read_text().splitlines())
        tally["recorded twice"] += sum(line.get("event") == "tell" for line in lines) - budget
        tally["runs"] += 1
        tally["repeated"] += len(calls(folder)) - budget
        if batch:
            calm = fwask.minimize(value_at, SPACE, budget, seed=0, batch_size=batch)
            tally["histories that differ"] += calm.trials != result.trials


def soak(case: str, kills: float) -> collections.Counter:
    tally, rng = collections.Counter(), random.Random(0)
    with contextlib.ExitStack() as stack:
        if case == "slurm":
            stack.enter_context(
                mock.patch.dict(os.environ, stack.enter_context(slurm_cluster()).env)
            )
        while tally["worker kills"] + tally["driver kills"] < kills:
            one_run(case, rng, tally)
    print(case, dict(tally), flush=True)
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--kills", type=int, default=1000, help="at least, over all four cases")
    parser.add_argument("--drive", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.drive:
        drive(Path(arguments.drive[0]), arguments.drive[1])
        return 0
    # A shell starts background jobs with SIGINT ignored, and the drivers would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    tallies = {case: soak(case, arguments.kills * CASES[case][-1]) for case in arguments.only}
    names = ["runs", "worker kills", "driver kills", "in flight", "repeated", *FAULTS]
    rows = ([name, *(t[name] for t in tallies.values())] for name in [*names, "slowest stop (s)"])
    store.print_table(["", *tallies], rows, ".2g")
    return any(
        t["repeated"] > t["in flight"] or any(t[name] for name in FAULTS) for t in tallies.values()
    )


if __name__ == "__main__":
    sys.exit(main())
