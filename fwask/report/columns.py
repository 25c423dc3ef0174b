"""The columns of the table of trials. Whatever is a number gets a column that holds numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fwask.expressions import ExpressionError, Node, as_numbers, evaluate
from fwask.expressions.conditions import applies, comparisons, excess, has_margin, pieces
from fwask.goals import Goals
from fwask.record.case_findings import deciding_cases
from fwask.record.history import History
from fwask.trial import Trial

Scope = dict[str, Any]

_MOST_ELEMENTS = 6  # A longer array is given by its least and its greatest number.
_MOST_CONSTRAINTS = 20
_ENDS = {"min": np.fmin, "max": np.fmax}


@dataclass
class Column:
    """A heading and a cell for each trial, which is None where the trial has no value.

    ``bounds`` are the constants that limits compare the cells with, and ``broken`` holds the
    positions of the cells that break a limit. A margin is how far a limit is from being broken.
    """

    name: str
    cells: list[Any]
    bounds: set[float] = field(default_factory=set)
    broken: set[int] = field(default_factory=set)
    is_margin: bool = False

    def absorb(self, other: "Column") -> bool:
        """Merge another column into this one if their cells agree, and return whether they do."""
        pairs = list(zip(self.cells, other.cells, strict=True))
        if not all(a is None or b is None or np.array_equal(a, b) for a, b in pairs if a is not b):
            return False
        self.cells = [b if a is None else a for a, b in pairs]
        self.bounds |= other.bounds
        self.broken |= other.broken
        return True


class _Reading(NamedTuple):
    """A condition as it reads for one trial, and the values of its names."""

    node: Node
    scope: Scope


def spread(name: str, cells: list[Any], ends: Sequence[str] = ("min", "max")) -> list[Column]:
    """Return the columns for a quantity that may be an array.

    A short array has a column for each element. A long one has its ``ends``, and also its length
    if that varies.
    """
    sizes = {len(it) for it in cells if _is_array(it)}
    if not sizes:
        return [Column(name, cells)]
    if max(sizes) == 1:
        return [Column(name, [_element(it, 0) for it in cells])]
    if max(sizes) <= _MOST_ELEMENTS and len(ends) > 1:
        return [
            Column(f"{name}[{i}]", [_element(it, i) for it in cells]) for i in range(max(sizes))
        ]
    columns = [Column(f"{end}({name})", [_end(it, end) for it in cells]) for end in ends]
    if len(sizes) > 1:
        columns.append(Column(f"len({name})", [len(it) if _is_array(it) else None for it in cells]))
    return columns


def limit_columns(history: History, trials: list[Trial]) -> Iterator[Column]:
    """Yield a column that names the limits which each trial breaks, then the limited quantities.

    A limit that is more than a comparison of quantities with constants also has its margin.
    """
    goals, named = history.goals, len(history.goals.limits)
    if not (trials and (named or any(it.constraints for it in trials))):
        return
    own = [it.constraints[: len(it.constraints) - named] for it in trials]
    amounts = [it.constraints[len(first) :] for it, first in zip(trials, own, strict=True)]
    yield Column("breaks", [_broken_limits(goals, *it) for it in zip(amounts, own, strict=True)])
    applied = [
        goals.applied(trial.x, history.as_returned(trial.id)) if given else None
        for trial, given in zip(trials, amounts, strict=True)
    ]
    for i, limit in enumerate(goals.limits):
        readings = [it and _Reading(it[0][i - named], it[1]) for it in applied]
        yield from _of_limit(goals, limit, readings, [it[i] if it else None for it in amounts])
    yield from _of_constraints(own)


def case_limit_columns(history: History, trials: list[Trial]) -> Iterator[Column]:
    """Yield the column of broken limits, and each limit's least margin and the case that has it."""
    goals, named = history.goals, len(history.goals.limits)
    if not (trials and (named or any(it.constraints for it in trials))):
        return
    own = [it.constraints[: len(it.constraints) - named] for it in trials]
    amounts = [it.constraints[len(first) :] for it, first in zip(trials, own, strict=True)]
    yield Column("breaks", [_broken_limits(goals, *it) for it in zip(amounts, own, strict=True)])
    deciding = [
        deciding_cases(history, trial.id)[-named:] if given else None
        for trial, given in zip(trials, amounts, strict=True)
    ]
    for i, limit in enumerate(goals.limits):
        if has_margin(limit):
            margins = [0.0 - it[i] if it else None for it in amounts]
            broken = {row for row, it in enumerate(amounts) if it and it[i] > 0}
            yield Column(f"margin of {limit.text}", margins, {0.0}, broken, is_margin=True)
        if any(names := [it and it[i] for it in deciding]):
            yield Column(f"case that decides {limit.text}", names, is_margin=True)
    yield from _of_constraints(own)


