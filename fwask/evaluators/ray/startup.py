"""Getting a Ray to work with, and leaving the process as it was found.

A plain ``ray.init()`` listens on the outward interface, looks up a route to a public address and
sends requests to cloud metadata addresses. A Ray that fwask starts does none of these.
"""

import contextlib
import importlib
import logging
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any
from unittest import mock

from fwask.evaluators import guard

_QUIET = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On Linux too, this means loopback alone.
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_CONSTANTS = ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV")  # Read from those at import.
_OLDEST = (2, 61)  # The first Ray whose private names are known to do this.
_LONGEST_FOLDER = 40  # Ray's socket paths must fit in 107 bytes.


def import_ray() -> Any:
    """Import and return Ray, without letting it replace ``sys.excepthook``."""
    hook = sys.excepthook
    import ray

    sys.excepthook = hook
    return ray


@contextlib.contextmanager
def loopback_only() -> Iterator[None]:
    """Keep any Ray node started in the block on loopback; raise if that cannot be ensured."""
    version = import_ray().__version__
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST:
        raise _refusal(f"that needs Ray {_OLDEST[0]}.{_OLDEST[1]} or later, and this is {version}")
    with contextlib.ExitStack() as stack:
        stack.enter_context(_environment(_QUIET))
        try:
            constants = importlib.import_module("ray._private.ray_constants")
            for name in _CONSTANTS:
                stack.enter_context(mock.patch.object(constants, name, False))
            # That process makes the metadata requests, and no public setting stops it.
            node = importlib.import_module("ray._private.node").Node
            stack.enter_context(mock.patch.object(node, "start_api_server", lambda *_, **__: None))
        except (ImportError, AttributeError) as error:
            raise _refusal(f"Ray {version} lacks a private name for that ({error})") from None
        yield


def _refusal(why: str) -> RuntimeError:
    return RuntimeError(
        f"fwask starts a Ray only if it can keep it off the network, and {why}. Start Ray "
        "yourself, with ray.init() before the run, or with 'ray start --head' and address='auto'; "
        "that Ray listens on the network. On one machine, workers=n needs no Ray."
    )


@contextlib.contextmanager
def private_ray(**settings: Any) -> Iterator[None]:
    """Run a Ray on loopback, which is removed with its files even if this process is killed."""
    short = len(tempfile.gettempdir()) + len("/fwask-12345678") <= _LONGEST_FOLDER
    folder = tempfile.mkdtemp(prefix="fwask-", dir=None if short else "/tmp")
    mark = guard.new_mark()
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        stack.callback(guard.reap, mark)
        stack.enter_context(loopback_only())
        guard.start_guardian(mark, [os.getpid()], folder=folder)
        # Without SPT_NOENV, Ray's agents write their process titles over the mark.
        with _environment({mark: "1", "SPT_NOENV": "1"}):
            stack.enter_context(
                connection(address="local", include_dashboard=False, _temp_dir=folder, **settings)
            )
        yield


@contextlib.contextmanager
def connection(**settings: Any) -> Iterator[None]:
    """Call ``ray.init``, and ``ray.shutdown`` on leaving, which only disconnects from a cluster."""
    ray, hook, handler = import_ray(), sys.excepthook, signal.getsignal(signal.SIGTERM)
    try:
        try:
            ray.init(logging_level=logging.ERROR, **settings)
        finally:
            sys.excepthook = hook
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, handler)
        yield
    finally:
        ray.shutdown()


@contextlib.contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)
