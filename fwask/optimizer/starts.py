"""Reading ``x0``: one point or several, in any form, each of which may be incomplete."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.goals import Goals
from fwask.goals.feasible_point import find_feasible_point
from fwask.goals.rules import Rules
from fwask.space import Choice, Layout
from fwask.space.parameters import Parameter


def listed_points(x0: Any, space: Layout) -> list[Any]:
    """Return the points of ``x0``, which may also be a pandas DataFrame or Series."""
    if x0 is None:
        return []
    if hasattr(x0, "columns"):
        return _rows(x0, space)
    if space.named and hasattr(x0, "to_dict"):
        return [x0.to_dict()]
    if isinstance(x0, Mapping) or not np.iterable(x0) or any(map(np.isscalar, x0)):
        return [x0 if np.iterable(x0) else [x0]]
    return list(x0)


def _rows(table: Any, space: Layout) -> list[Any]:
    """Return a DataFrame's rows as points, without their empty cells.

    Other columns are ignored if no parameter lacks one. Otherwise they may be misspelt.
    """
    wanted = space.parameters.keys() - space.constants.keys()
    if wanted <= set(table.columns):
        table = table[[name for name in space.parameters if name in table.columns]]
    if not space.named:
        return list(table.to_numpy())
    rows = zip(table.to_dict("records"), table.notna().to_dict("records"), strict=True)
    return [{name: it for name, it in row.items() if filled[name]} for row, filled in rows]


def completed(x: Any, space: Layout, goals: Goals) -> Floats:
    """Return a point's numbers, with the parameters that a dict does not name at mid-range.

    An unordered choice takes its first value. Where that breaks a rule, only those parameters move.
    """
    if not (space.named and isinstance(x, Mapping)):
        return space.numbers(x)
    given = space.by_name(x)
    whole = {**space.whole_point(space.middle()), **given}
    numbers = space.numbers(whole)
    if not goals.rules or space.point(numbers).keys() <= {*given, *space.constants}:
        return numbers
    parameters = {
        name: _held(it, given[name]) if name in given and space.has(name, given[name]) else it
        for name, it in space.parameters.items()
    }
    rules = Rules(goals, rest := Layout(parameters, True, space.nesting.paths))
    if rules.broken(point := rest.numbers(whole)) is None:
        return numbers
    point = rules.nearest(point)
    point = point if rules.broken(point) is None else find_feasible_point(rules)
    return space.numbers(rest.point(point))


def _held(parameter: Parameter, value: Any) -> Parameter:
    """Return a parameter that has just one of its values."""
    if isinstance(parameter, Choice):
        return Choice([value], when=parameter.when)
    return dataclasses.replace(parameter, low=value, high=value)
