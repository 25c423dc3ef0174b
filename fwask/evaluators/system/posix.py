"""Processes on POSIX, where sessions keep signals apart and a guardian ends what is left."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import IO, Any

from fwask.evaluators import guard
from fwask.evaluators.witness import Witness

assert sys.platform != "win32"

# A shell that ran the program reports a signal as 128 plus its number.
STOP_CODES = [code for n in (signal.SIGTERM, signal.SIGINT) for code in (-n, 128 + n)]


class WorkerProcess:
    """A worker in a session of its own, so that Ctrl-C is the driver's to handle."""

    def __init__(self, words: list[str], env: dict[str, str]) -> None:
        self._mark = guard.new_mark()
        self.connection, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [*words, json.dumps([theirs.fileno(), self._mark, os.getpid()])],
                env=env | {self._mark: "1"},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    def note_joined(self) -> None:
        """Take note that the worker has its end of the connection, which here it has at once."""

    def kill(self) -> None:
        """End the worker and all that it has started, and wait for that."""
        # Only its guardian knows the programs of a worker that has died, if they hide their mark.
        if self.process.poll():
            guard.await_guardians([self._mark])
        guard.reap(self._mark, self.process.pid)
        self.process.wait()
        self.connection.close()


def join_driver(address: str) -> Connection:
    """Return this worker's end of its connection, and start its guardian."""
    descriptor, mark, driver = json.loads(address)
    os.set_inheritable(descriptor, False)
    guard.guard_worker(mark, [driver], group=os.getpid())
    return Connection(descriptor)


def wait_for(connections: list[Any], timeout: float) -> list[Any]:
    """Return the connections that have something to read, waiting up to ``timeout`` for one."""
    return wait(connections, timeout)


def run_program(
    words: list[str],
    directory: Path,
    env: dict[str, str],
    out: IO[bytes],
    err: IO[bytes],
    new_session: bool,
) -> int:
    """Run a program to its end, end all that it has started, and return its exit code.

    A program that is known to have been told to stop counts as killed by SIGTERM, however it exits.
    """
    mark, process = guard.new_mark(), None
    with contextlib.closing(Witness(new_session)) as witness:
        try:
            with guard.watching(mark) as watch:
                process = subprocess.Popen(
                    [_encoded(word) for word in words],
                    cwd=directory,
                    env={_encoded(k): _encoded(v) for k, v in (env | {mark: "1"}).items()},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=new_session,
                )
                watch(process.pid)
            code = process.wait()
        finally:
            if process is None:
                guard.reap(mark)
            else:
                running = [process.pid] if process.returncode is None else []
                guard.reap(mark, process.pid if new_session else None, running)
                process.kill()
                process.wait()
        return -signal.SIGTERM if witness.was_signalled() else code


def _encoded(text: str) -> bytes:
    """Return a text in the locale's encoding, or else in UTF-8."""
    try:
        return os.fsencode(text)
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape")
