"""The papers' test functions, each taking one point ``(d,)`` or many ``(n, d)``.

>>> moved = rastrigin.shifted(2.0)
>>> x, value = moved.optimum(3)
>>> x, float(moved(x)) == value, moved.bounds(1)
(array([2., 2., 2.]), True, [(-5.12, 5.12)])
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwask._data import Floats

__all__ = [
    "Function",
    "ackley",
    "ackley_2010",
    "cigar",
    "easom",
    "ellipse",
    "griewank",
    "michalewicz",
    "rastrigin",
    "rosenbrock",
    "schwefel",
    "schwefel_2010",
    "shubert",
    "sphere",
    "tablet",
    "yang",
]

Formula = Callable[[Floats], Any]


@dataclass(frozen=True)
class Function:
    """A test function, with its usual bounds and its least value."""

    name: str
    _formula: Formula = dataclasses.field(repr=False)
    _range: tuple[float, float]
    _argmin: Callable[[int], Floats] = dataclasses.field(repr=False)
    _shift: Any = 0.0

    def __call__(self, x: ArrayLike) -> Any:
        return self._formula(np.asarray(x, dtype=float) - self._shift)

    def bounds(self, dimension: int) -> list[tuple[float, float]]:
        """Return the usual ``(low, high)`` for each of ``dimension`` coordinates."""
        return [self._range] * dimension

    def optimum(self, dimension: int) -> tuple[Floats, float]:
        """Return a global minimizer of the function, and the value there."""
        x = self._argmin(dimension)
        return x + self._shift, float(self._formula(x))

    def shifted(self, offset: ArrayLike) -> "Function":
        """Return the function translated by a number or a vector, with the same bounds."""
        return dataclasses.replace(self, _shift=self._shift + np.asarray(offset, dtype=float))


def _function(low: float, high: float, at: Any = 0.0) -> Callable[[Formula], Function]:
    argmin = at if callable(at) else lambda d: np.full(d, at)
    return lambda formula: Function(formula.__name__, formula, (low, high), argmin)


def _index(x: Floats) -> Floats:
    return np.arange(1.0, x.shape[-1] + 1)


@_function(-100, 100)
def sphere(x: Floats) -> Any:
    """The sphere function, the sum of the squares of the coordinates."""
    return np.einsum("...i,...i", x, x)


@_function(-30, 30, at=1.0)
def rosenbrock(x: Floats) -> Any:
    """Rosenbrock's function, a narrow curved valley whose least value is 0, where each x is 1."""
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (x[..., :-1] - 1) ** 2).sum(axis=-1)


@_function(-5.12, 5.12)
def rastrigin(x: Floats) -> Any:
    """Rastrigin's function, a bowl with a local minimum near each point of the integer grid."""
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=-1)


@_function(-600, 600)
def griewank(x: Floats) -> Any:
    """Griewank's function, a wide bowl rippled by a product of cosines."""
    return 1 + (x**2).sum(axis=-1) / 4000 - np.cos(x / np.sqrt(_index(x))).prod(axis=-1)


@_function(-100, 100)
def ellipse(x: Floats) -> Any:
    """A sum of squares whose weights rise geometrically from 1 to 10,000."""
    return x**2 @ np.logspace(0, 4, x.shape[-1])


@_function(-100, 100)
def cigar(x: Floats) -> Any:
    """A sum of squares with the weight 1 on the first coordinate, and 10,000 on the others."""
    return x[..., 0] ** 2 + 1e4 * (x[..., 1:] ** 2).sum(axis=-1)


@_function(-100, 100)
def tablet(x: Floats) -> Any:
    """A sum of squares with the weight 10,000 on the first coordinate, and 1 on the others."""
    return 1e4 * x[..., 0] ** 2 + (x[..., 1:] ** 2).sum(axis=-1)


@_function(-100, 100, at=1.0)
def schwefel_2010(x: Floats) -> Any:
    """The function that Table 1 of Tan and Zhu (2010) calls Schwefel."""
    return ((x[..., :1] - x**2) ** 2 + (x - 1) ** 2).sum(axis=-1)


@_function(-500, 500, at=420.96874636)
def schwefel(x: Floats) -> Any:
    """Schwefel's sine function, whose best minimum is near a corner and far from the next best."""
    return -(x * np.sin(np.sqrt(np.abs(x)))).sum(axis=-1)


def _ackley(x: Floats, phase: Floats) -> Any:
    funnel = 20 - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=-1)))
    return funnel + (np.e - np.exp(np.cos(2 * np.pi * phase).mean(axis=-1)))


@_function(-32.768, 32.768)
def ackley(x: Floats) -> Any:
    """Ackley's function, a rippled plateau with a narrow funnel at the origin."""
    return _ackley(x, x)


@_function(-100, 100)
def ackley_2010(x: Floats) -> Any:
    """Ackley's function as in Table 1 of Tan and Zhu (2010), with x squared inside the cosine."""
    return _ackley(x, x**2)


def _michalewicz_terms(x: Floats, index: Any) -> Any:
    return -np.sin(x) * np.sin(index * x**2 / np.pi) ** 20


def _michalewicz_argmin(d: int) -> Floats:
    """Minimize Michalewicz's function, which is separable, by ever finer grids for each term."""
    index, best, width = np.arange(1, d + 1), np.full(d, np.pi / 2), np.pi / 2
    for _ in range(3):
        grid = best + np.linspace(-width, width, 20_001)[:, None]
        best, width = grid[_michalewicz_terms(grid, index).argmin(axis=0), index - 1], width / 5000
    return best


@_function(0, np.pi, at=_michalewicz_argmin)
def michalewicz(x: Floats) -> Any:
    """Michalewicz's function, with steep, narrow valleys and the usual exponent of 20."""
    return _michalewicz_terms(x, _index(x)).sum(axis=-1)


@_function(-100, 100, at=np.pi)
def easom(x: Floats) -> Any:
    """Easom's function, which is all but flat except for one small well, where each x is pi."""
    return -(-np.cos(x)).prod(axis=-1) * np.exp(-((x - np.pi) ** 2).sum(axis=-1))


@_function(-10, 10, at=lambda d: np.array([-1.42512843] + [-0.80032110] * (d - 1)))
def shubert(x: Floats) -> Any:
    """Shubert's function, which has 18 global minima in two dimensions."""
    j = np.arange(1, 6)
    return (j * np.cos((j + 1) * x[..., None] + j)).sum(axis=-1).prod(axis=-1)


@_function(-20, 20)
def yang(x: Floats) -> Any:
    """The function of Yang (2009), equation 11."""
    envelope = np.exp(-((x / 15) ** 10).sum(axis=-1)) - 2 * np.exp(-(x**2).sum(axis=-1))
    return envelope * (np.cos(x) ** 2).prod(axis=-1)
