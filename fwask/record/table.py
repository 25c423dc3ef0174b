"""Trials as the rows of a table."""

from collections.abc import Collection, Iterable
from typing import Any

from fwask.outputs import as_output
from fwask.record.front import front_of
from fwask.record.history import History
from fwask.record.trials import Trials

OTHERS = ("value_2", "value_3", "value_4")  # The objectives after the first.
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


def column_name(name: str, taken: Collection[str]) -> str:
    """The header of one of fwask's own columns, which gives way to a parameter or an output."""
    while name in map(str.casefold, taken):
        name = f"trial_{name}"
    return name


def output_columns(outputs: Iterable[str], parameters: Collection[str]) -> dict[str, str]:
    """The header of each output, which gives way to a parameter."""
    columns = {name: name for name in outputs}
    for name in columns.keys() & parameters:
        while columns[name] in parameters or list(columns.values()).count(columns[name]) > 1:
            columns[name] = f"output_{columns[name]}"
    return columns


def shown_outputs(history: History) -> list[str]:
    """Those needed, then the others. If ``value`` is the objective, it has that column."""
    names = dict.fromkeys([*history.goals.needed, *history.output_names])
    return [name for name in names if not (name == "value" and history.goals.by_value)]


def rows_of(history: History) -> tuple[list[str], list[list[Any]]]:
    """``constraints`` are an `Outcome`'s own; with limits, ``feasible`` says whether all hold."""
    parameters, limits = list(history.space.parameters), len(history.goals.limits)
    outputs = output_columns(shown_outputs(history), parameters)
    taken, verdict = [*parameters, *outputs.values()], ["feasible"] * bool(limits)
    others = OTHERS[: len(history.goals.signs) - 1]
    own = ("id", "value", *others, *verdict, *["front"] * bool(others), *EXTRAS)
    names = [column_name(it, taken) for it in own]
    rows, front = [], set(front_of(history).tolist() if others else ())
    for trial in Trials(history):
        returned = history.returned.get(trial.id)
        bare = returned and returned.value
        known = {"value": bare, **trial.info, **trial.outputs} if outputs else {}
        rows.append(
            [
                trial.id,
                *(map(trial.x.get, parameters) if history.space.named else trial.x.tolist()),
                *(
                    trial.values
                    or [bare if history.goals.by_value else None, *[None] * len(others)]
                ),
                *(as_output(known.get(name)) for name in outputs),
                *(trial.feasible if trial.status == "done" else None for _ in verdict),
                *[trial.id in front if trial.status == "done" else None] * bool(others),
                *(trial.status, trial.error, list((returned or trial).constraints), trial.info),
                *(trial.kind, trial.worker, *trial.times),
            ]
        )
    values, rest = names[1 : 2 + len(others)], names[2 + len(others) :]
    return [names[0], *parameters, *values, *outputs.values(), *rest], rows
