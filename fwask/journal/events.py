"""The lines after the header, and their effect on a history."""

from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.journal import values
from fwask.journal.values import Record
from fwask.record.history import PENDING, History
from fwask.space import Choice, Layout
from fwask.space.choice import Level
from fwask.trial import Outcome, Report


def write_ask(
    history: History, numbers: Floats, kinds: Any, now: float, n: int | None, given: int
) -> Record:
    trials = [
        {"id": history.count + i, "x": _write_point(history.space, row), "kind": str(kind)}
        for i, (row, kind) in enumerate(zip(numbers, kinds, strict=True))
    ]
    return {"event": "ask", "time": now, "n": n, "given": given, "trials": trials}


def write_tell(report: Report) -> Record:
    outcome = report.outcome
    optional = {
        "outputs": values.encode_outputs(outcome.outputs) or None,
        "constraints": values.encode(list(outcome.constraints)) or None,
        "info": values.encode(outcome.info) or None,
        "error": outcome.error,
        "started": report.started,
        "finished": report.finished,
        "worker": report.worker,
    }
    record = {"event": "tell", "id": report.id, "status": report.status, "value": outcome.value}
    return record | {name: value for name, value in optional.items() if value is not None}


def write_add(space: Layout, numbers: Floats, report: Report) -> Record:
    return write_tell(report) | {"event": "add", "x": _write_point(space, numbers)}


def asked_points(space: Layout, record: Record) -> Floats:
    return np.array([_read_point(space, trial["x"]) for trial in record["trials"]])


def apply(history: History, record: Record) -> None:
    """Change the history as the record says, or raise if the two do not fit."""
    match record["event"]:
        case "ask":
            for offset, trial in enumerate(record["trials"]):
                _expect_id(trial["id"], history.count + offset)
            kinds = [trial["kind"] for trial in record["trials"]]
            history.append(asked_points(history.space, record), kinds, record["time"])
        case "tell":
            row = record["id"]
            if not 0 <= row < history.count or history["status"][row] != PENDING:
                raise ValueError(f"trial {row} is not pending")
            history.finish(_read_report(record))
        case "add":
            _expect_id(record["id"], history.count)
            history.add(_read_point(history.space, record["x"]), _read_report(record))
        case "settings":
            history.seed = record["seed"]
        case "void" | "amend":  # A history has the last goals from its start.
            pass
        case other:
            raise ValueError(f"unknown event {other!r}")


def _expect_id(found: int, expected: int) -> None:
    if found != expected:
        raise ValueError(f"expected trial {expected}, found {found}")


def _read_report(record: Record) -> Report:
    constraints, info = (values.decode(record.get(name)) for name in ("constraints", "info"))
    outputs = values.decode_outputs(record.get("outputs", {}))
    outcome = Outcome(record["value"], constraints, info, record.get("error"), outputs)
    where = (record.get(name) for name in ("started", "finished", "worker"))
    return Report(record["id"], outcome, *where, timed_out=record["status"] == "timeout")  # type: ignore[misc, arg-type]


def _write_point(space: Layout, numbers: Floats) -> Any:
    if not space.named:
        return numbers.tolist()
    point = space.point(numbers)
    for (name, parameter), number in zip(space.parameters.items(), numbers, strict=True):
        if isinstance(parameter, Choice) and type(point.get(name, "")) not in (str, int, bool):
            point[name] = {"$choice": int(number)}
    return point


def _read_point(space: Layout, x: Any) -> Floats:
    if not space.named:
        return space.numbers(x)
    return space.numbers(
        {name: Level(it["$choice"]) if isinstance(it, dict) else it for name, it in x.items()}
    )
