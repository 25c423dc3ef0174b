"""Trials as the rows of a table."""

from collections.abc import Collection, Iterable
from typing import Any

from fwask.evaluations import outputs_of
from fwask.outputs import as_output
from fwask.record.case_findings import decided_goals
from fwask.record.columns import CANCELLED
from fwask.record.front import front_of
from fwask.record.history import History
from fwask.record.stored import REMARKS
from fwask.record.trials import Trials
from fwask.trial import Report, Trial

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
    costs = ["cost"] if history.has_shares else []
    own = ("id", "value", *others, *verdict, *(["front"] if others else []), *EXTRAS, *costs)
    names = [column_name(it, taken) for it in own]
    rows, front = [], set(front_of(history).tolist() if others else ())
    for trial in Trials(history):
        is_stopped = trial.status == "stopped"
        returned = (history.outcomes if is_stopped else history.returned).get(trial.id)
        bare = returned and returned.value
        known = {"value": bare, **trial.info, **history.named_outputs(trial.id)} if outputs else {}
        rows.append(
            [
                trial.id,
                *map(history.space.by_name(trial.x).get, parameters),
                *(
                    (() if history.goals.sampling else trial.values)
                    or [bare if history.goals.by_value else None, *[None] * len(others)]
                ),
                *(as_output(known.get(name)) for name in outputs),
                *(trial.feasible if trial.status == "done" else None for _ in verdict),
                *([trial.id in front if trial.status == "done" else None] if others else []),
                *(trial.status, trial.error, list((returned or trial).constraints), trial.info),
                *(trial.kind, trial.worker, *trial.times),
                *(trial.cost for _ in costs),
            ]
        )
    values, rest = names[1 : 2 + len(others)], names[2 + len(others) :]
    return [names[0], *parameters, *values, *outputs.values(), *rest], rows


def case_output_names(history: History) -> list[str]:
    """Return the outputs of single cases: those that the goals use, and then the others."""
    seen = dict.fromkeys(
        name
        for row in range(history.count)
        for report in history.case_results.reports(row).values()
        for name in outputs_of(report.outcome)
    )
    return list(dict.fromkeys([*history.goals.in_case(None).spelled(seen).needed, *seen]))


def case_rows_of(history: History) -> tuple[list[str], list[list[Any]]]:
    """Return the header and the rows of the table that has a row for each case of each trial.

    The objectives, ``feasible``, ``front``, ``status`` and ``kind`` are the trial's, and the rest
    are the case's own. ``decides`` has the goals that the case decides in that trial.
    """
    goals, parameters, settings = (
        history.goals,
        [*history.space.parameters],
        history.goals.cases.plain_names,
    )
    outputs = output_columns(case_output_names(history), [*parameters, *settings])
    taken = [*parameters, *settings, *outputs.values()]
    others = OTHERS[: len(goals.signs) - 1]
    verdicts = [*(["feasible"] if goals.limits else []), *(["front"] if others else [])]
    costs = ["cost"] if history.has_shares else []
    header = [
        *(column_name(it, taken) for it in ("id", "case")),
        *parameters,
        *settings,
        *(column_name(it, taken) for it in ("value", *others)),
        *outputs.values(),
        *(column_name(it, taken) for it in (*verdicts, "decides", *EXTRAS, *costs)),
    ]
    rows, front = [], set(front_of(history).tolist() if others else ())
    for trial in Trials(history):
        is_cancelled, is_done = history["status"][trial.id] == CANCELLED, trial.status == "done"
        reports = {} if is_cancelled else history.case_results.reports(trial.id)
        point = [*map(history.space.by_name(trial.x).get, parameters)]
        values = trial.values or [None] * len(goals.signs)
        judged = {"feasible": trial.feasible, "front": trial.id in front}
        decided = decided_goals(history, trial.id) if is_done else {}
        for name, case in goals.cases.items():
            report = reports.get(name)
            known = {**report.outcome.info, **outputs_of(report.outcome)} if report else {}
            rows.append(
                [
                    *(trial.id, name, *point, *map(case.settings.get, settings), *values),
                    *(as_output(known.get(it)) for it in outputs),
                    *(judged[it] if is_done else None for it in verdicts),
                    "; ".join(decided.get(name, ())),
                    *_extras(trial, report),
                    *(trial.cost for _ in costs),
                ]
            )
    return header, rows


def _extras(trial: Trial, report: Report | None) -> list[Any]:
    """Return the cells of `EXTRAS` for one case of a trial, which may have no result."""
    remarks = {key: trial.info[key] for key in REMARKS if key in trial.info}
    if report is None:
        error = None if trial.cases else trial.error
        return [trial.status, error, [], remarks, trial.kind, None, trial.times.asked, None, None]
    outcome, where = (
        report.outcome,
        (report.worker, trial.times.asked, report.started, report.finished),
    )
    return [
        trial.status,
        outcome.error,
        [*outcome.constraints],
        remarks | {**outcome.info},
        trial.kind,
        *where,
    ]
