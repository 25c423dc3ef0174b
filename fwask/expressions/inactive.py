"""What an expression means at a point where some of its parameters are inactive.

An inactive parameter has no value, so whatever names it is unknown. There are two exceptions, in
which it stands for a part that is not there: in a sum with something that is active it counts as
0, and ``min``, ``max``, ``mean`` and the like go by their other arguments. A ``where`` needs only
the branch that it takes.
"""

import dataclasses
from collections.abc import Collection

import numpy as np

from fwask._data import Bools
from fwask.expressions.conditions import pieces
from fwask.expressions.evaluation import Scope, evaluate
from fwask.expressions.tree import Node

_SUMMING = ("sum", "cumsum", "dot", "norm")
_SELECTING = ("min", "max", "mean", "median", "std", "prod", "all", "any")


def without_inactive(node: Node, scope: Scope, constants: Collection[str]) -> Node:
    """Return an expression without the names that ``scope`` lacks, wherever that can be done.

    Its other names, but for the ``constants``, are active. The result keeps the original's text.

    >>> from fwask.expressions import parse
    >>> without_inactive(parse("a + 2 * c <= 1"), {"a": 0.5}, []).names
    ['a']
    >>> without_inactive(parse("a <= 2 * c"), {"a": 0.5}, []).names
    ['a', 'c']
    """
    return _Remover(scope, constants).remove(node)


def is_true(node: Node, scope: Scope, negated: bool = False) -> Bools:
    """Return whether a condition is certainly true, in Kleene's three-valued logic.

    A part with a name that is not in ``scope`` is unknown, and so is its negation. True or unknown
    is true; false and unknown is false.
    """
    if all(name in scope for name in node.names):
        value = evaluate(node, scope)
        holds = value != 0 if isinstance(value, np.ndarray) else bool(value)
        return np.asarray(holds != negated)
    if node.kind == "not":
        return is_true(node.parts[0], scope, not negated)
    is_chain = node.kind == "compare" and len(node.value) > 1
    if node.kind not in ("and", "or") and not is_chain:
        return np.asarray(False)
    verdicts = [is_true(it, scope, negated) for it in (pieces(node) if is_chain else node.parts)]
    join = np.logical_or if (node.kind == "or") != negated else np.logical_and
    return np.asarray(join.reduce(np.broadcast_arrays(*verdicts)))


class _Remover:
    """A rewriter of expression trees, for the parameters that are inactive at one point."""

    def __init__(self, scope: Scope, constants: Collection[str]) -> None:
        self._scope, self._constants = scope, constants

    def remove(self, node: Node) -> Node:
        if not self._is_unknown(node):
            return node
        if self._has_active(node):
            if _is_sum(node):
                return self._as_term(node)
            if node.kind == "call" and node.value in _SUMMING:
                return _with(node, [self._as_terms(part) for part in node.parts])
            if node.kind == "call" and node.value in _SELECTING:
                return self._select(node)
            if node.kind == "call" and node.value == "where":
                node = self._decide(node)
        return _with(node, [self.remove(part) for part in node.parts])

    def _as_term(self, node: Node) -> Node:
        """Return a term of a sum, which is 0 if it cannot be had without the inactive names."""
        if not self._is_unknown(node):
            return node
        if _is_sum(node):
            return _with(node, [self._as_term(part) for part in node.parts])
        if node.kind in ("arithmetic", "negative"):
            node = _with(node, [self._as_term(it) if _is_sum(it) else it for it in node.parts])
        if self._is_unknown(node := self.remove(node)):
            return _zero(node)
        return node

    def _as_terms(self, node: Node) -> Node:
        if node.kind in ("list", "vector"):
            return _with(node, [self._as_term(item) for item in node.parts])
        return self.remove(node)

    def _select(self, call: Node) -> Node:
        """Return a call without those arguments, or items of its one list, that are unknown."""
        listed = len(call.parts) == 1 and call.parts[0].kind == "list"
        holder = call.parts[0] if listed else call
        items = [self.remove(item) for item in holder.parts]
        known = [item for item in items if not self._is_unknown(item)]
        if not any(map(self._has_active, known)):
            known = items
        elif len(known) == 1 and len(items) > 1 and not listed:
            known *= 2  # With one argument, max and min would reduce an array.
        return _with(call, [_with(holder, known)]) if listed else _with(call, known)

    def _decide(self, call: Node) -> Node:
        """Return a call of ``where`` without the branch that its condition rules out."""
        condition, first, second = call.parts
        condition = self.remove(condition)
        if is_true(condition, self._scope).all():
            return _with(call, [_zero(condition), _zero(first), first])
        if is_true(condition, self._scope, negated=True).all():
            return _with(call, [_zero(condition), _zero(first), second])
        return call

    def _is_unknown(self, node: Node) -> bool:
        return any(name not in self._scope for name in node.names)

    def _has_active(self, node: Node) -> bool:
        return any(it in self._scope and it not in self._constants for it in node.names)


def _is_sum(node: Node) -> bool:
    return node.kind == "arithmetic" and node.value[0] in "+-"


def _zero(node: Node) -> Node:
    return dataclasses.replace(node, kind="constant", value=0.0, parts=())


def _with(node: Node, parts: list[Node]) -> Node:
    return dataclasses.replace(node, parts=tuple(parts))
