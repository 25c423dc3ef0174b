"""Evaluation on a ``concurrent.futures`` executor."""

import pickle
import threading
import uuid
from concurrent import futures
from dataclasses import dataclass
from multiprocessing.util import Finalize

import cloudpickle

from fwask._checks import check_count
from fwask.evaluators.protocol import Evaluator, Objective, Pool
from fwask.evaluators.worker import Built, answer, evaluate, pack_objective
from fwask.trial import Outcome, Report, Trial

_built: dict[
    tuple[str, int], Built
] = {}  # In each of the executor's processes, by pool and thread.


@dataclass(frozen=True)
class ExecutorEvaluator(Evaluator):
    """Up to ``workers`` trials at once on your executor: threads, processes, Dask, MPI.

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
    def __init__(self, executor: futures.Executor, workers: int, objective: Objective) -> None:
        self._executor, self._name = executor, uuid.uuid4().hex
        threads = isinstance(executor, futures.ThreadPoolExecutor)
        self._objective = objective if threads else pack_objective(objective)
        self._slots = list(range(workers))
        self._running: dict[futures.Future[Report | bytes], tuple[int, int]] = {}

    @property
    def free(self) -> int:
        return len(self._slots)

    def submit(self, trial: Trial) -> None:
        job = cloudpickle.dumps(trial) if isinstance(self._objective, bytes) else trial
        future = self._executor.submit(_work, self._name, self._objective, job, self._slots[0])
        self._running[future] = trial.id, self._slots.pop(0)

    def collect(self, timeout: float) -> list[Report]:
        reports = []
        for future in futures.wait(self._running, timeout, futures.FIRST_COMPLETED).done:
            row, slot = self._running.pop(future)
            self._slots.append(slot)
            try:
                reply = future.result()
                reports.append(pickle.loads(reply) if isinstance(reply, bytes) else reply)
            except Exception as error:  # Not the objective's: `evaluate` catches those.
                outcome = Outcome(None, error=f"the executor failed: {error!r}")
                reports.append(Report(row, outcome, worker=slot, lost=True, exception=error))
        return reports

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        self._running.clear()
        for key in [key for key in list(_built) if key[0] == self._name]:
            _built.pop(key).close()


def _work(name: str, objective: Objective | bytes, job: Trial | bytes, slot: int) -> Report | bytes:
    key = name, threading.get_ident()
    if key not in _built:
        _built[key] = Built(pickle.loads(objective) if isinstance(objective, bytes) else objective)
        if isinstance(objective, bytes):
            Finalize(None, _built[key].close, exitpriority=0)
    if isinstance(job, bytes):
        return answer(_built[key], job, slot)
    return evaluate(_built[key].function, job, slot)
