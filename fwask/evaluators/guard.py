"""Making sure that what an evaluation starts does not outlive it.

Processes inherit a mark in their environment, which finds them even after they have changed
session or lost their parent. A guardian, this file run as a script, waits for an owner to die,
by SIGKILL too, and then kills whatever has its mark.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Iterable
from pathlib import Path

import psutil

_PREFIX = "FWASK_MARK_"
_POLL_SECONDS = 0.1
_LONGEST_WAIT = 3.0


def new_mark() -> str:
    """Return a new mark: the name of an environment variable that, if set, tags a process."""
    return _PREFIX + uuid.uuid4().hex


def is_guarded() -> bool:
    """Return whether this process has a mark, which all that it starts then inherits."""
    return any(name.startswith(_PREFIX) for name in os.environ)


def unmarked() -> dict[str, str]:
    """Return the environment without marks, for a process that no guardian should kill."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_PREFIX)}


def start_guardian(
    mark: str, owners: Iterable[int], group: int | None = None, folder: str | None = None
) -> None:
    """Start a process that calls `reap` and removes ``folder`` when any owner dies."""
    env = unmarked() | {mark: "guardian", "PYTHONPATH": str(Path(psutil.__file__).parent.parent)}
    subprocess.run(
        [sys.executable, "-P", "-S", __file__, json.dumps([mark, list(owners), group, folder])],
        env=env,
        cwd="/",
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def reap(mark: str, group: int | None = None) -> None:
    """Kill the marked processes, their descendants and their groups, and the process ``group``."""
    deadline = time.monotonic() + _LONGEST_WAIT
    groups = {group} if group else set()
    while time.monotonic() < deadline:
        doomed = set(_marked({mark}))
        for process in list(doomed):
            with contextlib.suppress(psutil.Error, OSError):
                doomed.update(process.children(recursive=True))
                if os.getpgid(process.pid) == process.pid:
                    groups.add(process.pid)
        while groups:
            with contextlib.suppress(OSError):
                os.killpg(groups.pop(), signal.SIGKILL)
        if not doomed:
            return
        for process in doomed:
            with contextlib.suppress(psutil.Error):
                process.kill()
        while any(map(_alive, doomed)) and time.monotonic() < deadline:
            time.sleep(0.002)


def await_guardians(marks: Iterable[str]) -> None:
    """Wait until the guardians on this machine, whose owners were just killed, have finished."""
    left, deadline = _marked(set(marks)), time.monotonic() + _LONGEST_WAIT
    while any(map(_alive, left)) and time.monotonic() < deadline:
        time.sleep(0.01)


def _marked(marks: set[str]) -> list[psutil.Process]:
    found = []
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if pid != os.getpid() and not marks.isdisjoint(process.environ()):
                found.append(process)
    return found


def _alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _guard(mark: str, pids: list[int], group: int | None, folder: str | None) -> None:
    if os.fork():  # Be nobody's child: Ray kills the children of a dead worker.
        os._exit(0)
    with contextlib.suppress(psutil.Error):
        owners = [psutil.Process(pid) for pid in pids]
        while all(map(_alive, owners)):
            time.sleep(_POLL_SECONDS)
    reap(mark, group)
    if folder is not None:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _guard(*json.loads(sys.argv[1]))
