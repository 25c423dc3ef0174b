"""What users wrote and stored with release 0.2.0, run against today's code.

Today's default strategy may propose other points than that release did. The journals must open
whole and go on all the same.
"""

import csv
import json
import warnings

import pytest

import fwask
from fwask.cli import main
from fwask.integrations.tune import FireworksSearch
from tests.helpers import slow
from tests.releases.helpers import SAMPLES, copy_release, python

pytestmark = pytest.mark.search

RELEASE = SAMPLES / "release-0.2.0"
PRINTED = json.loads((RELEASE / "program.json").read_text())  # By `python program.py 0`.
CAMPAIGNS = ["design", "fit", "front", "noisy", "lab", "walk", "delegate"]


@pytest.fixture
def folder(tmp_path):
    return copy_release("0.2.0", tmp_path)


@pytest.fixture
def call(folder, monkeypatch, capfd):
    """Run a command on the study, and return what it printed."""
    monkeypatch.chdir(folder)

    def call(command, *words):
        with warnings.catch_warnings():
            code = main([command, "study.toml", *words])
        out, err = capfd.readouterr()
        assert code == 0, err
        return out

    return call


def remove(folder, *patterns):
    for pattern in patterns:
        for path in folder.glob(pattern):
            path.unlink()


@pytest.mark.slow
def test_the_program_runs_afresh(folder):
    remove(folder, "*.jsonl*", "tune.json")
    printed = json.loads(python(folder, "program.py", "0"))
    assert len(printed["tune"]) == 8
    for name in CAMPAIGNS:
        assert len(printed[name]["trials"]) == len(PRINTED[name]["trials"]), name


@pytest.mark.parametrize("snapshots", ["kept", slow("removed")])
def test_the_program_goes_on_from_its_journals(folder, snapshots):
    if snapshots == "removed":
        remove(folder, "*.snapshot")
    printed = json.loads(python(folder, "program.py", "4"))
    assert len(printed["tune"]) == 4
    for name in CAMPAIGNS:
        old, new = PRINTED[name]["trials"], printed[name]["trials"]
        assert new[:-4] == old and [trial[1] for trial in new[-4:]] == ["done"] * 4, name
        journal = f"{name}.jsonl"
        assert (folder / journal).read_bytes().startswith((RELEASE / journal).read_bytes())


@pytest.mark.slow
@pytest.mark.usefixtures("unshifted")
def test_a_users_own_strategy_replays_exactly(folder):
    """Its points follow from its own code and the seed, so no release may need to rebuild it."""
    remove(folder, "*.snapshot")
    python(folder, "program.py", "2")
    records = map(json.loads, (folder / "walk.jsonl").read_text().splitlines())
    assert [it["rebuild"] for it in records if it.get("event") == "settings"] == [False]


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_a_journal_is_judged_as_it_was(name, folder):
    result, old = fwask.load(folder / f"{name}.jsonl"), PRINTED[name]
    values = [trial.values for trial in result.trials if trial.status == "done"]
    assert values == [pytest.approx(it, rel=1e-12) for it in old["values"]]
    assert [trial.id for trial in result.front] == old["front"]


def test_the_tune_checkpoint_keeps_its_trials():
    search = FireworksSearch()
    search.restore(RELEASE / "tune.json")
    assert search.suggest("new").keys() == {"model", "rate"}
    trials = [it for it in search._campaign.result().trials if it.status != "pending"]
    assert [it.status for it in trials] == ["done"] * 2 + ["failed"] + ["done"] * 5
    losses = [it["rate"] + abs(it["model"].get("depth", 0) - 6) for it in PRINTED["tune"]]
    assert [it.value for it in trials if it.status == "done"] == losses[:2] + losses[3:]


def test_the_study_runs_afresh(folder, call):
    remove(folder, "study.jsonl*")
    call("check")
    result = json.loads(call("run", "--json"))
    assert result["done"] == 12 and result["success"] and result["fun"] <= 91  # That of x0.
    for trial in fwask.load(folder / "study.jsonl").trials:
        width, depth = trial.x["width"], trial.x["depth"]
        assert trial.value == pytest.approx(2.5 * width * depth + 1) and depth <= 2 * width
        assert trial.outputs["stress"][1] == pytest.approx(-3840 / width / depth**2, rel=1e-5)
        assert ("ribs" in trial.x) == trial.x["ribbed"]


def test_the_study_has_the_same_status(call):
    old, new = (
        json.loads((RELEASE / "study.json").read_text()),
        json.loads(call("status", "--json")),
    )
    facts = ["x", "fun", "nfev", "success", "pending", "done", "failed", "cancelled", "outputs"]
    assert old.keys() <= new.keys() and [new[key] for key in facts] == [old[key] for key in facts]


def test_the_study_goes_on_from_its_journal_and_exports_the_same_cells(folder, call):
    study = folder / "study.toml"
    study.write_text(study.read_text().replace("budget = 12", "budget = 17"))
    assert json.loads(call("ask"))["id"] == 13
    call("tell", "13", "area=2", "stress=[1, -2]")
    result = json.loads(call("run", "--json"))
    assert (result["nfev"], result["cancelled"], result["fun"]) == (17, 1, 6)
    old = list(csv.DictReader((folder / "study.csv").read_text("utf-8-sig").splitlines()))
    new = list(csv.DictReader(call("export").splitlines()))
    assert len(old) == 13 and [{key: row[key] for key in old[0]} for row in new[:13]] == old


def test_its_export_imports(folder, call):
    old = fwask.load(folder / "study.jsonl")
    remove(folder, "study.jsonl*")
    call("import", "study.csv")
    assert fwask.load(folder / "study.jsonl").trials == old.trials
