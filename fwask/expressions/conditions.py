"""Splitting conditions into comparisons, and measuring by how much they are violated."""

import dataclasses
import functools
from collections.abc import Collection, Iterator

import numpy as np

from fwask._data import Floats
from fwask.expressions.evaluation import Scope, as_numbers, compare, evaluate, is_numeric, truth
from fwask.expressions.functions import FUNCTIONS
from fwask.expressions.tree import Node

_EQUAL_WITHIN = 1e-10  # Relative to the size of the terms. Proposals have 12 digits.
_OPPOSITES = {"<": ">=", "<=": ">", "==": "!=", "in": "not in"}
_OPPOSITES |= {opposite: operator for operator, opposite in _OPPOSITES.items()}
_SUMS = ("sum", "mean", "diff", "cumsum")


def is_condition(node: Node) -> bool:
    """Return whether a node is a comparison, a logical operation, or ``all`` or ``any``."""
    logical = node.kind in ("compare", "and", "or", "not")
    return logical or (node.kind == "call" and node.value in ("all", "any"))


def pieces(node: Node) -> Iterator[Node]:
    """Yield the conjuncts of a condition: ``a < b < c and d < e`` has three."""
    if node.kind == "and" or (node.kind, node.value) == ("call", "all"):
        for part in node.parts:
            yield from pieces(part)
    elif node.kind == "compare":
        for i, operator in enumerate(node.value):
            yield dataclasses.replace(node, value=(operator,), parts=node.parts[i : i + 2])
    else:
        yield node


def comparisons(node: Node) -> Iterator[Node]:
    """Yield each single comparison in a condition, whatever logic joins them."""
    if node.kind == "compare":
        yield from pieces(node)
    elif is_condition(node):
        for part in node.parts:
            yield from comparisons(part)


def has_margin(node: Node) -> bool:
    """Return whether a condition's `excess` is a distance, and not just true or false."""
    ordered = [it.value[0][0] in "<>" for it in comparisons(node)]
    return bool(ordered) and all(ordered)


def excess(node: Node, scope: Scope) -> Floats:
    """Return, for each element, a number that is <= 0 iff the condition holds; NaN if unknown.

    For a comparison of numbers it is their difference; for what is just true or false, -1 or 1.
    A comparison that names something absent, as an inactive parameter is, holds.
    """
    with np.errstate(all="ignore"):
        amounts = np.atleast_1d(_excess(node, scope, negated=False))
    clipped: Floats = np.where(np.isinf(amounts), np.sign(amounts), amounts)
    return clipped


def applies(node: Node, scope: Scope) -> bool:
    """Return whether a condition says anything here; it does not if inactive names decide it."""
    if any(all(name in scope for name in piece.names) for piece in pieces(node)):
        return True
    with np.errstate(all="ignore"):
        return not np.all(_excess(node, scope, negated=False) == -np.inf)


def is_elementwise(node: Node) -> bool:
    """Return whether an expression, given arrays for its names, treats each element alone."""
    if node.kind == "compare" and node.value[-1] in ("in", "not in"):
        return not node.parts[-1].names and all(map(is_elementwise, node.parts[:-1]))
    if node.kind == "call":
        allowed = FUNCTIONS[node.value].by_element or (
            FUNCTIONS[node.value].of_several is not None and len(node.parts) > 1
        )
    else:
        allowed = node.kind not in ("list", "vector", "index", "slice")
    return allowed and all(map(is_elementwise, node.parts))


def difference(comparison: Node, scope: Scope) -> Floats:
    """Return a single comparison's side that should be smaller, minus its other side."""
    left, right = (as_numbers(part, evaluate(part, scope)) for part in comparison.parts)
    with np.errstate(all="ignore"):
        return np.atleast_1d(right - left if comparison.value[0][0] == ">" else left - right)


def is_linear(node: Node, variables: Collection[str]) -> bool:
    """Return whether an expression is affine in the ``variables``, judging by its form."""

    def varies(part: Node) -> bool:
        return any(name in variables for name in part.names)

    moving = [i for i, part in enumerate(node.parts) if varies(part)]
    if not all(is_linear(node.parts[i], variables) for i in moving):
        return False
    if not moving or node.kind in ("list", "vector", "negative"):
        return True
    if node.kind == "arithmetic" and node.value[0] not in "+-":
        operators = ("*", *node.value)
        return len(moving) == 1 and operators[moving[0]] == "*" and set(operators) <= {"*", "/"}
    if node.kind == "call":
        return node.value in _SUMS or (node.value == "dot" and len(moving) == 1)
    return node.kind == "arithmetic" or (node.kind == "index" and moving == [0])


def _excess(node: Node, scope: Scope, negated: bool) -> Floats:
    amounts: Floats
    if node.kind == "not":
        return _excess(node.parts[0], scope, not negated)
    if not is_condition(node):
        absent = not all(name in scope for name in node.names)
        amounts = np.where(absent or truth(node, scope) != negated, -np.inf, np.inf)
        return amounts
    if node.kind == "compare" and len(node.value) == 1:
        return _of_comparison(node, _OPPOSITES[node.value[0]] if negated else node.value[0], scope)
    every = (node.kind in ("and", "compare") or node.value == "all") != negated
    join: np.ufunc = np.maximum if every else np.fmin
    if node.kind == "call":
        inner = np.atleast_1d(_excess(node.parts[0], scope, negated))
        return np.asarray(join.reduce(inner, initial=-np.inf if every else np.inf), dtype=float)
    parts = pieces(node) if node.kind == "compare" else node.parts
    try:
        amounts = functools.reduce(join, [_excess(part, scope, negated) for part in parts])
    except ValueError:
        evaluate(node, scope)  # For its better message.
        raise
    return amounts


def _of_comparison(node: Node, operator: str, scope: Scope) -> Floats:
    left, right = node.parts
    try:
        holds, a, b = compare(operator, node, left, right, scope)
    except KeyError:
        return np.array(-np.inf)
    except ValueError:
        evaluate(node, scope)  # For its better message.
        raise
    listed = isinstance(a, list | tuple) and isinstance(b, list | tuple)
    if operator in ("in", "not in", "!=") or not (is_numeric(a) and is_numeric(b)):
        return np.where(holds, -np.inf, np.inf)
    if listed and operator == "==" and len(a) != len(b):
        return np.array(np.inf)
    a, b = as_numbers(left, a), as_numbers(right, b)
    gap: Floats = b - a if operator[0] == ">" else a - b
    if operator == "==":
        whole = (a == np.rint(a)) & (b == np.rint(b))
        slack = _EQUAL_WITHIN * (_size(left, scope) + _size(right, scope))
        amounts: Floats = np.abs(gap) - np.where(whole, 0, slack)
        return amounts
    return np.where(a == b, np.where(holds, 0, np.fmax(np.spacing(np.abs(a)), 1e-100)), gap)


def _size(node: Node, scope: Scope) -> Floats:
    """Return the magnitude of an expression's terms before they cancel, to scale a tolerance."""
    if node.kind == "arithmetic" and node.value[0] in "+-":
        return functools.reduce(np.add, (_size(part, scope) for part in node.parts))
    size: Floats = np.abs(as_numbers(node, evaluate(node, scope)))
    if node.kind == "call" and node.value in (*_SUMS, "dot"):
        terms = functools.reduce(np.multiply, (_size(part, scope) for part in node.parts))
        size = np.maximum(size, np.max(terms, initial=0))
    return size
