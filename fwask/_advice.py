"""Warnings about what an objective returns, which must reach the user from any worker."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_held: ContextVar[list[str] | None] = ContextVar("fwask_advice", default=None)


def advise(message: str, stacklevel: int) -> None:
    """Issue a warning now or, inside `holding_advice`, add it to the collected messages."""
    held = _held.get()
    if held is None:
        warnings.warn(message, stacklevel=stacklevel + 1)
    elif message not in held:
        held.append(message)


@contextlib.contextmanager
def holding_advice() -> Iterator[list[str]]:
    """Collect the messages given to `advise` in the yielded list, instead of issuing them."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
