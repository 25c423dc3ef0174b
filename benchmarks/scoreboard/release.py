"""Measuring an earlier commit with today's benchmarks."""

import atexit
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def use_release(commit: str) -> None:
    """From here on, this process imports that commit's fwask."""
    if "fwask" in sys.modules:
        raise RuntimeError("the release needs a process of its own")
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    command = ["git", "-C", Path(__file__).parents[2], "archive", commit, "fwask"]
    archive = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    sys.path.insert(0, folder)
