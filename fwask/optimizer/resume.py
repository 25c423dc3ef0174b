"""Starting a search, or bringing one back to where its journal ends."""

import contextlib
import dataclasses
import json
import logging
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwask._data import Data, Ints
from fwask.evidence.planner import Plan
from fwask.journal import events
from fwask.journal.file import JournalFile
from fwask.journal.header import (
    Settings,
    doubt_choices,
    read_strategy,
    write_header,
    write_strategy,
)
from fwask.journal.lines import read_lines, reading
from fwask.journal.load import REVISIONS, Terms, has_unsaved_info, warn_unsaved
from fwask.journal.points import SpaceVersion
from fwask.journal.rejudging import warn_if_rejudged
from fwask.journal.snapshot import load_snapshot, save_snapshot
from fwask.journal.values import Record
from fwask.optimizer.amending import Amend, amendment, describe
from fwask.optimizer.closing import Probing
from fwask.optimizer.feasibility import FeasibilityFilter
from fwask.optimizer.search import Asked, Search
from fwask.record.caveats import ANOTHER, changed_inputs
from fwask.record.columns import FAILED, PENDING
from fwask.record.history import History
from fwask.record.wording import listed
from fwask.space import Space
from fwask.strategies import State, Strategy
from fwask.strategies.catalogue import check_objectives, default_strategy

_TO_THE_CALLER = 5  # Frames from `_resume` up to the user's line.


@dataclass(frozen=True)
class Request:
    """The settings that the user asked for on opening a run. The journal fills in the rest."""

    strategy: Strategy | None
    keep_seed: bool
    budget: int | None
    noisy: bool
    feasibility: FeasibilityFilter
    inputs: dict[str, str] | None
    tolerance: float | None
    amend: Amend
    timed: bool  # The clock will end the run, so the budget says little about its length.
    stop_early: bool


class Snapshot(Data):
    """A search's saved state, from which a run resumes without replaying earlier asks."""

    state: State
    delivered: int
    ids: Ints  # The trials whose results the strategy has not had,
    sparks: Ints  # and its ids for them.
    probing: Probing
    plan: Plan


def save(file: JournalFile, history: History, search: Search) -> None:
    """Save a snapshot of the search beside the journal, if that is possible."""
    if file.shared:  # The search has not seen every line.
        return
    undelivered = history["arrival"][search.delivered : history.finished]
    ids = np.append(np.flatnonzero(history["status"] == PENDING), undelivered)
    snapshot = Snapshot(
        search.state, search.delivered, ids, history["spark"][ids], search.probing, search.plan
    )
    with contextlib.suppress(TypeError):  # A user's strategy that keeps more than plain data.
        save_snapshot(file, snapshot.to_json())


def open_search(file: JournalFile | None, history: History, request: Request) -> Search:
    """Fill the empty history from the journal, if there is one, and return the search."""
    strategy, inputs = request.strategy, request.inputs
    lines = [] if file is None else read_lines(file.path)
    if file is not None and lines:
        terms = Terms.read(file.path, lines)
        last = terms.settings
        strategy, inputs = strategy or read_strategy(last.strategy), inputs or last.inputs
        history.seed = last.seed if request.keep_seed else history.seed
    space = request.feasibility.searched
    dimension, several = int((space.box.side > 0).sum()), history.goals.several
    strategy = strategy or default_strategy(
        dimension, None if request.timed else request.budget, several
    )
    state = strategy.init(Space(space), history.seed, request.budget, request.noisy)
    if several:
        check_objectives(strategy, state, len(history.goals.terms))
    search = _with_limits(Search(strategy, state, request.feasibility), request)
    if file is None:
        return search
    settings = Settings(
        write_strategy(strategy),
        history.seed,
        request.budget,
        request.noisy,
        inputs,
        request.tolerance,
        stop_early=request.stop_early,
    )
    header = write_header(history.space, history.goals, settings)
    if not lines:
        file.append([header])
        history.note_inputs(inputs)
        return search
    for line in lines:
        file.note(line)
    amended = amendment(lines, terms, history, request.amend)
    doubt_choices(header, file.path)
    if has_unsaved_info(lines):
        warn_unsaved(file.path)
    return _resume(file, lines, terms, history, search, settings, amended)


