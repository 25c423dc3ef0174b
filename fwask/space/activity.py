"""Conditional parameters: which are active at a point, given their ``when`` conditions."""

import graphlib
from collections.abc import Mapping

import numpy as np

from fwask._checks import nearest
from fwask._data import Bools, Floats
from fwask.expressions import Node, parse
from fwask.expressions.conditions import comparisons, is_elementwise
from fwask.expressions.inactive import is_true, without_inactive
from fwask.space.choice import Choice
from fwask.space.nesting import Nesting
from fwask.space.parameters import Parameter

_MOST_REMEMBERED = 10_000
_INACTIVE = np.inf  # In a key, the number of a parent that is inactive.


class Activity:
    """The parsed and checked ``when`` conditions of a space, in dependency order."""

    def __init__(self, parameters: Mapping[str, Parameter], nesting: Nesting) -> None:
        columns = {name: i for i, name in enumerate(parameters)}
        conditional = [name for name, it in parameters.items() if it.when is not None]
        trees = {name: _read(name, parameters, nesting) for name in conditional}
        graph = {name: tree.names for name, tree in trees.items()}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise ValueError(f"the conditions go in a circle: {circle}") from None
        self.conditions = {name: trees[name] for name in order if name in trees}
        self.parents = sorted({columns[it] for names in graph.values() for it in names})
        children: dict[Node, list[int]] = {}
        for name, tree in self.conditions.items():
            children.setdefault(tree, []).append(columns[name])
        self._gates = [
            (_Gate(tree, parameters), [columns[it] for it in tree.names], governed)
            for tree, governed in children.items()
        ]

    def __call__(self, numbers: Floats) -> Bools:
        """Return which parameters are active at each of the points ``numbers``, ``(n, d)``.

        A parameter is active where its condition `is_true`, given the active parameters alone.
        """
        active = np.ones(numbers.shape, dtype=bool)
        for gate, parents, children in self._gates:
            active[:, children] = gate(numbers[:, parents], active[:, parents])[:, None]
        return active


class _Gate:
    """One ``when`` condition, evaluated once for each combination of its parents' levels."""

    def __init__(self, tree: Node, parameters: Mapping[str, Parameter]) -> None:
        self._tree, self._parents = tree, {name: parameters[name] for name in tree.names}
        self._finite = all(it._levels() for it in self._parents.values())
        # Continuous parents go in as arrays, where that means the same.
        by_element = is_elementwise(tree) and all(it.value != "where" for it in tree.walk())
        self._single = [not by_element or bool(it._levels()) for it in self._parents.values()]
        self._known: dict[tuple[float, ...], bool] = {}

    def __call__(self, numbers: Floats, active: Bools) -> Bools:
        """Return where the condition holds, given its parents' numbers and activity, ``(n, k)``."""
        keys = [*map(tuple, np.where(active, numbers * self._single, _INACTIVE).tolist())]
        if self._finite and all(key in self._known for key in set(keys)):
            return np.array([self._known[key] for key in keys], dtype=bool)
        groups: dict[tuple[float, ...], list[int]] = {}
        for row, key in enumerate(keys):
            groups.setdefault(key, []).append(row)
        holds = np.empty(len(numbers), dtype=bool)
        for key, rows in groups.items():
            columns = zip(self._parents.items(), self._single, numbers[rows].T, key, strict=True)
            scope = {
                name: parent._value(number) if single else column
                for (name, parent), single, column, number in columns
                if number != _INACTIVE
            }
            holds[rows] = is_true(without_inactive(self._tree, scope, ()), scope)
            if self._finite and len(self._known) < _MOST_REMEMBERED:
                self._known[key] = bool(holds[rows[0]])
        return holds


def check_choices(tree: Node, parameters: Mapping[str, Parameter]) -> None:
    """Reject a comparison of a `Choice` with a string that is none of its choices.

    A misspelt choice would otherwise never match, in silence. A choice without quotes is rejected
    too.
    """
    for node in (it for part in tree.walk() if part.kind == "compare" for it in comparisons(part)):
        for one, other in (node.parts, node.parts[::-1]):
            one = one.parts[0] if one.kind == "vector" and one.parts else one
            parameter = parameters.get(one.value) if one.kind == "name" else None
            for word in other.parts if other.kind == "list" else [other]:
                if isinstance(parameter, Choice) and isinstance(word.value, str):
                    known = [it for it in parameter.choices if isinstance(it, str)]
                    if word.kind == "constant" and word.value not in known:
                        advice = nearest(word.value, known) if known else "they are not strings"
                        raise word.error(f"this is not a choice of {one.value!r}; {advice}")
                    if word.kind == "name" and word.value in set(known) - set(parameters):
                        raise word.error("a choice goes in quotes")


def _read(name: str, parameters: Mapping[str, Parameter], nesting: Nesting) -> Node:
    when = parameters[name].when
    try:
        if not isinstance(when, str):
            raise ValueError(f"expected an expression as a string, got {when!r}")
        tree = nesting.expand(parse(when))
        check_choices(tree, parameters)
        for node in tree.walk():
            if node.kind == "name" and node.value not in parameters:
                spelt = node.value.title() if node.value in ("true", "false") else None
                advice = f"write {spelt}" if spelt else nearest(node.value, parameters)
                raise node.error(f"{node.value!r} is no parameter; {advice}")
        if not tree.names:
            raise tree.error("it names no parameter")
    except ValueError as error:
        raise ValueError(f"parameter {name!r}: when: {error}") from None
    return tree
