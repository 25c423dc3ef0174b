"""The functions that an expression may call. None gives more numbers than its longest argument."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fwask._data import Floats


class Function(NamedTuple):
    """A function of the expression language, with the number of arguments that it takes."""

    apply: Callable[..., Any]
    arguments: int = 1
    of_several: Callable[[Any, Any], Any] | None = None  # For two or more, element by element.
    by_element: bool = False

    def __call__(self, *arguments: Floats) -> Any:
        if self.of_several is not None and len(arguments) > 1:
            return functools.reduce(self.of_several, arguments)
        return self.apply(*arguments)


def _of_all(reduce: Callable[[Floats], Any]) -> Callable[[Floats], Any]:
    def apply(values: Floats) -> Any:
        if not values.size:
            raise ValueError("the array is empty")
        return reduce(np.atleast_1d(values))

    return apply


def _interp(at: Floats, x: Floats, y: Floats) -> Any:
    _check_curve(x, y)
    steps = np.diff(x)
    if (steps >= 0).all():
        return np.interp(at, x, y)
    if (steps <= 0).all():
        return np.interp(at, x[::-1], y[::-1])
    raise ValueError("the second argument of interp(at, x, y) must be in order")


def _trapezoid(y: Floats, x: Floats) -> Any:
    _check_curve(x, y)
    return np.diff(x) @ (y[1:] + y[:-1]) / 2


def _dot(a: Floats, b: Floats) -> Any:
    _check_curve(a, b)
    return a @ b


def _check_curve(x: Floats, y: Floats) -> None:
    if x.ndim != 1 or x.shape != y.shape or not x.size:
        raise ValueError(f"expected two arrays of one length, got {x.size} and {y.size} numbers")


_BY_ELEMENT = "abs sqrt exp log log2 log10 sin cos tan tanh floor ceil round"
_OF_ALL = "mean median std argmin argmax"

FUNCTIONS = {
    **{name: Function(getattr(np, name), by_element=True) for name in _BY_ELEMENT.split()},
    **{name: Function(_of_all(getattr(np, name))) for name in _OF_ALL.split()},
    **{name: Function(getattr(np, name)) for name in ("sum", "prod", "all", "any", "cumsum")},
    "min": Function(_of_all(np.min), of_several=np.minimum),
    "max": Function(_of_all(np.max), of_several=np.maximum),
    "norm": Function(np.linalg.norm),
    "len": Function(np.size),
    "diff": Function(np.diff),
    "dot": Function(_dot, 2),
    "trapezoid": Function(_trapezoid, 2),
    "interp": Function(_interp, 3),
    "where": Function(np.where, 3, by_element=True),
}
