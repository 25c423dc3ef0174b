"""The fixture that runs the command line in the test's own process."""

import warnings
from pathlib import Path

import pytest

from fwask import cli

SPACE = """
[parameters]
"wall width" = { low = 0, high = 2000 }
n = { type = "integer", low = -3, high = 9 }
mode = { choices = ["fast", "=1+1", "<b>é;$x_{$", 2.5] }
"""


@pytest.fixture
def call(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SPACE, "utf-8")

    def call(*words, code=0):
        with warnings.catch_warnings():
            returned = cli.main([str(word) for word in words])
        out, err = capfd.readouterr()
        assert returned == code and (code != 2 or err.count("error:") == 1), err
        return err if code == 2 else out

    return call
