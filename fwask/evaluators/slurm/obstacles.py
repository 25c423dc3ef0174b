"""What keeps a job from being accepted or from starting, and whether waiting can help."""

import logging
import re
import time

logger = logging.getLogger("fwask")

_MOST_REFUSALS = 5
_LONGEST_REFUSAL = 3600.0  # Seconds. A site may close an account by setting its job limit to 0.

# Refusals that are not the options' fault.
_PASSING = re.compile(
    "timed out|unable to contact|zero bytes|temporarily|submit_?job|maxsubmit|connection|standby"
    "|rate limit|inactive or drain|try again",
    re.IGNORECASE,
)
# The reasons of a pending job that only waits for its turn. A limit in minutes is an allocation
# that has been used up, unless it counts the minutes of running jobs.
_ORDINARY = re.compile(
    "None|Priority|Resources|BeginTime|Dependency|Licenses|Reservation|Prolog|Cleaning|SchedDefer"
    "|BurstBuffer(Resources|StageIn)|(Association|QOS)(Job|Resource)Limit|AssocMaxJobsLimit"
    r"|\w*Per(User|Account)(Limit)?|(Assoc|QOS)Grp(\w*RunMinutes\w*|(?!\w*(Minutes|Wall))\w*)"
)
# The reasons of one that asks for what it can never get. InvalidAccount is not among them, because
# some releases show it for a while on any job.
_HOPELESS = re.compile(
    "Partition(TimeLimit|NodeLimit|Config)|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit"
    r"|ReservationDeleted|(QOS|Account)NotAllowed|(Assoc|QOS)Max\w*Per(Job|Node)(Limit)?|QOSMin\w*"
)


def may_pass(complaint: str) -> bool:
    """Return whether a command's complaint is of a kind that ends by itself."""
    return bool(_PASSING.search(complaint))


def is_ordinary(reason: str) -> bool:
    """Return whether a pending job with this reason is only waiting for its turn."""
    return bool(_ORDINARY.fullmatch(reason))


def is_hopeless(reason: str, partitions: str) -> bool:
    """Return whether a pending job with this reason cannot start as it was submitted.

    A job that may run in several partitions shows the reason of just one of them.
    """
    return "," not in partitions and bool(_HOPELESS.fullmatch(reason))


class Refusals:
    """The failures of SLURM's commands since a job was last under way."""

    def __init__(self) -> None:
        self._warned: set[bool] = set()  # Of refusals that may pass, and of the others.
        self._complaint, self._lasting = "", 0
        self._since: float | None = None

    def add(self, complaint: str) -> None:
        """Note that a job was refused."""
        self._warn(complaint)
        self._complaint, self._since = complaint, self._since or time.monotonic()
        self._lasting = 0 if may_pass(complaint) else self._lasting + 1

    def add_failed_poll(self, complaint: str) -> None:
        """Note that ``squeue`` failed. A controller that is down is waited for without limit."""
        if may_pass(complaint):
            self._warn(complaint)
            self.clear()
        else:
            self.add(complaint)

    def clear(self) -> None:
        """Start counting anew."""
        self._lasting, self._since = 0, None

    @property
    def final(self) -> str | None:
        """The last complaint, if the refusals have gone on for too long; otherwise None."""
        long = self._since is not None and time.monotonic() - self._since > _LONGEST_REFUSAL
        return self._complaint if long or self._lasting >= _MOST_REFUSALS else None

    def _warn(self, complaint: str) -> None:
        if (kind := may_pass(complaint)) not in self._warned:
            self._warned.add(kind)
            logger.warning("waiting for SLURM, and trying again: %s", complaint)
