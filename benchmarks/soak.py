"""Kill workers and drivers at random, and check that nothing is lost, repeated or left running."""

import argparse
import collections
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import psutil

import fwask
from benchmarks import store
from fwask.evaluators import ProcessEvaluator, RayEvaluator

SPACE, WORKERS = [(-5, 5)] * 3, 3
# The evaluator, the batch size and the budget. A larger budget leaves room for more kills.
CASES = {"batch": ("process", 6, 160), "refill": ("process", None, 60), "ray": ("ray", 6, 24)}


def value_at(x) -> float:
    return float(((x - 1) ** 2 + abs(x) ** 0.5).sum())


def drive(folder: Path, case: str) -> None:
    kind, batch, budget = CASES[case]

    def objective(x):
        with (folder / "calls").open("a") as file:
            file.write(f"{fwask.current_trial().id} {os.getpid()}\n")
        subprocess.run(["sh", "-c", f"sleep 600 & sleep {random.uniform(0.05, 0.3):.2f}"])
        return value_at(x)

    evaluator = (RayEvaluator if kind == "ray" else ProcessEvaluator)(WORKERS)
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


def one_life(folder: Path, case: str, rng: random.Random, tally: collections.Counter) -> bool:
    """Start the driver, kill some workers, then kill it. Returns whether it finished first."""
    tag, seen, family = uuid.uuid4().hex, len(calls(folder)), set()
    command = [sys.executable, "-m", "benchmarks.soak", "--drive", str(folder), case]
    with (folder / "log").open("w") as log:
        driver = psutil.Popen(command, env=os.environ | {"SOAK": tag}, stderr=log)
    for kills_left in range(rng.randint(1, 6), -1, -1):
        while len(calls(folder)) == seen and driver.poll() is None:
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.3))
        if driver.poll() is not None:
            break
        recent, seen = calls(folder)[seen:], len(calls(folder))
        with contextlib.suppress(psutil.NoSuchProcess):
            family.update(driver.children(recursive=True))
            workers = [p for p in family if p.pid in {pid for _, pid in recent} and running(p)]
            if kills_left and workers:
                rng.choice(workers).kill()
                tally["worker kills"] += 1
                tally["in flight"] += 1
            elif not kills_left:
                number = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
                driver.send_signal(number)
                sent = time.monotonic()
                driver.wait()
                tally["slowest stop (s)"] = max(tally["slowest stop (s)"], time.monotonic() - sent)
                tally["driver kills"] += 1
                tally["in flight"] += WORKERS
    log = (folder / "log").read_text()
    assert driver.wait() <= 0 or "Interrupted" in log, log
    deadline = time.monotonic() + 10
    while (
        left := [p for p in {*family, *tagged(tag)} if running(p)]
    ) and time.monotonic() < deadline:
        time.sleep(0.05)
    tally["processes left"] += len(left)
    for process in left:
        process.kill()
    return driver.wait() == 0


def one_run(case: str, rng: random.Random, tally: collections.Counter) -> None:
    _, batch, budget = CASES[case]
    with tempfile.TemporaryDirectory() as name:
        folder, recorded, finished = Path(name), {}, False
        (folder / "calls").touch()
        while not finished:
            before = len(calls(folder))
            finished = one_life(folder, case, rng, tally)
            result = fwask.load(folder / "journal")
            now = {trial.id: trial for trial in result.trials if trial.status == "done"}
            tally["results lost"] += sum(now.get(row) != trial for row, trial in recorded.items())
            tally["recorded, yet run again"] += sum(
                row in recorded for row, _ in calls(folder)[before:]
            )
            recorded = now
        assert len(recorded) == budget
        tally["runs"] += 1
        tally["repeated"] += len(calls(folder)) - budget
        if batch:
            calm = fwask.minimize(value_at, SPACE, budget, seed=0, batch_size=batch)
            tally["histories that differ"] += calm.trials != result.trials


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--runs", type=int, default=1, help="of each case")
    parser.add_argument("--drive", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.drive:
        drive(Path(arguments.drive[0]), arguments.drive[1])
        return 0
    tallies = {case: collections.Counter() for case in arguments.only}
    for case, tally in tallies.items():
        rng = random.Random(0)
        for _ in range(arguments.runs):
            one_run(case, rng, tally)
        print(case, dict(tally), flush=True)
    faults = ["results lost", "recorded, yet run again", "processes left", "histories that differ"]
    names = [
        "runs",
        "worker kills",
        "driver kills",
        "in flight",
        "repeated",
        *faults,
        "slowest stop (s)",
    ]
    store.print_table(
        ["", *tallies], ([name, *(t[name] for t in tallies.values())] for name in names), ".2g"
    )
    return any(
        t["repeated"] > t["in flight"] or any(t[name] for name in faults) for t in tallies.values()
    )


if __name__ == "__main__":
    sys.exit(main())
