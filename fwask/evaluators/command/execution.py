"""Running one program to its end."""

import os
import subprocess
from pathlib import Path

from fwask.evaluators import guard


def _for_system(text: str) -> bytes:
    """In the locale's encoding, or else in UTF-8."""
    try:
        return os.fsencode(text)
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape")


def execute(words: list[str], directory: Path, env: dict[str, str], new_session: bool) -> int:
    """Run a program to its end, and leave nothing of it behind."""
    mark, process = guard.new_mark(), None
    try:
        if not guard.is_guarded():
            guard.start_guardian(mark, [os.getpid()])
        with (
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
        return process.wait()
    finally:
        guard.reap(mark, process.pid if process is not None and new_session else None)
        if process is not None:
            process.kill()
            process.wait()
