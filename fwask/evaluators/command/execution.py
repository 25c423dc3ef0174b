"""Running one program to its end."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

from fwask.evaluators import guard
from fwask.evaluators.witness import Witness

# What srun prints when SLURM tells its tasks to stop. If they exit with 0, so does srun.
_STEP_CANCELLED = re.compile(rb"\*\*\* STEP \d\S* ON \S+ CANCELLED AT ")
_ERROR_TAIL = 2**20


def _for_system(text: str) -> bytes:
    """In the locale's encoding, or else in UTF-8."""
    try:
        return os.fsencode(text)
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape")


def execute(words: list[str], directory: Path, env: dict[str, str], new_session: bool) -> int:
    """Run a program to its end, leave nothing of it behind, and return its exit code.

    A program that is known to have been told to stop counts as killed by SIGTERM, however it exits.
    """
    with contextlib.closing(Witness(new_session)) as witness:
        code = _run(words, directory, env, new_session)
        if witness.was_signalled() or (code == 0 and _step_was_cancelled(directory / "stderr.txt")):
            return -signal.SIGTERM
    return code


def _run(words: list[str], directory: Path, env: dict[str, str], new_session: bool) -> int:
    mark, process = guard.new_mark(), None
    try:
        with (
            guard.watching(mark) as watch,
            (directory / "stdout.txt").open("ab") as out,
            (directory / "stderr.txt").open("ab") as err,
        ):
            process = subprocess.Popen(
                [_for_system(word) for word in words],
                cwd=directory,
                env={_for_system(k): _for_system(v) for k, v in (env | {mark: "1"}).items()},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=new_session,
            )
            watch(process.pid)
        return process.wait()
    finally:
        if process is None:
            guard.reap(mark)
        else:
            running = [process.pid] if process.returncode is None else []
            guard.reap(mark, process.pid if new_session else None, running)
            process.kill()
            process.wait()


def _step_was_cancelled(errors: Path) -> bool:
    with contextlib.suppress(OSError), errors.open("rb") as file:
        file.seek(max(errors.stat().st_size - _ERROR_TAIL, 0))
        return bool(_STEP_CANCELLED.search(file.read()))
    return False
