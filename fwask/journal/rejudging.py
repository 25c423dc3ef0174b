"""Saying which results of an earlier release's journal are judged otherwise by this one."""

import dataclasses
import warnings
from pathlib import Path

from fwask.expressions import ExpressionError, Node
from fwask.goals import Goals
from fwask.goals.goals import Unusable, output_of
from fwask.journal.points import EARLIER_ACTIVITY
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.record.wording import listed

Verdict = tuple[list[float], list[bool]] | None  # Objectives and broken limits; None if it fails.


def warn_if_rejudged(path: Path, history: History, stacklevel: int) -> None:
    """Warn of the results that the rules of journal formats 1 and 2 judged otherwise."""
    outside = history.outside_points.items()
    rows = {row for row, point in outside if EARLIER_ACTIVITY in point.note}
    if not (history.goals.plain or history.goals.cases):
        trees = [_exact(tree) for tree in history.goals.trees]
        rows |= {it for it in history.returned if _then(history, trees, it) != _now(history, it)}
    if rows:
        warnings.warn(
            f"{path} is from an earlier release, whose rules judged these trials otherwise: "
            f"{listed([str(row) for row in sorted(rows)])}. All are kept. A curve is no longer "
            "extended, a fit's residuals must all be there, comparisons allow for rounding, and an "
            "inactive parameter counts as 0 in a sum and does not decide an 'or'.",
            stacklevel=stacklevel + 1,
        )


def _now(history: History, row: int) -> Verdict:
    if history["status"][row] != DONE:
        return None
    trial = history.trial(row)
    excesses = trial.constraints[len(trial.constraints) - len(history.goals.limits) :]
    return [*trial.values], [excess > 0 for excess in excesses]


def _then(history: History, trees: list[Node], row: int) -> Verdict:
    goals: Goals = history.goals
    returned = history.returned[row]
    try:
        scope = {name: output_of(name, returned) for name in goals.needed}
        measures = goals.measure_trees(trees, scope | goals.scope(history.point(row)), returned)
    except (Unusable, ExpressionError):
        return None
    return measures.objectives, [excess > 0 for excess in measures.excesses]


def _exact(node: Node) -> Node:
    return dataclasses.replace(node, parts=tuple(map(_exact, node.parts)), exact=True)
