"""The documentation site builds without a warning, is complete and needs no other host."""

import importlib
import re
import subprocess
import sys

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.slow

PUBLIC_MODULES = [
    "fwask",
    *(f"fwask.{name}" for name in ("evaluators", "strategies", "operators", "functions", "plot")),
    *(f"fwask.integrations.{name}" for name in ("optuna", "tune", "scipy", "sklearn", "gest")),
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocstrings")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    return folder


@pytest.mark.parametrize("name", PUBLIC_MODULES)
def test_every_public_name_is_in_the_reference(site, name):
    anchors = set(re.findall(r'id="([\w.]+)"', (site / "api.html").read_text(encoding="utf-8")))
    module = importlib.import_module(name)
    for public in module.__all__:
        # What two modules export, as with the strategies, is described under one of them.
        homes = [
            home
            for home in (name, "fwask", "fwask.strategies")
            if getattr(importlib.import_module(home), public, None) is getattr(module, public)
        ]
        assert any(f"{home}.{public}" in anchors for home in homes), f"api.md lacks {public}"


def test_nothing_is_loaded_from_another_host(site):
    remote = r"""["']?(?:https?:)?//[^\s"')]+"""
    loads = re.compile(rf"(?:\bsrc=|<link[^>]*href=|url\(|@import\s+){remote}")
    for path in (*site.rglob("*.html"), *site.rglob("*.css")):
        assert not loads.findall(path.read_text(encoding="utf-8")), path.name


def test_no_signature_shows_a_private_field(site):
    page = (site / "api.html").read_text(encoding="utf-8")
    assert not re.findall(r"\b_(?:history|findings|formula|run)\b", page)
