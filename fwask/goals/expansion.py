"""Rewriting a goal that is read in each case as one expression in the outputs of all cases.

The output ``gain`` of the case ``hot`` has the name ``hot.gain``. So ``max(each(gain))`` becomes
the maximum of a vector of such names, and a limit becomes the conjunction of its copies. The rest
of fwask then treats the cases' outputs as it does any others. Every node keeps the text as written.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fwask.cases import Case, Cases, is_plain, qualified
from fwask.expressions import Node
from fwask.expressions.conditions import is_condition

OF_CASES = "cases"  # The value of a node "and", "or" or "vector" with a part for each case.

_MOST_NODES = 1_000_000


class Expander:
    """A rewriter of expressions for some cases.

    ``is_shared`` says whether a name has one value in all cases, as a parameter has.
    """

    def __init__(self, cases: Cases, is_shared: Callable[[str], bool]) -> None:
        self._cases, self._is_shared = cases, is_shared
        # By the identity of a node, which is kept so that no other takes its address.
        self._same_in_all: dict[int, tuple[Node, Node]] = {}

    def objective(self, node: Node) -> Node:
        """Return an expression's mean over the cases, or its one value if all have the same."""
        self._check_size(node)
        return self._averaged(node)

    def limit(self, node: Node) -> Node:
        """Return the condition that a limit holds in every case."""
        self._check_size(node)
        return self._logic("and", node) if self.varies(node) else self._read(node, None)

    def residuals(self, node: Node) -> list[Node]:
        """Return the residuals of each case, or one expression if they are the same in all."""
        self._check_size(node)
        cases = self._cases.values() if self.varies(node) else [None]
        return [self._read(node, case) for case in cases]

    def varies(self, node: Node) -> bool:
        """Return whether an expression may have another value in each case."""
        if node.kind == "name":
            return not self._is_shared(node.value) and self._cases.split(node.value)[0] is None
        return not is_each(node) and any(map(self.varies, node.parts))

    def _averaged(self, node: Node) -> Node:
        if not self.varies(node):
            return self._read(node, None)
        if node.kind == "arithmetic" and node.value[0] in "+-" and any(map(is_each, node.walk())):
            # Lest a worst case be repeated in each term of the mean.
            return replace(node, parts=tuple(map(self._averaged, node.parts)))
        return replace(node, kind="call", value="mean", parts=(self._vector(node, node),))

    def _read(self, node: Node, case: Case | None) -> Node:
        """Return an expression as it reads in a case; None will do if it reads alike in all."""
        if id(node) in self._same_in_all:
            return self._same_in_all[id(node)][1]
        if case is None or not self.varies(node):
            self._same_in_all[id(node)] = node, self._read_once(node)
            return self._same_in_all[id(node)][1]
        if node.kind == "name":
            return _name_in(node, case, node.value)
        parts = tuple(self._read(part, case) for part in node.parts)
        return Node(node.kind, node.value, parts, node.source, node.start, node.end, case=case.name)

    def _read_once(self, node: Node) -> Node:
        if node.kind == "name" and not self._is_shared(node.value):
            case, name = self._cases.split(node.value)
            assert case is not None
            return _name_in(node, self._cases[case], name)
        if is_each(node):
            return self._vector(node, node.parts[0])
        is_logic = node.kind == "call" and node.value in ("all", "any") and is_each(node.parts[0])
        if is_logic and is_condition(condition := node.parts[0].parts[0]):
            joined = self._logic("and" if node.value == "all" else "or", condition)
            return replace(joined, start=node.start, end=node.end)
        return replace(node, parts=tuple(self._read(part, None) for part in node.parts))

    def _vector(self, place: Node, node: Node) -> Node:
        parts = tuple(self._read(node, case) for case in self._cases.values())
        return replace(place, kind="vector", value=OF_CASES, parts=parts)

    def _logic(self, kind: str, condition: Node) -> Node:
        """Join a condition's copies. Each is reduced first, since arrays may differ in length."""
        reduction = "all" if kind == "and" else "any"
        parts = tuple(
            replace(condition, kind="call", value=reduction, parts=(it,), case=case.name)
            for case in self._cases.values()
            for it in [self._read(condition, case)]
        )
        return replace(condition, kind=kind, value=OF_CASES, parts=parts)

    def _check_size(self, node: Node) -> None:
        count = len(self._cases)

        def size(part: Node) -> int:
            return 1 + sum(map(size, part.parts)) * (count if is_each(part) else 1)

        if (total := size(node) * (count if self.varies(node) else 1)) > _MOST_NODES:
            raise node.error(
                f"over {count:,} cases this takes {total:,} operations, and the limit is "
                f"{_MOST_NODES:,}; put each(...) round every output, so that it is read just once"
            )


def is_each(node: Node) -> bool:
    """Return whether a node is a call of ``each``."""
    return node.kind == "call" and node.value == "each"


def is_over_cases(node: Node) -> bool:
    """Return whether a rewritten node has a part for each case."""
    return node.kind in ("and", "or", "vector") and node.value == OF_CASES


def arrays_of(cases: Cases) -> dict[str, Any]:
    """Return the cases' arrays under the names by which rewritten expressions know them."""
    return {
        qualified(case.name, name): value
        for case in cases.values()
        for name, value in case.scope.items()
        if isinstance(value, np.ndarray)
    }


def _name_in(node: Node, case: Case, name: str) -> Node:
    """Return a case's plain value as a constant, and its output or array under its full name."""
    place = node.source, node.start, node.end
    if name not in case.scope or isinstance(value := case.scope[name], np.ndarray):
        return Node("name", qualified(case.name, name), (), *place, case=case.name)
    if not is_plain(value):
        raise node.error(f"in case {case.name}, {name!r} is no number, text or array")
    return Node("constant", value, (), *place, case=case.name)
