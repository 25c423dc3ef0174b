"""Finding out, inside a job, whether SLURM has told it to stop.

A solver may answer SIGTERM by stopping cleanly with an unconverged result, and the signal may have
gone to ``srun``'s tasks alone. The job then completes as if nothing had happened.
"""

import contextlib
import os
import re
import time

from fwask.evaluators.slurm import environment
from fwask.evaluators.slurm.call import Call
from fwask.evaluators.slurm.endings import ENDED
from fwask.evaluators.slurm.files import Files

_LONGEST_QUESTION = 15.0
_LOG_TAIL = 2**20  # A solver may print much as it stops.
_DEFAULT_WARNING = 60  # Seconds, for a --signal without a time.
_EARLY_WARNING = 60  # SLURM may send that signal up to so many seconds early.
_STOPPING = (*ENDED, "COMPLETING", "PENDING", "REQUEUED", "REQUEUE_HOLD", "SPECIAL_EXIT")


def warning_seconds(options: list[str]) -> int | None:
    """Return how long before the time limit ``sbatch``'s ``--signal`` may reach ``srun``'s tasks.

    The result is None if there is no such signal, or if it goes to the batch script alone.
    """
    given = [word.partition("=")[2] for word in options if word.startswith("--signal=")]
    setting = given[-1] if given else os.environ.get("SBATCH_SIGNAL", "")
    found = re.fullmatch(r"(?:R:)?\w+(?:@(\d+))?", setting, re.IGNORECASE)
    return int(found[1] or _DEFAULT_WARNING) + _EARLY_WARNING if found else None


def stop_notice(job: str, files: Files, warning: int | None) -> str | None:
    """Return the state that says why a job was told to stop, or None if it was not.

    The controller changes its record, and the node writes to the log, before any signal is sent.
    So nothing is missed by asking after the trial has ended. If the controller does not answer,
    the log alone decides. ``warning`` is the result of `warning_seconds`.
    """
    record = _record_of(job)
    if record.get("PreemptTime", "").isdecimal():
        return "PREEMPTED"
    if (state := record.get("JobState")) in _STOPPING:
        return state if state in ("TIMEOUT", "PREEMPTED", "NODE_FAIL") else "CANCELLED"
    end = record.get("EndTime", "")
    if warning is not None and end.isdecimal() and time.time() >= int(end) - warning:
        return "WARNED"
    cancelled = rf"\*\*\* (JOB {job}|STEP {job}\.\w+) ON \S+ CANCELLED AT "
    return "CANCELLED" if re.search(cancelled, files.log_tail(_LOG_TAIL)) else None


def _record_of(job: str) -> dict[str, str]:
    """Return the controller's fields for a job, with times in seconds, or none if that fails."""
    with contextlib.suppress(OSError):
        env = environment.for_queries() | {"SLURM_TIME_FORMAT": "%s"}
        call = Call(["scontrol", "show", "job", job], env)
        call.wait(_LONGEST_QUESTION)
        return dict(reversed(re.findall(r"(?<!\S)(\w+)=(\S*)", call.output)))
    return {}
