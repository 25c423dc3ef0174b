"""What a command prints beside its results: suggested commands, and other code's output."""

import contextlib
import ctypes
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path


def command_line(*words: str | Path) -> str:
    """Return a fwask command as it can be pasted into this system's shell."""
    hidden = {word for word in words if isinstance(word, Path) and str(word).startswith("-")}
    texts = [os.path.join(os.curdir, word) if word in hidden else str(word) for word in words]
    return shell_line(["fwask", *texts])


def shell_line(words: list[str]) -> str:
    """Return a program and its arguments, quoted as this system does it."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Redirect stdout to stderr: what an objective, a worker or a solver prints is no result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_c_streams()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_c_streams() -> None:
    """Write out what compiled code has printed, which C would otherwise hold until the exit."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
