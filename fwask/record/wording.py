"""What a run found, as lines of text."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fwask.estimate import Estimate
from fwask.goals import Goals
from fwask.outputs import describe
from fwask.trial import Trial

_MOST_SHOWN = 12  # Points of a front, or names in a line.


def listed(items: Sequence[str]) -> str:
    """Join the first 12 items with commas, and say how many more there are."""
    more = len(items) - _MOST_SHOWN
    return ", ".join(items[:_MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")


def margin(excess: float, measured: bool) -> str:
    """Say whether a limit holds and, if it is ``measured``, by how much in its own units.

    An ``excess`` of NaN stands for a limit that does not apply.
    """
    if math.isnan(excess):
        return "does not apply, since it names an inactive parameter"
    return ("broken" if excess > 0 else "holds") + (f" by {abs(excess):.4g}" if measured else "")


def front_lines(goals: Goals, front: Sequence[Trial], best: Trial | None) -> list[str]:
    """Return a table of a Pareto front's extremes, its compromise and some points between."""
    if best is None or not front:
        return ["no feasible trial yet"]
    losses = np.array([trial.values for trial in front]) * goals.signs
    between = np.linspace(0, len(front) - 1, _MOST_SHOWN - losses.shape[1]).round().astype(int)
    rows = range(len(front)) if len(front) <= _MOST_SHOWN else [*between, *losses.argmin(axis=0)]
    shown = [trial for i, trial in enumerate(front) if i in rows or trial.id == best.id]
    table = [["trial", *goals.labels, ""]]
    table += [
        [str(it.id), *map(describe, it.values), "<- x" if it.id == best.id else ""] for it in shown
    ]
    count = f"{len(front)} trial{'s' if len(front) > 1 else ''}"
    head = count if len(shown) == len(front) else f"{count}, among them"
    return [head, *aligned(table)]


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows of a table as lines, with its columns padded to line up."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def output_lines(trial: Trial) -> list[str]:
    return [f"{name} = {describe(output)}" for name, output in trial.outputs.items()]


def mean_output_lines(means: Mapping[str, Estimate]) -> list[str]:
    """Return a line for each noisy output, with its standard error where it has one."""
    return [
        f"{name} = {describe(it.mean)}, in one sample"
        if np.isnan(it.std).all()
        else f"{name} = {it if np.any(it.std) else describe(it.mean)}"
        for name, it in means.items()
    ]
