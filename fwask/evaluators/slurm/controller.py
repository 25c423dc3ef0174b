"""Talking to SLURM, by one command at a time and without waiting for it."""

import contextlib
import hashlib
import logging
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from fwask.evaluators import guard

logger = logging.getLogger("fwask")

_FIRST_POLL, _LAST_POLL, _POLL_GROWTH = 1.0, 30.0, 1 / 20  # Seconds, and seconds a second.
_LONGEST_CALL = 120.0
_LONGEST_FAREWELL = 15.0
_ENDED = "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT"
# Refusals that are not the options' fault.
_PASSING = re.compile(
    "timed out|unable to contact|zero bytes|temporarily|submit_?job|maxsubmit|connection|standby"
    "|rate limit|inactive or drain|try again",
    re.IGNORECASE,
)
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS")


class Job(NamedTuple):
    """A SLURM job's id and state, as ``squeue`` shows them."""

    id: str
    state: str

    @property
    def ended(self) -> bool:
        return self.state in _ENDED.split()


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
        self._mine = [f"--user={os.getuid()}", f"--name={self.name}"]
        self._options, self._poll = options, poll
        self._born, self._polled = time.monotonic(), -float("inf")
        self._call: tuple[_Call, Callable[[_Call], None]] | None = None
        self._accepted = self._warned = False
        self.wary = False  # Since a refusal, nothing is submitted until a poll has succeeded.

    @property
    def interval(self) -> float:
        """The seconds between polls: as the user set them, or else growing with time."""
        grown = (time.monotonic() - self._born) * _POLL_GROWTH
        return self._poll or min(max(grown, _FIRST_POLL), _LAST_POLL)

    @property
    def due(self) -> bool:
        """Whether it is time for the next poll."""
        return time.monotonic() >= self._polled + self.interval

    def is_ready(self) -> bool:
        """Handle the last command's answer if it has come; return whether another can start."""
        if self._call is not None and self._call[0].is_over():
            (call, then), self._call = self._call, None
            then(call)
        return self._call is None

    def submit(self, folder: Path, script: Path, log: Path, then: Callable[[str], None]) -> None:
        """Start ``sbatch``, and call ``then`` with the job's id when it answers.

        If ``then`` is not called, the job may still have been accepted.
        """

        def answered(call: _Call) -> None:
            if found := re.search(r"^(\d+)(;.*)?$", call.output, re.MULTILINE):
                self._accepted, self._warned = True, False
                then(found[1])
            elif self._accepted or _PASSING.search(call.complaint):
                self._postpone(call)
            else:
                options = " ".join(self._options) or "no options"
                raise ValueError(f"SLURM refuses a job with {options}: {call.complaint}")

        output = str(log).replace("%", "%%")
        own = [f"--job-name={self.name}", f"--chdir={folder}", "--parsable", "--no-requeue"]
        own += [f"--output={output}", f"--error={output}", "--open-mode=append"]
        self._call = _Call(["sbatch", *self._options, *own, str(script)]), answered

    def poll(self, then: Callable[[Queue], None]) -> None:
        """Start ``squeue``, and call ``then`` with the jobs if it succeeds."""

        def answered(call: _Call) -> None:
            self._polled = time.monotonic()
            if call.failed:
                return self._postpone(call)
            queue: Queue = {}
            found = re.findall(r"^(\d+) (\w+) .*/(.+)$", call.output, re.MULTILINE)
            for number, state, folder in sorted(found, key=lambda job: int(job[0])):
                queue.setdefault(folder, []).append(Job(number, state))
            self.wary = False
            then(queue)

        words = ["squeue", *self._mine, "--all", "--states=all", "--noheader", "--format=%A %T %Z"]
        self._call = _Call(words), answered

    def cancel(self, jobs: Iterable[str]) -> None:
        """Start ``scancel`` for some jobs. If it fails, the next poll shows them again."""
        self._call = _Call(["scancel", *jobs]), lambda _: None

    def cancel_all(self) -> None:
        self.close()
        call = _Call(["scancel", *self._mine], _LONGEST_FAREWELL)
        call.wait()
        if call.failed:
            raise RuntimeError(f"{call.complaint}; try later: scancel --name {self.name}")

    def close(self) -> None:
        if self._call is not None:
            (call, _), self._call = self._call, None
            call.wait(_FIRST_POLL)

    def _postpone(self, call: "_Call") -> None:
        self.wary, self._polled = True, time.monotonic()
        if not self._warned:
            self._warned = True
            logger.warning("waiting for SLURM, and trying again: %s", call.complaint)


class _Call:
    """One SLURM command that runs in the background, and is killed if it takes too long."""

    def __init__(self, words: list[str], seconds: float = _LONGEST_CALL) -> None:
        self.output, self.complaint, self.failed = "", "", False
        self._program, self._deadline = words[0], time.monotonic() + seconds
        self._files = [tempfile.TemporaryFile() for _ in range(2)]  # noqa: SIM115
        self._process = subprocess.Popen(
            words,
            env=_environment(),
            stdin=subprocess.DEVNULL,
            stdout=self._files[0],
            stderr=self._files[1],
            start_new_session=True,  # Ctrl-C is the driver's to handle.
        )

    def wait(self, seconds: float = _LONGEST_CALL) -> None:
        self._deadline = min(self._deadline, time.monotonic() + seconds)
        while not self.is_over():
            time.sleep(0.01)

    def is_over(self) -> bool:
        if late := self._process.poll() is None:
            if time.monotonic() < self._deadline:
                return False
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self.failed, texts = bool(self._process.wait()), []
        for file in self._files:
            with file:
                file.seek(0)
                texts.append(file.read().decode(errors="replace"))
        said = [line for line in texts[1].splitlines() if line and not line.startswith("Try ")]
        self.output = texts[0]
        self.complaint = "; ".join(said[-3:] + ([f"{self._program} timed out"] if late else []))
        self.complaint = self.complaint or f"{self._program} gave no answer"
        return True


def _environment() -> dict[str, str]:
    """Return the environment for SLURM's commands.

    It lacks the variables that would hide jobs, change their kind, or leak from a job in which the
    driver runs.
    """
    dropped = ("SQUEUE_", "SCANCEL_", "SBATCH_ARRAY_INX", "SBATCH_WAIT", "SBATCH_REQUEUE")
    leaked = ("SLURM_", "SRUN_") if "SLURM_JOB_ID" in os.environ else ()
    return {
        name: value
        for name, value in guard.unmarked().items()
        if name in _SITE_VARIABLES or not name.startswith(dropped + leaked)
    }
