import contextlib
import json
import os
import subprocess
import sys
import textwrap
import time
import uuid
from pathlib import Path

import numpy as np
import psutil
import pytest

import fwask
from fwask.strategies.catalogue import CATALOGUE

ROOT = Path(__file__).parent.parent
NAMES = list(CATALOGUE)
BOX = [(-5.0, 5.0)] * 3
MIXED = {
    "rate": fwask.Real(1e-5, 1e-1, log=True),
    "gap": fwask.Real(0, 1, step=0.1),
    "layers": fwask.Integer(1, 8),
    "units": fwask.Integer(1, 1000, log=True),
    "solver": fwask.Choice(["euler", "rk4", None]),
    "fixed": (2.5, 2.5),
}


WINDOWS = sys.platform == "win32"
posix = pytest.mark.skipif(WINDOWS, reason="it is about something that only POSIX has")
windows = pytest.mark.skipif(not WINDOWS, reason="tests/test_wine.py runs it on Windows' Python")


def python(code, *arguments):
    """Return the words of a program that any system can run."""
    return ["{{python}}", "-S", "-c", f"import os, sys; {code}", *arguments]


ECHO = python("print(*sys.argv[1:])")
CAT = python("sys.stdout.buffer.write(open(sys.argv[1], 'rb').read())")
COPY = python("open(sys.argv[2], 'wb').write(open(sys.argv[1], 'rb').read())")


def run_line(*words):
    """Return the line of a study's [command] that runs these words."""
    return f"run = {json.dumps(words)}"


def slow(*values):
    """Return a case for ``parametrize`` that `make test` leaves to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


# For a costly test of what all strategies share, `make test` takes the two that can be the default.
COSTLY_NAMES = [name if name in ("surrogatefwa", "dynfwa") else slow(name) for name in NAMES]
# In `make test`, threads stand for the other executors.
EVALUATORS = ["serial", "threads", slow("futures"), slow("dask"), "process", "ray", slow("slurm")]


def median_over_seeds(measure, runs=5):
    """Return the median of ``measure(seed)``, which a run or two of bad luck cannot spoil."""
    return np.median([measure(seed) for seed in range(runs)], axis=0)


def sphere(x):
    return ((np.asarray(x) - 1.3) ** 2).sum(axis=-1)


def mixed(x):
    return (
        (np.log10(x["rate"]) + 3) ** 2
        + (x["gap"] - 0.3) ** 2
        + (x["layers"] - 6) ** 2 / 10
        + np.log(x["units"] / 40) ** 2 / 5
        + (x["solver"] != "rk4")
    )


@contextlib.contextmanager
def dask_client():
    """Two worker processes on loopback, which may start processes of their own."""
    import dask
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.worker.daemon": False}),
        LocalCluster(
            n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **settings
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def note(path, text):
    with path.open("a") as file:
        file.write(f"{text}\n")


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


class Script:
    """A user's script in a process of its own, whose descendants can be found after it dies."""

    def __init__(self, folder, source, *arguments, prefix=()):
        (folder / "script.py").write_text(textwrap.dedent(source), "utf-8")
        self.tag, self.log = uuid.uuid4().hex, folder / "script.log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, "script.py", *map(str, arguments)],
                cwd=folder,
                env=os.environ | {"TEST_TAG": self.tag},
                stdout=log,
                stderr=log,
                start_new_session=True,
                creationflags=subprocess.CREATE_NO_WINDOW if WINDOWS else 0,
            )

    def finish(self, code=0):
        assert self.process.wait(200) == code, self.log.read_text()
        return self.log.read_text()

    def family(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("TEST_TAG") == self.tag:
                    found.append(process)
        return found

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait()
