"""A pool of long-lived workers that can die and be killed: local processes, or Ray actors."""

import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Generic, TypeVar

from fwask.evaluations import label_of
from fwask.evaluators.protocol import Pool
from fwask.evaluators.transport import Sender
from fwask.trial import Outcome, Report, Trial

logger = logging.getLogger("fwask")

UNBUILT = (
    "a worker could not load the objective. What it needs must be importable in the workers, or "
    "be defined in the main script."
)

_MOST_FAILED_STARTS = 5
_CLOSING_SECONDS = 30.0
_HURRIED_CLOSING_SECONDS = 1.5


@dataclass(frozen=True)
class Lost:
    """The reply that stands for a worker's death."""

    reason: str


Reply = bytes | str | Lost | None
"""A report; the traceback of an error in the worker; word of a death; or None, for "ready"."""


class Worker(ABC):
    """The driver's handle on a long-lived worker.

    A worker replies once when it has started, once for each job, and once when stopped.
    """

    slot: int
    ready = False
    trial: int | None = None
    label = ""  # Of that trial, for a message.
    since = 0.0

    @abstractmethod
    def send(self, job: bytes | None) -> None:
        """Send a job, or None to close the objective. A death shows in the reply."""


W = TypeVar("W", bound=Worker)


class SlotPool(Pool, Generic[W]):
    """A pool with one worker in each numbered slot, replaced when it dies or is killed."""

    def __init__(self, workers: int, sender: Sender) -> None:
        self._sender = sender
        self._workers: dict[int, W] = {}
        self._reports: list[Report] = []  # Kept here until collected, so that no error drops one.
        self._failed_starts: Counter[int] = Counter()
        self._ever_ready = False
        self._broken: str | None = None
        self._closing_seconds = _CLOSING_SECONDS
        try:
            for slot in range(workers):
                self._fill(slot)
        except BaseException:
            self._kill(list(self._workers.values()))
            raise

    @abstractmethod
    def _spawn(self, slot: int) -> W: ...

    @abstractmethod
    def _wait(self, workers: list[W], timeout: float) -> list[tuple[W, Reply]]: ...

    @abstractmethod
    def _kill(self, workers: list[W]) -> None: ...

    def _is_up(self, worker: W) -> bool:
        """Return whether a worker may have begun to build the objective, and so need closing."""
        return True

    @property
    def free(self) -> int:
        return len(self._idle())

    def submit(self, trial: Trial) -> None:
        job, worker = self._sender.job(trial), self._idle()[0]
        if isinstance(job, Report):
            self._reports.append(job)
            return
        worker.trial, worker.label, worker.since = trial.id, label_of(trial), time.time()
        worker.send(job)

    def collect(self, timeout: float) -> list[Report]:
        if self._workers:
            replies = self._wait(list(self._workers.values()), 0 if self._reports else timeout)
            # Results first, since replacing a worker can fail.
            for worker, reply in sorted(replies, key=lambda pair: not isinstance(pair[1], bytes)):
                self._take(worker, reply)
        elif not self._reports:
            raise RuntimeError(self._broken or "this pool is closed")
        if self._broken and self._ever_ready and self._workers:
            logger.warning("going on with %d workers: %s", len(self._workers), self._broken)
            self._broken = None
        reports, self._reports = self._reports, []
        return reports

    def cancel(self, trial_id: int) -> Report:
        worker = next(worker for worker in self._workers.values() if worker.trial == trial_id)
        report = _cut_short(worker, trial_id, "cancelled", lost=False)
        self._renew(worker)
        return report

    def close(self) -> None:
        workers, self._workers = list(self._workers.values()), {}
        try:
            idle = [worker for worker in workers if worker.trial is None and self._is_up(worker)]
            self._stop(idle, time.monotonic() + self._closing_seconds)
        finally:
            self._kill(workers)

    def __exit__(self, *exception: object) -> None:
        if exception[0] is not None:
            self._closing_seconds = _HURRIED_CLOSING_SECONDS
        self.close()

    def _take(self, worker: W, reply: Reply) -> None:
        if isinstance(reply, bytes):
            self._reports.append(self._sender.report(reply))
            worker.trial = None
        elif reply is None:
            worker.ready = self._ever_ready = True
            del self._failed_starts[worker.slot]
        elif not worker.ready:
            self._failed_to_start(worker, reply)
        else:
            if (row := worker.trial) is not None:
                reason = reply.reason if isinstance(reply, Lost) else reply.strip()
                logger.warning(
                    "worker %d was lost during %s: %s", worker.slot, worker.label, reason
                )
                self._reports.append(_cut_short(worker, row, f"worker lost: {reason}", lost=True))
            self._renew(worker)

    def _stop(self, workers: list[W], deadline: float) -> None:
        for worker in workers:
            if worker.ready:
                worker.send(None)
        while workers and (left := deadline - time.monotonic()) > 0:
            for worker, reply in self._wait(workers, left):
                if reply is None and not worker.ready:
                    worker.ready = True
                    worker.send(None)
                else:
                    workers.remove(worker)
                    if isinstance(reply, str):
                        logger.warning("worker %d did not close cleanly:\n%s", worker.slot, reply)

    def _idle(self) -> list[W]:
        return [
            worker for worker in self._workers.values() if worker.ready and worker.trial is None
        ]

    def _fill(self, slot: int) -> None:
        self._workers[slot] = self._spawn(slot)
        self._workers[slot].slot = slot

    def _renew(self, worker: W) -> None:
        self._kill([self._workers.pop(worker.slot)])
        for _ in range(_MOST_FAILED_STARTS):
            try:
                return self._fill(worker.slot)
            except OSError as error:  # Out of memory, processes or files.
                reason = f"a worker could not be started: {error}"
        self._broken = reason

    def _failed_to_start(self, worker: W, reply: str | Lost) -> None:
        """Replace a worker that failed to start, or give up its slot.

        An exception before any worker was ready will recur; a death, or a later exception, may not.
        """
        self._failed_starts[worker.slot] += 1
        hopeless = isinstance(reply, str) and not self._ever_ready
        if not hopeless and self._failed_starts[worker.slot] < _MOST_FAILED_STARTS:
            self._renew(worker)
            return
        self._kill([self._workers.pop(worker.slot)])
        self._broken = f"{UNBUILT}\n{getattr(reply, 'reason', reply)}"


def _cut_short(worker: Worker, trial: int, error: str, lost: bool) -> Report:
    return Report(trial, Outcome(None, error=error), worker.since, time.time(), worker.slot, lost)
