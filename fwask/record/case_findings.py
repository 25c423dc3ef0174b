"""What a trial's cases say, as lines of text: their outputs, and which one decides each goal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask.expressions import Node
from fwask.goals.deciding import deciding_case, unmet_cases
from fwask.goals.expansion import is_each, is_over_cases
from fwask.outputs import describe
from fwask.record.columns import STOPPED
from fwask.record.history import History
from fwask.record.wording import listed
from fwask.trial import Trial


def deciding_cases(history: History, row: int) -> list[str | None]:
    """Return the case that decides each of the goals' `trees` in a successful trial, or None."""
    goals, names = history.goals, list(history.goals.cases)
    trees, scope = goals.applied(history.point(row), history.as_returned(row))
    places = [deciding_case(tree, scope) if names else None for tree in trees]
    return [None if place is None else names[place] for place in places]


def case_remarks(history: History, row: int) -> list[str]:
    """Return, for each limit, the words that follow its margin to name the cases behind it."""
    goals, names = history.goals, list(history.goals.cases)
    if not names:
        return [""] * len(goals.limits)
    trees, scope = goals.applied(history.point(row), history.as_returned(row))
    remarks = []
    for limit in trees[len(goals.terms) :]:
        place, unmet = deciding_case(limit, scope), unmet_cases(limit, scope)
        if place is None:
            some = listed([names[it] for it in unmet])
            remarks.append(f" ({len(unmet)} of {len(names)} cases miss: {some})" if unmet else "")
        else:
            more = len(set(unmet) - {place})
            remarks.append(f" in case {names[place]}" + (f", and in {more} more" if more else ""))
    return remarks


def constraint_cases(history: History, row: int) -> list[tuple[str, int]]:
    """Return the case of each of a trial's own constraints, and its position in that case."""
    reports = history.case_results.reports(row).items()
    return [(name, i) for name, it in reports for i in range(len(it.outcome.constraints))]


def case_findings(history: History, best: int) -> list[str]:
    """Return lines on how the cases make up the objectives, and on trials that lack some."""
    goals, count = history.goals, len(history.goals.cases)
    if not count:
        return []
    lines = [f"each trial is run at {count:,} case{'s' if count > 1 else ''}"]
    if goals.fit:
        lines.append("the fit has the residuals of all of them")
    else:
        pairs = zip(
            goals.as_written.terms, goals.terms, deciding_cases(history, best), strict=False
        )
        for written, term, case in pairs:
            if _is_averaged(written, term):
                lines.append(f"{term.text} is the mean over the cases")
            elif case is not None:
                lines.append(f"{term.text} is decided by case {case}")
    if stopped := int((history["status"] == STOPPED).sum()):
        lines.append(f"{stopped} stopped trials lack some cases, and cannot be the answer")
    return lines


def _is_averaged(written: Node, term: Node) -> bool:
    """Return whether an objective has a mean over the cases that the user did not write."""
    gathered = {(it.start, it.end) for it in written.walk() if is_each(it)}
    vectors = (it for it in term.walk() if it.kind == "vector" and is_over_cases(it))
    return any((it.start, it.end) not in gathered for it in vectors)


def case_table(history: History, row: int) -> list[list[str]]:
    """Return a header, and a row of text for each case that a trial was run at.

    A row has the case's values, unless its name gives them, its outputs, and the goals it decides.
    """
    cases, trial = history.goals.cases, history.trial(row)
    is_spelt = all(f"{key}=" in name for name in cases for key in cases.plain_names)
    settings, outputs = [] if is_spelt else cases.plain_names, by_output(trial.cases)
    decided = decided_goals(history, row) if trial.status == "done" else {}
    table = [["case", *settings, *outputs, "decides"]]
    for name, own in trial.cases.items():
        cells = [describe(own[it]) if it in own else "" for it in outputs]
        values = [str(cases[name].settings[key]) for key in settings]
        table.append([name, *values, *cells, "; ".join(decided.get(name, ()))])
    return table if any(decided.keys() - {None}) else [line[:-1] for line in table]


def decided_goals(history: History, row: int) -> dict[str | None, list[str]]:
    """Return the texts of the goals that each case decides in a successful trial."""
    found: dict[str | None, list[str]] = {}
    for tree, case in zip(history.goals.trees, deciding_cases(history, row), strict=True):
        found.setdefault(case, []).append(tree.text)
    return found


def output_summaries(trial: Trial) -> dict[str, str]:
    """Describe each of a trial's outputs over its cases, by its least and its greatest value."""
    return {name: _summary(values) for name, values in by_output(trial.cases).items()}


def by_output(cases: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Turn outputs by case into each output's values by case."""
    found: dict[str, dict[str, Any]] = {}
    for case, outputs in cases.items():
        for name, output in outputs.items():
            found.setdefault(name, {})[case] = output
    return found


def mean_summaries(trials: list[Trial]) -> dict[str, str]:
    """Describe each output as `output_summaries` does, by each case's mean over some repeats."""
    found = {}
    for name, first in by_output(trials[0].cases).items():
        means = {}
        for case, output in first.items():
            samples = [it.cases[case].get(name, [[]]) for it in trials]
            means[case] = np.mean(
                [it for it in samples if np.shape(it) == np.shape(output)], axis=0
            )
        found[name] = _summary(means) + (f", over {len(trials)} repeats" if len(trials) > 1 else "")
    return found


def _summary(values: Mapping[str, Any]) -> str:
    if len(values) == 1:
        ((case, value),) = values.items()
        return f"{describe(value)} in case {case}"
    is_complex = any(map(np.iscomplexobj, values.values()))
    real = {case: np.ravel(np.abs(it) if is_complex else it) for case, it in values.items()}
    known = {case: kept for case, it in real.items() if len(kept := it[~np.isnan(it)])}
    if not known:
        return "nan"
    low, high = (
        min(known, key=lambda it: known[it].min()),
        max(known, key=lambda it: known[it].max()),
    )
    least, most = describe(float(known[low].min())), describe(float(known[high].max()))
    text = f"{least} in all cases" if least == most else f"{least} ({low}) to {most} ({high})"
    if any(map(np.ndim, values.values())):
        return f"arrays {'of size ' if is_complex else ''}{'' if least == most else 'from '}{text}"
    return f"of size {text}" if is_complex else text
