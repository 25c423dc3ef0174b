"""Reading a journal's lines as records."""

import contextlib
import functools
import json
from collections.abc import Collection, Iterator
from pathlib import Path

from fwask._sharing import when_free
from fwask.journal.header import FORMAT, VERSION
from fwask.journal.values import Record

_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_BULKY = ("ask", "tell", "add")  # Events that are skipped unread, where they are not wanted.


class JournalError(ValueError):
    """A journal is in use, damaged, from a newer fwask, or about another problem."""


def split_lines(data: bytes) -> tuple[list[bytes], bytes]:
    """Split data into complete lines and the partly written line after them, if any."""
    *lines, tail = data.split(b"\n")
    with contextlib.suppress(ValueError):
        if isinstance(json.loads(tail), dict):  # Only its line end is missing.
            return [*lines, tail], b""
    return lines, tail


def read_lines(path: Path) -> list[bytes]:
    """Return a journal's complete lines, after checking its format and version."""
    # It is read line by line, lest all of it be in memory twice.
    with when_free(path, lambda: path.open("rb")) as file:
        lines, tail = [], b""
        for tail in file:
            if not tail.endswith(b"\n"):
                break
            lines.append(tail[:-1])
            tail = b""
    last, torn = split_lines(tail)
    lines += last
    if not lines and _OPENING.startswith(torn.rstrip(b"\0")[: len(_OPENING)]):
        return []
    try:
        header = json.loads(lines[0])
        version = int(header["version"]) if header["format"] == FORMAT else None
    except (ValueError, LookupError, TypeError):
        version = None
    if version is None:
        raise JournalError(f"{path} is not a fwask journal, or its line 1 is damaged")
    for line in lines:
        if line.startswith(_opening("settings")):  # A later release may have extended it.
            with contextlib.suppress(ValueError, TypeError):
                version = max(version, json.loads(line).get("version", 0))
    if version > VERSION:
        raise JournalError(
            f"{path} has format version {version}, which is newer than this fwask's {VERSION}; "
            "upgrade fwask to open it"
        )
    return lines


def read_records(
    path: Path, lines: list[bytes], only: Collection[str] | None = None
) -> Iterator[tuple[int, Record]]:
    """Yield each line's number and record; with ``only``, just the header and those events.

    A line that its writer withdrew comes as a ``void`` event.
    """
    void: set[int] = set()
    for number, line in enumerate(lines, 1):
        if line.startswith(_opening("void")):
            with reading(path, number):
                void.update(json.loads(line)["lines"])
    others = () if only is None else tuple(_opening(it) for it in _BULKY if it not in only)
    for number, line in enumerate(lines, 1):
        if line.startswith(others):
            continue
        with reading(path, number):
            record = {"event": "void"} if number in void else json.loads(line)
            if number > 1 and not isinstance(record["event"], str):
                raise ValueError("it has no event")
        if only is None or number == 1 or record["event"] in only:
            yield number, record


@functools.cache
def _opening(event: str) -> bytes:
    return json.dumps({"event": event})[:-1].encode()


@contextlib.contextmanager
def reading(path: Path, number: int) -> Iterator[None]:
    """Turn an error in the block into a `JournalError` that names line ``number`` as damaged."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise JournalError(f"{path} is damaged at line {number}: {error!r}") from error
