"""Samples, points of the user's choice, and trials that are run again."""

import json
from pathlib import Path

import pytest

import fwask

STUDY = r"""
budget = 2
seed = 0
subject_to = "a <= 3 * b"

[parameters]
a = { low = 0, high = 4 }
b = { low = 1, high = 3 }

[command]
run = [
    "{{python}}", "-S", "-c",
    "import os; print('m', {{a + b}}, 's', os.getenv('FWASK_TRIAL_SEED'))",
]
outputs = { mass = 'm (\S+)', seed = 's (\S+)' }
"""


@pytest.fixture
def study(call):
    Path("s.toml").write_text(STUDY)
    return call


def with_goal(budget=2):
    Path("s.toml").write_text('minimize = "mass"' + STUDY.replace("= 2", f"= {budget}", 1))


def test_a_study_with_no_goal_is_sampled_and_then_optimized(study):
    assert "It has no goal" in study("check", "s.toml")
    study("run", "s.toml", "--sample", 12, "--design", "lhs")
    assert "mass rises by 4 over the range of a" in study("status", "s.toml")
    found = json.loads(study("status", "s.toml", "--json"))
    assert found["x"] is None and found["output_importance"]["mass"]["a"] > 0.6
    assert "mass = " in study("predict", "s.toml", "a=1", "b=2")
    study("report", "s.toml")
    assert "mass against a" in Path("s.html").read_text("utf-8")
    study("export", "s.toml", "-o", "all.csv")
    assert "12 unchanged" in study("import", "s.toml", "all.csv")
    assert "'value'" in study("run", "s.toml", code=2)
    with_goal(budget=13)
    assert json.loads(study("run", "s.toml", "--json"))["done"] == 13


def test_chosen_points_are_run_once_whatever_the_budget_and_no_others(study):
    with_goal()
    study("ask", "s.toml")
    assert "mass = 3" in study("run", "s.toml", "--at", "a=1", "b=2")
    Path("points.csv").write_text("name;b;a\nmine;2;1\nhers;1,5;0,5\nhis;3;4\n")
    for _ in range(2):
        study("run", "s.toml", "--points", "points.csv")
    study("run", "s.toml", "--at", "a=2")
    pending, *trials = fwask.load("s.jsonl").trials
    assert pending.status == "pending" and [it.value for it in trials] == [3, 2, 7, 3.5]


def test_a_chosen_point_that_fails_is_an_error_whatever_went_before(study):
    Path("s.toml").write_text('minimize = "1 / (mass - 3)"' + STUDY)
    study("run", "s.toml", "--at", "a=2", "b=2")
    assert "trial 1, failed" in study("run", "s.toml", "--at", "a=1", "b=2", code=1)
    Path("points.csv").write_text("a,b\n1,2\n3,3\n")
    study("run", "s.toml", "--points", "points.csv")


@pytest.mark.parametrize("revision", ["amend", "cancel", "correct"])
def test_the_files_of_a_new_best_are_kept_after_the_old_best_has_lost_its_rank(study, revision):
    with_goal()
    study("run", "s.toml", "--at", "a=0", "b=1")
    if revision == "amend":
        Path("s.toml").write_text('minimize = "100 - mass"' + STUDY)
        study("amend", "s.toml")
    elif revision == "cancel":
        study("cancel", "s.toml", 0)
    else:
        study("tell", "s.toml", 0, "mass=50", "--replace")
    for a in (2, 3, 1):
        study("run", "s.toml", "--at", f"a={a}", "b=2")
    best = fwask.load("s.jsonl").best.id
    kept = sorted(it.name for it in Path("s.trials").glob("trial-*"))
    assert best > 0 and kept == ["trial-00000", f"trial-{best:05d}"]


def test_a_sample_of_bare_values_shows_them_and_displaces_no_later_best(study):
    Path("s.toml").write_text(
        STUDY.replace("'m', {{a + b}}, 's', os.getenv('FWASK_TRIAL_SEED')", "{{a + b}}").split(
            "outputs"
        )[0]
    )
    study("run", "s.toml", "--sample", 1)
    assert "value: 3" in (said := study("check", "s.toml", "--at", "a=1", "b=2"))
    assert "no goal" not in said and "value = 7" in study("run", "s.toml", "--at", "a=4", "b=3")
    Path("s.toml").write_text(
        'direction = "minimize"' + Path("s.toml").read_text().replace("= 2", "= 3", 1)
    )
    study("run", "s.toml")
    assert [it.name for it in Path("s.trials").glob("trial-*")] == ["trial-00002"]


def test_an_ask_that_gets_no_trial_leaves_the_sheet_alone(study):
    with_goal()
    study("ask", "s.toml", "-n", 2, "-o", "sheet.csv")
    before = Path("sheet.csv").read_bytes()
    study("ask", "s.toml", "-o", "sheet.csv", code=1)
    assert Path("sheet.csv").read_bytes() == before


def test_what_a_point_omits_is_mid_range_even_if_it_is_conditional(call):
    Path("chosen_model.py").write_text("def f(x):\n    return {'y': x.get('r', 0) + x['t'].sum()}")
    Path("s.toml").write_text(
        'function = "chosen_model:f"\n[parameters]\nm = { choices = ["p", "q"] }\n'
        "t = { low = 0, high = 4, size = 2 }\nr = { low = 10, high = 20, when = \"m == 'q'\" }"
    )
    said = call("check", "s.toml", "--at", "m=q", "t=[1,2]")
    assert "y = 18" in said and "It has no goal" in said
    assert "not active" in call("check", "s.toml", "--at", "r=15", code=2)
    call("run", "s.toml", "--sample", 9, "--design", "one-at-a-time")
    assert [it.x["r"] for it in fwask.load("s.jsonl").trials if "r" in it.x] == [15]
    assert "y = 4" in call("predict", "s.toml", "m=p")


def test_a_trial_is_run_again_with_its_seed_and_is_not_recorded(study):
    with_goal()
    study("run", "s.toml")
    before, trial = Path("s.jsonl").read_bytes(), fwask.load("s.jsonl").trials[1]
    assert f"s {trial.seed}" in study("check", "s.toml", "--trial", 1)
    assert json.loads(next(Path("s.trials").glob("check-1/*/params.json")).read_text()) == trial.x
    assert "mass = 2.5" in study("check", "s.toml", "--at", "a=1", "b=1.5")
    assert Path("s.jsonl").read_bytes() == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "--at", "a=4", "b=1"], "breaks 'a <= 3 * b'"),
        (["run", "--at", "a=9", "b=3"], "'a'"),
        (["run", "--at", "c=1"], "one of: a, b"),
        (["run", "--points", "points.csv"], "line 3"),
        (["run", "--design", "grid"], "--sample"),
        (["check", "--trial", "0"], "no trial 0"),
    ],
)
def test_mistakes_are_refused_before_any_trial(study, words, cause):
    Path("points.csv").write_text("a,b\n1,2\n1,7\n")
    assert cause in study(words[0], "s.toml", *words[1:], code=2)
    assert not Path("s.jsonl").exists()
