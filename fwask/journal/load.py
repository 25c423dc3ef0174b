"""Reading a journal without running anything."""

import itertools
import json
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

from fwask.goals import Goals
from fwask.journal import events
from fwask.journal.goals import goals_in
from fwask.journal.header import Settings, read_space
from fwask.journal.lines import JournalError, read_lines, read_records, reading
from fwask.journal.values import Record
from fwask.record.history import History
from fwask.record.result import Result, summarize
from fwask.space import Layout


def load(path: str | os.PathLike[str]) -> Result:
    """The result so far of the run with this journal, which may still be going.

    A choice or an ``info`` value that JSON cannot hold comes back as a placeholder that prints
    as ``<unsaved ...>``, with a warning.
    """
    path = Path(path)
    lines = read_lines(path)
    if not lines:
        raise JournalError(f"{path} is empty")
    terms = Terms.read(path, lines)
    with reading(path, 1):
        space = read_space(terms.header)
    if '{"$unsaved"' in json.dumps(terms.header["space"]) or has_unsaved_info(lines):
        warn_unsaved(path)
    settings, history = terms.settings, read_history(path, lines, space, terms)
    return summarize(
        history, settings.strategy["name"], settings.budget, settings.noisy, settings.tolerance
    )


@dataclass(frozen=True)
class Terms:
    """What is in force at the end of a journal."""

    path: Path
    header: Record
    settings: Settings
    amendment: tuple[int, Record]  # The last line that set the goals.
    restart: int  # The last line at which the strategy started afresh.

    @classmethod
    def read(cls, path: Path, lines: list[bytes]) -> "Terms":
        for number, record in read_records(path, lines, only=("settings", "amend")):
            if number == 1:
                header = record
            if record.get("event") != "amend":
                with reading(path, number):
                    settings = Settings.read(record)
            if record.get("event") != "settings":
                amendment = number, record
            if record.get("rebuild", True):
                restart = number
        return cls(path, header, settings, amendment, restart)

    def goals(self, space: Layout) -> Goals:
        with reading(self.path, self.amendment[0]):
            return goals_in(self.amendment[1], space)


def read_history(path: Path, lines: list[bytes], space: Layout, terms: Terms) -> History:
    history = History(space, terms.goals(space), terms.settings.seed)
    for number, record in itertools.islice(read_records(path, lines), 1, None):
        with reading(path, number):
            events.apply(history, record)
    return history


def has_unsaved_info(lines: list[bytes]) -> bool:
    return any(b'{"$unsaved"' in line and b'"info"' in line for line in lines[1:])


def warn_unsaved(path: Path) -> None:
    warnings.warn(
        f"{path} describes some objects that JSON cannot hold; they come back as <unsaved ...>",
        stacklevel=3,
    )
