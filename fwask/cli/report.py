"""A run as one page of HTML, with no script and nothing to fetch."""

import base64
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import Any

import numpy as np

from fwask import plot
from fwask.outputs import describe
from fwask.record.result import Result, count_statuses, history_of
from fwask.record.table import shown_outputs
from fwask.record.wording import error_lines, limit_lines
from fwask.trial import Trial

_MOST_ROWS = 10_000
_MOST_REASONS = 50


def render(result: Result, title: str) -> str:
    plot.plt.switch_backend("agg")  # type: ignore[attr-defined]
    history, sections = history_of(result), {}
    if result.best is not None:
        value = f"{result.fun:.10g}" + ("" if result.stderr is None else f" ± {result.stderr:.2g}")
        rows = [*zip(history.goals.labels, map(_text, result.best.values), strict=True)]
        rows = rows if history.goals.several else [("value", value)]
        rows += [*((name, str(item)) for name, item in _x(result.best).items())]
        rows += [(name, describe(output)) for name, output in result.best.outputs.items()]
        rows += [("limit", line) for line in limit_lines(history.goals, result.best)]
        rows += [("fit", line) for line in error_lines(result.x, result.uncertainty or {})]
        own = history.as_returned(result.best.id).constraints
        rows += [("constraints", _text(own))] if own else []
        sections[f"Best: trial {result.best.id}"] = _table([], [*rows, *result.best.info.items()])
    if history.goals.several and result.front:
        header = ["id", *history.goals.labels, *history.space.parameters]
        names = history.space.parameters
        cells = ([it.id, *it.values, *(_x(it).get(n, "") for n in names)] for it in result.front)
        sections["Front"] = _image(plot.front(result), "Each objective against the others")
        sections["Front"] += f'<div class="scroll">{_table(header, cells)}</div>'
    if history.finished:
        sections["Convergence"] = _image(plot.convergence(result), "Value against trial")
        sections["Parameters"] = _image(plot.parameters(result), "Value against each parameter")
    if history.evaluated:
        sections["Workers"] = _image(plot.timeline(result), "Each worker's trials in time")
    if failures := _failures(result):
        sections["Failures"] = failures
    sections["Trials, best first"] = _trials(result)
    counts = ", ".join(f"{n:,} {name}" for name, n in count_statuses(result).items() if n)
    goal = history.direction if history.goals.by_value else history.goals.describe()
    summary = f"{counts or 'No trials'}; {result.message}. "
    summary += f"{result.strategy}, seed {result.seed}, set to {goal}."
    page = Template(resources.files("fwask.cli").joinpath("report.html").read_text())
    body = "\n".join(f"<h2>{name}</h2>\n{content}" for name, content in sections.items())
    return page.substitute(title=escape(title), summary=escape(summary), sections=body)


def _failures(result: Result) -> str:
    """Grouped by reason, leaving aside the numbers in it."""
    groups = defaultdict(list)
    for row, outcome in sorted(history_of(result).outcomes.items()):
        if outcome.error is not None:
            groups[re.sub(r"(?<!code )-?\d[\d.e+-]*", "#", outcome.error)].append(
                (row, outcome.error)
            )
    rows = [
        (
            len(group),
            group[0][1],
            ", ".join(str(row) for row, _ in group[:8]) + ", …" * (len(group) > 8),
        )
        for group in sorted(groups.values(), key=len, reverse=True)[:_MOST_REASONS]
    ]
    return _table(["count", "reason (of the first)", "trials"], rows) if rows else ""


def _trials(result: Result) -> str:
    history = history_of(result)
    order = np.lexsort((history["loss"], history["violation"]))[:_MOST_ROWS]
    rows, names = [], shown_outputs(history)
    for trial in map(history.trial, order.tolist()):
        status = "infeasible" if trial.status == "done" and not trial.feasible else trial.status
        notes = trial.error or ", ".join(f"{key} {_text(item)}" for key, item in trial.info.items())
        value = "" if trial.value is None else trial.value
        outputs = [describe(trial.outputs[it]) if it in trial.outputs else "" for it in names]
        own = trial.constraints[: len(trial.constraints) - len(history.goals.limits)]
        settings = [_x(trial).get(name, "") for name in history.space.parameters]
        rows.append([trial.id, status, value, *settings, *outputs, own, notes[:200]])
    header = ["id", "status", "value", *history.space.parameters, *names, "constraints", "notes"]
    cut = f"<p>The best {_MOST_ROWS:,}; <code>fwask export</code> has them all.</p>"
    return cut * (history.count > _MOST_ROWS) + f'<div class="scroll">{_table(header, rows)}</div>'


def _x(trial: Trial) -> dict[str, Any]:
    return trial.x if isinstance(trial.x, dict) else {f"x{i}": v for i, v in enumerate(trial.x)}


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{escape(_text(cell))}</{tag}>" for cell in cells) + "</tr>\n"
        )

    return f"<table>\n{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def _image(figure: Any, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    plot.plt.close(figure)  # type: ignore[attr-defined]
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
