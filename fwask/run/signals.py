"""Ctrl-C and SIGTERM, held back until nothing can be lost."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Self

from fwask.result import Result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a run. Every finished trial is in ``result``, and in the journal."""

    def __init__(self, result: Result, signal_number: int = signal.SIGINT) -> None:
        super().__init__(result, signal_number)
        self.result, self.signal = result, signal_number

    def __str__(self) -> str:
        return f"the run so far, which is this exception's .result:\n{self.result}"


class Signals:
    """Notes a signal. It raises KeyboardInterrupt only in `breakable` code, or the second time."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._breakable = False
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.getsignal(number)
                if before is not None and before != signal.SIG_IGN:
                    signal.signal(number, self._handle)
                    self._stack.callback(signal.signal, number, before)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def check(self) -> None:
        if self.received is not None:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def breakable(self) -> Iterator[None]:
        self._breakable = True
        try:
            self.check()
            yield
        finally:
            self._breakable = False

    def _handle(self, number: int, frame: object) -> None:
        again, self.received = self.received == number == signal.SIGINT, number
        if self._breakable or again:
            self._breakable = False
            raise KeyboardInterrupt
