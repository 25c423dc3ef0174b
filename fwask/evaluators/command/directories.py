"""A directory for each trial, and which of them stay."""

import contextlib
import functools
import itertools
import json
import math
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fwask._lock import FileLock
from fwask._sharing import when_free
from fwask.evaluations import file_name, owner_of
from fwask.outputs import as_json
from fwask.trial import Run, Trial, run_of

KEEP = ("best", "failed", "all", "none")
DEFAULT_PARENT = "fwask-trials"

_LOCK_SECONDS = 10.0
_POINT = "params.json"
_STAMP = ".trial"  # In a directory that holds those of a trial's cases. It says whose they are.


def make_directory(root: Path, trial: Trial | None) -> Path:
    """Make a new, empty directory for a trial, so that old output is never read."""
    root.mkdir(parents=True, exist_ok=True)
    name = "call" if trial is None else f"trial-{trial.id:05d}"
    if trial is not None and (case := run_of(trial).case) is not None:
        root, name = _shared_directory(root, trial), file_name(case.name)
    for attempt in itertools.count(1):
        directory = root / (name if attempt == 1 else f"{name}.{attempt}")
        try:
            directory.mkdir()
        except FileExistsError:
            continue
        break
    return directory


def _shared_directory(root: Path, evaluation: Trial) -> Path:
    """Return the directory that a trial's cases share, which the first of them to start makes.

    It appears whole, by a rename, so that the others can tell it from that of another run.
    """
    run, name = run_of(evaluation), f"trial-{owner_of(evaluation):05d}"
    x = evaluation.x
    if isinstance(x, Mapping) and run.case is not None:
        x = {key: value for key, value in x.items() if key not in run.case.values}
    draft = root / f".{name}-{uuid.uuid4().hex[:8]}"
    draft.mkdir()
    try:
        write_point(draft, x)
        (draft / _STAMP).write_text(_stamp(evaluation))
        for attempt in itertools.count(1):
            directory = root / (name if attempt == 1 else f"{name}.{attempt}")
            try:
                return when_free(draft / _STAMP, functools.partial(_rename, draft, directory))
            except OSError:
                if not directory.exists():
                    raise
            if _is_of(directory, evaluation):
                break
        return directory
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _rename(draft: Path, directory: Path) -> Path:
    if directory.exists() and any(directory.iterdir()):  # Windows may call that a denial of access.
        raise FileExistsError(directory)
    return draft.rename(directory)


def remove_case_directories(root: Path, trial: Trial) -> None:
    """Remove the directory that holds those of a trial's cases, if this machine can see it."""
    for directory in root.glob(f"trial-{trial.id:05d}*"):
        if _is_of(directory, trial):
            shutil.rmtree(directory, ignore_errors=True)


def _stamp(trial: Trial) -> str:
    return f"{owner_of(trial)} {trial.times.asked}"


def _is_of(directory: Path, trial: Trial) -> bool:
    with contextlib.suppress(OSError):
        return (directory / _STAMP).read_text() == _stamp(trial)
    return False


def write_point(directory: Path, x: Any) -> None:
    """Write a trial's point to ``params.json`` in its directory."""
    (directory / _POINT).write_text(_as_text(x))


def find_directory(root: Path, trial: Trial) -> Path | None:
    """Return the latest directory with a trial's id and point, or None.

    The point is compared because other runs may share the root.
    """
    found, pattern = [], f"trial-{trial.id:05d}*/{_POINT}"
    own = root.parent.name == DEFAULT_PARENT  # Then an earlier call had a root beside this one.
    for path in root.parent.glob(f"*/{pattern}") if own else root.glob(pattern):
        with contextlib.suppress(OSError, ValueError, TypeError):
            # An amendment may have added a parameter since.
            given, now = json.loads(path.read_text()), json.loads(_as_text(trial.x))
            if all(now.get(name, value) == value for name, value in dict(given).items()):
                found.append((path.stat().st_mtime, path.parent))
    return max(found)[1] if found else None


def _as_text(x: Any) -> str:
    values = x if isinstance(x, Mapping) else {f"x{i}": float(it) for i, it in enumerate(x)}
    return json.dumps(dict(values), default=as_json)


def tidy(directory: Path, keep: str, trial: Trial | None, rank: tuple[float, ...] | None) -> None:
    """Apply ``keep``: remove a trial's directory, or those that it displaces as the best.

    ``rank`` is None for a failure. A rough trial cannot be the best, nor one with no objective.
    """
    if keep == "all" or (rank is None and keep != "none"):
        return
    losers = [directory.name]
    if keep == "best" and trial and rank and trial.cost == 1 and math.inf not in rank:
        try:
            losers = _claim_best(directory, run_of(trial), [*rank, trial.id])
        except OSError:  # A stale lock or a full disk. One directory too many costs no result.
            losers = []
    for name in losers:
        shutil.rmtree(directory.parent / Path(name).name, ignore_errors=True)


def _claim_best(directory: Path, run: Run, rank: list[float]) -> list[str]:
    """Enter a directory in the record of the best, and return the names of those to remove.

    Workers that share a disk agree through a file of ranks and names, under a lock. A correction,
    cancellation or amendment makes the ranks in it untrue, so each starts a new file.
    """
    revision = f"-{run.revisions}" if run.revisions else ""
    record = directory.parent / f".best-{run.seed}{revision}.json"
    lock = FileLock(directory.parent / ".lock")
    if not lock.acquire(_LOCK_SECONDS):
        raise TimeoutError(f"{lock.path} is held by another process")
    try:
        try:
            items = json.loads(record.read_text())
            held = {
                name: it
                for it, name in zip(items[::2], items[1::2], strict=True)
                if len(it) == len(rank)
            }
        except (OSError, ValueError, TypeError):
            held = {}
        held.pop(directory.name, None)
        if any(_beats(other, rank) for other in held.values()):
            return [directory.name]
        kept = {name: it for name, it in held.items() if not _beats(rank, it)} | {
            directory.name: rank
        }
        record.write_text(json.dumps([item for name, it in kept.items() for item in (it, name)]))
    finally:
        lock.release()
    return [name for name in held if name not in kept]


def _beats(one: list[float], other: list[float]) -> bool:
    """Return whether one rank, ``[violation, *losses, id]``, dominates another."""
    if one[0] or other[0]:
        return one < other
    return one <= other and all(a <= b for a, b in zip(one[:-1], other[:-1], strict=True))
