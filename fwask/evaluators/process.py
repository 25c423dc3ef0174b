"""Evaluation in local processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import traceback
from dataclasses import dataclass

from fwask._checks import check_count
from fwask.evaluators.protocol import Evaluator, Objective, Pool
from fwask.evaluators.slots import Lost, Reply, SlotPool, Worker
from fwask.evaluators.system import WorkerProcess, join_driver, wait_for
from fwask.evaluators.transport import Receiver, Sender

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_MOST_WORKERS = 1024
BOOT = (
    "import json, sys; sys.path[:], *arguments = json.loads(sys.argv[1]); "
    "from {module} import serve; serve(*arguments)"
)


@dataclass(frozen=True)
class ProcessEvaluator(Evaluator):
    """An evaluator with ``workers`` local processes, each of which can be killed on its own.

    They are fresh interpreters, so a script needs no main guard. Each has one BLAS thread unless
    ``OMP_NUM_THREADS`` or the like is set.
    """

    workers: int

    def __post_init__(self) -> None:
        check_count("workers", self.workers)
        if self.workers > _MOST_WORKERS:
            raise ValueError(f"at most {_MOST_WORKERS} local workers, got {self.workers}")

    def start(self, objective: Objective) -> Pool:
        return ProcessPool(self.workers, Sender(objective))


def thread_variables() -> tuple[str, ...]:
    """Return the thread-count variables to set in a worker: none, if the user has set any."""
    return () if any(name in os.environ for name in _THREAD_VARIABLES) else _THREAD_VARIABLES


class Process(Worker):
    """The driver's handle on a local worker process, which it talks to through a pipe."""

    def __init__(self, slot: int, objective: bytes) -> None:
        boot, arguments = BOOT.format(module=__name__), json.dumps([[*map(str, sys.path)], slot])
        self.objective, self.tree = (
            objective,
            WorkerProcess(
                [sys.executable, "-P", "-u", "-c", boot, arguments],
                {**dict.fromkeys(thread_variables(), "1"), **os.environ},
            ),
        )
        self.process, self.connection = self.tree.process, self.tree.connection

    def send(self, job: bytes | None) -> None:
        with contextlib.suppress(OSError):
            self.connection.send(job)

    def receive(self) -> list[Reply]:
        """Return the worker's reply, or word of its death, as a list of at most one item."""
        try:
            if not self.connection.poll():
                # A child that it forked can hold the pipe open after its death.
                return [] if self.process.poll() is None else [self._death()]
            reply = self.connection.recv()
        except InterruptedError:
            return []
        except (EOFError, OSError):
            return [self._death()]
        if reply is ...:  # It is up, so sending even a large objective will not block for long.
            self.tree.note_joined()
            self.send(self.objective)
            return []
        return [reply]

    def _death(self) -> Lost:
        try:
            code = self.process.wait(1)
        except subprocess.TimeoutExpired:
            return Lost("its pipe was closed")
        return Lost(f"it {describe_exit(code)}")


def describe_exit(code: int) -> str:
    """Say how a process ended, given its return code, as a phrase that follows its name."""
    if code < 0:
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"
    if code >= 0xC0000000:  # Windows' codes for a crash are listed in hexadecimal.
        return f"exited with code 0x{code:X}"
    return f"exited with code {code}"


class ProcessPool(SlotPool[Process]):
    """A pool of worker processes on this machine."""

    def _spawn(self, slot: int) -> Process:
        return Process(slot, self._sender.cargo)

    def _wait(self, workers: list[Process], timeout: float) -> list[tuple[Process, Reply]]:
        ready = wait_for([worker.connection for worker in workers], min(timeout, 1.0))
        news = [w for w in workers if w.connection in ready or w.process.poll() is not None]
        return [(worker, reply) for worker in news for reply in worker.receive()]

    def _kill(self, workers: list[Process]) -> None:
        for worker in workers:
            worker.tree.kill()


def serve(slot: int) -> None:
    """Run a worker process: load the objective, then evaluate jobs until told to stop."""
    with contextlib.suppress(EOFError, ConnectionError), join_driver(sys.argv[-1]) as connection:
        connection.send(...)
        packed = connection.recv()
        try:
            receiver = Receiver(packed, own_process=True)
            connection.send(None)
            while (job := connection.recv()) is not None:
                connection.send(receiver.answer(job, slot))
            receiver.close()
            connection.send(None)
        except (Exception, SystemExit):
            connection.send(traceback.format_exc())
