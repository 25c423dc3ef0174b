"""An exclusive lock between processes, held on a file.

It is ``flock`` on POSIX and a lock on the first byte on Windows, so it ends with its process. Where
the file system has neither, the lock is the file's existence, and the file names its holder. All
three exclude a holder that uses the filelock package, as fwask 0.2.0 does. That package is not used
here because importing it makes ``os.fork`` raise when two threads call it at once.
"""

import contextlib
import errno
import io
import os
import socket
import sys
import threading
import time
import weakref
from pathlib import Path

import psutil

from fwask._sharing import when_free

_RETRY_SECONDS = 0.05
_SIGNING_SECONDS = 1.0  # For the process that has just created a lock file to write its name.
_BUSY = (errno.EACCES, errno.EAGAIN, errno.EWOULDBLOCK)

_files: weakref.WeakSet[io.FileIO] = weakref.WeakSet()  # Those that a forked child must close.
_opening = threading.RLock()  # No fork may come between opening a file and adding it there.

if sys.platform == "win32":
    import msvcrt

    def _set_lock(file: io.FileIO, held: bool) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set_lock(file: io.FileIO, held: bool) -> None:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)

    def _close_in_child() -> None:
        """Close the lock files in a forked child, which would hold the locks after its parent."""
        _opening.release()
        for file in list(_files):
            with contextlib.suppress(OSError):
                file.close()

    os.register_at_fork(
        before=_opening.acquire, after_in_parent=_opening.release, after_in_child=_close_in_child
    )


class FileLock:
    """A lock that one holder has at a time, until it is released or garbage-collected."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._release: weakref.finalize[..., FileLock] | None = None

    def acquire(self, timeout: float = 0.0) -> bool:
        """Take the lock, waiting up to ``timeout`` seconds, and return whether that succeeded."""
        deadline = time.monotonic() + timeout
        while not self._try():
            if time.monotonic() >= deadline:
                return False
            time.sleep(_RETRY_SECONDS)
        return True

    def release(self) -> None:
        """Give up the lock, if this object holds it."""
        if self._release is not None:
            self._release()

    def _try(self) -> bool:
        while True:
            with contextlib.ExitStack() as stack:
                file, created = _open(self.path)
                stack.enter_context(file)
                try:
                    _set_lock(file, True)
                    by_existence = False
                except OSError as error:
                    if error.errno in _BUSY:
                        return False
                    by_existence = True  # File systems have many codes for "no locks here".
                if by_existence and created:
                    file.write(f"{os.getpid()}\n{socket.gethostname()}\n".encode())
                    os.fsync(file.fileno())
                elif by_existence:
                    if not _is_abandoned(file):
                        return False
                    _remove(file, self.path)
                    continue
                if _is_at(file, self.path):  # Otherwise its last holder has removed it meanwhile.
                    self._release = weakref.finalize(self, _unlock, file, self.path, by_existence)
                    stack.pop_all()
                    return True


def _open(path: Path) -> tuple[io.FileIO, bool]:
    """Open a lock file, and return it with whether this call created it."""
    with _opening:
        try:
            file, created = io.FileIO(path, "x+"), True
        except FileExistsError:
            try:
                file, created = when_free(path, lambda: io.FileIO(path, "r+")), False
            except FileNotFoundError:  # Its holder has just removed it.
                if path.is_symlink():
                    raise
                return _open(path)
        _files.add(file)
    return file, created


def _is_abandoned(file: io.FileIO) -> bool:
    """Return whether a lock file names no holder, or a process of this host that has ended."""
    deadline = time.monotonic() + _SIGNING_SECONDS
    while not (lines := file.readall().decode(errors="replace").splitlines()):
        if time.monotonic() > deadline:
            return True
        time.sleep(_RETRY_SECONDS)
    here = lines[0].isdecimal() and lines[1:2] == [socket.gethostname()]
    return here and not psutil.pid_exists(int(lines[0]))


def _is_at(file: io.FileIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


def _remove(file: io.FileIO, path: Path) -> None:
    """Close and delete a lock file, unless another has taken its place."""
    same = _is_at(file, path)
    file.close()  # Windows cannot delete an open file.
    if same:
        path.unlink(missing_ok=True)


def _unlock(file: io.FileIO, path: Path, by_existence: bool) -> None:
    if file.closed:  # This is a forked child, and the lock is its parent's.
        return
    with contextlib.suppress(OSError), file:
        if by_existence:
            _remove(file, path)
        else:
            _set_lock(file, False)
