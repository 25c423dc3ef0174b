"""Short tables of trials, as text and as HTML for a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from fwask.outputs import describe
from fwask.record.history import History
from fwask.record.sampling import output_names

_ENDS, _MOST_PARAMETERS, _MOST_OUTPUTS, _LONGEST_CELL = 5, 8, 4, 40
_CELL = 'style="text-align: left; vertical-align: top; white-space: pre-wrap"'


def short_table(history: History) -> list[list[str]]:
    """Return a header and the first and last trials, with their first parameters and outputs."""
    count, goals = history.count, history.goals
    rows = range(count) if count <= 2 * _ENDS else [*range(_ENDS), *range(count - _ENDS, count)]
    parameters = list(history.space.parameters)
    labels = [] if goals.sampling else goals.labels
    outputs = [] if goals.cases else [it for it in output_names(history) if it not in labels]
    gaps = ["..."] * (len(parameters) > _MOST_PARAMETERS), ["..."] * (len(outputs) > _MOST_OUTPUTS)
    parameters, outputs = parameters[:_MOST_PARAMETERS], outputs[:_MOST_OUTPUTS]
    table = [["id", "status", *parameters, *gaps[0], *labels, *outputs, *gaps[1]]]
    for trial in map(history.trial, rows):
        x, values = history.space.by_name(trial.x), [*trial.values, *[None] * len(labels)]
        status = "infeasible" if trial.status == "done" and not trial.feasible else trial.status
        cells = [trial.id, status, *map(x.get, parameters), *gaps[0], *values[: len(labels)]]
        table.append([*map(_cell, [*cells, *map(trial.outputs.get, outputs), *gaps[1]])])
    if count > 2 * _ENDS:
        table.insert(1 + _ENDS, ["..."] * len(table[0]))
    return table


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fc":
        value = describe(value, 4)
    text = "" if value is None else str(value)
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."


def as_html(header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> str:
    """Return an HTML table. Jupyter typesets no formula in it, whatever the user's text."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag} {_CELL}>{escape(str(it))}</{tag}>' for it in cells)}</tr>"

    lines = "".join([line("th", header) if header else "", *(line("td", it) for it in rows)])
    above = f"<caption>{escape(caption)}</caption>" if caption else ""
    return f'<table class="tex2jax_ignore mathjax_ignore">{above}{lines}</table>'
