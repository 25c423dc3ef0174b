"""Evaluation of expressions. All arithmetic is numpy's, on floats, so none of it is slow."""

import numbers
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.expressions.functions import FUNCTIONS
from fwask.expressions.tree import ExpressionError, Node

Scope = Mapping[str, Any]

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_ARITHMETIC |= {"//": np.floor_divide, "%": np.mod, "**": np.power}
_ORDER = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_ORDER |= {"==": np.equal, "!=": np.not_equal}
_ROUNDING = 4 * np.finfo(float).eps  # Relative to the magnitudes of a comparison's terms.
_CLEARLY_APART = 1e-6  # Sides that differ by more need no bound on their rounding.
_ADDITIVE = ("abs", "sum", "mean", "cumsum", "dot")  # Their terms' magnitudes add up.


class NotReal(ExpressionError):
    """A value is complex, where only a real one has a meaning."""


def evaluate(node: Node, scope: Scope) -> Any:
    """Return an expression's value: a number, an array, a bool or whatever a name stands for.

    A name that is not in ``scope`` raises KeyError.

    >>> from fwask.expressions import parse
    >>> float(evaluate(parse("max(abs(stress)) / 2"), {"stress": np.array([120.0, -134.0])}))
    67.0
    """
    with np.errstate(all="ignore"):
        return _value(node, scope)


