"""What users wrote and stored with release 0.1.0, run against today's code."""

import csv
import json

import pytest

import fwask
from tests.releases.helpers import copy_release, python

pytestmark = pytest.mark.search


@pytest.fixture
def folder(tmp_path):
    return copy_release("0.1.0", tmp_path)


@pytest.mark.slow
def test_the_program_runs_afresh(folder):
    (folder / "python.jsonl").unlink()
    assert len(json.loads(python(folder, "program.py", "16"))) == 16


def test_the_program_goes_on_from_its_journal(folder):
    before = (folder / "python.jsonl").read_bytes()
    trials = json.loads(python(folder, "program.py", "24"))
    assert len(trials) == 24 and trials[:16] == json.loads((folder / "python.json").read_text())
    assert (folder / "python.jsonl").read_bytes().startswith(before)


@pytest.mark.slow
def test_the_study_runs_afresh(folder):
    (folder / "study.jsonl").unlink()
    python(folder, "-m", "fwask", "check", "study.toml")
    result = json.loads(python(folder, "-m", "fwask", "run", "study.toml", "--json"))
    assert result["done"] == 12 and result["success"] and result["fun"] <= 4.25
    for trial in fwask.load(folder / "study.jsonl").trials:
        width, ribs, alloy = trial.x.values()
        assert trial.value == pytest.approx((width - 3) ** 2 + ribs + (alloy == "steel"), 1e-5)
        assert (trial.constraints, trial.info) == ((3 - ribs,), {"alloy": alloy})


@pytest.mark.slow
def test_the_study_goes_on_from_its_journal_and_exports_the_same_cells(folder):
    study = folder / "study.toml"
    study.write_text(study.read_text().replace("budget = 12", "budget = 17"))
    asked = json.loads(python(folder, "-m", "fwask", "ask", "study.toml", "-n", "1"))
    python(folder, "-m", "fwask", "tell", "study.toml", "12", "3.5", "--constraint", "-1")
    result = json.loads(python(folder, "-m", "fwask", "run", "study.toml", "--json"))
    assert (asked["id"], result["nfev"]) == (12, 17) and result["fun"] <= 3.5
    assert list(result)[:7] == ["x", "fun", "stderr", "nfev", "success", "message", "stop"]
    old = list(csv.DictReader((folder / "study.csv").read_text("utf-8-sig").splitlines()))
    new = list(csv.DictReader(python(folder, "-m", "fwask", "export", "study.toml").splitlines()))
    assert len(old) == 12 and [{key: row[key] for key in old[0]} for row in new[:12]] == old


def test_its_export_imports(folder):
    old = fwask.load(folder / "study.jsonl")
    (folder / "study.jsonl").unlink()
    assert python(folder, "-m", "fwask", "import", "study.toml", "study.csv").startswith("12 added")
    assert fwask.load(folder / "study.jsonl").trials == old.trials
