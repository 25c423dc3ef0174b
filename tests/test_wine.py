"""The tests of workers, programs, journals and commands, run by a Windows Python under Wine."""

import re
import shutil
import subprocess

import pytest

from tests.helpers import ROOT, posix
from tests.network import why_no_namespaces

TESTS = "test_systems.py test_lock.py evaluators/test_conformance.py evaluators/command journal cli"


@posix
@pytest.mark.slow
@pytest.mark.timeout(1500)
def test_they_pass_on_windows():
    if missing := [it for it in ("wine", "micromamba") if not shutil.which(it)]:
        pytest.skip(f"Windows' Python needs {' and '.join(missing)} on PATH")
    if reason := why_no_namespaces():
        pytest.skip(reason)
    words = ["-m", "pytest", "-q", "-n", "2", "-m", "not slow", "-p", "no:cacheprovider"]
    words += [f"tests/{it}" for it in TESTS.split()]
    run = subprocess.run(
        [ROOT / "tools" / "with-wine", *words], cwd=ROOT, capture_output=True, errors="replace"
    )
    assert run.returncode == 0, run.stdout[-20_000:] + run.stderr[-2000:]
    assert int(re.findall(r"(\d+) passed", run.stdout)[-1]) > 300
