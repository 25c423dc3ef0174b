"""Estimates in the shell: predictions, stated errors, and a fit's statistics."""

import json
from pathlib import Path

import pytest

import fwask
from fwask.cli.study import Study

STUDY = 'minimize = "cost"\n[parameters]\na = {low = 0, high = 9}\nb = {low = 0, high = 9}\n'


def test_predict_takes_what_is_not_named_from_the_best_trial(call):
    Path("s.toml").write_text(STUDY)
    assert "no trial has succeeded" in call("predict", "s.toml", code=2)
    rows = [f"{a},{b},{a + 2 * b}" for a in (1, 4, 7, 9) for b in (2, 5, 8)]
    Path("in.csv").write_text("\n".join(["a,b,cost", *rows]))
    call("import", "s.toml", "in.csv")
    found = json.loads(call("predict", "s.jsonl", "a=3", "--json"))
    assert found["x"] == {"a": 3, "b": 2}
    assert found["predictions"]["cost"]["mean"] == pytest.approx(7, abs=0.2)
    assert (
        call("predict", "s.toml", "--of", "2 * cost")
        == "at {'a': 1.0, 'b': 2.0}\n2 * cost = 10 +- 0\n"
    )
    assert "did you mean 'a'" in call("predict", "s.toml", "aa=3", code=2)


def test_stated_errors_and_complex_outputs_go_through_tell_export_and_import(call):
    for name in ("s.toml", "t.toml"):
        Path(name).write_text(STUDY)
    call("ask", "s.toml", "-n", 3)
    call("tell", "s.toml", 0, "cost=31.2+-0.4", "z=1-2j", 'curve=["1j", 2]')
    call("tell", "s.toml", 1, "cost=-3e-1±1e-1")
    Path("in.csv").write_text("id,cost\n2,5 +/- 2\n")
    call("import", "s.toml", "in.csv")
    trials = fwask.load("s.jsonl").trials
    assert [(it.value, it.stds["cost"]) for it in trials] == [(31.2, 0.4), (-0.3, 0.1), (5, 2)]
    status = json.loads(call("status", "s.toml", "--json"))
    assert status["means"]["cost"] == {"mean": -0.3, "std": pytest.approx(status["stderr"])}
    assert "is a journal" in call("export", "s.jsonl", code=2)
    call("export", "s.toml", "-o", "all.csv")
    call("import", "t.toml", "all.csv")
    assert fwask.load("t.jsonl").trials == trials and trials[0].outputs["z"] == 1 - 2j
    assert "negative" in call("tell", "s.toml", 0, "cost=1+--2", "--replace", code=2)


def test_a_study_gives_sigma_and_may_have_an_empty_cell(call):
    Path("d.csv").write_text("level,error\n1,0.5\n,0.5\n3,2\n5,1\n")
    study = (
        'fit = "y - m.level"\nsigma = "m.error"\ndata.m = "d.csv"\nparameters.a = {low=0, high=1}'
    )
    Path("s.toml").write_text(study)
    call("ask", "s.toml")
    call("tell", "s.toml", 0, "y=2")
    status = json.loads(call("status", "s.toml", "--json"))
    assert (status["chi_square"], status["dof"]) == (4 + 0.25 + 9, 2)
    Path("s.toml").write_text(study.replace("sigma =", "data.sigma =").replace('"m.error"', "2"))
    with pytest.warns(UserWarning, match="weighs nothing"):
        Study.read(Path("s.toml"))