def _broken_limits(goals: Goals, amounts: Sequence[float], own: Sequence[float]) -> str:
    lines = [limit.text for limit, it in zip(goals.limits, amounts, strict=False) if it > 0]
    places = [i for i, it in enumerate(own) if it > 0]
    lines += [f"constraints[{i}] <= 0" for i in places[:_MOST_ELEMENTS]]
    if len(places) > _MOST_ELEMENTS:
        lines.append(f"and {len(places) - _MOST_ELEMENTS:,} more")
    return "\n".join(lines)


def _of_limit(
    goals: Goals, limit: Node, readings: list[_Reading | None], excesses: list[float | None]
) -> Iterator[Column]:
    broken = {i for i, it in enumerate(excesses) if it is not None and it > 0}
    conjuncts, is_simple = list(pieces(limit)), True
    parts = [it and [_Reading(node, it.scope) for node in comparisons(it.node)] for it in readings]
    for place, comparison in enumerate(comparisons(limit)):
        own = [it[place] if it else None for it in parts]
        bound = _bound(goals, comparison)
        is_conjunct = comparison in conjuncts
        is_simple &= is_conjunct and bound is not None
        for hand, (side, ends) in enumerate(_sides(comparison, is_conjunct)):
            is_computed = not all(map(goals.knows, side.names))
            if goals.is_fixed(side) or not (is_computed or bound is not None):
                continue
            cells = [it and _value(it.node.parts[hand], it.scope) for it in own]
            first, *others = spread(side.text, cells, ends)
            if bound is not None and is_conjunct and (len(ends) == 1 or not others):
                first.bounds = {bound}
                first.broken = {i for i in broken if (it := own[i]) and excess(*it).max() > 0}
            if any(it is not None for it in cells):
                yield from (first, *others)
    if has_margin(limit) and not is_simple:
        margins = [
            0.0 - it if it is not None and reading and applies(*reading) else None
            for reading, it in zip(readings, excesses, strict=True)
        ]
        yield Column(f"margin of {limit.text}", margins, {0.0}, broken, is_margin=True)


def _sides(comparison: Node, is_conjunct: bool) -> Iterator[tuple[Node, tuple[str, ...]]]:
    """Yield a comparison's two sides, each with the ends of an array that decide it."""
    sign = comparison.value[0][0] if is_conjunct else ""
    ends: list[tuple[str, ...]] = [("min", "max")] * 2
    if sign in ("<", ">"):
        ends = [("max",), ("min",)] if sign == "<" else [("min",), ("max",)]
    yield from zip(comparison.parts, ends, strict=True)


def _bound(goals: Goals, comparison: Node) -> float | None:
    """Return the one constant that a comparison has on one of its sides; else None."""
    fixed = [_value(it, goals.scope({})) for it in comparison.parts if goals.is_fixed(it)]
    return fixed[0] if len(fixed) == 1 and isinstance(fixed[0], float) else None


def _of_constraints(own: list[tuple[float, ...]]) -> Iterator[Column]:
    """Yield the columns of the constraint values that the objective itself returned."""
    count = max(map(len, own))
    found = {
        f"constraints[{i}]": [it[i] if i < len(it) else None for it in own]
        for i in range(count if count <= _MOST_CONSTRAINTS else 0)
    }
    if count > _MOST_CONSTRAINTS:
        found["max(constraints)"] = [max(it, default=None) for it in own]
    for name, cells in found.items():
        yield Column(name, cells, {0.0}, {i for i, it in enumerate(cells) if (it or 0) > 0})


def _value(node: Node, scope: Scope) -> Any:
    """Return an expression as a float or an array; None if it is no number or is inactive."""
    try:
        numbers = np.ravel(as_numbers(node, evaluate(node, scope)))
    except (ExpressionError, KeyError):
        return None
    return numbers.item() if numbers.size == 1 else numbers


def _is_array(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.ndim == 1 and cell.dtype == float


def _element(cell: Any, index: int) -> Any:
    if not _is_array(cell):
        return None if index else cell
    return float(cell[index]) if index < len(cell) else None


def _end(cell: Any, end: str) -> Any:
    if not _is_array(cell):
        return cell
    return float(_ENDS[end].reduce(cell)) if len(cell) else None
