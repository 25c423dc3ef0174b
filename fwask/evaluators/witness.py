"""Noticing a signal that was sent to a whole group of processes.

Ctrl-C reaches every process of a group, and a batch system signals every process of a job. A solver
may then stop cleanly, with exit code 0 and an unconverged result, so nothing in its own behaviour
shows that it was told to stop. An idle process beside it, which catches no signal, does show it.
"""

import contextlib
import os
import shutil
import subprocess
import threading

from fwask.evaluators import guard


class Witness:
    """An idle child process that dies of any signal that tells its neighbours to stop.

    It is a ``cat``, so it also ends when this process does. Without ``cat`` it notices nothing.
    """

    def __init__(self, new_session: bool = False) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        if os.name == "posix" and (cat := shutil.which("cat", path=os.defpath)):
            self._process = subprocess.Popen(
                [cat, "-u"],
                bufsize=0,
                cwd="/",
                env=guard.unmarked(),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=new_session,
            )

    def was_signalled(self) -> bool:
        """Return whether a signal has reached the process.

        The process is asked for an echo, because it may not yet have died of a pending signal.
        """
        with self._lock:
            if (process := self._process) is None:
                return False
            assert process.stdin is not None and process.stdout is not None
            try:
                process.stdin.write(b"\n")
                return not process.stdout.read(1)
            except OSError:
                return True

    def close(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            with process, contextlib.suppress(OSError):
                process.kill()
