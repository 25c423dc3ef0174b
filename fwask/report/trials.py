"""The trials, as data for the table and for hovering."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fwask._data import Bools, Ints
from fwask.record.case_findings import by_output
from fwask.record.columns import DONE, ROUGH
from fwask.record.findings import Findings
from fwask.record.history import History
from fwask.record.table import column_name, output_columns, shown_outputs
from fwask.report.columns import Column, case_limit_columns, limit_columns, spread
from fwask.trial import Trial

DIGITS = 6  # More where the numbers of a column have their first digits in common.

_MOST_ROWS, _MOST_CELLS = 10_000, 1_000_000
_NEAR = 0.02  # Of each side.
_LONGEST_TEXT = 300
_MOST_NOTES = 30  # So many numeric entries of ``info`` get a column; the rest stay notes.


def table(findings: Findings, drawn: Ints) -> dict[str, Any]:
    """Return the trials as data for the page's script.

    The first ``listed`` rows are the table's, the best first. The rest are the other ``drawn``
    trials, which are there for hovering. ``broken`` gives, for each column, the ids of the trials
    whose cell breaks a limit.
    """
    history, best, front = findings.history, findings.best, findings.front
    ids, goals = np.arange(history.count), history.goals
    order = np.lexsort((history["loss"], history["violation"], ~np.isin(ids, front), ids != best))
    # With cases the table is narrower than this, and each row takes as long to make.
    width = len(history.space.parameters) + 2 * len(history.output_names) + 2 * len(goals.limits)
    order = order[: min(_MOST_ROWS, _MOST_CELLS // (width + 4))]
    trials = [*map(history.trial, [*order.tolist(), *np.setdiff1d(drawn, order).tolist()])]
    columns = _columns(findings, trials)
    return {
        "header": [it.name for it in columns],
        "rows": list(zip(*map(_shortened, columns), strict=True)),
        "broken": [[trials[i].id for i in sorted(it.broken)] for it in columns],
        "listed": len(order),
        "total": history.count,
        "best": best,
        "repeats": order[_near_duplicates(history, order, findings.idle)],
    }


def cut(text: str, longest: int) -> str:
    """Return the beginning of a long text, with the number of characters that are left out."""
    more = len(text) - longest
    return text if more <= 30 else f"{text[:longest]}… ({more:,} more characters)"


def digits_for(size: float, extent: float) -> int:
    """Return the digits to show of numbers of this size that differ by about ``extent``."""
    common = math.log10(size) - math.log10(extent) if 0 < extent < size < math.inf else 0
    return min(DIGITS + max(int(common) - 1, 0), 12)


def _columns(findings: Findings, trials: list[Trial]) -> list[Column]:
    """Return the table's columns, of which the first two are the id and the status."""
    history = findings.history
    labels, parameters = history.goals.labels, list(history.space.parameters)
    points = [history.space.by_name(it.x) for it in trials]
    objectives = [
        Column(name, [it.values[i] if it.values else None for it in trials])
        for i, name in enumerate([] if history.goals.sampling else labels)
    ]
    has_cases = bool(history.goals.cases)
    limits = list((case_limit_columns if has_cases else limit_columns)(history, trials))
    settings = [Column(name, [it.get(name) for it in points]) for name in parameters]
    outputs = _case_outputs(trials) if has_cases else _outputs(history, trials)
    numeric_notes = _numeric_notes(trials)
    outputs += [Column(key, [it.info.get(key) for it in trials]) for key in numeric_notes]
    taken = [it.name for it in (*objectives, *limits[1:], *settings, *outputs)]
    statuses = _statuses(findings, trials, limited=bool(limits))
    first = [Column("id", [it.id for it in trials]), Column("status", statuses)]
    notes = Column("notes", [_notes(it, numeric_notes) for it in trials])
    for own in (*first, *limits[:1], notes):
        own.name = column_name(own.name, taken)
    # Margins come after the parameters, and a limited parameter stays among them.
    early = [it for it in limits if not (it.is_margin or it.name in parameters)]
    late = [it for it in limits if it.is_margin or it.name in parameters]
    last = [notes] if any(notes.cells) else []
    return _merged([*first, *objectives, *early, *settings, *late, *outputs, *last])


def _merged(columns: Iterable[Column]) -> list[Column]:
    """Merge the columns that show the same quantity, and give the others distinct names."""
    found: dict[str, Column] = {}
    for column in columns:
        while column.name in found and not found[column.name].absorb(column):
            column.name += "'"
        found.setdefault(column.name, column)
    return list(found.values())


