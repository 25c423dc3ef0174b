"""Running the samples of a release as their user would."""

import shutil
import subprocess
import sys

from tests.helpers import ROOT

SAMPLES = ROOT / "tests" / "samples"


def copy_release(version, parent):
    """Copy the samples of a release into a new folder in ``parent``, and return that folder."""
    return shutil.copytree(SAMPLES / f"release-{version}", parent / "release")


def python(folder, *words):
    """Run Python in ``folder``, and return what it printed."""
    run = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout
