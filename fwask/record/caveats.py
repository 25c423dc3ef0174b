"""What makes a run's results unlike each other: an edited model, or arrays of varying length."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fwask.expressions import Node
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.record.wording import listed

_PROGRAM = "the command"  # Among the inputs of every external program, and of nothing else.
_MOST_RANGES = 6

ANOTHER = "the objective"  # It has changed, if none of its code has the same name as before.


class Edit(NamedTuple):
    """The inputs that have changed, and the ids of the results that were obtained before."""

    changed: list[str]
    trials: list[int]


def changed_inputs(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """Return the names of what differs between two sets of digests of a model.

    A digest of compiled code has the form ``python/digest``, and says nothing across versions of
    Python. Code that only one of the two uses does not count, since its caller's digest shows it.
    """
    shared = [name for name in old if name in new]
    if not shared:
        return [ANOTHER]
    names = [*{**old, **new}] if _PROGRAM in shared else shared
    pairs = {name: [it.get(name, "").rpartition("/") for it in (old, new)] for name in names}
    return [name for name, (a, b) in pairs.items() if a[0] == b[0] and a[2] != b[2]]


def edit_of(history: History) -> Edit | None:
    """Return which results predate an edit of the model that still stands; None if none do."""
    changed, rows = dict[str, None](), set[int]()
    for version, (_, inputs) in enumerate(history.inputs[:-1]):
        earlier = _results_of(history, version)
        if earlier and (names := changed_inputs(inputs, history.inputs[-1][1])):
            changed |= dict.fromkeys(names)
            rows.update(earlier)
    return Edit([*changed], sorted(rows)) if rows else None


def _results_of(history: History, version: int) -> list[int]:
    """Return the finished trials that have a result, or a case's, from a version of the model."""
    if history.goals.cases:
        return [
            row
            for row in np.flatnonzero(history["status"] >= DONE).tolist()
            for results in [history.case_results[row]]
            if any(
                it.model == version and key in history.goals.cases for key, it in results.items()
            )
        ]
    start = history.inputs[version][0] if version else 0
    rows = history["arrival"][start : history.inputs[version + 1][0]]
    return [*rows[history["status"][rows] >= DONE].tolist()]


def edit_findings(edit: Edit | None, answers: Sequence[int]) -> list[str]:
    """Return lines on an edit. ``answers`` are the best trial and then the rest of a front."""
    if edit is None:
        return []
    count, stale = len(edit.trials), set(edit.trials).intersection(answers)
    trials = f"{count} results, trials {_ranges(edit.trials)}" if count > 1 else ""
    lines = [f"{listed(edit.changed)} changed after {trials or f'trial {edit.trials[0]}'}"]
    if answers and answers[0] in stale:
        lines.append(f"the answer, trial {answers[0]}, predates that, and may no longer hold")
        lines.append(
            "to use such results only as a guide, start another journal with this one as warm_start"
        )
    elif answers:
        lines.append(f"the answer, trial {answers[0]}, is from the model as it is now")
    if len(answers) > 1:
        lines.append(f"{len(stale)} of the front's {len(answers)} trials predate it")
    return lines


def length_findings(history: History, best: int) -> list[str]:
    """Return lines on the arrays in the goals whose length differs between successful trials."""
    goals, lines = history.goals.spelled(history.output_names), []
    trees = goals.limits if goals.fit else goals.trees
    used = dict.fromkeys(name for tree in trees for name in _names_used_whole(tree))
    done = [it for row, it in history.outcomes.items() if history["status"][row] == DONE]
    for name in (name for name in used if name in goals.needed):
        sizes = {np.size(it.outputs[name]) for it in done if name in it.outputs}
        if len(sizes) > 1:
            own, longest = (
                np.size(history.as_returned(best).outputs.get(name, 0)),
                (name, max(sizes)),
            )
            lines.append(
                f"the length of {name} varies from {min(sizes)} to {max(sizes)}, and is {own} in "
                "the best trial"
            )
    lines[_MOST_RANGES:] = []
    if lines:
        lines.append(
            "the goals see only the numbers that are there; to rule out a short result, add the "
            f"limit len({longest[0]}) >= {longest[1]}"
        )
    if short := sum(count < history.residuals for count in history.residual_counts.values()):
        lines.append(f"{short} trials failed for having fewer than {history.residuals} residuals")
    return lines


def _names_used_whole(node: Node) -> Iterator[str]:
    """Yield an expression's names, but for the curves of ``interp``, whose steps may differ."""
    if node.kind == "name":
        yield node.value
    for part in node.parts[:1] if (node.kind, node.value) == ("call", "interp") else node.parts:
        yield from _names_used_whole(part)


def _ranges(ids: list[int]) -> str:
    runs = np.split(ids, np.flatnonzero(np.diff(ids) > 1) + 1)
    shown = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(shown[:_MOST_RANGES]) + (" and more" if len(runs) > _MOST_RANGES else "")
