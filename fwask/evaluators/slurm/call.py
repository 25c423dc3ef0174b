"""Running one of SLURM's commands in the background."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time

_LONGEST_CALL = 120.0


class Call:
    """One SLURM command that runs in the background, and is killed if it takes too long."""

    def __init__(self, words: list[str], env: dict[str, str]) -> None:
        self.output, self.complaint, self.failed = "", "", False
        self._program, self._deadline = words[0], time.monotonic() + _LONGEST_CALL
        self._files = [tempfile.TemporaryFile() for _ in range(2)]  # noqa: SIM115
        self._process = subprocess.Popen(
            words,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=self._files[0],
            stderr=self._files[1],
            start_new_session=True,  # Ctrl-C is the driver's to handle.
        )

    def wait(self, seconds: float = _LONGEST_CALL) -> None:
        self._deadline = min(self._deadline, time.monotonic() + seconds)
        while not self.is_over():
            time.sleep(0.01)

    def is_over(self) -> bool:
        if late := self._process.poll() is None:
            if time.monotonic() < self._deadline:
                return False
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self.failed, texts = bool(self._process.wait()), []
        for file in self._files:
            with file:
                file.seek(0)
                texts.append(file.read().decode(errors="replace"))
        said = [line for line in texts[1].splitlines() if line and not line.startswith("Try ")]
        self.output = texts[0]
        self.complaint = "; ".join(said[-3:] + ([f"{self._program} timed out"] if late else []))
        self.complaint = self.complaint or f"{self._program} gave no answer"
        return True
