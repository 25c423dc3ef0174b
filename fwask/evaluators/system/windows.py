"""Processes on Windows, where each worker and each program is in a job object of its own.

A process's descendants are in its job, and a job with ``JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE`` ends
them when its last handle is closed. Only the parent has that handle, so they end with the parent
however it dies. Jobs can be nested since Windows 8. See "Job Objects" and "Process Creation Flags"
in Microsoft's Win32 documentation.
"""

import sys

assert sys.platform == "win32"

import _winapi
import contextlib
import ctypes
import json
import os
import subprocess
import time
from ctypes import wintypes
from multiprocessing.connection import Pipe, PipeConnection, wait
from pathlib import Path
from typing import IO, Any

import psutil

from fwask.evaluators.system.batch import command_line, is_batch

STOP_CODES = [0xC000013A]  # STATUS_CONTROL_C_EXIT, which Ctrl-Break and a closed console give too.

_CREATE_SUSPENDED, _KILL_ON_JOB_CLOSE, _DIE_ON_UNHANDLED_EXCEPTION = 0x4, 0x2000, 0x400
_ACCOUNTING, _EXTENDED_LIMITS = 1, 9  # Values of JOBOBJECTINFOCLASS.
_MOST_HANDLES = 60  # WaitForMultipleObjects takes 64, and Python needs some of its own.
_POLL_SECONDS, _LONGEST_WAIT = 0.05, 3.0

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = wintypes.HANDLE


class _BasicLimits(ctypes.Structure):
    """JOBOBJECT_BASIC_LIMIT_INFORMATION, with the fields that are not used taken together."""

    _fields_ = (
        ("times", wintypes.LARGE_INTEGER * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
    )


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION."""

    _fields_ = (
        ("basic", _BasicLimits),
        ("io", ctypes.c_ulonglong * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _Accounts(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION."""

    _fields_ = (
        ("times", wintypes.LARGE_INTEGER * 4),
        ("page_faults", wintypes.DWORD),
        ("total", wintypes.DWORD),
        ("active", wintypes.DWORD),
        ("terminated", wintypes.DWORD),
    )


def _checked(result: Any) -> Any:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result


class _Job:
    """A new process in a new job. It is started suspended, so that no child of it can escape."""

    def __init__(self, words: list[str] | str, flags: int, **settings: Any) -> None:
        self._handle = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))
        # The second flag makes a program that crashes end, and not wait in a dialog.
        limits = _Limits(_BasicLimits(flags=_KILL_ON_JOB_CLOSE | _DIE_ON_UNHANDLED_EXCEPTION))
        with contextlib.ExitStack() as undo:
            undo.callback(_kernel.CloseHandle, self._handle)
            sized = ctypes.byref(limits), ctypes.sizeof(limits)
            _checked(_kernel.SetInformationJobObject(self._handle, _EXTENDED_LIMITS, *sized))
            self.process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, creationflags=flags | _CREATE_SUSPENDED, **settings
            )
            undo.callback(self.process.kill)
            own = wintypes.HANDLE(vars(self.process)["_handle"])
            _checked(_kernel.AssignProcessToJobObject(self._handle, own))
            psutil.Process(self.process.pid).resume()
            undo.pop_all()

    def kill(self) -> None:
        """End every process of the job, and wait until they have let go of their files."""
        _kernel.TerminateJobObject(self._handle, 1)
        accounts, deadline = _Accounts(), time.monotonic() + _LONGEST_WAIT
        sized = ctypes.byref(accounts), ctypes.sizeof(accounts)
        while _kernel.QueryInformationJobObject(self._handle, _ACCOUNTING, *sized, None):
            if not accounts.active or time.monotonic() > deadline:
                break
            time.sleep(0.005)
        _kernel.CloseHandle(self._handle)
        self.process.wait()


class WorkerProcess:
    """A worker in a process group of its own, so that Ctrl-C is the driver's to handle.

    It copies its end of the pipe from the driver. That also works through a virtual environment's
    launcher, which starts the real interpreter as a second process.
    """

    def __init__(self, words: list[str], env: dict[str, str]) -> None:
        self.connection, self._theirs = Pipe()
        address = json.dumps([self._theirs.fileno(), os.getpid()])
        streams = {"stdout": _inheritable(1), "stderr": _inheritable(2)}
        self._job = _Job([*words, address], subprocess.CREATE_NEW_PROCESS_GROUP, env=env, **streams)
        self.process = self._job.process

    def note_joined(self) -> None:
        """Close the driver's copy of the worker's end, so that the worker's death shows."""
        self._theirs.close()

    def kill(self) -> None:
        """End the worker and all that it has started, and wait for that."""
        self._job.kill()
        self._theirs.close()
        self.connection.close()


def _inheritable(descriptor: int) -> int:
    """Return a descriptor if it is open, as it is not in a program without a console."""
    try:
        os.fstat(descriptor)
    except OSError:
        return subprocess.DEVNULL
    return descriptor


def join_driver(address: str) -> PipeConnection:
    """Return this worker's end of its connection. Its job ends it with the driver."""
    handle, pid = json.loads(address)
    driver = _winapi.OpenProcess(_winapi.PROCESS_DUP_HANDLE, False, pid)
    try:
        own, access = _winapi.GetCurrentProcess(), _winapi.DUPLICATE_SAME_ACCESS
        return PipeConnection(_winapi.DuplicateHandle(driver, handle, own, 0, False, access))
    finally:
        _winapi.CloseHandle(driver)


def wait_for(connections: list[Any], timeout: float) -> list[Any]:
    """Return the connections that have something to read, waiting up to ``timeout`` for one."""
    groups = [connections[i : i + _MOST_HANDLES] for i in range(0, len(connections), _MOST_HANDLES)]
    each = timeout if len(groups) == 1 else min(timeout, _POLL_SECONDS) / max(len(groups), 1)
    try:
        return [ready for group in groups for ready in wait(group, each)]
    except InterruptedError:  # Ctrl-C ends a wait, even if its handler raises nothing.
        return []


def run_program(
    words: list[str],
    directory: Path,
    env: dict[str, str],
    out: IO[bytes],
    err: IO[bytes],
    new_session: bool,
) -> int:
    """Run a program to its end, end all that it has started, and return its exit code.

    With ``new_session`` it has a hidden console of its own, which the user's Ctrl-C does not reach.
    """
    line = command_line(words, directory) if is_batch(words[0]) else words
    flags = subprocess.CREATE_NO_WINDOW if new_session else 0
    # Names of variables ignore case here, and a block must not have one twice.
    env = {name.upper(): value for name, value in env.items()}
    job = _Job(line, flags, cwd=directory, env=env, stdout=out, stderr=err)
    try:
        while True:  # Ctrl-C cannot end a wait that has no time-out.
            with contextlib.suppress(subprocess.TimeoutExpired):
                return job.process.wait(_POLL_SECONDS)
    finally:
        job.kill()
