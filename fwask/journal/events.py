"""The lines after the header, and their effect on a history."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.evaluations import WHOLE
from fwask.journal import values
from fwask.journal.earlier import read_study
from fwask.journal.points import SpaceVersion, write_place, write_point
from fwask.journal.values import Record
from fwask.record.columns import CANCELLED, PENDING
from fwask.record.history import History
from fwask.record.result import STOPS
from fwask.space import Layout
from fwask.space.placing import Place
from fwask.trial import Outcome, Report, Stepped


def write_ask(
    history: History,
    numbers: Floats,
    kinds: Any,
    now: float,
    n: int | None,
    given: int,
    cases: Mapping[int, Sequence[str]],
) -> Record:
    """Return the record of an ask for ``n`` trials, whose first ``given`` points were given.

    ``cases`` has, by their place in the ask, the few at which some trials are to be run.
    """
    trials = [
        {"id": history.count + i, "x": write_point(history.space, row), "kind": str(kind)}
        for i, (row, kind) in enumerate(zip(numbers, kinds, strict=True))
    ]
    for place, level in enumerate(history.space.levels_of(numbers).tolist()):
        if place in cases:
            trials[place] |= {
                "cases": [*cases[place]],
                "cost": len(cases[place]) / len(history.goals.cases),
            }
        elif level:
            trials[place]["cost"] = history.space.shares[level]
    return {"event": "ask", "time": now, "n": n, "given": given, "trials": trials}


def write_tell(report: Report) -> Record:
    """Return the record of a trial's result, or of one of its cases'."""
    outcome = report.outcome
    optional = {
        "case": report.case,
        "outputs": values.encode_outputs(outcome.outputs) or None,
        "constraints": values.encode(list(outcome.constraints)) or None,
        "info": values.encode(outcome.info) or None,
        "error": outcome.error,
        "started": report.started,
        "finished": report.finished,
        "worker": report.worker,
    }
    if isinstance(outcome, Stepped):
        optional["curve"] = values.encode_outputs({"": np.array(outcome.curve)})[""] or None
        optional["cost"] = outcome.cost if outcome.stopped else None
    record = {"event": "tell", "id": report.id, "status": report.status, "value": outcome.value}
    return record | {name: value for name, value in optional.items() if value is not None}


def write_placed(event: str, space: Layout, place: Place, report: Report) -> Record:
    """Return the record of an ``event`` that holds a result together with its point."""
    record = write_tell(report) | {"event": event, "x": write_place(space, place)}
    return record | ({"excluded": True} if place.outside and place.outside.excluded else {})


def asked_places(version: SpaceVersion, record: Record) -> list[Place]:
    """Return the points of an ask record, as places in the journal's last space."""
    return [version.read(trial["x"]) for trial in record["trials"]]


def apply(history: History, record: Record, version: SpaceVersion) -> None:
    """Change the history as the record says, or raise if the two do not fit."""
    match record.get("event", "settings"):  # The header holds the first settings.
        case "ask":
            _apply_ask(history, record, version)
        case "tell":
            _apply_tell(history, record, version)
        case "correct":
            _apply_correct(history, record, version)
        case "cancel":
            _cancel(history, record["id"])
        case "reopen":
            _reopen(history, record["ids"])
        case "warm_start":
            history.earlier = tuple(read_study(it, history.space) for it in record["studies"])
        case "add":
            _apply_add(history, record, version)
        case "settings":
            history.seed = record["seed"]
            history.note_inputs(record.get("inputs"))
            history.case_results.expected = frozenset(version.cases.values())
        case "stop":
            history.stop = record["reason"] if record["reason"] in STOPS else None
        case "amend":  # A history has the last space and goals from its start.
            _apply_amend(history, version)
        case "void":
            pass
        case other:
            raise ValueError(f"unknown event {other!r}")


def _apply_ask(history: History, record: Record, version: SpaceVersion) -> None:
    for offset, trial in enumerate(record["trials"]):
        _expect_id(trial["id"], history.count + offset)
    kinds, places = [trial["kind"] for trial in record["trials"]], asked_places(version, record)
    _reopen(history, record.get("reopened", []))
    points = np.reshape([it.numbers for it in places], (-1, history.space.box.dimension))
    rows = history.append(points, kinds, record["time"]).tolist()
    history.misleading = tuple(record.get("misleading", history.misleading))
    for row, trial in zip(rows, record["trials"], strict=True):
        history.charge(row, float(trial.get("cost", 1)))
        if "cases" in trial:
            history.narrow(row, map(version.cases.__getitem__, trial["cases"]))
    if version.home is not None:
        history.homes.update(dict.fromkeys(rows, version.home))
    for row, place in zip(rows, places, strict=True):
        if place.outside is not None and version.home is None and not version.is_early:
            raise ValueError(place.outside.note)
        if place.outside is not None:
            history.move(row, place)


def _apply_tell(history: History, record: Record, version: SpaceVersion) -> None:
    if _status(history, row := record["id"]) != PENDING and not version.cases:
        raise ValueError(f"trial {row} is not pending")
    if "x" in record:
        history.move(row, version.read(record["x"], history.homes.get(row)))
    history.finish(_read_report(record, version))


def _apply_correct(history: History, record: Record, version: SpaceVersion) -> None:
    if _status(history, row := record["id"]) == PENDING and not version.cases:
        raise ValueError(f"trial {row} has no result to correct")
    history.correct(
        _read_report(record, version), version.read(record["x"], history.homes.get(row))
    )


def _cancel(history: History, row: int) -> None:
    if _status(history, row) != CANCELLED:
        history.cancel(row)


def _reopen(history: History, rows: list[int]) -> None:
    for row in rows:
        if _status(history, row) != CANCELLED:
            history.reopen(row)


def _apply_amend(history: History, version: SpaceVersion) -> None:
    if version.cases:
        history.expect_cases(version.cases.values())
    history.amended_after, history.stop = history.finished, None
    history.revisions += 1


def _apply_add(history: History, record: Record, version: SpaceVersion) -> None:
    _expect_id(row := record["id"], history.count)
    if (home := {} if record.get("excluded") else version.home) is not None:
        history.homes[row] = home
    history.add(version.read(record["x"], home), _read_report(record, version))
    if record["status"] == "cancelled":
        history.cancel(row)


def _status(history: History, row: int) -> int:
    if not 0 <= row < history.count:
        raise ValueError(f"trial {row} was never asked")
    return int(history["status"][row])


def _expect_id(found: int, expected: int) -> None:
    if found != expected:
        raise ValueError(f"expected trial {expected}, found {found}")


def _read_report(record: Record, version: SpaceVersion) -> Report:
    constraints, info = (values.decode(record.get(name)) for name in ("constraints", "info"))
    outputs = values.decode_outputs(record.get("outputs", {}))
    outcome = Outcome(record["value"], constraints, info, record.get("error"), outputs)
    if "curve" in record or record["status"] == "stopped":
        curve = np.ravel(values.decode(record.get("curve", []))).tolist()
        is_cut = record["status"] == "stopped"
        outcome = Stepped.of(outcome, curve, is_cut, float(record.get("cost", 1)))
    where: dict[str, Any] = {name: record.get(name) for name in ("started", "finished", "worker")}
    case = version.cases[record["case"]] if "case" in record else version.cases.get(WHOLE)
    return Report(
        record["id"], outcome, **where, timed_out=record["status"] == "timeout", case=case
    )
