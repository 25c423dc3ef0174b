"""Running one program to its end."""

import contextlib
import re
import signal
from pathlib import Path
from typing import IO

from fwask._sharing import when_free
from fwask.evaluators.system import run_program

# What srun prints when SLURM tells its tasks to stop. If they exit with 0, so does srun.
_STEP_CANCELLED = re.compile(rb"\*\*\* STEP \d\S* ON \S+ CANCELLED AT ")
_ERROR_TAIL = 2**20


def execute(words: list[str], directory: Path, env: dict[str, str], new_session: bool) -> int:
    """Run a program to its end, leave nothing of it behind, and return its exit code.

    A program that is known to have been told to stop counts as killed by SIGTERM, however it exits.
    """
    with _appending(directory / "stdout.txt") as out, _appending(directory / "stderr.txt") as err:
        code = run_program(words, directory, env, out, err, new_session)
    return -signal.SIGTERM if code == 0 and _step_was_cancelled(directory / "stderr.txt") else code


def _appending(path: Path) -> IO[bytes]:
    return when_free(path, lambda: path.open("ab"))


def _step_was_cancelled(errors: Path) -> bool:
    with contextlib.suppress(OSError), errors.open("rb") as file:
        file.seek(max(errors.stat().st_size - _ERROR_TAIL, 0))
        return bool(_STEP_CANCELLED.search(file.read()))
    return False
