"""Running an ``async def`` objective to its end, from code that is not asynchronous."""

import asyncio
import contextlib
import os
import threading
import weakref
from collections.abc import AsyncGenerator, Awaitable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any


class _Loop:
    """One thread's event loop. It lasts, so that an objective can keep a connection open."""

    def __init__(self) -> None:
        self.pid, self.loop = os.getpid(), asyncio.new_event_loop()
        weakref.finalize(self, self.loop.close)


_local = threading.local()


def awaited(awaitable: Awaitable[Any]) -> Any:
    """Return an awaitable's result. If this is interrupted, the awaitable is cancelled first."""

    async def result() -> Any:
        return await awaitable

    if not hasattr(_local, "own") or _local.own.pid != os.getpid():
        _local.own = _Loop()
    loop: asyncio.AbstractEventLoop = _local.own.loop
    task = loop.create_task(result())
    if not _is_in_loop():
        try:
            return loop.run_until_complete(task)
        finally:
            if task.cancel():
                with contextlib.suppress(asyncio.CancelledError):
                    loop.run_until_complete(task)
    with ThreadPoolExecutor(
        1
    ) as thread:  # A thread can run only one loop, and a notebook's has one.
        try:
            return thread.submit(loop.run_until_complete, task).result()
        finally:
            loop.call_soon_threadsafe(task.cancel)


def steps_of(steps: AsyncGenerator[Any, Any]) -> Generator[Any, Any, None]:
    """Yield what an asynchronous generator yields, and close it when this one is closed."""
    end = object()
    try:
        while (step := awaited(anext(steps, end))) is not end:
            yield step
    finally:
        awaited(steps.aclose())


def _is_in_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