def _resume(
    file: JournalFile,
    lines: list[bytes],
    terms: Terms,
    history: History,
    fresh: Search,
    wanted: Settings,
    amended: Record | None,
) -> Search:
    settings = terms.settings
    if amended is None:
        search = _replay(file, lines, terms, history, fresh)
    else:
        lines = [*lines, json.dumps(amended).encode()]
        search = _replay(file, lines, Terms.read(file.path, lines), history, fresh)
        file.append([amended])
        was_sample = terms.amendments[-1][1].get("goals", {}).get("sampling")
        if not was_sample or "space" in amended or (history["status"] == FAILED).any():
            warnings.warn(describe(terms, amended, history), stacklevel=_TO_THE_CALLER)
    if settings.version < 3:
        warn_if_rejudged(file.path, history, _TO_THE_CALLER)
    if history.finished and settings.inputs and wanted.inputs:
        _warn_of_edits(changed_inputs(settings.inputs, wanted.inputs), history.finished, file.path)
    changed = [name for name, value in vars(wanted).items() if value != vars(settings)[name]]
    upsetting = [name for name in changed if name in ("strategy", "seed", "noisy", "stop_early")]
    rebuild = search is None or bool(upsetting)
    if changed or rebuild:
        file.append([{"event": "settings", **vars(wanted), "rebuild": rebuild}])
    history.seed = wanted.seed
    history.note_inputs(wanted.inputs)
    if search is not None and not rebuild:
        return _with_limits(search, wanted)
    why = (
        f"was written with another {' and '.join(upsetting)}"
        if upsetting
        else "does not replay exactly here (another release, machine or feasible=)"
    )
    warnings.warn(
        f"{file.path} {why}. All {history.finished} results are kept, and the strategy is rebuilt "
        "from them.",
        stacklevel=_TO_THE_CALLER,
    )
    history["spark"][:] = -1
    return fresh


def _warn_of_edits(edited: list[str], results: int, path: Path) -> None:
    message = (
        f"{listed(edited)} changed after the {results} results in {path}. They are kept, and will "
        "mix with the new ones; if they no longer hold, start another journal, and give "
        "it this one as warm_start."
    )
    if any(name != ANOTHER and not name.endswith("<lambda>") for name in edited):
        warnings.warn(message, stacklevel=_TO_THE_CALLER + 1)
    elif edited:  # It may be a wrapper round the same model, which must not become an error.
        logging.getLogger("fwask").warning(message)


def _replay(
    file: JournalFile, lines: list[bytes], terms: Terms, history: History, fresh: Search
) -> Search | None:
    """Apply every record to the history; return the search, or None if it does not replay.

    Asks are repeated from the snapshot on, or else from the strategy's last start.
    """
    covered, snapshot = _snapshot(file, lines, terms.restart)
    search = None
    for number, record, version in terms.records(lines, history.space):
        event, asked = record.get("event"), None
        if search is not None and event == "ask":
            search, asked = _ask_again(search, history, record, version, file, number)
        with reading(file.path, number):
            events.apply(history, record, version)
        if asked is not None:
            history["spark"][history.count - len(asked.sparks) :] = asked.sparks.ids
        if number == 1 or event == "settings":
            settings = Settings.read(record)
            search = search and _with_limits(search, settings)
        if number == covered:
            search = _start(fresh, settings)
            if search is not None and snapshot is not None:
                history["spark"][snapshot.ids] = snapshot.sparks
                search = dataclasses.replace(
                    search,
                    state=snapshot.state,
                    delivered=snapshot.delivered,
                    probing=snapshot.probing,
                    plan=snapshot.plan,
                )
            elif search is not None and event in REVISIONS:
                search = search.restarted(history)
    return search


def _snapshot(file: JournalFile, lines: list[bytes], first: int) -> tuple[int, Snapshot | None]:
    saved = load_snapshot(file, lines)
    with contextlib.suppress(ValueError, TypeError):
        if saved is not None and saved[0] >= first:
            return saved[0], Snapshot.from_json(saved[1])
    return first, None


def _start(fresh: Search, settings: Settings) -> Search | None:
    if write_strategy(fresh.strategy) != settings.strategy:
        return None
    space = Space(fresh.feasibility.searched)
    state = fresh.strategy.init(space, settings.seed, settings.budget, settings.noisy)
    return _with_limits(dataclasses.replace(fresh, state=state, readings={}), settings)


def _with_limits(search: Search, limits: Settings | Request) -> Search:
    state = search.state.replace(budget=limits.budget, tolerance=limits.tolerance or 0.0)
    return dataclasses.replace(search, state=state, stop_early=limits.stop_early)


def _ask_again(
    search: Search,
    history: History,
    record: Record,
    version: SpaceVersion,
    file: JournalFile,
    number: int,
) -> tuple[Search | None, Asked | None]:
    with reading(file.path, number):
        places = events.asked_places(version, record)
        points = np.reshape([it.numbers for it in places], (-1, history.space.box.dimension))
        cases = {i: tuple(it["cases"]) for i, it in enumerate(record["trials"]) if "cases" in it}
        n, given = record["n"], points[: record["given"]]
    search, asked = search.propose(history, n, given, record.get("horizon"))
    x, shorten = asked.sparks.x, history.space.shorten  # Release 0.1.0 proposed every digit.
    same = np.array_equal(x, points) or np.array_equal(shorten(x), shorten(points))
    same = same and (asked.cases, asked.reopened) == (cases, record.get("reopened", []))
    return (search, asked) if same else (None, None)