def _outputs(history: History, trials: list[Trial]) -> list[Column]:
    known = [{**it.info, **it.outputs} for it in trials]
    for trial, values in zip(trials, known, strict=True):
        if (returned := history.returned.get(trial.id)) and returned.value is not None:
            values["value"] = returned.value
    names = output_columns(shown_outputs(history), list(history.space.parameters))
    return [
        column
        for name, heading in names.items()
        for column in spread(heading, [it.get(name) for it in known])
    ]


def _case_outputs(trials: list[Trial]) -> list[Column]:
    """Return columns of each output's least and greatest number in any case."""
    found = [by_output(trial.cases) for trial in trials]
    columns = []
    for name in dict.fromkeys(name for outputs in found for name in outputs):
        cells: list[Any] = [np.hstack([*it[name].values()]) if name in it else None for it in found]
        if any(map(np.iscomplexobj, cells)):
            name, cells = f"abs({name})", [None if it is None else np.abs(it) for it in cells]
        columns += [*spread(name, cells, ["min"]), *spread(name, cells, ["max"])]
    return columns


def _numeric_notes(trials: list[Trial]) -> list[str]:
    """Return the keys of ``info`` under which some trial has a number."""
    entries = (entry for trial in trials for entry in trial.info.items())
    keys = (key for key, it in entries if isinstance(key, str) and _is_number(it))
    return list(dict.fromkeys(keys))[:_MOST_NOTES]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def _statuses(findings: Findings, trials: list[Trial], limited: bool) -> list[str]:
    history, front, statuses = findings.history, set(findings.front.tolist()), []
    for trial in trials:
        words: list[str] = [trial.status]
        if history.is_excluded(trial.id):
            words = ["excluded"] if trial.status == "done" else [trial.status, "excluded"]
        elif history["status"][trial.id] == ROUGH:
            words = ["rough"]
        elif trial.status == "done" and limited:
            words = ["feasible" if trial.feasible else "infeasible"]
        if trial.id in front:
            words.append("front")
        if trial.id == findings.best:
            words.append("best")
        statuses.append(", ".join(words))
    return statuses


def _notes(trial: Trial, elsewhere: list[str]) -> str:
    notes = [trial.error] if trial.error else []
    for key, it in trial.info.items():
        if key not in elsewhere:
            notes.append(f"{key}: {it:.{DIGITS}g}" if isinstance(it, float) else f"{key}: {it}")
    return "; ".join(notes)


def _shortened(column: Column) -> list[Any]:
    """Return a column's cells for JSON, with its numbers rounded and its long texts cut."""
    cells = [*map(_cell, column.cells)]
    if not (numbers := [it for it in cells if isinstance(it, float)]):
        return cells
    digits = digits_for(max(map(abs, numbers)), max(numbers) - min(numbers))
    return [_rounded(it, digits, column.bounds) if isinstance(it, float) else it for it in cells]


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isfinite(value)):
        return value
    if type(value) is int and abs(value) < 2**53:
        return value
    return cut(str(value), _LONGEST_TEXT)


def _rounded(value: float, digits: int, bounds: set[float]) -> float:
    """Round a number, to more ``digits`` if it would otherwise reach or cross one of ``bounds``.

    A whole number, which may be a count or a level of a parameter, is kept as it is.
    """
    if value.is_integer() and abs(value) < 1e10:
        return value
    short = float(f"{value:.{digits}g}")
    if any((short < it, short > it) != (value < it, value > it) for it in bounds):
        return _rounded(value, digits + 1, bounds)
    return short


def _near_duplicates(history: History, order: Ints, idle: list[str]) -> Bools:
    """Mark each success that is close to an earlier one in ``order`` that is not itself marked."""
    from scipy.spatial import KDTree

    box, near = history.space.box, np.zeros(len(order), dtype=bool)
    weights = np.where(box.categorical, box.side, 1) * ~np.isin([*history.space.parameters], idle)
    points = history.fractions(order) * weights[box.side > 0]
    if points.size:
        tree, done = KDTree(points), history["status"][order] == DONE
        for rank in np.flatnonzero(done).tolist():
            if not near[rank]:
                others = np.array(tree.query_ball_point(points[rank], _NEAR, np.inf), dtype=int)
                near[others[(others > rank) & done[others]]] = True
    return near
