"""A directory for each trial, and which of them stay."""

import itertools
import json
import shutil
from pathlib import Path

from filelock import FileLock

from fwask.trial import Trial, run_of

KEEP = ("best", "failed", "all", "none")

_LOCK_SECONDS = 10.0


def make_directory(root: Path, trial: Trial | None) -> Path:
    """A new, empty directory, so that old output is never read."""
    root.mkdir(parents=True, exist_ok=True)
    name = "call" if trial is None else f"trial-{trial.id:05d}"
    for attempt in itertools.count(1):
        directory = root / (name if attempt == 1 else f"{name}.{attempt}")
        try:
            directory.mkdir()
        except FileExistsError:
            continue
        break
    return directory


def tidy(directory: Path, keep: str, trial: Trial | None, rank: tuple[float, float] | None) -> None:
    """Remove the directory, or the one it displaces as the best. A failure has no ``rank``."""
    if keep == "all" or (rank is None and keep != "none"):
        return
    if keep == "best" and trial is not None and rank is not None:
        try:
            loser = _contest(directory, run_of(trial).seed, [*rank, trial.id])
        except OSError:  # A stale lock or a full disk. One directory too many costs no result.
            loser = None
    else:
        loser = directory
    if loser is not None:
        shutil.rmtree(loser, ignore_errors=True)


def _contest(directory: Path, run: int, rank: list[float]) -> Path | None:
    """Workers that share a disk agree on the best through a file beside the directories."""
    record = directory.parent / f".best-{run}.json"
    with FileLock(directory.parent / ".lock", timeout=_LOCK_SECONDS):
        try:
            held, name = json.loads(record.read_text())
        except (OSError, ValueError):
            held = name = None
        if held is not None and held < rank:
            return directory
        record.write_text(json.dumps([rank, directory.name]))
    return None if name in (None, directory.name) else directory.parent / Path(name).name
