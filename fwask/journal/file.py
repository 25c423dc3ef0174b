"""Appending to a journal so that neither a crash nor a second writer can damage what is there."""

import contextlib
import hashlib
import json
import logging
import os
import time
import weakref
from collections.abc import Iterable
from pathlib import Path

from fwask._lock import FileLock
from fwask._sharing import when_free
from fwask.journal.lines import JournalError, split_lines
from fwask.journal.values import Record

logger = logging.getLogger("fwask")

_AMENDMENT = "an amendment"  # If another writer amends the journal, this one can write no more.
_SETTLING_SECONDS = 0.3  # For another writer to finish a line that looks torn.

# The journals that are open, by the id of the process that opened each and its resolved path.
_open: weakref.WeakValueDictionary[tuple[int, Path], "JournalFile"] = weakref.WeakValueDictionary()


def beside(path: Path, suffix: str) -> Path:
    """Return the path of a companion file, named by appending ``suffix`` to the name."""
    return path.with_name(path.name + suffix)


def stale_lock_advice(lock: FileLock) -> str:
    """Return the sentence that tells the user how to remove a dead process's lock."""
    return (
        "On a file system without flock a killed process leaves its lock: if no other is at work, "
        f"on any node, delete {lock.path}"
    )


class JournalFile:
    """A journal open for appending.

    A lock keeps other writers out where locks work. Where they do not, the others' lines stay,
    and a record that contradicts one of them is refused.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(beside(path, ".lock"))
        self._key = os.getpid(), path.resolve()
        if not self._lock.acquire():
            if self._key in _open:
                raise JournalError(
                    f"{path} is in use in this process, by a run or by an Optimizer that was not "
                    "closed, as when a notebook's cell is run twice. Call close() on that "
                    "Optimizer first."
                )
            raise JournalError(
                f"{path} is in use by another run, or by an Optimizer that was not closed. "
                + stale_lock_advice(self._lock)
            )
        try:
            self._file = when_free(path, lambda: path.open("a+b", buffering=0))
        except OSError:
            self._lock.release()
            raise
        _open[self._key] = self
        self.lines = 0
        self.digest = hashlib.sha256()  # Of the lines so far; it ties a snapshot to them.
        self.shared = False  # Whether another writer has added lines.
        self._size = 0
        self._size_when_opened = os.fstat(self._file.fileno()).st_size
        self._claimed: set[str] = set()  # What the other writers' lines have decided.

    def note(self, line: bytes) -> None:
        """Add a line that is in the file to the count, size and digest of the known lines."""
        self.lines += 1
        self._size += len(line) + 1
        self.digest.update(line + b"\n")

    def append(self, records: list[Record]) -> None:
        """Append records and sync them to disk. If this raises, the records do not count."""
        lines = [json.dumps(record, allow_nan=False).encode() for record in records]
        data = b"".join(line + b"\n" for line in lines)
        try:
            self._catch_up()
            self._check(records)
            start = self._write(data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from error
        if not self.lines:
            _sync_folder(self.path.parent)
        if start > self._size:  # Another writer came between the look and the write.
            self._note_others(split_lines(self._read(self._size, start))[0])
        numbers = list(range(self.lines + 1, self.lines + 1 + len(lines)))
        for line in lines:
            self.note(line)
        try:
            self._check(records)
        except JournalError:
            self.append([{"event": "void", "lines": numbers}])
            raise

    def close(self) -> None:
        if _open.get(self._key) is self:
            del _open[self._key]
        self._file.close()
        self._lock.release()

    def _catch_up(self) -> None:
        """Note the lines that other writers have appended, and repair the last line.

        A partly written line is cut off; one that lacks only its line end is given one.
        """
        status, before = os.fstat(self._file.fileno()), self._size_when_opened
        size = status.st_size
        if size < self._size - 1 or not (status.st_nlink or self.path.exists()):
            raise JournalError(f"{self.path} was deleted or cut short while it was open")
        if size > self._size or not status.st_nlink:
            if not os.path.samestat(status, self.path.stat()):
                raise JournalError(f"{self.path} was replaced while it was open")
            lines, torn = split_lines(self._read(self._size, size))
            while torn and size != before:
                time.sleep(_SETTLING_SECONDS)
                before, size = size, os.fstat(self._file.fileno()).st_size
                lines, torn = split_lines(self._read(self._size, size))
            self._note_others(lines)
            if torn:
                self._file.truncate(self._size)
        if size < self._size:
            self._file.write(b"\n")

    def _note_others(self, lines: list[bytes]) -> None:
        if lines and not self.shared:
            self.shared = True
            logger.warning(
                "%s has another writer, so its lock does not hold here. That one's results are "
                "kept, and will count from the next opening.",
                self.path,
            )
        for line in lines:
            self.note(line)
            with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
                self._claimed.update(_claims(json.loads(line)))

    def _check(self, records: list[Record]) -> None:
        for record in records if self._claimed else ():
            needs = [] if record.get("event") == "void" else [_AMENDMENT, *_claims(record)]
            for claim in self._claimed.intersection(needs):
                raise JournalError(
                    f"another process has written {claim} to {self.path}, so this one cannot; "
                    "nothing is lost from the file. Open it again, and write from one node alone "
                    "if locks do not reach across nodes."
                )

    def _write(self, data: bytes) -> int:
        """Write and sync data, and return their offset. On failure, undo a partial write."""
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
            os.fsync(self._file.fileno())
        except OSError:
            with contextlib.suppress(OSError):
                if written and os.fstat(self._file.fileno()).st_size == self._size + written:
                    self._file.truncate(self._size)
            raise
        return self._file.tell() - len(data)

    def _read(self, start: int, end: int) -> bytes:
        self._file.seek(start)
        return self._file.readall()[: max(end - start, 0)]


def _claims(record: Record) -> Iterable[str]:
    """Return what a record decides, such as a trial's result, which no other writer may redo."""
    match record.get("event"):
        case None:
            return ["the header"]
        case "ask":
            return [f"trial {trial['id']}" for trial in record["trials"]]
        case "add":
            return [f"trial {record['id']}"]
        case "tell" | "correct" | "cancel":
            case = f", case {record['case']}" if "case" in record else ""
            return [f"the result of trial {record['id']}{case}"]
        case "amend":
            return [_AMENDMENT]
    return []


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Not every file system can.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
