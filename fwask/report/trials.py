"""The trials, as data for the table and for hovering."""

import math
from typing import Any

import numpy as np

from fwask._data import Bools, Ints
from fwask.outputs import describe
from fwask.record.columns import DONE
from fwask.record.findings import Findings
from fwask.record.history import History
from fwask.record.table import column_name, output_columns, shown_outputs
from fwask.trial import Trial

DIGITS = 6  # More where the numbers of a column have their first digits in common.

_MOST_ROWS, _MOST_CELLS = 10_000, 1_000_000
_NEAR = 0.02  # Of each side.
_LONGEST_TEXT = 300


def table(findings: Findings, drawn: Ints) -> dict[str, Any]:
    """Return the trials as data for the page's script.

    The first ``listed`` rows are the table's, the best first. The rest are the other ``drawn``
    trials, which are there for hovering.
    """
    history, best = findings.history, findings.best
    goals, parameters = history.goals, list(history.space.parameters)
    # An output that is itself an objective has that column.
    outputs = output_columns(shown_outputs(history), parameters)
    outputs = {name: it for name, it in outputs.items() if name not in goals.labels}
    taken = [*parameters, *outputs.values(), *goals.labels]
    header = [column_name("id", taken), column_name("status", taken), *goals.labels, *parameters]
    header += [*outputs.values(), column_name("notes", taken)]
    ids, front = np.arange(history.count), findings.front
    order = np.lexsort((history["loss"], history["violation"], ~np.isin(ids, front), ids != best))
    order = order[: min(_MOST_ROWS, _MOST_CELLS // len(header))]
    rows, leading = [], set(front.tolist())
    for trial in map(history.trial, [*order.tolist(), *np.setdiff1d(drawn, order).tolist()]):
        x, known = history.space.by_name(trial.x), {**trial.info, **trial.outputs}
        if (returned := history.returned.get(trial.id)) and returned.value is not None:
            known["value"] = returned.value
        values = trial.values or [None] * len(goals.labels)
        cells = [*values, *map(x.get, parameters), *map(known.get, outputs)]
        status = "front" if trial.id in leading else _status(history, trial)
        rows.append([trial.id, status, *map(_cell, cells), _notes(history, trial)])
    columns = [_shortened(list(column)) for column in zip(*rows, strict=True)]
    return {
        "header": header,
        "rows": list(zip(*columns, strict=True)),
        "listed": len(order),
        "repeats": order[_near_duplicates(history, order, findings.idle)],
    }


def digits_for(size: float, spread: float) -> int:
    """Return the digits to show of numbers of this size that differ by about ``spread``."""
    common = math.log10(size) - math.log10(spread) if 0 < spread < size < math.inf else 0
    return min(DIGITS + max(int(common) - 1, 0), 12)


def _status(history: History, trial: Trial) -> str:
    if trial.status != "done" or trial.feasible:
        return "excluded" if history.is_excluded(trial.id) else trial.status
    return "infeasible"


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isfinite(value)):
        return value
    if type(value) is int and abs(value) < 2**53:
        return value
    is_output = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype == float
    return (describe(value) if is_output else str(value))[:_LONGEST_TEXT]


def _notes(history: History, trial: Trial) -> str:
    own = trial.constraints[: len(trial.constraints) - len(history.goals.limits)]
    notes = [trial.error] if trial.error else []
    notes += [f"constraints[{i}] = {excess:.4g}" for i, excess in enumerate(own[:20])]
    for key, note in trial.info.items():
        notes.append(f"{key}: {note:.{DIGITS}g}" if isinstance(note, float) else f"{key}: {note}")
    return "; ".join(notes)[:_LONGEST_TEXT]


def _shortened(cells: list[Any]) -> list[Any]:
    if not (numbers := [it for it in cells if isinstance(it, float)]):
        return cells
    digits = digits_for(max(map(abs, numbers)), max(numbers) - min(numbers))
    return [float(f"{it:.{digits}g}") if isinstance(it, float) else it for it in cells]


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
