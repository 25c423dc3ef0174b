"""Ctrl-C and SIGTERM, held back until nothing can be lost."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any, Self

from fwask.record.result import Result

_BREAK = getattr(signal, "SIGBREAK", None)  # Ctrl-Break on Windows. It counts as Ctrl-C.
_NUMBERS = (signal.SIGINT, signal.SIGTERM, *filter(None, [_BREAK]))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a run. Every finished trial is in ``result``, and in the journal."""

    def __init__(self, result: Result, signal_number: int = signal.SIGINT) -> None:
        super().__init__(result, signal_number)
        self.result, self.signal = result, signal_number

    def __str__(self) -> str:
        return f"the run so far, which is this exception's .result:\n{self.result}"


class Signals:
    """A context manager that defers SIGINT and SIGTERM, and notes them in ``received``.

    KeyboardInterrupt is raised only in `breakable` code, by `check`, or at a second Ctrl-C.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self.terminated_at = math.inf  # When SIGTERM came, in seconds since the epoch.
        self._breakable = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _NUMBERS:
                before = signal.getsignal(number)
                if before is not None and before != signal.SIG_IGN:
                    self._before[number] = before
                    signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, before in self._before.items():
            signal.signal(number, before)

    def check(self) -> None:
        """Raise KeyboardInterrupt if a signal has been received."""
        if self.received is not None:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def breakable(self) -> Iterator[None]:
        """Let a signal raise KeyboardInterrupt at once inside the block.

        If the block swallows it, as some libraries do, it is raised again on leaving.
        """
        self._breakable = True
        try:
            self.check()
            yield
            self.check()
        finally:
            self._breakable = False

    def _handle(self, number: int, frame: object) -> None:
        number = signal.SIGINT if number == _BREAK else number
        again, self.received = self.received == number == signal.SIGINT, number
        if number == signal.SIGTERM:
            self.terminated_at = min(self.terminated_at, time.time())
        if self._breakable or again:
            self._breakable = False
            raise KeyboardInterrupt


def _holder(number: int) -> Signals | None:
    owner = getattr(signal.getsignal(number), "__self__", None)
    return owner if isinstance(owner, Signals) else None


_forking = threading.local()


def _before_fork() -> None:
    """Block the deferred signals, or Python drops one that reaches a child before its hooks."""
    held = {number for number in _NUMBERS if _holder(number)}
    _forking.blocked = held and held - signal.pthread_sigmask(signal.SIG_BLOCK, held)


def _after_fork() -> None:
    if blocked := getattr(_forking, "blocked", None):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, blocked)


def _in_child() -> None:
    """Give a forked child the signal handlers that it would have had without fwask."""
    for number in _NUMBERS:
        while holder := _holder(number):
            signal.signal(number, holder._before[number])
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
