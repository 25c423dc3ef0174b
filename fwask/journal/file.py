"""Lines on disk: reading them, and appending so that a crash cannot damage what is there."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from fwask.journal.header import FORMAT, VERSION, Record

_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


class JournalError(ValueError):
    """A journal is in use, damaged, from a newer fwask, or about another problem."""


def read_lines(path: Path) -> list[bytes]:
    """The whole lines of a journal. A torn last line is left out."""
    data = path.read_bytes()
    *lines, tail = data.split(b"\n")
    with contextlib.suppress(ValueError):
        if isinstance(json.loads(tail), dict):  # Only its line end is missing.
            lines.append(tail)
    if not lines and _OPENING.startswith(tail.rstrip(b"\0")[: len(_OPENING)]):
        return []
    try:
        header = json.loads(lines[0])
        version = int(header["version"]) if header["format"] == FORMAT else None
    except (ValueError, LookupError, TypeError):
        version = None
    if version is None:
        raise JournalError(f"{path} is not a fwask journal, or its line 1 is damaged")
    if version > VERSION:
        raise JournalError(
            f"{path} has format version {version}, which is newer than this fwask's {VERSION}; "
            "upgrade fwask to open it"
        )
    return lines


@contextlib.contextmanager
def reading(path: Path, number: int) -> Iterator[None]:
    """Blame line ``number`` for whatever goes wrong."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise JournalError(f"{path} is damaged at line {number}: {error!r}") from error


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


class JournalFile:
    """A journal open for appending, by this object alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(beside(path, ".lock"), thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise JournalError(
                f"{path} is in use by another run, or by an Optimizer that was not closed"
            ) from None
        try:
            self._file = path.open("ab", buffering=0)
        except OSError:
            self._lock.release()
            raise
        self.lines = 0
        self.digest = hashlib.sha256()  # Of the lines so far; it ties a snapshot to them.
        self._size = 0

    def note(self, line: bytes) -> None:
        """Count a line that is in the file. Whatever follows the lines counted gets trimmed."""
        self.lines += 1
        self._size += len(line) + 1
        self.digest.update(line + b"\n")

    def append(self, records: list[Record]) -> None:
        """Write and sync. If that fails, no part of the records stays."""
        lines = [json.dumps(record, allow_nan=False).encode() for record in records]
        data = b"".join(line + b"\n" for line in lines)
        try:
            self._mend()
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._mend()
            raise OSError(error.errno, error.strerror, str(self.path)) from error
        if not self.lines:
            _sync_folder(self.path.parent)
        for line in lines:
            self.note(line)

    def close(self) -> None:
        self._file.close()
        self._lock.release()

    def _mend(self) -> None:
        size = os.fstat(self._file.fileno()).st_size
        if size > self._size:
            self._file.truncate(self._size)
        elif size < self._size:
            self._file.write(b"\n")


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Not every file system can.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
