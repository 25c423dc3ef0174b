"""A whole search space, in any of the ways a user may write one."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwask._checks import nearest
from fwask._data import Floats, Ints
from fwask.space.box import Box
from fwask.space.choice import Choice
from fwask.space.digits import digits_for, fitting, rounded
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
    >>> from fwask import Integer
    >>> space = Space({"layers": Integer(1, 8), "solver": Choice(["euler", "rk4"])})
    >>> space.decode([2.2, 0.9])
    {'layers': 3, 'solver': 'rk4'}
    """

    parameters: dict[str, Parameter]
    _named: bool

    def __init__(self, space: Any) -> None:
        if isinstance(space, Space):
            self.parameters, self._named = space.parameters, space._named
        else:
            self._named = isinstance(space, Mapping)
            items = space.items() if self._named else _number_bounds(space)
            self.parameters = {name: _parameter(name, item, self._named) for name, item in items}
        if not self.parameters:
            raise ValueError("the space has no parameters")
        self._box = Box(*map(np.array, zip(*map(_axis, self.parameters.values()), strict=True)))
        levels = [parameter._levels() or 0 for parameter in self.parameters.values()]
        self._size = math.prod(levels) or None
        ranges = [p for p in self.parameters.values() if not isinstance(p, Choice)]
        self._log_limits = np.array([(p.low, p.high) for p in ranges if p.log], dtype=float)
        self._shortened, self._digits, self._ends = _shortening(list(self.parameters.values()))

    def __repr__(self) -> str:
        return f"Space({self.parameters})"

    def decode(self, coordinates: ArrayLike) -> Any:
        """The user's point at these search coordinates, shape ``(d,)``."""
        row = np.array(coordinates, dtype=float)
        if row.shape != self._box.lower.shape:
            raise ValueError(f"expected {self._box.dimension} coordinates, got shape {row.shape}")
        return self._point(self._numbers_at(self._box.snap(self._box.clip(row[None])))[0])

    def encode(self, x: Any) -> Floats:
        """The search coordinates of the user's point ``x``, shape ``(d,)``."""
        return self._coordinates(self._numbers(x)[None]).ravel()

    def _point(self, numbers: Floats) -> Any:
        if not self._named:
            return numbers.copy()
        pairs = zip(self.parameters.items(), numbers.tolist(), strict=True)
        return {name: parameter._value(number) for (name, parameter), number in pairs}

    def _numbers(self, x: Any) -> Floats:
        """The exact numbers of a user's point; an error names the parameter at fault."""
        numbers = []
        for (name, parameter), value in zip(self.parameters.items(), self._values(x), strict=True):
            try:
                numbers.append(parameter._number(value))
            except ValueError as error:
                raise ValueError(f"parameter {name!r}: {error}") from None
        return np.array(numbers)

    def _values(self, x: Any) -> list[Any]:
        if not self._named:
            if isinstance(x, Mapping) or np.shape(x) != self._box.lower.shape:
                raise ValueError(f"expected a point of {self._box.dimension} numbers, got {x!r}")
            return list(x)
        if not isinstance(x, Mapping):
            raise ValueError(f"expected a dict with the keys {list(self.parameters)}, got {x!r}")
        if x.keys() != self.parameters.keys():
            for name in x.keys() - self.parameters.keys():
                raise ValueError(f"unknown parameter {name!r}; {nearest(name, self.parameters)}")
            raise ValueError(f"missing parameters: {sorted(self.parameters.keys() - x.keys())}")
        return [x[name] for name in self.parameters]

    def _numbers_at(self, coordinates: Floats) -> Floats:
        """Numbers ``(n, d)`` from snapped coordinates ``(n, d)``."""
        box = self._box
        if not len(self._log_limits):
            return coordinates
        logs, (low, high) = coordinates[:, box.log], self._log_limits.T
        values = np.where(box.discrete[box.log], np.rint(np.exp(logs)), np.exp(logs))
        # exp(log(bound)) misses the bound by a rounding error, to either side.
        values = np.where(logs <= box.lower[box.log], low, np.clip(values, low, high))
        numbers = coordinates.copy()
        numbers[:, box.log] = np.where(logs >= box.upper[box.log], high, values)
        return numbers

    def _proposals(self, coordinates: Floats) -> Floats:
        """`_numbers_at`, with few enough digits to be written in full wherever they go."""
        return self._shorten(self._numbers_at(coordinates))

    def _shorten(self, numbers: Floats) -> Floats:
        exact, (low, high) = numbers[:, self._shortened], self._ends
        short = np.clip(rounded(exact, self._digits), low, high)
        numbers = numbers.copy()
        numbers[:, self._shortened] = np.where(
            exact <= low, low, np.where(exact >= high, high, short)
        )
        return numbers

    def _fit(self, numbers: Floats) -> Floats:
        """The user's own points, changed only where a number would not fit an input field."""
        numbers = numbers.copy()
        for column, low, high in zip(self._shortened, *self._ends, strict=True):
            numbers[:, column] = np.clip([*map(fitting, numbers[:, column].tolist())], low, high)
        return numbers

    def _coordinates(self, numbers: Floats) -> Floats:
        coordinates = numbers.copy()
        coordinates[:, self._box.log] = np.log(numbers[:, self._box.log])
        return self._box.clip(coordinates)

    def _every_point(self) -> Iterator[tuple[float, ...]]:
        """The numbers of each point of a finite space."""
        axes = []
        for parameter in self.parameters.values():
            first = 0.0 if isinstance(parameter, Choice) else parameter._number(parameter.low)
            axes.append([first + level for level in range(parameter._levels() or 0)])
        return itertools.product(*axes)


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
        if isinstance(item, tuple | list | np.ndarray) and len(item) == 2:
            if named and not isinstance(item, tuple):
                _doubt_range(name, *item)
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


def _doubt_range(name: str, low: Any, high: Any) -> None:
    if all(isinstance(end, int | np.integer) for end in (low, high)) and low < high:
        warnings.warn(
            f"parameter {name!r}: [{low}, {high}] means any real number from {low} to {high}. For "
            f"just these two, write Choice([{low}, {high}]); for whole numbers, "
            f"Integer({low}, {high}); for the range, ({low}, {high}).",
            stacklevel=5,
        )


def _shortening(parameters: list[Parameter]) -> tuple[Ints, Floats, Floats]:
    """The columns whose proposals are rounded, their digits, and their least and greatest."""
    rows = [
        (column, digits, fitting(float(p.low), p.high), fitting(float(p.high), p.low))
        for column, p in enumerate(parameters)
        if isinstance(p, Real) and p.step is None and (digits := digits_for(p.low, p.high))
    ]
    table = np.reshape(rows, (-1, 4)).T
    return table[0].astype(np.int64), table[1], table[2:]


def _axis(parameter: Parameter) -> tuple[float, float, bool, bool, bool]:
    """One column of a `Box`."""
    levels, log = parameter._levels() or 0, not isinstance(parameter, Choice) and parameter.log
    margin = 0.5 if levels > 1 else 0.0
    discrete = not isinstance(parameter, Real) or parameter.step is not None
    if isinstance(parameter, Choice) or (discrete and not log):
        return -margin, levels - 1 + margin, True, isinstance(parameter, Choice), False
    lower, upper = float(parameter.low) - margin, float(parameter.high) + margin
    if log:
        lower, upper = np.log([lower, upper]).tolist()
    return lower, upper, discrete, False, log
