"""Reading a journal without running anything."""

import json
import os
import warnings
from pathlib import Path

from fwask.journal import events
from fwask.journal.header import Settings, read_space
from fwask.journal.lines import JournalError, read_lines, read_records, reading
from fwask.record.history import History
from fwask.record.result import Result, summarize


def load(path: str | os.PathLike[str]) -> Result:
    """The result so far of the run with this journal, which may still be going.

    A choice or an ``info`` value that JSON cannot hold comes back as a placeholder that prints
    as ``<unsaved ...>``, with a warning.
    """
    path = Path(path)
    lines = read_lines(path)
    if not lines:
        raise JournalError(f"{path} is empty")
    records = read_records(path, lines)
    header = next(records)
    with reading(path, 1):
        settings = Settings.read(header)
        history = History(read_space(header), header["direction"], settings.seed)
    for number, record in enumerate(records, 2):
        with reading(path, number):
            events.apply(history, record)
            if record["event"] == "settings":
                settings = Settings.read(record)
    if '{"$unsaved"' in json.dumps(header["space"]) or has_unsaved_info(lines):
        warn_unsaved(path)
    return summarize(history, settings.strategy["name"], settings.budget, settings.noisy)


def has_unsaved_info(lines: list[bytes]) -> bool:
    return any(b'{"$unsaved"' in line and b'"info"' in line for line in lines[1:])


def warn_unsaved(path: Path) -> None:
    warnings.warn(
        f"{path} describes some objects that JSON cannot hold; they come back as <unsaved ...>",
        stacklevel=3,
    )
