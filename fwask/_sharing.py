"""Waiting for a file that another program holds open, which on Windows keeps others out."""

import errno
import os
import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_SECONDS, _PAUSE_SECONDS = 3.0, 0.05


def when_free(
    path: str | os.PathLike[str], action: Callable[[], T], seconds: float = _SECONDS
) -> T:
    """Return ``action()``, trying again for some ``seconds`` while Windows denies access to a file.

    ``open`` reports a sharing violation just as it does a lack of rights, so both are retried.
    """
    deadline = time.monotonic() + seconds
    while True:
        try:
            return action()
        except PermissionError:
            if sys.platform != "win32" or os.path.isdir(path):
                raise
            if time.monotonic() > deadline:
                cause = "Open in another program, such as Excel or a virus scanner, or not yours"
                raise PermissionError(errno.EACCES, cause, os.fspath(path)) from None
        time.sleep(_PAUSE_SECONDS)
