"""A parameter whose values are the user's own objects."""

import itertools
import reprlib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fwask._copies import own_copy

_MOST_CHOICES = 1_000_000
_DEEPEST = 8  # Containers that differ only below this depth are told apart by ==.


@dataclass(frozen=True)
class Level:
    """A reference to a choice by its position in the list, accepted in place of the choice."""

    index: int


@dataclass(frozen=True, init=False)
class Choice:
    """A parameter that takes one of the listed objects.

    If they are ``ordered``, neighbours in the list are taken to be alike.

    Each trial gets lists, dicts, sets and arrays of its own, and any other object itself.
    ``when`` and ``size`` are as for `Real`.
    """

    choices: tuple[Any, ...]
    ordered: bool = False
    when: str | None = None
    size: int | None = None

    def __init__(
        self,
        choices: Iterable[Any],
        *,
        ordered: bool = False,
        when: str | None = None,
        size: int | None = None,
    ) -> None:
        if isinstance(choices, str | bytes | set | frozenset):
            raise TypeError(f"Choice takes a list, got the {type(choices).__name__} {choices!r}")
        choices = tuple(itertools.islice(choices, _MOST_CHOICES + 1))
        vars(self).update(choices=choices, ordered=ordered, when=when, size=size)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle without the cached index, whose object ids mean nothing in another process."""
        return {name: it for name, it in vars(self).items() if name != "_index"}

    @cached_property
    def _index(self) -> dict[Hashable, list[int]]:
        index: dict[Hashable, list[int]] = {}
        for level, choice in enumerate(self.choices):
            index.setdefault(_key(choice), []).append(level)
        return index

    def _check(self) -> None:
        if not isinstance(self.ordered, bool):
            raise ValueError(f"ordered must be true or false, got {self.ordered!r}")
        if not self.choices:
            raise ValueError("there are no choices")
        if len(self.choices) > _MOST_CHOICES:
            raise ValueError(f"there are over {_MOST_CHOICES:,} choices; use an Integer")
        for levels in self._index.values():
            for a, b in itertools.combinations((self.choices[i] for i in levels), 2):
                if type(a) is type(b) and _equal(a, b):
                    raise ValueError(f"the choice {b!r} is listed twice")

    def _levels(self) -> int:
        return len(self.choices)

    def _value(self, number: float) -> Any:
        return own_copy(self.choices[int(number)])

    def _number(self, value: Any) -> float:
        if isinstance(value, Level):
            return float(range(len(self.choices))[value.index])
        choices, alike = self.choices, self._index.get(_key(value), [])
        if len(alike) > 1:
            alike = [i for i in alike if _equal(choices[i], value)] or alike
        alike = alike or [i for i, choice in enumerate(choices) if _equal(choice, value)]
        if not alike:
            shown = ", ".join(map(reprlib.repr, choices[:20]))
            if len(choices) > 20:
                shown += ", ..."
            raise ValueError(f"{value!r} is not one of [{shown}]")
        # 1, 1.0 and True are equal, yet are three choices.
        return float(min(alike, key=lambda i: type(choices[i]) is not type(value)))


def _key(value: Any, depth: int = _DEEPEST) -> Hashable:
    """Return a hashable key that is the same for a choice and for any trial's copy of it."""
    if isinstance(value, np.ndarray):
        return "array", value.shape, _key(value.ravel().tolist(), depth)
    if isinstance(value, list | tuple | dict | set) and not depth:
        return "deep"
    if isinstance(value, list | tuple):
        return isinstance(value, list), *(_key(item, depth - 1) for item in value)
    if isinstance(value, dict):
        return "dict", frozenset((key, _key(item, depth - 1)) for key, item in value.items())
    if isinstance(value, set):
        return frozenset(value)
    if isinstance(value, float | np.floating) and value != value:
        return ("nan",)
    try:
        hash(value)
    except TypeError:
        return "object", id(value)
    key: Hashable = value
    return key


def _equal(a: Any, b: Any) -> bool:
    try:
        return a is b or bool(a == b)
    except (ValueError, TypeError, RuntimeError):  # Arrays have no single truth value.
        return False
