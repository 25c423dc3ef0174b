"""Bringing a search back to where its journal ends."""

import contextlib
import dataclasses
import json
import warnings

import numpy as np

from fwask._data import Data, Ints
from fwask.history import PENDING, History
from fwask.journal import events
from fwask.journal.file import JournalFile, reading
from fwask.journal.header import Record, Settings, write_strategy
from fwask.journal.snapshot import load_snapshot, save_snapshot
from fwask.optimizer.search import Search
from fwask.strategies import Sparks, State


class Snapshot(Data):
    state: State
    delivered: int
    ids: Ints  # The trials whose results the strategy has not had,
    sparks: Ints  # and its ids for them.


def save(file: JournalFile, history: History, search: Search) -> None:
    undelivered = history["arrival"][search.delivered : history.finished]
    ids = np.append(np.flatnonzero(history["status"] == PENDING), undelivered)
    snapshot = Snapshot(search.state, search.delivered, ids, history["spark"][ids])
    with contextlib.suppress(TypeError):  # A user's strategy that keeps more than plain data.
        save_snapshot(file, snapshot.to_json())


def parse(file: JournalFile, lines: list[bytes]) -> tuple[list[Record], Settings]:
    """The records, and the settings in force at the end."""
    records = []
    for number, line in enumerate(lines, 1):
        with reading(file.path, number):
            records.append(json.loads(line))
            if number == 1 or records[-1]["event"] == "settings":
                settings = Settings.read(records[-1])
        file.note(line)
    return records, settings


def resume(
    file: JournalFile,
    lines: list[bytes],
    records: list[Record],
    history: History,
    fresh: Search,
    wanted: Settings,
) -> Search:
    """Fill the empty history, and return the search that goes on from it under ``wanted``."""
    search, settings = _replay(file, lines, records, history, fresh)
    changed = [name for name, value in vars(wanted).items() if value != vars(settings)[name]]
    rebuild = search is None or bool(set(changed) - {"budget"})
    if changed or rebuild:
        file.append([{"event": "settings", **vars(wanted), "rebuild": rebuild}])
    history.seed = wanted.seed
    if search is not None and not rebuild:
        return _with_budget(search, wanted.budget)
    why = (
        f"was written with another {' and '.join(name for name in changed if name != 'budget')}"
        if set(changed) - {"budget"}
        else "does not replay exactly here (another release, machine or feasible=)"
    )
    warnings.warn(
        f"{file.path} {why}. All {history.finished} results are kept, and the strategy is rebuilt "
        "from them.",
        stacklevel=4,
    )
    history["spark"][:] = -1
    return fresh


def _replay(
    file: JournalFile, lines: list[bytes], records: list[Record], history: History, fresh: Search
) -> tuple[Search | None, Settings]:
    """Read every record. The search follows from the snapshot, or else the last (re)start, on."""
    first = max(i for i, record in enumerate(records, 1) if i == 1 or record.get("rebuild"))
    covered, snapshot = _snapshot(file, lines, first)
    search, settings = None, Settings.read(records[0])
    for number, record in enumerate(records, 1):
        event, sparks = record.get("event"), None
        if search is not None and event == "ask":
            search, sparks = _ask_again(search, history, record, file, number)
        if number > 1:
            with reading(file.path, number):
                events.apply(history, record)
        if sparks is not None:
            history["spark"][history.count - len(sparks) :] = sparks.ids
        if event == "settings":
            settings = Settings.read(record)
            search = search and _with_budget(search, settings.budget)
        if number == covered:
            search = _start(fresh, history, settings)
            if search is not None and snapshot is not None:
                history["spark"][snapshot.ids] = snapshot.sparks
                search = dataclasses.replace(
                    search, state=snapshot.state, delivered=snapshot.delivered
                )
    return search, settings


def _snapshot(file: JournalFile, lines: list[bytes], first: int) -> tuple[int, Snapshot | None]:
    saved = load_snapshot(file, lines)
    with contextlib.suppress(ValueError, TypeError):
        if saved is not None and saved[0] >= first:
            return saved[0], Snapshot.from_json(saved[1])
    return first, None


def _start(fresh: Search, history: History, settings: Settings) -> Search | None:
    if write_strategy(fresh.strategy) != settings.strategy:
        return None
    state = fresh.strategy.init(history.space, settings.seed, settings.budget, settings.noisy)
    return dataclasses.replace(fresh, state=state)


def _with_budget(search: Search, budget: int | None) -> Search:
    return dataclasses.replace(search, state=search.state.replace(budget=budget))


def _ask_again(
    search: Search, history: History, record: Record, file: JournalFile, number: int
) -> tuple[Search | None, Sparks | None]:
    with reading(file.path, number):
        points = events.asked_points(history.space, record)
        n, given = record["n"], points[: record["given"]]
    search, sparks = search.propose(history, n, given)
    return (search, sparks) if np.array_equal(sparks.x, points) else (None, None)
