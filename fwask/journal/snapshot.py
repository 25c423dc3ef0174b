"""A disposable copy of the search's state, which saves replaying the journal."""

import contextlib
import hashlib
import json

from fwask._version import __version__
from fwask.journal.file import JournalFile, beside


def save_snapshot(file: JournalFile, state: str) -> None:
    """Save a search's state beside the journal, tied to its lines. A failure is ignored."""
    label = {"lines": file.lines, "seal": _seal(file.digest.hexdigest(), state)}
    scratch = beside(file.path, ".snapshot.new")
    with contextlib.suppress(OSError):
        scratch.write_text(f"{json.dumps(label)}\n{state}")
        scratch.replace(beside(file.path, ".snapshot"))


def load_snapshot(file: JournalFile, lines: list[bytes]) -> tuple[int, str] | None:
    """Return how many lines the snapshot covers, and its state.

    The result is None unless the snapshot is intact, and was made from these lines by this release.
    """
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        head, state = beside(file.path, ".snapshot").read_text().split("\n")
        label = json.loads(head)
        digest = hashlib.sha256(b"".join(line + b"\n" for line in lines[: label["lines"]]))
        if label["lines"] <= len(lines) and label["seal"] == _seal(digest.hexdigest(), state):
            return label["lines"], state
    return None


def _seal(journal: str, state: str) -> str:
    return hashlib.sha256(f"{__version__} {journal} {state}".encode()).hexdigest()
