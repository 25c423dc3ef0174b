"""`SlurmEvaluator`, and the translation of its options for ``sbatch``."""

import re
import sys
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fwask._checks import check_count, check_positive, is_number
from fwask.evaluators.protocol import Evaluator, Objective, Pool
from fwask.evaluators.slurm.controller import Controller
from fwask.evaluators.slurm.pool import SlurmPool
from fwask.evaluators.transport import Sender

_MOST_WORKERS = 10_000
# With any of these, fwask could not find a job again, or a job would not be one trial.
_RESERVED = "job-name chdir output error array wrap wait requeue test-only clusters help usage"


@dataclass(frozen=True)
class SlurmEvaluator(Evaluator):
    """Each trial is one SLURM job, with at most ``workers`` of them queued or running.

    The nodes must see this Python, and the journal's folder or else the current one. With a
    journal the jobs outlive the run, and the next run takes them up.

    Parameters
    ----------
    options
        The long options of ``sbatch``, such as ``{"partition": "short", "mem_per_cpu": "2G"}``.
        True is an option without a value, and a list is joined by commas.
    poll
        Seconds between calls of ``squeue``. By default they grow from 1 to 30 in ten minutes.
    """

    workers: int
    options: Mapping[str, Any] = field(default_factory=dict)
    poll: float | None = None

    def __post_init__(self) -> None:
        check_count("workers", self.workers)
        if self.workers > _MOST_WORKERS:
            raise ValueError(f"at most {_MOST_WORKERS:,} jobs at once, got {self.workers}")
        if self.poll is not None:
            check_positive("poll", self.poll)
        _arguments(self.options)

    def start(self, objective: Objective) -> Pool:
        unique = f"fwask-jobs-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        return _start(self, objective, Path.cwd() / unique, lasting=False)


def folder_of(journal: Path) -> Path:
    """Return the folder that holds the jobs of the run with this journal."""
    return journal.with_name(f"{journal.name}.slurm")


def start_lasting(evaluator: SlurmEvaluator, objective: Objective, journal: Path) -> Pool:
    """Start a pool whose jobs outlive it. The journal's lock keeps a second pool from them."""
    return _start(evaluator, objective, folder_of(journal), lasting=True)


def cancel_jobs(journal: Path) -> None:
    """Cancel all SLURM jobs of the run with this journal."""
    Controller(folder_of(journal), []).cancel_all()


def _start(evaluator: SlurmEvaluator, objective: Objective, folder: Path, lasting: bool) -> Pool:
    if sys.platform == "win32":  # Not sooner, since a cluster's study can still be read there.
        raise RuntimeError("SlurmEvaluator does not run on Windows; use a cluster's login node")
    controller = Controller(folder, _arguments(evaluator.options), evaluator.poll)
    return SlurmPool(evaluator.workers, Sender(objective), folder, controller, lasting)


def _arguments(options: Mapping[str, Any]) -> list[str]:
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict such as {{'partition': 'short'}}, got {options!r}")
    words = []
    for key, value in options.items():
        name = str(key).lstrip("-").replace("_", "-")
        if not re.fullmatch(r"[a-z][a-z0-9-]+", name):
            raise ValueError(f"SLURM option {key!r}: give its long name, such as 'ntasks'")
        if any(reserved.startswith(name) for reserved in _RESERVED.split()):
            raise ValueError(f"SLURM option {key!r} cannot be set: fwask manages that itself")
        items = value if isinstance(value, list | tuple) else [value]
        if value is True:
            words.append(f"--{name}")
        elif value is False or value is None:
            continue
        elif all(isinstance(item, str | Path) or is_number(item) for item in items):
            words.append(f"--{name}={','.join(map(str, items))}")
        else:
            raise TypeError(
                f"SLURM option {key!r} must be a string, a number, true or a list, got {value!r}. "
                'A time goes in quotes: "2:30:00".'
            )
    return words
