"""Copies that keep one trial's data from changing under another."""

import copy
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

_PLAIN = (int, float, complex, str, bytes, bool, type(None))


def objects_in(value: Any) -> list[Any]:
    """Return the objects in a value, at any depth, that are neither plain data nor containers."""
    found, seen, left = [], set(), [value]
    while left:
        item = left.pop()
        if type(item) in _PLAIN or isinstance(item, np.generic) or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, dict):
            left += [*item, *item.values()]
        elif isinstance(item, list | tuple | set | frozenset | deque):
            left += item
        elif isinstance(item, np.ndarray):
            left += item.flat if item.dtype == object else ()
        elif not isinstance(item, bytearray):
            found.append(item)
    return found


def own_copy(value: Any) -> Any:
    """Copy a value's lists, dicts, sets and arrays, at any depth, but share any other object."""
    if type(value) in _PLAIN:
        return value
    if type(value) is np.ndarray and value.dtype != object:
        return value.copy()
    if type(value) is dict and all(type(item) in _PLAIN for item in value.values()):
        return value.copy()
    return snapshot(value, keep=objects_in(value))


def snapshot(value: Any, keep: Iterable[Any] = ()) -> Any:
    """Return a deep copy of a value that shares the objects in ``keep``.

    If that fails, only the containers are copied; if that fails too, the value itself is returned.
    """
    if type(value) in _PLAIN:
        return value
    kept = {id(item): item for item in keep}
    try:
        return copy.deepcopy(value, dict(kept))
    except (Exception, SystemExit):
        kept |= {id(item): item for item in objects_in(value)}
    try:
        return copy.deepcopy(value, kept)
    except (Exception, SystemExit):
        return value
