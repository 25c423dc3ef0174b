"""Where Ray has no wheel, fwask installs without it, and only `RayEvaluator` is refused."""

import os
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.helpers import ROOT

STUDY = "budget = 3\nworkers = 2\n[parameters]\nx = { low = 0, high = 1 }\n"
STUDY += '[command]\nrun = ["echo", "{{x}}"]\n'


@pytest.mark.parametrize(
    ("python", "system", "machine", "wanted"),
    [
        ("3.14", "linux", "aarch64", True),
        ("3.14", "darwin", "arm64", True),
        ("3.14", "win32", "AMD64", True),
        ("3.13", "darwin", "x86_64", True),
        ("3.14", "darwin", "x86_64", False),
        ("3.15", "linux", "x86_64", False),
        ("3.12", "linux", "ppc64le", False),
        ("3.12", "win32", "ARM64", False),
    ],
)
def test_ray_is_required_where_it_has_a_wheel(python, system, machine, wanted):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    where = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    rays = [it for it in map(Requirement, project["dependencies"]) if it.name == "ray"]
    assert sum(it.marker.evaluate(where) for it in rays) == wanted


@pytest.mark.slow
def test_all_but_the_ray_evaluator_works_when_no_process_can_import_ray(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['ray'] = None")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}

    def fwask(*words):
        words = [sys.executable, "-m", "fwask", *words]
        return subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)

    (tmp_path / "s.toml").write_text(STUDY + "[ray]\n")
    refused = fwask("run", "s.toml")
    assert refused.returncode == 2 and "RayEvaluator needs Ray" in refused.stderr
    assert fwask("check", "s.toml").returncode == 0
    (tmp_path / "s.toml").write_text(STUDY)
    for command in ("run", "status", "report"):
        assert (run := fwask(command, "s.toml")).returncode == 0, run.stderr
