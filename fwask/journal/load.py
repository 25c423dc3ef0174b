"""Reading a journal without running anything."""

import json
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from fwask.goals import Goals
from fwask.journal import events
from fwask.journal.cases import read_case_versions
from fwask.journal.goals import goals_in
from fwask.journal.header import Settings, read_space
from fwask.journal.lines import JournalError, read_lines, read_records, reading
from fwask.journal.points import SpaceVersion, read_space_versions
from fwask.journal.rejudging import warn_if_rejudged
from fwask.journal.values import Record
from fwask.record.history import History
from fwask.record.result import Result, summarize
from fwask.space import Layout

REVISIONS = ("amend", "correct", "cancel", "warm_start")


def load(path: str | os.PathLike[str]) -> Result:
    """Return the result so far of the run with this journal, which may still be going.

    A choice or an ``info`` value that JSON cannot hold comes back as a placeholder that prints
    as ``<unsaved ...>``, with a warning.
    """
    path = Path(path)
    lines = read_lines(path)
    if not lines:
        raise JournalError(f"{path} is empty")
    terms = Terms.read(path, lines)
    space = terms.space()
    if '{"$unsaved"' in json.dumps(terms.spaces[-1][1]["space"]) or has_unsaved_info(lines):
        warn_unsaved(path)
    settings, history = terms.settings, read_history(path, lines, space, terms)
    if settings.version < 3:
        warn_if_rejudged(path, history, stacklevel=2)
    name, noisy = settings.strategy["name"], settings.noisy or history.has_stds
    return summarize(history, name, settings.budget, noisy, settings.tolerance, history.stop)


@dataclass(frozen=True)
class Terms:
    """The settings, space and goals in force at the end of a journal, with their amendments."""

    path: Path
    settings: Settings
    amendments: list[tuple[int, Record]]  # The lines that set the goals, the header first.
    restart: int  # The last line at which the strategy started afresh.

    @classmethod
    def read(cls, path: Path, lines: list[bytes]) -> "Terms":
        amendments = []
        for number, record in read_records(path, lines, only=("settings", *REVISIONS)):
            if number == 1 or record["event"] == "settings":
                with reading(path, number):
                    settings = Settings.read(record)
            if number == 1 or record["event"] == "amend":
                amendments.append((number, record))
            if record.get("rebuild", True):
                restart = number
        return cls(path, settings, amendments, restart)

    @property
    def spaces(self) -> list[tuple[int, Record]]:
        """The line numbers and records that set a space, the header first."""
        return [it for it in self.amendments if it[0] == 1 or "space" in it[1]]

    def space(self) -> Layout:
        with reading(self.path, self.spaces[-1][0]):
            return read_space(self.spaces[-1][1])

    def goals(self, space: Layout) -> Goals:
        with reading(self.path, self.amendments[-1][0]):
            return goals_in(self.amendments[-1][1], space)

    def records(
        self, lines: list[bytes], space: Layout
    ) -> Iterator[tuple[int, Record, SpaceVersion]]:
        """Yield each line's number and record, with the `SpaceVersion` that reads its points."""
        with reading(self.path, self.spaces[-1][0]):
            versions = read_space_versions(space, self.spaces)
        with reading(self.path, self.amendments[-1][0]):
            cases = read_case_versions(self.amendments)
        version = versions[1]
        for number, record in read_records(self.path, lines):
            version = versions.get(number, version)
            version = replace(version, cases=cases[number]) if number in cases else version
            yield number, record, version


def read_history(path: Path, lines: list[bytes], space: Layout, terms: Terms) -> History:
    """Build the history that a journal's lines describe, under its last space and goals."""
    history = History(space, terms.goals(space), terms.settings.seed)
    for number, record, version in terms.records(lines, space):
        with reading(path, number):
            events.apply(history, record, version)
    return history


def has_unsaved_info(lines: list[bytes]) -> bool:
    """Return whether any trial's ``info`` seems to hold an object that was not stored."""
    return any(b'{"$unsaved"' in line and b'"info"' in line for line in lines[1:])


def warn_unsaved(path: Path) -> None:
    warnings.warn(
        f"{path} describes some objects that JSON cannot hold; they come back as <unsaved ...>",
        stacklevel=3,
    )
