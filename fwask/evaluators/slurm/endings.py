"""Why SLURM ended a job.

Accounting may be off, and ``squeue`` soon forgets. What SLURM writes to the job's log stays.
"""

import re
from typing import NamedTuple

_ENDED = "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT"
ENDED = frozenset(_ENDED.split())


class Ending(NamedTuple):
    """A way in which SLURM ends a job: its description, and whether the trial is retried."""

    words: str
    retried: bool
    trace: str = "(?!)"  # A pattern that shows this ending in the job's log.


_DUE_TO = r"\*\*\* JOB \d+ ON .* DUE TO "
# By job state. A job that is over its memory by SLURM's own count ends as cancelled or failed.
_ENDINGS = {
    "OUT_OF_MEMORY": Ending(
        "ran out of memory", False, r"error: .*(oom.kill event|[Ee]xceeded \w* ?memory limit)"
    ),
    "TIMEOUT": Ending("ran out of time", False, _DUE_TO + "TIME LIMIT"),
    # No state of SLURM's: the job itself found that its tasks may have had the warning signal.
    "WARNED": Ending("ran out of time: the warning of its --signal option was due", False),
    "DEADLINE": Ending("could not meet its deadline", False),
    "PREEMPTED": Ending("was preempted", True, _DUE_TO + "PREEMPTION"),
    "NODE_FAIL": Ending("lost its node", True, _DUE_TO + "NODE FAILURE"),
    "BOOT_FAIL": Ending("lost its node", True),
    "REQUEUED": Ending("was requeued", True, _DUE_TO + "JOB REQUEUE"),
    "CANCELLED": Ending("was cancelled", True, r"\*\*\* JOB \d+ ON .* CANCELLED AT"),
}
OUT_OF_TIME = _ENDINGS["TIMEOUT"], _ENDINGS["WARNED"]


def ending_of(log: str, *states: str | None) -> Ending | None:
    """Return why SLURM ended a job, from its log or states; None if it did not, or is unknown."""
    for name, ending in _ENDINGS.items():
        if name in states or re.search(ending.trace, log):
            return ending
    return None
