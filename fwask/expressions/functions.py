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
    complex_at: tuple[int, ...] = ()  # The arguments that may be complex.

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
    x, y = x[~np.isnan(x)], y[~np.isnan(x)]  # As where a table's other curve is longer.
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


def _huber(residuals: Floats, threshold: Floats) -> Any:
    """Map residuals so that their squares are ``r ** 2`` up to a threshold, and then grow linearly.

    The sum of the squares is the loss of Huber (1964), scaled as in SciPy's ``least_squares``.
    """
    if not (threshold > 0).all():
        raise ValueError("the threshold of huber(residuals, threshold) must be positive")
    size = np.abs(residuals)
    shrunk = np.sqrt(threshold * (2 * size - threshold)) / size
    return residuals * np.where(size > threshold, shrunk, 1)


def _each(values: Floats) -> Any:
    """Refuse a call of ``each`` that was not replaced by the values of a run's cases."""
    raise ValueError("each(...) gathers a number from all cases, and there are none here")


def _check_curve(x: Floats, y: Floats) -> None:
    if x.ndim != 1 or x.shape != y.shape or not x.size:
        raise ValueError(f"expected two arrays of one length, got {x.size} and {y.size} numbers")


_BY_ELEMENT = "abs sqrt exp log log2 log10 sin cos tan tanh floor ceil round real imag angle"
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
    "huber": Function(_huber, 2, by_element=True),
    "each": Function(_each),
}
_OF_COMPLEX = "abs sqrt exp log log2 log10 sin cos tan tanh real imag angle huber trapezoid"
_OF_COMPLEX += " mean std sum prod cumsum norm len diff"
_COMPLEX_AT = dict.fromkeys(_OF_COMPLEX.split(), (0,)) | {
    "dot": (0, 1),
    "interp": (2,),
    "where": (1, 2),
}
FUNCTIONS |= {name: FUNCTIONS[name]._replace(complex_at=at) for name, at in _COMPLEX_AT.items()}
