"""Vectors and nested dicts in a user's point, and the scalar parameters that they consist of.

Everything but the user's own ``x`` is flat. The scalars have names such as ``upper[3]`` and
``optimizer.rate``, and those are what the search, the journal and the tables deal in.
"""

import dataclasses
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fwask._checks import is_number
from fwask.expressions import Node, evaluate
from fwask.space.choice import Choice
from fwask.space.parameters import Parameter

Path = tuple[str | int, ...]  # The keys that lead to a scalar in a user's point.


def name_of(path: Path) -> str:
    """Return the flat name of what a path leads to, such as ``wing.upper[3]``."""
    keys = ".".join(key for key in path if isinstance(key, str))
    return f"{keys}[{path[-1]}]" if isinstance(path[-1], int) else keys


class Nesting:
    """The conversion between flat points and the user's, which may hold arrays and dicts.

    Attributes
    ----------
    paths
        The path of each scalar that is part of a vector or a nested dict, by its name.
    vectors
        The names of each vector's elements, by the vector's name.
    groups
        The names of the nested dicts.
    """

    def __init__(self, parameters: Mapping[str, Parameter], paths: Mapping[str, Path]) -> None:
        self.paths = dict(paths)
        self.vectors: dict[str, list[str]] = {}
        self.groups: set[str] = set()
        self._entries: dict[str, Path] = {}  # The scalars and whole vectors, in order.
        self._of_objects: set[str] = set()  # The vectors whose elements are not all numbers.
        for name, parameter in parameters.items() if paths else ():
            path = paths.get(name, (name,))
            if isinstance(path[-1], int):
                whole = name_of(path := path[:-1])
                if whole not in self.vectors and not _is_numeric(parameter):
                    self._of_objects.add(whole)
                self.vectors.setdefault(whole, []).append(name)
            self._entries[name_of(path)] = path
            self.groups.update(name_of(path[:depth]) for depth in range(1, len(path)))
        self._containers = self.groups | self.vectors.keys()

    def nest(self, flat: Any) -> Any:
        """Return a flat point as the user sees it. A vector that is inactive is left out."""
        if not self.paths:
            return flat
        x: dict[Any, Any] = {}
        for name, (*parents, key) in self._entries.items():
            inner = x
            for parent in parents:
                inner = inner.setdefault(parent, {})
            if name in flat:
                inner[key] = flat[name]
            elif name in self.vectors and self.vectors[name][0] in flat:
                items = [flat[element] for element in self.vectors[name]]
                is_object = name in self._of_objects
                inner[key] = np.fromiter(items, object) if is_object else np.array(items)
        return x

    def flatten(self, x: Any) -> Any:
        """Return a point with flat names. It may be nested, flat or a mixture, and incomplete."""
        if not self.paths or not isinstance(x, Mapping) or self._containers.isdisjoint(x):
            return x
        return dict(self._scalars(x, ""))

    def expand(self, tree: Node) -> Node:
        """Return an expression in which each vector stands as its elements, or those it indexes."""
        return tree.substitute(self._as_elements) if self.paths else tree

    def _scalars(self, x: Mapping[Any, Any], prefix: str) -> Iterator[tuple[Any, Any]]:
        for key, value in x.items():
            name = f"{prefix}{key}"
            if name in self.vectors:
                yield from zip(self.vectors[name], self._items(name, value), strict=True)
            elif name not in self.groups:
                yield name, value
            elif isinstance(value, Mapping):
                yield from self._scalars(value, f"{name}.")
            else:
                raise ValueError(f"{name!r} is a dict of parameters, got {reprlib.repr(value)}")

    def _items(self, name: str, value: Any) -> list[Any]:
        """Return the elements of a vector's value. A single value stands for all of them."""
        size, items = len(self.vectors[name]), value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(items, list | tuple | range):
            return [items] * size
        if len(items) != size:
            raise ValueError(f"parameter {name!r} has {size} elements, got {len(items)}")
        return list(items)

    def _as_elements(self, node: Node) -> Node | None:
        if node.kind == "name" and node.value in self.groups:
            inner = ", ".join(it for it in self._entries if it.startswith(f"{node.value}."))
            raise node.error(f"{node.value!r} is a dict of parameters; name one of {inner}")
        is_indexed = node.kind == "index" and not node.parts[1].names
        vector = node.parts[0] if is_indexed else node
        if vector.kind != "name" or vector.value not in self.vectors:
            return None
        names = self.vectors[vector.value]
        places = evaluate(node, {vector.value: np.arange(len(names))})
        elements = [node.as_name(names[int(place)]) for place in np.ravel(places)]
        if np.ndim(places) == 0:
            return elements[0]
        return dataclasses.replace(node, kind="vector", value=None, parts=tuple(elements))


def _is_numeric(parameter: Parameter) -> bool:
    if not isinstance(parameter, Choice):
        return True
    choices = parameter.choices
    return all(map(is_number, choices)) or all(isinstance(it, bool) for it in choices)
