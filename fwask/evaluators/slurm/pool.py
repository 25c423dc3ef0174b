"""A pool that runs each trial as a SLURM job."""

import contextlib
import dataclasses
import itertools
import logging
import os
import time
import uuid
from collections.abc import Sequence
from pathlib import Path

from fwask.evaluators.protocol import Pool
from fwask.evaluators.slots import UNBUILT
from fwask.evaluators.slurm.controller import Controller, Job, Queue
from fwask.evaluators.slurm.endings import OUT_OF_TIME, ending_of
from fwask.evaluators.slurm.files import LATEST_FILE, Files, Order, Reply, write_whole
from fwask.evaluators.slurm.job import script_for
from fwask.evaluators.transport import Sender, earlier_report
from fwask.trial import Outcome, Report, Trial

logger = logging.getLogger("fwask")

_TICK_SECONDS = 0.02
_LOOKS_A_POLL = 10  # Checks of the shared disk, which are cheaper than polls of the controller.
_MOST_FAILED_STARTS = 3


@dataclasses.dataclass
class Attempt:
    """One attempt at a trial, with its folder and the state of its job."""

    trial: Trial
    slot: int
    files: Files
    unsent: bool = False
    job: Job | None = None  # As last seen. None if it was sent, yet may never have arrived.
    ended: float | None = None  # When a poll first found that the job had ended.
    failed_starts: int = 0


