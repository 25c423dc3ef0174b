"""Trials as the rows of a table."""

from collections.abc import Collection
from typing import Any

from fwask.record.history import History, Trials

EXTRAS = (
    "status",
    "error",
    "constraints",
    "info",
    "kind",
    "worker",
    "asked",
    "started",
    "finished",
)


def column_name(name: str, parameters: Collection[str]) -> str:
    """The header of one of fwask's own columns, which gives way to a parameter of that name."""
    while name in map(str.casefold, parameters):
        name = f"trial_{name}"
    return name


def rows_of(history: History) -> tuple[list[str], list[list[Any]]]:
    names = list(history.space.parameters)
    first, *rest = (column_name(name, names) for name in ("id", "value", *EXTRAS))
    rows = [
        [
            trial.id,
            *(trial.x.values() if isinstance(trial.x, dict) else trial.x.tolist()),
            *(trial.value, trial.status, trial.error, list(trial.constraints), trial.info),
            *(trial.kind, trial.worker, *trial.times),
        ]
        for trial in Trials(history)
    ]
    return [first, *names, *rest], rows
