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

from fwask.evaluations import file_name, label_of, owner_of
from fwask.evaluators.protocol import Pool
from fwask.evaluators.slots import UNBUILT
from fwask.evaluators.slurm.controller import Controller, Job, Queue
from fwask.evaluators.slurm.endings import OUT_OF_TIME, ending_of
from fwask.evaluators.slurm.files import LATEST_FILE, Files, Order, Reply, write_whole
from fwask.evaluators.slurm.job import script_for
from fwask.evaluators.slurm.obstacles import is_hopeless, is_ordinary
from fwask.evaluators.transport import Sender, earlier_report
from fwask.trial import Outcome, Report, Trial, run_of

logger = logging.getLogger("fwask")

_TICK_SECONDS = 0.02
_LOOKS_A_POLL = 10  # Checks of the shared disk, which are cheaper than polls of the controller.
_MOST_FAILED_STARTS = 3
_HOPELESS_POLLS = 3  # SLURM's reason for a job can be out of date for a moment.
_LONGEST_COMPLETING = 600.0  # Seconds. A job on a node that hangs never gets beyond that state.


@dataclasses.dataclass
class Attempt:
    """One attempt at a trial, with its folder and the state of its job."""

    trial: Trial
    slot: int
    files: Files
    unsent: bool = False
    inherited: bool = False  # Whether an earlier run submitted it, perhaps with other options.
    job: Job | None = None  # As last seen. None if it was sent, yet may never have arrived.
    ended: float | None = None  # When a poll first found that the job had ended.
    failed_starts: int = 0
    answer: str | None = None  # What sbatch said, if it succeeded without giving an id.
    hopeless: int = 0  # The number of polls in a row at which its job could never have started.
    completing: float | None = None  # When a poll first found that the job was being ended.

    @property
    def under_way(self) -> bool:
        """Whether its job has started, or is in the queue and can start."""
        queued = self.job is not None and self.hopeless < _HOPELESS_POLLS
        return not self.unsent and (queued or self.files.claimed)

    def is_live(self, job: Job) -> bool:
        """Return whether one of its jobs may still write a reply."""
        if job.state == "COMPLETING":
            self.completing = self.completing or time.monotonic()
            return time.monotonic() < self.completing + _LONGEST_COMPLETING
        if job.ended or job.state == "RUNNING":
            return not job.ended
        # A job that is back in the queue cannot claim the attempt again.
        return not (self.files.claimed and ending_of(self.files.log_tail()))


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
        self._reasons: set[str] = set()  # Those of pending jobs that the user has been told.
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
        case = run_of(trial).case
        suffix = "" if case is None else f"-{file_name(case.name)}"
        name = f"trial-{owner_of(trial):05d}{suffix}-{uuid.uuid4().hex[:6]}"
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
            advice = f"To end them: {self._controller.cancel_command}"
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
                self._attempts[files.folder.name] = Attempt(
                    trial, order.slot, files, inherited=True
                )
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
        files.write_order(order, script_for(files.folder, self._controller.options))
        attempt.unsent, attempt.hopeless = True, 0
        attempt.job = attempt.ended = attempt.answer = attempt.completing = None

    def _talk(self) -> None:
        if self._ending or not self._controller.is_ready():
            return
        attempt = next((it for it in self._attempts.values() if it.unsent), None)
        if self._controller.due:
            self._check_progress()
            self._controller.poll(self._polled)
        elif attempt is not None and not self._controller.wary:
            attempt.unsent, files = False, attempt.files

            def accepted(number: str | None, answer: str) -> None:
                if number is None:
                    attempt.answer = answer  # The next poll finds the job by its folder.
                else:
                    attempt.job = Job(number, "PENDING")

            self._controller.submit(files.folder, files.script, files.log, accepted)

    def _polled(self, queue: Queue) -> None:
        for name, attempt in list(self._attempts.items()):
            if not attempt.unsent:
                self._follow(attempt, queue.get(name, []))
            if attempt.inherited and attempt.hopeless >= _HOPELESS_POLLS:
                self.cancel(attempt.trial.id)
                self.submit(attempt.trial)
        self._replied &= queue.keys()
        strays = [
            job
            for name in queue.keys() - self._attempts.keys()
            for job in queue[name]
            if not job.ended and (job.state == "PENDING" or name not in self._replied)
        ]
        self._strays = bool(strays)
        if strays:
            self._controller.cancel(strays)
        self._look()

    def _follow(self, attempt: Attempt, jobs: list[Job]) -> None:
        """Update an attempt from the jobs that a poll found for it."""
        if live := [job for job in jobs if attempt.is_live(job)]:
            attempt.job, attempt.ended = live[0], None
            return self._note_reason(attempt, live[0])
        if attempt.job or attempt.files.claimed or (attempt.answer and jobs):
            attempt.job, attempt.hopeless = jobs[-1] if jobs else attempt.job, 0
            attempt.ended = attempt.ended or time.monotonic()
            return
        if attempt.answer:
            self._controller.refusals.add(f"sbatch succeeds, yet queues no job: {attempt.answer}")
        self._order(attempt)  # Should a job have it after all, the claim keeps this one out.

    def _note_reason(self, attempt: Attempt, job: Job) -> None:
        """Warn, once for each reason, of a job that waits for more than its turn."""
        unusual = job.state == "PENDING" and not is_ordinary(job.reason)
        hopeless = unusual and is_hopeless(job.reason, job.partitions)
        attempt.hopeless = attempt.hopeless + 1 if hopeless else 0
        reason = job.reason.partition(",")[0]  # A changing list of nodes may follow.
        if unusual and reason not in self._reasons:
            self._reasons.add(reason)
            logger.warning("job %s cannot start now; SLURM's reason is: %s", job.id, job.reason)

    def _check_progress(self) -> None:
        """Raise if no job is under way and none can be. The jobs that cannot start are dropped."""
        attempts = list(self._attempts.values())
        if self._reports or not attempts or any(attempt.under_way for attempt in attempts):
            return self._controller.refusals.clear()
        options = " ".join(self._controller.options) or "no options"
        if job := next((attempt.job for attempt in attempts if attempt.job), None):
            why = f"job {job.id} can never start, and was cancelled. SLURM's reason is {job.reason}"
        elif complaint := self._controller.refusals.final:
            why = f"SLURM keeps refusing: {complaint}"
        else:
            return
        for attempt in attempts:
            self.cancel(attempt.trial.id)
        raise RuntimeError(f"{why} (sbatch has {options})")

    def _look(self) -> None:
        self._looked = time.monotonic()
        for attempt in [it for it in self._attempts.values() if not it.unsent]:
            reply = attempt.files.reply(ended=attempt.ended is not None)
            report = reply and self._read(attempt, reply)
            if report and report.status != "failed":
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
        notice = str(reply.content) if reply and reply.kind == "stopped" else None
        if ending := ending_of(log, state, notice):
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
        timed_out = ending in OUT_OF_TIME
        cut = Report(attempt.trial.id, outcome, None, time.time(), attempt.slot, lost, timed_out)
        self._finish(attempt, cut)

    def _finish(self, attempt: Attempt, report: Report) -> None:
        if report.lost:
            logger.warning("%s was cut short: %s", label_of(attempt.trial), report.outcome.error)
            self._strays |= attempt.job is not None and not attempt.job.ended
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
            self._controller.forget_clusters()
        except RuntimeError as error:
            logger.warning("jobs may be left: %s", error)
        for folder in filter(Path.is_dir, self._folder.glob("trial-*")):
            Files(folder).remove()
        for cargo in self._folder.glob("objective-*"):
            cargo.unlink()
        with contextlib.suppress(OSError):
            self._folder.rmdir()


def _stamp(trial: Trial) -> str:
    case = run_of(trial).case  # An amendment may have given it other values.
    return f"{trial.seed} {trial.times.asked}" + ("" if case is None else f" {case.settings}")
