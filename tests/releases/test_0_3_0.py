"""What users wrote and stored with release 0.3.0, run against today's code."""

import csv
import json

import numpy as np
import pytest

import fwask
from tests.releases.helpers import SAMPLES, copy_release, python

pytestmark = pytest.mark.search

RELEASE = SAMPLES / "release-0.3.0"
PRINTED = json.loads((RELEASE / "program.json").read_text())  # By `python program.py 0`.
CAMPAIGNS = ["corners", "sampled", "rough", "skipping", "training", "fit", "lab"]


@pytest.fixture
def folder(tmp_path):
    return copy_release("0.3.0", tmp_path)


def call(folder, command, *words):
    return python(folder, "-m", "fwask", command, "study.toml", *words)


@pytest.mark.slow
def test_the_program_runs_afresh(folder):
    for path in [*folder.glob("*.jsonl*"), folder / "tune.json"]:
        path.unlink()
    printed = json.loads(python(folder, "program.py", "0"))
    assert printed.keys() == PRINTED.keys() and printed["tune"] == PRINTED["tune"]


@pytest.mark.slow
def test_the_program_goes_on_from_its_journals(folder):
    printed = json.loads(python(folder, "program.py", "3"))
    assert printed["tune"][0] == {"rate": 0.75}
    for name in CAMPAIGNS:
        old, new = PRINTED[name], printed[name]
        assert sum(trial[3] for trial in new) > sum(trial[3] for trial in old) + 1, name
        for was, now in zip(old, new, strict=False):
            assert now == was or (was[1] == "stopped" and now[0] == was[0]), name
        journal = f"{name}.jsonl"
        assert (folder / journal).read_bytes().startswith((RELEASE / journal).read_bytes())


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_a_journal_opens_whole(name, folder):
    trials = fwask.load(folder / f"{name}.jsonl").trials
    for trial, (x, *facts, value, cases) in zip(trials, PRINTED[name], strict=True):
        assert json.loads(json.dumps(trial.x, default=np.ndarray.tolist)) == x
        assert [trial.status, trial.kind, trial.cost] == facts and list(trial.cases) == cases
        assert trial.value == (value and pytest.approx(value, rel=1e-12))


def test_the_study_has_the_same_status_and_goes_on(folder):
    old = json.loads((RELEASE / "study.json").read_text())
    new = json.loads(call(folder, "status", "--json"))
    facts = ["x", "fun", "nfev", "success", "spent", "cases", "deciding"]
    assert old.keys() <= new.keys() and [new[key] for key in facts] == [old[key] for key in facts]
    call(folder, "run", "--at", "size=[5,5]")
    rows = list(csv.DictReader((folder / "study.csv").read_text("utf-8-sig").splitlines()))
    *same, light, heavy = csv.DictReader(call(folder, "export").splitlines())
    cells = [key for key in rows[0] if key != "decides"]
    assert [[row[key] for key in cells] for row in same] == [[*map(it.get, cells)] for it in rows]
    assert (light["case"], heavy["case"], float(heavy["area"])) == ("light", "heavy", 25)
