"""The parts of the page that need no script. All text passes through `escape` here."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from fwask.outputs import describe, rounded
from fwask.record.case_findings import case_table
from fwask.record.history import History
from fwask.record.result import Result, count_statuses, findings_of, history_of
from fwask.record.spending import spending_findings
from fwask.record.wording import listed
from fwask.report.trials import DIGITS, cut, digits_for
from fwask.space import Choice, Fidelity, Integer
from fwask.space.parameters import Parameter

_MOST_REASONS, _LONGEST_REASON = 50, 1000
_MOST_CASES = 200
_QUESTIONS = {
    "ranges": "What values came out?",
    "effects": "What does each parameter do?",
    "edited": "Was the model edited?",
    "lengths": "Are the arrays whole?",
    "cases": "How do the cases count?",
    "noise": "How was the noise averaged?",
    "errors": "How sure is the fit?",
    "chi2": "What is its chi-square?",
    "matters": "Which parameters matter?",
    "limits": "Which limits bind?",
    "bounds": "Is it on a bound?",
    "settled": "Has it settled?",
    "files": "Where are its files?",
}


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>\n"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], style: str = "") -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>\n"

    head = line("th", header) if header else ""
    return f'<table class="{style}">\n{head}{"".join(line("td", row) for row in rows)}</table>\n'


def summary(result: Result) -> str:
    """Return a plain sentence with the counts of trials and the run's message."""
    counts = ", ".join(f"{n:,} {name}" for name, n in count_statuses(result).items() if n)
    return f"{counts or 'No trials'}; {result.message}."


def answers(result: Result) -> str:
    """Return the HTML table of the best point and the findings, if there are any."""
    if (best := result.best) is None:
        sampled = findings_of(result).answers().items()
        pairs = [(_QUESTIONS.get(key, key), "\n".join(lines)) for key, lines in sampled]
        return table([], pairs, "answers") if pairs else ""
    history = history_of(result)
    labels, several = history.goals.labels, history.goals.several
    values = [*map(describe, best.values if several else [result.fun])]
    found = ", ".join(f"{name} = {value}" for name, value in zip(labels, values, strict=True))
    found += "" if result.stderr is None else f" ± {rounded(result.stderr)}"
    found += f", in trial {best.id}"
    if not result.success:
        is_open = findings_of(result).standing == "unknown"
        found += ", which may be infeasible" if is_open else ", which is infeasible"
    if several and result.front:
        found += f", a compromise on a front of {len(result.front)}"
    x = history.space.by_name(best.x)
    point = [f"{name} = {_setting(history.space.parameters[name], it)}" for name, it in x.items()]
    spending = spending_findings(history)
    rows = {"What is the best?": [found, f"at {listed(point)}"]}
    rows |= {
        _QUESTIONS.get(key, key): lines for key, lines in findings_of(result).answers().items()
    }
    rows |= {"What was spent on what?": spending} if spending else {}
    return table([], ((key, "\n".join(lines)) for key, lines in rows.items()), "answers")


def best_trial(result: Result) -> str:
    """Return HTML tables of the best trial's parameters and outputs; empty without one."""
    if (best := result.best) is None:
        return ""
    space = history_of(result).space
    x = space.by_name(best.x)
    rows = [
        (name, _setting(parameter, x[name]) if name in x else "inactive", _range(parameter))
        for name, parameter in space.parameters.items()
    ]
    findings = findings_of(result)
    names = findings.case_outputs() if best.cases else best.outputs
    lines = zip(names, findings.output_lines(), strict=True)
    outputs = [(name, line.removeprefix(f"{name} = ")) for name, line in lines]
    notes = [*best.info.items()][: _MOST_CASES if best.cases else None]
    outputs += [(name, cut(str(note), _LONGEST_REASON)) for name, note in notes]
    parts = table(["parameter", "value", "range"], rows)
    parts += table(["output", "value"], outputs) if outputs else ""
    return f'<div class="beside scroll" id="best-trial">{parts}</div>'


def cases(result: Result) -> str:
    """Return an HTML table of the best trial's cases, those that decide a goal first if many."""
    if result.best is None or not result.best.cases:
        return ""
    header, *rows = case_table(history_of(result), result.best.id)
    lead = f"These are the cases of trial {result.best.id}."
    if len(rows) > _MOST_CASES:
        lead += f" Of the {len(rows):,}, {_MOST_CASES} are shown; fwask export has them all."
        rows.sort(key=lambda row: header[-1] == "decides" and not row[-1])
    return (
        paragraph(lead)
        + f'<div class="beside scroll" id="cases">{table(header, rows[:_MOST_CASES])}</div>'
    )


def failures(history: History) -> str:
    """Return an HTML table of the failures, grouped by their reason with its numbers ignored."""
    groups = defaultdict(list)
    for row, outcome in sorted(history.outcomes.items()):
        if outcome.error is not None:
            groups[re.sub(r"(?<!code )-?\d[\d.e+-]*", "#", outcome.error)].append(row)
    ordered = sorted(groups.values(), key=len, reverse=True)
    rows = [
        (
            len(ids),
            cut(str(history.outcomes[ids[0]].error), _LONGEST_REASON),
            listed([*map(str, ids)]),
        )
        for ids in ordered[:_MOST_REASONS]
    ]
    found = table(["count", "reason (of the first)", "trials"], rows, "failures") if rows else ""
    if rest := ordered[_MOST_REASONS:]:
        found += paragraph(f"Not listed: {sum(map(len, rest)):,} failures with rarer reasons.")
    return found


def set_up(result: Result, recorded: Mapping[str, str], settings: Mapping[str, str]) -> str:
    """Return an HTML table of the run's set-up, and another of the study file's ``settings``.

    ``recorded`` is what the journal says of the run, beyond what the result holds.
    """
    history = history_of(result)
    goals, parameters = history.goals, history.space.parameters.items()
    rows = {"goal": history.direction if goals.by_value else goals.describe()}
    rows["subject_to"] = "\n".join(limit.text for limit in goals.limits)
    rows["parameters"] = "\n".join(f"{name}: {_range(it)}" for name, it in parameters)
    rows["data"] = "\n".join(
        f"{name} = {describe(it)}" for name, it in goals.as_written.data.items()
    )
    rows["cases"] = listed([*goals.cases])
    rows |= {"strategy": result.strategy, "seed": str(result.seed)}
    found = table([], (row for row in (rows | dict(recorded)).items() if row[1]), "answers")
    if settings:
        found += "<h3>The study file as it is now</h3>\n"
        found += paragraph("The trials so far may have run with other settings.")
        found += table([], settings.items(), "answers")
    return found


def _setting(parameter: Parameter, value: Any) -> str:
    if isinstance(parameter, Choice) or not isinstance(value, float):
        return str(value)
    digits = DIGITS if parameter.log else digits_for(abs(value), parameter.high - parameter.low)
    return f"{value:.{digits}g}"


def _range(parameter: Parameter) -> str:
    if isinstance(parameter, Fidelity):
        costs = listed([f"{it:g}" for it in parameter.cost])
        return f"fidelity {listed([*map(str, parameter.levels)])}, at costs of {costs}"
    if isinstance(parameter, Choice):
        words = listed([str(choice) for choice in parameter.choices])
    else:
        words = f"{parameter.low:.12g} to {parameter.high:.12g}"
        if parameter.log:
            words += ", logarithmic"
        if parameter.step is not None:
            words += (
                ", whole"
                if isinstance(parameter, Integer) and parameter.step == 1
                else f", in steps of {parameter.step:g}"
            )
    return words if parameter.when is None else f"{words}, when {parameter.when}"
