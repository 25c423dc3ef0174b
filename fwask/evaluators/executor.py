"""Evaluation on a ``concurrent.futures`` executor."""

import contextlib
import functools
import itertools
import logging
import sys
import threading
import uuid
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass
from multiprocessing.util import Finalize

from fwask._checks import check_count
from fwask.evaluators.protocol import Evaluator, Objective, Pool
from fwask.evaluators.transport import Receiver, Sender
from fwask.evaluators.witness import Witness
from fwask.evaluators.worker import Built, PerWorker, evaluate
from fwask.trial import Outcome, Report, Trial

logger = logging.getLogger("fwask")

# In each of the executor's processes, by pool and thread.
_built: dict[tuple[str, int], Built | Receiver] = {}


@dataclass(frozen=True)
class ExecutorEvaluator(Evaluator):
    """An evaluator that runs up to ``workers`` trials at once on your own executor.

    That may use threads, processes, Dask or MPI.

    The executor stays yours to shut down. It cannot kill, so ``timeout`` is refused. Outside this
    process, a `PerWorker` object is closed when the executor's own worker exits.
    """

    executor: futures.Executor
    workers: int

    def __post_init__(self) -> None:
        check_count("workers", self.workers)

    def start(self, objective: Objective) -> Pool:
        return ExecutorPool(self.executor, self.workers, objective)


class ExecutorPool(Pool):
    """A pool that submits each trial to a ``concurrent.futures`` executor."""

    def __init__(self, executor: futures.Executor, workers: int, objective: Objective) -> None:
        self._executor, self._objective, self._name = executor, objective, uuid.uuid4().hex
        threads = isinstance(executor, futures.ThreadPoolExecutor)
        self._sender = None if threads else Sender(objective)
        self._slots = list(range(workers))
        self._running: dict[futures.Future[Report | bytes], tuple[int, int]] = {}
        self._reports: list[Report] = []
        self._calls = itertools.count()
        self._interrupted = self._waited = False
        self._witnesses = [Witness()] if threads else []  # New trials use the last.

    @property
    def free(self) -> int:
        return len(self._slots)

    def submit(self, trial: Trial) -> None:
        job = trial if self._sender is None else self._sender.job(trial)
        if isinstance(job, Report):
            self._reports.append(job)
            return
        objective = self._objective if self._sender is None else self._sender.cargo
        call = self._name, objective, job, self._slots[0], next(self._calls)
        work: Callable[..., Report | bytes] = _work
        if self._witnesses:
            if self._witnesses[-1].was_signalled():
                self._witnesses.append(Witness())
            work = functools.partial(_work_in_thread, self._witnesses[-1])
        future = self._executor.submit(work, *call)
        self._running[future] = trial.id, self._slots.pop(0)

    def collect(self, timeout: float) -> list[Report]:
        if not self._reports:
            futures.wait(self._running, timeout, futures.FIRST_COMPLETED)
        # `wait` never returns a future that the executor's shutdown cancelled.
        for future in [future for future in self._running if future.done()]:
            row, slot = self._running.pop(future)
            self._slots.append(slot)
            error = futures.CancelledError() if future.cancelled() else future.exception()
            if isinstance(error, KeyboardInterrupt):  # Ctrl-C reached the executor's worker.
                self._interrupted = True
            else:
                self._reports.append(
                    self._read(future) if error is None else _lost(row, slot, error)
                )
        if self._interrupted:
            self._interrupted = False
            raise KeyboardInterrupt
        reports, self._reports = self._reports, []
        return reports

    def _wind_down(self) -> None:
        """Wait for running trials that use a `PerWorker` object in this process.

        A thread cannot be killed, and its object must not be closed while in use.
        """
        if self._waited:
            return
        self._waited = True
        if self._sender is None:
            for future in self._running:
                future.cancel()
        if isinstance(self._objective, PerWorker) and (self._sender is None or self._keys()):
            busy = [future for future in self._running if not future.done()]
            if busy:
                logger.warning("waiting for %d running trials; Ctrl-C abandons them", len(busy))
            futures.wait(busy)

    def close(self) -> None:
        try:
            self._wind_down()
        finally:
            in_use = not all(future.done() for future in self._running)
            for future in self._running:
                future.cancel()
            self._running.clear()
            with contextlib.ExitStack() as stack:
                for witness in self._witnesses:
                    stack.callback(witness.close)
                for built in map(_built.pop, self._keys()):
                    if not in_use:
                        stack.callback(built.close)

    def _keys(self) -> list[tuple[str, int]]:
        return [key for key in list(_built) if key[0] == self._name]

    def _read(self, future: futures.Future[Report | bytes]) -> Report:
        reply = future.result()
        if isinstance(reply, Report):
            return reply
        assert self._sender is not None
        return self._sender.report(reply)


def _lost(row: int, slot: int, error: BaseException) -> Report:
    """Return the report of a trial that the executor failed to run.

    The error is not the objective's, since `evaluate` catches those.
    """
    outcome = Outcome(None, error=f"the executor failed: {error!r}")
    raised = error if isinstance(error, Exception) else None
    return Report(row, outcome, worker=slot, lost=True, exception=raised)


def _work_in_thread(
    witness: Witness, name: str, objective: Objective, trial: Trial, slot: int, call: int
) -> Report | bytes:
    """Evaluate a trial in a thread, and report it as lost if a program of it was told to stop.

    No signal interrupts a thread, but Ctrl-C reaches the programs that it has started.
    """
    before = _usage_of_children()
    report = _work(name, objective, trial, slot, call)
    if _usage_of_children() != before and witness.was_signalled():
        outcome = Outcome(None, error="its programs were told to stop by a signal")
        return Report(trial.id, outcome, worker=slot, lost=True)
    return report


def _usage_of_children() -> object:
    """Return a value that changes whenever a child of this process has ended."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN)


def _work(
    name: str, objective: Objective | bytes, job: Trial | bytes, slot: int, call: int
) -> Report | bytes:
    """Evaluate one job in the executor's worker, building the objective on first use.

    ``call`` makes each attempt unique, since Dask answers equal calls with the same result.
    """
    key = name, threading.get_ident()
    if key not in _built and isinstance(objective, bytes):
        _built[key] = Receiver(objective, own_process=False)
        Finalize(None, _built[key].close, exitpriority=0)
    elif key not in _built and not isinstance(objective, bytes):
        _built[key] = Built(objective)
    built = _built[key]
    if isinstance(built, Receiver):
        assert isinstance(job, bytes)
        return built.answer(job, slot)
    assert isinstance(job, Trial)
    return evaluate(built.function, job, slot)
