"""Making sure that what an evaluation starts does not outlive it.

Processes inherit a mark in their environment, which finds them even after they have changed
session or lost their parent. A guardian, this file run as a script, waits for an owner to die,
by SIGKILL too, and then kills whatever has its mark. A program's environment may be hidden, as on
macOS, or emptied, so the guardian is also told the id of each program, through a pipe.
"""

import contextlib
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import psutil

_PREFIX = "FWASK_MARK_"
_POLL_SECONDS = 0.1
_ID_BYTES = 4
_LONGEST_WAIT = 3.0

_worker_pipe: int | None = None  # To the guardian of this process, if it is a worker.


def new_mark() -> str:
    """Return a new mark: the name of an environment variable that, if set, tags a process."""
    return _PREFIX + uuid.uuid4().hex


def unmarked() -> dict[str, str]:
    """Return the environment without marks, for a process that no guardian should kill."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_PREFIX)}


def start_guardian(
    mark: str, owners: Iterable[int], group: int | None = None, folder: str | None = None
) -> None:
    """Start a process that calls `reap` and removes ``folder`` when any owner dies."""
    os.close(_start(mark, owners, group, folder))


def guard_worker(
    mark: str, owners: Iterable[int] = (), group: int | None = None, folder: str | None = None
) -> None:
    """Mark this process, and start a guardian that acts when it or another owner dies."""
    global _worker_pipe
    _worker_pipe = _start(mark, [os.getpid(), *owners], group, folder)
    os.environ[mark] = "1"


@contextlib.contextmanager
def watching(mark: str) -> Iterator[Callable[[int], None]]:
    """Yield a function that gives a program's id to a guardian of this process.

    Outside a worker that is a new guardian, which lasts until `reap` is called with ``mark``.
    """
    pipe = _start(mark, [os.getpid()]) if _worker_pipe is None else os.dup(_worker_pipe)

    def watch(pid: int) -> None:
        with contextlib.suppress(OSError):
            os.write(pipe, pid.to_bytes(_ID_BYTES))

    try:
        yield watch
    finally:
        os.close(pipe)


def _start(
    mark: str, owners: Iterable[int], group: int | None = None, folder: str | None = None
) -> int:
    """Start a guardian, and return the writing end of its pipe."""
    env = unmarked() | {mark: "guardian", "PYTHONPATH": str(Path(psutil.__file__).parent.parent)}
    reading, writing = os.pipe()
    try:
        subprocess.run(
            [sys.executable, "-P", "-S", __file__, json.dumps([mark, list(owners), group, folder])],
            env=env,
            cwd="/",
            stdin=reading,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except BaseException:
        os.close(writing)
        raise
    finally:
        os.close(reading)
    return writing


def reap(mark: str, group: int | None = None, pids: Iterable[int] = ()) -> None:
    """Kill the marked processes and ``pids``, their descendants and groups, and ``group``."""
    known = _processes(pids)
    deadline = time.monotonic() + _LONGEST_WAIT
    groups = {group} if group else set()
    while time.monotonic() < deadline:
        doomed = {*_marked({mark}), *filter(_alive, known)}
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


def _processes(pids: Iterable[int]) -> list[psutil.Process]:
    found = []
    for pid in pids:
        with contextlib.suppress(psutil.Error):
            found.append(psutil.Process(pid))
    return found


def _alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _guard(mark: str, pids: list[int], group: int | None, folder: str | None) -> None:
    if os.fork():  # Be nobody's child: Ray kills the children of a dead worker.
        os._exit(0)
    owners, pipes = _processes(pids), [sys.stdin.fileno()]
    programs: list[psutil.Process] = []
    guarding = len(owners) == len(pids)
    while True:  # The pipe is read once more after an owner's death.
        for pipe in select.select(pipes, [], [], _POLL_SECONDS if guarding else 0)[0]:
            if not (data := os.read(pipe, 1024 * _ID_BYTES)):
                pipes.clear()
            starts = range(0, len(data), _ID_BYTES)
            programs += _processes(int.from_bytes(data[i : i + _ID_BYTES]) for i in starts)
        programs = list(filter(_alive, programs))
        if not guarding:
            break
        guarding = all(map(_alive, owners))
    reap(mark, group, [program.pid for program in programs])
    if folder is not None:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _guard(*json.loads(sys.argv[1]))
