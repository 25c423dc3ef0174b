"""A whole search space, in any of the ways a user may write one."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwask._data import Floats
from fwask.space.layout import Layout
from fwask.space.parameters import Parameter, Real


class Space:
    """A checked search space. Wherever a space is expected, its plain description will do.

    Parameters
    ----------
    space
        A dict of `Real`, `Integer`, `Choice` or ``(low, high)`` by name, whose points are dicts;
        or a sequence of ``(low, high)`` or a ``scipy.optimize.Bounds``, whose points are arrays.

    Examples
    --------
    >>> from fwask import Choice, Integer
    >>> space = Space({"layers": Integer(1, 8), "solver": Choice(["euler", "rk4"])})
    >>> space.decode([2.2, 0.9])
    {'layers': 3, 'solver': 'rk4'}
    """

    parameters: dict[str, Parameter]
    _layout: Layout

    def __init__(self, space: Any) -> None:
        self._layout = layout_of(space)
        self.parameters = self._layout.parameters

    def __repr__(self) -> str:
        return f"Space({self.parameters})"

    def decode(self, coordinates: ArrayLike) -> Any:
        """Return the user's point at these search coordinates, shape ``(d,)``."""
        row, box = np.array(coordinates, dtype=float), self._layout.box
        if row.shape != box.lower.shape:
            raise ValueError(f"expected {box.dimension} coordinates, got shape {row.shape}")
        return self._layout.decode(row)

    def encode(self, x: Any) -> Floats:
        """Return the search coordinates of the user's point ``x``, shape ``(d,)``."""
        return self._layout.coordinates(self._layout.numbers(x)[None]).ravel()


def layout_of(space: Any) -> Layout:
    """Return the `Layout` of a `Space`, or of any description that `Space` accepts."""
    if isinstance(space, Space | Layout):
        return space._layout if isinstance(space, Space) else space
    named = isinstance(space, Mapping)
    items = space.items() if named else _number_bounds(space)
    parameters = {name: _parameter(name, item, named) for name, item in items}
    if not parameters:
        raise ValueError("the space has no parameters")
    return Layout(parameters, named)


def _number_bounds(space: Any) -> list[tuple[str, Any]]:
    if hasattr(space, "lb") and hasattr(space, "ub"):
        space = np.column_stack(np.broadcast_arrays(space.lb, space.ub)).tolist()
    if isinstance(space, str) or not np.iterable(space):
        raise TypeError(f"a space is a dict of parameters or a list of (low, high), got {space!r}")
    return [(f"x{index}", pair) for index, pair in enumerate(space)]


def _parameter(name: Any, item: Any, named: bool) -> Parameter:
    if not isinstance(name, str):
        raise TypeError(f"parameter names are strings, got {name!r}")
    try:
        if named and isinstance(item, tuple | list) and _are_options(item):
            raise ValueError(f"{item!r} is no range; to pick one of these, write Choice({[*item]})")
        if isinstance(item, tuple | list | np.ndarray) and len(item) == 2:
            if named and not isinstance(item, tuple):
                _warn_if_ambiguous(name, *item)
            item = Real(*item)
        elif not named:
            raise ValueError(f"expected (low, high), got {item!r}; other kinds need a dict")
        elif not isinstance(item, Parameter):
            raise ValueError(f"expected Real, Integer, Choice or (low, high), got {item!r}")
        item._check()
    except ValueError as error:
        raise ValueError(f"parameter {name!r}: {error}") from None
    parameter: Parameter = item
    return parameter


def _are_options(items: tuple[Any, ...] | list[Any]) -> bool:
    """Return whether a sequence holds text, truths or None, and so cannot be meant as bounds."""
    return len(items) > 1 and all(isinstance(it, str | bool | None) for it in items)


def _warn_if_ambiguous(name: str, low: Any, high: Any) -> None:
    if all(isinstance(end, int | np.integer) for end in (low, high)) and low < high:
        warnings.warn(
            f"parameter {name!r}: [{low}, {high}] means any real number from {low} to {high}. For "
            f"just these two, write Choice([{low}, {high}]); for whole numbers, "
            f"Integer({low}, {high}); for the range, ({low}, {high}).",
            stacklevel=6,
        )
