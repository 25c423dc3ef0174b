"""The folder of one attempt at a trial, which a driver and a job share.

The driver writes the order. A job that claims it writes the reply. The claim is made once, so
however many jobs are submitted for an attempt, one of them evaluates.
"""

import contextlib
import json
import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import Literal, NamedTuple

LATEST_FILE = 90.0  # Seconds. NFS, as it is usually mounted, hides a new file for 60 at most.

_LOG_TAIL = 8192


class Order(NamedTuple):
    """What the driver asks of a job: the pickled trial, and where and how long to run it."""

    trial: int
    stamp: str  # Tells the trial from that of another run with the same id.
    slot: int
    cargo: str  # The name of the objective's file, beside the attempt's folder.
    directory: str
    timeout: float | None
    job: str  # In hex.


class Reply(NamedTuple):
    """A job's answer: a pickled report, or text that says why there is none.

    The text of a job that was told to stop is the state that says why.
    """

    kind: Literal["report", "unbuilt", "died", "timeout", "stopped"]
    content: bytes | str
    cargo: str
    started: float
    finished: float


class Files:
    """The files of one attempt: its script, order, claim, reply and log."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.script = folder, folder / "script"
        self.log = folder.with_name(f"{folder.name}.log")

    def write_order(self, order: Order, script: str) -> None:
        self.folder.mkdir(exist_ok=True)
        write_whole(self.script, os.fsencode(script))
        write_whole(self.folder / "order", json.dumps(order._asdict()).encode())

    def order(self) -> Order | None:
        with contextlib.suppress(OSError, ValueError, TypeError):
            return Order(**json.loads((self.folder / "order").read_text()))
        return None

    def claim(self) -> bool:
        """Claim the attempt atomically, and return whether this job was the first to do so."""
        try:
            (self.folder / "claim").mkdir()
        except FileExistsError:
            return False
        return True

    @property
    def claimed(self) -> bool:
        return os.path.exists(self.folder / "claim")

    def draft(self, reply: Reply) -> None:
        """Save a reply at once. It counts when it is sent, or when the job has ended."""
        write_whole(self.folder / "draft", pickle.dumps(tuple(reply)))

    def send(self, unless_drafted: Reply) -> None:
        """Publish the drafted reply or, if there is none, ``unless_drafted``."""
        if not (self.folder / "draft").exists():
            self.draft(unless_drafted)
        (self.folder / "draft").replace(self.folder / "reply")

    def reply(self, ended: bool) -> Reply | None:
        """Return the published reply or, if the job has ``ended``, its draft; else None."""
        for name in ("reply", "draft")[: 1 + ended]:
            with contextlib.suppress(OSError, EOFError, ValueError, TypeError, pickle.PickleError):
                return Reply(*pickle.loads((self.folder / name).read_bytes()))
        return None

    def log_tail(self, size: int = _LOG_TAIL) -> str:
        with contextlib.suppress(OSError), self.log.open("rb") as file:
            file.seek(max(self.log.stat().st_size - size, 0))
            return file.read().decode(errors="replace").strip()
        return ""

    def remove(self) -> None:
        """Remove the attempt's files, except a log that has text.

        The order goes first, so that a later run cannot take up a half-removed attempt.
        """
        (self.folder / "order").unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):
            if not self.log.stat().st_size:
                self.log.unlink()


def write_whole(path: Path, data: bytes) -> None:
    """Write a file atomically and sync it, so that no reader sees a part of it."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.part")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
