"""Checks of arguments, with messages that say what was expected and what came."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Raise ValueError unless ``value`` is an integer of at least ``least``, and no bool."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")


def is_number(value: Any) -> bool:
    """Return whether ``value`` is a real number other than a bool."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_range(name: str, value: Any, low: float = 0, high: float = math.inf) -> None:
    if not (is_number(value) and low <= value <= high):
        raise ValueError(f"{name} must be a number from {low} to {high}, got {value!r}")


def check_positive(name: str, value: Any) -> None:
    if not (is_number(value) and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive number, got {value!r}")


def nearest(word: object, valid: Iterable[str]) -> str:
    """Return a hint about an unknown word: the closest valid word, or else the list of them."""
    names = list(valid)
    close = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.5)
    return f"did you mean {close[0]!r}?" if close else f"expected one of: {', '.join(names)}"
