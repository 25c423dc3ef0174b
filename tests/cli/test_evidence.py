"""Studies with cheaper evidence, through the commands."""

import json
from pathlib import Path

import pytest

import fwask

STUDY = """
budget = 4
seed = 0

[parameters]
a = { low = 0, high = 4 }
cells = { fidelity = [10, 100], cost = [1, 10] }

[command]
run = ["{{python}}", "-S", "-c", "print({{(a - 1) ** 2 - 1 / cells}})"]
"""


@pytest.fixture
def study(call):
    Path("s.toml").write_text(STUDY)
    Path("other.toml").write_text(STUDY)
    return call


def record_of(name):
    return [(it.x, it.status, it.value, it.cost) for it in fwask.load(name).trials]


def test_a_study_with_levels_is_checked_run_and_taken_as_a_warm_start(study):
    assert "'cells': 100" in study("check", "s.toml")
    found = json.loads(study("run", "s.toml", "--json"))
    assert found["x"]["cells"] == 100 and 3 < found["spent"] <= 4 < found["nfev"]
    assert "at cells = 10" in study("status", "s.toml")
    study("export", "s.toml", "-o", "old.csv")
    for name in ("s.jsonl", "old.csv"):
        Path("other.jsonl").unlink(missing_ok=True)
        Path("other.toml").write_text(f'warm_start = "{name}"\n{STUDY}')
        assert json.loads(study("ask", "other.toml"))["x"] == found["x"]


def test_rough_and_stopped_trials_survive_an_export_and_an_import(study):
    Path("s.toml").write_text("x0 = [{ a = 1 }, { a = 2 }]\n" + STUDY)
    study("ask", "s.toml", "-n", "3")
    study("tell", "s.toml", "0", "5")
    study("tell", "s.toml", "1", "2", "--stopped", "--cost", "0.5")
    study("tell", "s.toml", "2", "1")
    study("export", "s.toml", "-o", "all.csv")
    assert "3 unchanged" in study("import", "s.toml", "all.csv")
    study("import", "other.toml", "all.csv")
    assert record_of("other.jsonl") == record_of("s.jsonl")
    assert [it[1:] for it in record_of("s.jsonl")] == [
        ("done", 5, 1),
        ("stopped", None, 0.5),
        ("done", 1, 0.1),
    ]