class SlurmPool(Pool):
    """A pool of SLURM jobs, which get their trials and reply through a shared folder.

    If it is ``lasting``, unfinished jobs go on after it closes, for a later run to take up.
    """

    def __init__(
        self, workers: int, sender: Sender, folder: Path, controller: Controller, lasting: bool
    ) -> None:
        self._workers, self._sender, self._folder = workers, sender, folder
        self._controller, self._lasting = controller, lasting
        self._attempts: dict[str, Attempt] = {}  # By the name of their folder.
        self._spent: list[Files] = []  # They stay until their reports are surely recorded.
        self._replied: set[str] = set()  # Their jobs are about to end by themselves.
        self._reports: list[Report] = []
        self._timeout: float | None = None
        self._strays = True  # Whether the queue may hold a job that no trial is waiting for.
        self._ever_built = self._ending = self._closed = False
        self._looked = 0.0
        self._cargo = f"objective-{uuid.uuid4().hex[:12]}"
        folder.mkdir(mode=0o700, exist_ok=True)  # It holds pickles, which only we may write.
        write_whole(folder / self._cargo, sender.cargo)

    @property
    def free(self) -> int:
        return max(self._workers - len(self._attempts), 0)

    def submit(self, trial: Trial) -> None:
        self._forget()
        taken = {attempt.slot for attempt in self._attempts.values()}
        slot = next(slot for slot in itertools.count() if slot not in taken)
        name = f"trial-{trial.id:05d}-{uuid.uuid4().hex[:6]}"
        self._order(Attempt(trial, slot, Files(self._folder / name)))

    def collect(self, timeout: float) -> list[Report]:
        if self._closed:
            raise RuntimeError("this pool is closed")
        self._forget()
        deadline = time.monotonic() + timeout
        while True:
            self._talk()
            if time.monotonic() >= self._looked + self._controller.interval / _LOOKS_A_POLL:
                self._look()
            if self._reports or time.monotonic() >= deadline:
                reports, self._reports = self._reports, []
                return reports
            time.sleep(_TICK_SECONDS)

    def cancel(self, trial_id: int) -> None:
        """Drop a trial's attempt. Its job is cancelled at the next poll."""
        for name in [name for name, it in self._attempts.items() if it.trial.id == trial_id]:
            self._attempts.pop(name).files.remove()
        self._strays = True

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._controller.close()
        self._forget()
        if not (self._lasting and (self._attempts or self._spent)):
            self._clear()
        elif jobs := sum(it.job is not None and not it.ended for it in self._attempts.values()):
            advice = f"To end them: scancel --name {self._controller.name}"
            logger.warning("%d jobs go on, for the next run to take up. %s", jobs, advice)

    def __exit__(self, *exception: object) -> None:
        self._ending |= exception[0] is not None
        self.close()

    def _keep_time(self, timeout: float | None) -> bool:
        self._timeout = timeout
        return True

    def _take_up(self, pending: Sequence[Trial]) -> list[Trial]:
        wanted = {(trial.id, _stamp(trial)): trial for trial in pending}
        for files in map(Files, filter(Path.is_dir, sorted(self._folder.glob("trial-*")))):
            order = files.order()
            if order and (trial := wanted.pop((order.trial, order.stamp), None)):
                self._attempts[files.folder.name] = Attempt(trial, order.slot, files)
            else:
                files.remove()
        return [attempt.trial for attempt in self._attempts.values()]

    def _wind_down(self) -> None:
        self._ending = True
        self._look()

    def _order(self, attempt: Attempt) -> None:
        """Write an attempt's order to disk, and queue it for submission.

        The order is there before SLURM hears of it, so no job is ever unaccounted for.
        """
        trial, files = attempt.trial, attempt.files
        self._attempts[files.folder.name] = attempt
        if isinstance(job := self._sender.job(trial), Report):
            return self._finish(attempt, job)
        where = attempt.slot, self._cargo, os.getcwd()
        order = Order(trial.id, _stamp(trial), *where, self._timeout, job.hex())
        files.write_order(order, script_for(files.folder))
        attempt.unsent, attempt.job, attempt.ended = True, None, None

    def _talk(self) -> None:
        if self._ending or not self._controller.is_ready():
            return
        attempt = next((it for it in self._attempts.values() if it.unsent), None)
        if self._controller.due:
            self._controller.poll(self._polled)
        elif attempt is not None and not self._controller.wary:
            attempt.unsent, files = False, attempt.files

            def accepted(number: str) -> None:
                attempt.job = Job(number, "PENDING")

            self._controller.submit(files.folder, files.script, files.log, accepted)

    def _polled(self, queue: Queue) -> None:
        for name, attempt in list(self._attempts.items()):
            jobs = queue.get(name, [])
            if attempt.unsent:
                continue
            if live := [job for job in jobs if not job.ended]:
                attempt.job, attempt.ended = live[0], None
            elif attempt.job is None and not attempt.files.claimed:
                self._order(attempt)  # Should a job have it after all, the claim keeps this out.
            else:
                attempt.job = jobs[-1] if jobs else attempt.job
                attempt.ended = attempt.ended or time.monotonic()
        self._replied &= queue.keys()
        strays = [
            job.id
            for name in queue.keys() - self._attempts.keys()
            for job in queue[name]
            if not job.ended and (job.state == "PENDING" or name not in self._replied)
        ]
        self._strays = bool(strays)
        if strays:
            self._controller.cancel(strays)
        self._look()

    def _look(self) -> None:
        self._looked = time.monotonic()
        for attempt in [it for it in self._attempts.values() if not it.unsent]:
            reply = attempt.files.reply(ended=attempt.ended is not None)
            report = reply and self._read(attempt, reply)
            if report and (report.status == "done" or report.timed_out):
                self._finish(attempt, report)
            elif attempt.ended is not None:  # Only now can SLURM say what caused a failure.
                self._judge(attempt, reply, report, time.monotonic() - attempt.ended)

    def _read(self, attempt: Attempt, reply: Reply) -> Report:
        self._ever_built |= reply.kind != "unbuilt"
        if isinstance(reply.content, bytes):
            try:
                if reply.cargo == self._cargo:
                    return self._sender.report(reply.content)
                return earlier_report(reply.content, self._folder / reply.cargo)
            except Exception as error:  # It may be from another version of fwask.
                reply = reply._replace(content=f"its reply cannot be read ({error!r})")
        late = reply.kind == "timeout"
        outcome = Outcome(None, error=f"{'' if late else 'worker lost: '}{reply.content!s}")
        when = reply.started, reply.finished
        return Report(attempt.trial.id, outcome, *when, attempt.slot, not late, late)

    def _judge(
        self, attempt: Attempt, reply: Reply | None, report: Report | None, waited: float
    ) -> None:
        """Decide what follows a job that ended without success: wait, resubmit, fail or raise."""
        files, state = attempt.files, attempt.job and attempt.job.state
        job, log = f"job {attempt.job.id}" if attempt.job else "its job", files.log_tail()
        if ending := ending_of(state, log):
            words, lost = f"{job} {ending.words}", ending.retried
        elif report is not None:
            if reply and reply.cargo == self._cargo and not self._ever_built:
                self._give_up(attempt, f"{UNBUILT}\n{reply.content!s}")
            return self._finish(attempt, report)
        elif state != "FAILED" and waited < LATEST_FILE:
            return
        elif not files.claimed and attempt.failed_starts + 1 < _MOST_FAILED_STARTS:
            attempt.failed_starts += 1
            return self._order(attempt)
        else:
            words, lost = f"{job} ended without a result: {log[-300:] or 'its log is empty'}", True
            if not files.claimed and not self._ever_built:
                advice = f"The nodes must see this Python, and share {self._folder}"
                self._give_up(attempt, f"no job has got as far as its trial. {advice}. {words}")
        outcome = Outcome(None, error=f"{words} (see {files.log})" if log else words)
        timed_out = ending is OUT_OF_TIME
        cut = Report(attempt.trial.id, outcome, None, time.time(), attempt.slot, lost, timed_out)
        self._finish(attempt, cut)

    def _finish(self, attempt: Attempt, report: Report) -> None:
        if report.lost:
            logger.warning("trial %d was cut short: %s", report.id, report.outcome.error)
        del self._attempts[attempt.files.folder.name]
        self._replied.add(attempt.files.folder.name)
        self._spent.append(attempt.files)
        self._reports.append(report)

    def _give_up(self, attempt: Attempt, why: str) -> None:
        self.cancel(attempt.trial.id)
        raise RuntimeError(why)

    def _forget(self) -> None:
        """Remove the files of collected attempts, unless the run is ending.

        A run that goes on has recorded what it collected. One that is ending may not have.
        """
        while self._spent and not (self._reports or self._ending):
            self._spent.pop().remove()

    def _clear(self) -> None:
        try:
            if self._attempts or self._strays:
                self._controller.cancel_all()
        except RuntimeError as error:
            logger.warning("jobs may be left: %s", error)
        for folder in filter(Path.is_dir, self._folder.glob("trial-*")):
            Files(folder).remove()
        for cargo in self._folder.glob("objective-*"):
            cargo.unlink()
        with contextlib.suppress(OSError):
            self._folder.rmdir()


def _stamp(trial: Trial) -> str:
    return f"{trial.seed} {trial.times.asked}"
