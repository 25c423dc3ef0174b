"""Time and disk for journals of 10,000 and 100,000 trials, and the time of ``fwask ask``."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fwask
from benchmarks import store
from fwask.functions import rastrigin

BOUNDS = rastrigin.bounds(5)
MODEL = """
import numpy as np
TIME = np.linspace(0, 10, 10_000)
def swing(x):
    return {"curve": np.exp(-x["decay"] * TIME) * np.cos(x["pitch"] * TIME)}
"""
STUDY = """
budget = {}
seed = 0
function = "model:swing"
minimize = "mean(curve ** 2)"
subject_to = ["min(curve) <= -0.3"]
[parameters]
decay = {{ low = 0, high = 2 }}
pitch = {{ low = 1, high = 5 }}
"""


def seconds(call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def measure(path: Path, strategy: str, trials: int) -> list:
    def reopen():
        with fwask.Optimizer(BOUNDS, budget=trials, journal=path) as optimizer:
            assert len(optimizer.trials) == trials

    writing = seconds(
        lambda: fwask.minimize(
            rastrigin, BOUNDS, trials, strategy=strategy, batch_size=8, seed=0, journal=path
        )
    )
    quick = seconds(reopen)
    Path(f"{path}.snapshot").unlink()
    return [strategy, trials, path.stat().st_size / 1e6, writing, quick, seconds(reopen)]


def with_curves(folder: Path, trials: int) -> list:
    """Seconds and peak megabytes, each in a process of its own."""
    (folder / "model.py").write_text(MODEL)
    study = folder / f"curves{trials}.toml"
    study.write_text(STUDY.format(trials))
    row = [trials]
    for words in (["run"], ["ask", "-n", "0"], ["status"]):
        command = [sys.executable, "-m", "fwask", words[0], study, *words[1:]]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        row.append(f"{time.perf_counter() - start:.1f} s, {usage.ru_maxrss / 1e3:.0f} MB")
    return [*row, study.with_suffix(".jsonl").stat().st_size / 1e6]


def time_ask(folder: Path) -> float:
    space = {f"x{i}": pair for i, pair in enumerate(BOUNDS)}
    fwask.minimize(
        lambda x: rastrigin(list(x.values())), space, 1000, journal=folder / "study.jsonl"
    )
    lines = [f"{name} = {{ low = {low}, high = {high} }}" for name, (low, high) in space.items()]
    (folder / "study.toml").write_text("\n".join(["[parameters]", *lines]))
    command = [sys.executable, "-m", "fwask", "ask", str(folder / "study.toml")]
    return max(
        seconds(lambda: subprocess.run(command, check=True, capture_output=True)) for _ in range(5)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        cases = [("surrogatefwa", 10_000), ("dynfwa", 10_000), ("dynfwa", 100_000)]
        store.print_table(
            ["strategy", "trials", "MB", "run (s)", "reopen (s)", "without snapshot (s)"],
            (measure(Path(name, f"{strategy}{n}.jsonl"), strategy, n) for strategy, n in cases),
        )
        store.print_table(
            ["trials of 10,000 numbers", "run", "reopen", "status", "journal, MB"],
            (with_curves(Path(name), trials) for trials in (200, 2000)),
        )
        print(f"fwask ask on 1,000 trials, slowest of 5: {time_ask(Path(name)):.2f} s")
