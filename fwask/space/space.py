"""A whole search space, in any of the ways a user may write one."""

import dataclasses
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwask._checks import check_count, is_number
from fwask._data import Floats
from fwask.space.choice import Choice
from fwask.space.layout import Layout
from fwask.space.nesting import Path, name_of
from fwask.space.parameters import Integer, Parameter, Real

_LONGEST_VECTOR = 10_000
_DEEPEST = 10  # Dicts within dicts.


class Space:
    """A checked search space. Wherever a space is expected, its plain description will do.

    Parameters
    ----------
    space
        A dict of `Real`, `Integer`, `Choice` or ``(low, high)`` by name, whose points are dicts;
        or a sequence of ``(low, high)`` or a ``scipy.optimize.Bounds``, whose points are arrays.
        A dict may also hold further dicts, and constants: numbers, strings, booleans and None.

    Attributes
    ----------
    parameters
        The scalar parameters, under flat names such as ``upper[3]`` and ``optimizer.rate``.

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
        return self._layout.nesting.nest(self._layout.decode(row))

    def encode(self, x: Any) -> Floats:
        """Return the search coordinates of the user's point ``x``, shape ``(d,)``."""
        return self._layout.coordinates(self._layout.numbers(x)[None]).ravel()


def layout_of(space: Any) -> Layout:
    """Return the `Layout` of a `Space`, or of any description that `Space` accepts."""
    if isinstance(space, Space | Layout):
        return space._layout if isinstance(space, Space) else space
    named, parameters, paths = isinstance(space, Mapping), {}, {}
    entries = list(_entries(space, ())) if named else _number_bounds(space)
    if all(_is_constant(item) for _, item in entries) and (named or not entries):
        raise ValueError("the space has no parameters" + (", only constants" if entries else ""))
    for entry, item in entries:
        for path, parameter in _scalars(entry, item, named):
            if (name := name_of(path)) in parameters:
                raise ValueError(f"two parameters have the name {name!r}")
            parameters[name] = parameter
            if len(path) > 1:
                paths[name] = path
    layout = Layout(parameters, named, paths)
    for name in parameters.keys() & {*layout.nesting.vectors, *layout.nesting.groups}:
        raise ValueError(f"two parameters have the name {name!r}")
    return layout


def _entries(space: Mapping[Any, Any], parent: Path) -> Iterator[tuple[Path, Any]]:
    """Yield the path and the description of each parameter in a dict, at any depth."""
    for name, item in space.items():
        if not isinstance(name, str):
            raise TypeError(f"parameter names are strings, got {name!r}")
        path = *parent, name
        if not isinstance(item, Mapping):
            yield path, item
        elif not item or len(path) > _DEEPEST:
            raise ValueError(f"the dict {name_of(path)!r} is empty, or over {_DEEPEST} deep")
        elif {"low", "high"} <= item.keys() and all(map(_is_constant, item.values())):
            raise ValueError(f"parameter {name_of(path)!r}: write a range as Real(low, high)")
        else:
            yield from _entries(item, path)


def _scalars(path: Path, item: Any, named: bool) -> list[tuple[Path, Parameter]]:
    """Return a checked parameter with its path; for a vector, each of its elements."""
    name = name_of(path)
    try:
        parameter = _parameter(name, item, named)
        elements = _elements(parameter) if named else None
        scalars = {(*path, i): it for i, it in enumerate(elements or ())} or {path: parameter}
        for place, scalar in {id(it[1]): it for it in scalars.items()}.values():
            name = name_of(path if isinstance(scalar, Choice) else place)
            scalar._check()
    except ValueError as error:
        raise ValueError(f"parameter {name!r}: {error}") from None
    return list(scalars.items())


def _elements(parameter: Parameter) -> list[Parameter] | None:
    """Return the scalar parameters of a vector, or None if the parameter is no vector."""
    bounds = [] if isinstance(parameter, Choice) else [parameter.low, parameter.high]
    bounds = [it.tolist() if hasattr(it, "tolist") else it for it in bounds]
    lengths = {len(it) for it in bounds if isinstance(it, list | tuple)}
    if parameter.size is None and not lengths:
        return None
    size = max(lengths) if parameter.size is None else parameter.size
    check_count("size", size)
    if size > _LONGEST_VECTOR:
        raise ValueError(f"size can be at most {_LONGEST_VECTOR:,}, got {size:,}")
    if lengths - {size}:
        raise ValueError(f"it has {size} elements, and a bound has {min(lengths - {size})}")
    if isinstance(parameter, Choice):
        return [Choice(parameter.choices, ordered=parameter.ordered, when=parameter.when)] * size
    lows, highs = (it if isinstance(it, list | tuple) else [it] * size for it in bounds)
    pairs = zip(lows, highs, strict=True)
    return [dataclasses.replace(parameter, low=low, high=high, size=None) for low, high in pairs]


def _is_constant(item: Any) -> bool:
    return is_number(item) or isinstance(item, str | bool | np.bool_ | None)


def _fixed_at(value: Any) -> Parameter:
    """Return the parameter that stands for a constant. A number stays one in linear rules."""
    if not is_number(value) or not math.fabs(value) <= 1e300:
        return Choice([value])
    return Integer(value, value) if isinstance(value, int | np.integer) else Real(value, value)


def _number_bounds(space: Any) -> list[tuple[Path, Any]]:
    if hasattr(space, "lb") and hasattr(space, "ub"):
        space = np.column_stack(np.broadcast_arrays(space.lb, space.ub)).tolist()
    if isinstance(space, str) or not np.iterable(space):
        raise TypeError(f"a space is a dict of parameters or a list of (low, high), got {space!r}")
    return [((f"x{index}",), pair) for index, pair in enumerate(space)]


def _parameter(name: str, item: Any, named: bool) -> Parameter:
    if named and isinstance(item, tuple | list) and _are_options(item):
        raise ValueError(f"{item!r} is no range; to pick one of these, write Choice({[*item]})")
    if isinstance(item, tuple | list | np.ndarray) and len(item) == 2:
        if named and not isinstance(item, tuple):
            _warn_if_ambiguous(name, *item)
        if named and any(isinstance(it, list | tuple) for it in item):
            raise ValueError(f"{item!r} is no range; write Choice([...]), or Real(lows, highs)")
        return Real(*item)
    if not named:
        raise ValueError(f"expected (low, high), got {item!r}; other kinds need a dict")
    if _is_constant(item):
        return _fixed_at(item)
    if not isinstance(item, Parameter):
        raise ValueError(
            f"expected Real, Integer, Choice or (low, high), got {item!r}; a constant that is no "
            "number or string is written Choice([value])"
        )
    return item


def _are_options(items: tuple[Any, ...] | list[Any]) -> bool:
    """Return whether a sequence holds text, truths or None, and so cannot be meant as bounds."""
    return len(items) > 1 and all(isinstance(it, str | bool | None) for it in items)


def _warn_if_ambiguous(name: str, low: Any, high: Any) -> None:
    if all(isinstance(end, int | np.integer) for end in (low, high)) and low < high:
        warnings.warn(
            f"parameter {name!r}: [{low}, {high}] means any real number from {low} to {high}. For "
            f"just these two, write Choice([{low}, {high}]); for whole numbers, "
            f"Integer({low}, {high}); for the range, ({low}, {high}).",
            stacklevel=7,
        )
