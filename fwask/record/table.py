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
    """Return the header of a built-in column, prefixed with ``trial_`` if its name is taken."""
    while name in map(str.casefold, taken):
        name = f"trial_{name}"
    return name


def output_columns(outputs: Iterable[str], parameters: Collection[str]) -> dict[str, str]:
    """Return each output's header, prefixed with ``output_`` if a parameter has its name."""
    columns = {name: name for name in outputs}
    for name in columns.keys() & parameters:
        while columns[name] in parameters or list(columns.values()).count(columns[name]) > 1:
            columns[name] = f"output_{columns[name]}"
    return columns


def shown_outputs(history: History) -> list[str]:
    """Return the outputs that get a column: those that the goals use, and then the others.

    ``value`` is left out if it is the objective, which has its own column.
    """
    names = dict.fromkeys(
        [*history.goals.spelled(history.output_names).needed, *history.output_names]
    )
    return [name for name in names if not (name == "value" and history.goals.by_value)]


def rows_of(history: History) -> tuple[list[str], list[list[Any]]]:
    """Return the header and the rows of the table of all trials.

    The column ``constraints`` holds an `Outcome`'s own. If there are limits, the column
    ``feasible`` says whether all constraints hold.
    """
    parameters, limits = list(history.space.parameters), len(history.goals.limits)
    outputs = output_columns(shown_outputs(history), parameters)
    taken, verdict = [*parameters, *outputs.values()], ["feasible"] if limits else []
    others = OTHERS[: len(history.goals.signs) - 1]
    own = ("id", "value", *others, *verdict, *(["front"] if others else []), *EXTRAS)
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
                *([trial.id in front if trial.status == "done" else None] if others else []),
                *(trial.status, trial.error, list((returned or trial).constraints), trial.info),
                *(trial.kind, trial.worker, *trial.times),
            ]
        )
    values, rest = names[1 : 2 + len(others)], names[2 + len(others) :]
    return [names[0], *parameters, *values, *outputs.values(), *rest], rows
