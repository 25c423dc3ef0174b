"""Warnings about what an objective returns, which must reach the user from any worker."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_held: ContextVar[list[str] | None] = ContextVar("fwask_advice", default=None)


def advise(message: str, stacklevel: int) -> None:
    """Warn now, unless inside `holding_advice`."""
    held = _held.get()
    if held is None:
        warnings.warn(message, stacklevel=stacklevel + 1)
    elif message not in held:
        held.append(message)


@contextlib.contextmanager
def holding_advice() -> Iterator[list[str]]:
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
