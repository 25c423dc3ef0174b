"""Talking to SLURM, by one command at a time and without waiting for it."""

import contextlib
import hashlib
import os
import re
import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from fwask.evaluators.slurm import environment
from fwask.evaluators.slurm.call import Call
from fwask.evaluators.slurm.endings import ENDED
from fwask.evaluators.slurm.files import write_whole
from fwask.evaluators.slurm.obstacles import Refusals, may_pass

_FIRST_POLL, _LAST_POLL, _POLL_GROWTH = 1.0, 30.0, 1 / 20  # Seconds, and seconds a second.
_LONGEST_FAREWELL = 15.0
_LOCAL = ""  # In place of a name, the cluster that SLURM's commands use by default.
_ACCEPTED = re.compile(
    r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", re.MULTILINE
)
# The folder and the reason may both hold spaces, so the folder's known name separates them.
_FORMAT = "%A %T %P %Z/%r"
_LISTED = re.compile(r"^(\d+) (\w+) (\S+) .*/(trial-[\w-]+)/(.*)$", re.MULTILINE)


class Job(NamedTuple):
    """A SLURM job, as ``squeue`` shows it."""

    id: str
    state: str
    reason: str = "None"
    partitions: str = ""
    cluster: str = _LOCAL

    @property
    def ended(self) -> bool:
        return self.state in ENDED


Queue = dict[str, list[Job]]
"""Jobs by the name of the folder in which they start, oldest first."""


class Controller:
    """A non-blocking client of SLURM for the jobs of one folder, which all have one name."""

    def __init__(self, folder: Path, options: list[str], poll: float | None = None) -> None:
        if missing := [it for it in ("sbatch", "squeue", "scancel") if not shutil.which(it)]:
            raise RuntimeError(f"SLURM's {missing[0]} is not on PATH; run this on a login node")
        if "\\" in str(folder) or "\n" in str(folder):
            raise ValueError(f"SLURM cannot use a path with a backslash or a line break: {folder}")
        digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:8]
        self.name = f"fwask-{digest}"
        self.options, self.refusals = options, Refusals()
        self._mine = [f"--user={os.getuid()}", f"--name={self.name}"]
        self._poll = poll
        self._born, self._polled = time.monotonic(), -float("inf")
        self._call: tuple[Call, Callable[[Call], None]] | None = None
        self._accepted = False
        self.wary = False  # Since a refusal, nothing is submitted until a poll has succeeded.
        self._record = folder / "clusters"  # Those that may have jobs, for a later run to look at.
        self._recorded = {_LOCAL} if any(folder.glob("trial-*/order")) else set()
        with contextlib.suppress(OSError):
            self._recorded = set(self._record.read_text().split(","))
        self._clusters = self._recorded | (environment.named_clusters() or {_LOCAL})

    @property
    def interval(self) -> float:
        """The seconds between polls: as the user set them, or else growing with time."""
        grown = (time.monotonic() - self._born) * _POLL_GROWTH
        return self._poll or min(max(grown, _FIRST_POLL), _LAST_POLL)

    @property
    def due(self) -> bool:
        """Whether it is time for the next poll."""
        return time.monotonic() >= self._polled + self.interval

    @property
    def cancel_command(self) -> str:
        """The shell command with which the user can cancel all these jobs."""
        commands = (["scancel", *_on(it), "--name", self.name] for it in sorted(self._clusters))
        return "; ".join(map(" ".join, commands))

    def is_ready(self) -> bool:
        """Handle the last command's answer if it has come; return whether another can start."""
        if self._call is not None and self._call[0].is_over():
            (call, then), self._call = self._call, None
            then(call)
        return self._call is None

    def submit(
        self, folder: Path, script: Path, log: Path, then: Callable[[str | None, str], None]
    ) -> None:
        """Start ``sbatch``. If it succeeds, call ``then`` with the job's id, if any, and its words.

        If ``then`` is not called, the job may still have been accepted.
        """

        def answered(call: Call) -> None:
            found = _ACCEPTED.search(call.output)
            if found and found[2]:  # A site's wrapper may choose the cluster.
                self._clusters.add(found[2])
                self._record_clusters()
            if found or not call.failed:
                self._accepted = True
                then(found[1] if found else None, call.output.strip()[-300:] or call.complaint)
            elif self._accepted or may_pass(call.complaint):
                self.refusals.add(call.complaint)
                self._postpone()
            else:
                options = " ".join(self.options) or "no options"
                raise ValueError(f"SLURM refuses a job with {options}: {call.complaint}")

        self._record_clusters()
        output = str(log).replace("%", "%%")
        own = [f"--job-name={self.name}", f"--chdir={folder}", "--parsable", "--no-requeue"]
        own += [f"--output={output}", f"--error={output}", "--open-mode=append"]
        words = ["sbatch", *self.options, *own, str(script)]
        self._call = Call(words, environment.for_sbatch()), answered

    def poll(self, then: Callable[[Queue], None]) -> None:
        """Start ``squeue`` for each cluster in turn; call ``then`` with the jobs if all succeed."""
        queue: Queue = {}
        clusters = sorted(self._clusters)

        def ask() -> None:
            words = ["squeue", *_on(clusters[-1]), *self._mine, "--all", "--states=all"]
            words += ["--noheader", f"--format={_FORMAT}"]
            self._call = Call(words, environment.for_queries()), answered

        def answered(call: Call) -> None:
            if call.failed:
                self.refusals.add_failed_poll(call.complaint)
                return self._postpone()
            cluster, listed = clusters.pop(), _LISTED.findall(call.output)
            for number, state, partitions, folder, why in sorted(listed, key=lambda it: int(it[0])):
                queue.setdefault(folder, []).append(Job(number, state, why, partitions, cluster))
            if clusters:
                return ask()
            self.wary, self._polled = False, time.monotonic()
            then(queue)

        ask()

    def cancel(self, jobs: Sequence[Job]) -> None:
        """Start ``scancel`` for those of the jobs that are on the first one's cluster.

        The next poll shows again any that are left. The name and user go with the ids, since an id
        means another job on another cluster.
        """
        cluster = jobs[0].cluster
        ids = [job.id for job in jobs if job.cluster == cluster]
        words = ["scancel", *_on(cluster), *self._mine, *ids]
        self._call = Call(words, environment.for_queries()), lambda _: None

    def cancel_all(self) -> None:
        self.close()
        complaints = []
        for cluster in sorted(self._clusters):
            call = Call(["scancel", *_on(cluster), *self._mine], environment.for_queries())
            call.wait(_LONGEST_FAREWELL)
            if call.failed:
                complaints.append(call.complaint)
        if complaints:
            raise RuntimeError(f"{complaints[0]}; try later: {self.cancel_command}")

    def forget_clusters(self) -> None:
        """Remove the record of the clusters, once no job is left on them."""
        self._record.unlink(missing_ok=True)

    def close(self) -> None:
        if self._call is not None:
            (call, _), self._call = self._call, None
            call.wait(_FIRST_POLL)

    def _record_clusters(self) -> None:
        if self._clusters not in (self._recorded, {_LOCAL}):
            write_whole(self._record, ",".join(sorted(self._clusters)).encode())
            self._recorded = set(self._clusters)

    def _postpone(self) -> None:
        self.wary, self._polled = True, time.monotonic()


def _on(cluster: str) -> list[str]:
    return [] if cluster == _LOCAL else [f"--clusters={cluster}"]