def is_numeric(value: Any) -> bool:
    """Return whether a value is a real number or bool, or a flat sequence or array of them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim < 2 and value.dtype.kind in "biuf"
    if isinstance(value, list | tuple):
        return all(isinstance(item, numbers.Real | np.bool_) for item in value)
    return isinstance(value, numbers.Real)


def as_numbers(node: Node, value: Any, complex_too: bool = False) -> Floats:
    """Convert a node's value to a 0-D or 1-D array of floats, with bools as 0 or 1.

    A complex value raises `NotReal`, or with ``complex_too`` stays complex.
    """
    if type(value) is np.float64 or is_numeric(value):
        return np.asarray(value, dtype=float)
    if not _is_complex(value):
        raise node.error(f"expected a number or an array of them, got {reprlib.repr(value)}")
    if not complex_too:
        reason = "this is complex, where a real number is needed; take its abs, real, imag or angle"
        raise NotReal(reason, node.source, node.start, node.end)
    return np.asarray(value, dtype=complex)


def _is_complex(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(item, numbers.Complex) for item in value)
    return isinstance(value, complex | np.ndarray) and np.ndim(value) < 2 and np.iscomplexobj(value)


def compare(operator: str, node: Node, left: Node, right: Node, scope: Scope) -> tuple[Any, ...]:
    """Apply one operator of the comparison ``node``; return the verdict and both sides' values.

    Numbers that differ by rounding alone are equal, so that ``0.1 + 0.2 <= 0.3`` holds. The left
    value is then returned as the right one.
    """
    a, b = _value(left, scope), _value(right, scope)
    if operator[0] not in "<>" and (_has_objects(a) or _has_objects(b)):
        return _compare_objects(operator, a, b), a, b
    if operator in ("in", "not in"):
        if not isinstance(b, list | tuple | np.ndarray):
            raise right.error("'in' needs a list on its right")
        if not node.exact and left.kind != "name" and is_numeric(a) and is_numeric(b) and len(b):
            listed = np.asarray(b, dtype=float)
            nearest = listed[np.abs(np.asarray(a, float)[..., None] - listed).argmin(axis=-1)]
            a = a if isinstance(a, list) else _without_rounding(a, nearest, [left], scope)[()]
        if isinstance(a, np.ndarray):
            return np.isin(a, as_numbers(right, b), invert=operator != "in"), a, b
        return any(_equal(a, item) for item in b) == (operator == "in"), a, b
    if operator == "==" and left is right and isinstance(a, np.ndarray):  # Which are not NaN.
        return a == a, a, a
    if operator in ("==", "!=") and not (_is_operand(a, b) and _is_operand(b, a)):
        return _equal(a, b) == (operator == "=="), a, b
    a, b = as_numbers(left, a), as_numbers(right, b)
    if not node.exact:
        a = _without_rounding(a, b, [left, right], scope)
    return _ORDER[operator](a, b), a, b


def _has_objects(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _compare_objects(operator: str, a: Any, b: Any) -> Any:
    """Compare for equality or membership, element by element, where a vector holds text."""
    if operator in ("in", "not in"):
        listed = b if isinstance(b, list | tuple | np.ndarray) else [b]
        found = [any(_equal(it, other) for other in listed) for it in np.ravel(a).tolist()]
        return np.reshape(found, np.shape(a))[()] == (operator == "in")
    pairs = np.broadcast(np.asarray(a, object), np.asarray(b, object))
    return np.array([_equal(*pair) for pair in pairs]) == (operator == "==")


def truth(node: Node, scope: Scope) -> Any:
    """Evaluate a node as a bool, or as an array of bools if its value is an array."""
    value = _value(node, scope)
    return value != 0 if isinstance(value, np.ndarray) else bool(value)


def _without_rounding(a: Floats, b: Floats, sides: list[Node], scope: Scope) -> Floats:
    """Return ``a``, or ``b`` where the rounding of the ``sides`` explains their difference.

    Whole numbers are taken to be exact.
    """
    gap = np.abs(a - b)
    near = (gap > 0) & (gap < _CLEARLY_APART * (1 + np.abs(b)))
    if not near.any():
        return np.asarray(a)
    bound = _ROUNDING * sum(_magnitude(side, scope) for side in sides)
    whole = (a == np.rint(a)) & (b == np.rint(b))
    return np.where(near & (gap <= bound) & ~whole, b, a)


def _magnitude(node: Node, scope: Scope) -> Any:
    """Return what an expression would come to if no terms cancelled, which scales its rounding."""
    name = node.value if node.kind == "call" else None
    if node.kind == "list":
        return np.array([_magnitude(item, scope) for item in node.parts])
    if node.kind == "negative" or name in _ADDITIVE:
        parts = [np.asarray(_magnitude(part, scope)) for part in node.parts]
        return FUNCTIONS[name or "abs"](*parts)
    if name in ("min", "max"):  # That of the argument which is chosen.
        chosen = _numbers(node, scope)
        sizes = [
            np.where(_numbers(it, scope) == chosen, _magnitude(it, scope), 0) for it in node.parts
        ]
        return FUNCTIONS["max"](*sizes)
    if name == "diff":
        inner = _magnitude(node.parts[0], scope)
        return inner[1:] + inner[:-1]
    if node.kind != "arithmetic" or not set(node.value) <= set("+-*/"):
        return np.abs(_numbers(node, scope))
    total = _magnitude(node.parts[0], scope)
    for operator, part in zip(node.value, node.parts[1:], strict=True):
        size = np.abs(_numbers(part, scope)) if operator == "/" else _magnitude(part, scope)
        total = _ARITHMETIC[operator.replace("-", "+")](total, size)
    return total


def _is_operand(value: Any, other: Any) -> bool:
    """Return whether ``value`` is compared with ``other`` numerically, element by element.

    A list, which may be one choice of a parameter, is compared whole unless ``other`` is an array.
    """
    listed = isinstance(value, list | tuple)
    return is_numeric(value) and (not listed or isinstance(other, np.ndarray))


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    return (a == b) is True or (a == b) is np.True_


def _value(node: Node, scope: Scope) -> Any:
    try:
        return _work_out(node, scope)
    except ExpressionError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        reason = str(error).replace("operands could not be broadcast together with", "unequal")
        raise node.error(reason.strip()) from None


def _numbers(node: Node, scope: Scope, complex_too: bool = True) -> Floats:
    return as_numbers(node, _value(node, scope), complex_too)


def _work_out(node: Node, scope: Scope) -> Any:
    first = node.parts[0] if node.parts else node
    match node.kind:
        case "constant":
            return node.value
        case "name":
            return scope[node.value]
        case "list" | "vector":
            return _collection(node, scope)
        case "negative":
            return -_numbers(first, scope)
        case "arithmetic":
            return _arithmetic(node, scope)
        case "compare":
            return _chain_of_comparisons(node, scope)
        case "and" | "or":
            return _logic(node, scope)
        case "not":
            return np.logical_not(truth(first, scope))
        case "call":
            function = FUNCTIONS[node.value]
            places = enumerate(node.parts)
            arguments = [_numbers(part, scope, i in function.complex_at) for i, part in places]
            return np.asarray(function(*arguments))[()]
        case "index":
            if (array := _numbers(first, scope)).ndim == 0:
                raise first.error("this is one number, not an array")
            return array[_index(node.parts[1], scope)]
    raise node.error("this is not allowed here")


def _arithmetic(node: Node, scope: Scope) -> Any:
    complex_too = "//" not in node.value and "%" not in node.value
    total = _numbers(node.parts[0], scope, complex_too)
    for operator, part in zip(node.value, node.parts[1:], strict=True):
        total = _ARITHMETIC[operator](total, _numbers(part, scope, complex_too))
    return total


def _chain_of_comparisons(node: Node, scope: Scope) -> Any:
    holds = np.True_
    for operator, left, right in zip(node.value, node.parts, node.parts[1:], strict=False):
        holds = holds & compare(operator, node, left, right, scope)[0]
    return holds


def _collection(node: Node, scope: Scope) -> Any:
    """Evaluate a list as a list, and a vector as an array, of objects unless it has numbers."""
    if node.kind == "list":
        return [_item(part, scope) for part in node.parts]
    items = [scope[it.value] if it.kind == "name" else _value(it, scope) for it in node.parts]
    for place, item in enumerate(items):
        if isinstance(item, np.ndarray):
            if item.size != 1:
                raise node.parts[place].error(
                    f"each case must give one number here, not {item.size:,}; use max, sum or the "
                    "like, or name one case"
                )
            items[place] = item.item()
    if all(issubclass(kind, numbers.Number | np.bool_) for kind in {*map(type, items)}):
        return np.array(items)
    return np.fromiter(items, object)


def _item(node: Node, scope: Scope) -> Any:
    if isinstance(value := _value(node, scope), np.ndarray):
        raise node.error("a list cannot hold an array")
    return value


def _logic(node: Node, scope: Scope) -> Any:
    """Evaluate ``and`` or ``or`` element by element, stopping at a scalar that decides it."""
    either = node.kind == "or"
    holds = np.bool_(not either)
    for part in node.parts:
        holds = holds | truth(part, scope) if either else holds & truth(part, scope)
        if holds.ndim == 0 and holds == either:
            break
    return holds


def _index(node: Node, scope: Scope) -> Any:
    if node.kind == "slice":
        ends = [None if it == _OPEN else _index(it, scope) for it in node.parts]
        if any(isinstance(end, np.ndarray) for end in ends):
            raise node.error("the ends of a slice are single numbers")
        return slice(*ends)
    value = _value(node, scope)
    if isinstance(value, np.ndarray) and value.dtype == bool:
        return value
    places = as_numbers(node, value)
    if not ((places == np.rint(places)) & (np.abs(places) < 2**62)).all():
        raise node.error("an index must be a whole number")
    return places.astype(np.int64)[()]


_OPEN = Node("constant", None, (), "", 0, 0)
