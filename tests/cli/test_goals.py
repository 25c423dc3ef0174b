"""Studies with named outputs, several objectives or conditional parameters."""

import csv
import json
from pathlib import Path

import fwask
from tests.helpers import ECHO, run_line

LAB = """
maximize = "yield - sum(costs.price) * hours"
subject_to = ["purity >= least"]
[data]
least = 99
costs = "costs.csv"
[parameters]
hours = { low = 1, high = 9 }
"""


def test_a_study_with_outputs_from_the_shell(call):
    Path("costs.csv").write_text("item;price\nheat;0,25\nwork;0,75\n")
    Path("s.toml").write_text(LAB)
    hours = [json.loads(it)["x"]["hours"] for it in call("ask", "s.toml", "-n", 3).splitlines()]
    assert "did you mean 'yeild'" in call("tell", "s.toml", 0, "yeild=85", "purity=99", code=2)
    call("tell", "s.toml", 0, "yield=85.3", "purity=99.5", "curve=[1, 2]")
    call("tell", "s.toml", 1, "yield=99", "purity=90")
    status = json.loads(call("status", "s.toml", "--json"))
    assert status["fun"] == 85.3 - hours[0]
    assert status["outputs"] == {"yield": 85.3, "purity": 99.5, "curve": [1, 2]}
    assert "purity >= least: holds by 0.5" in call("status", "s.toml")
    call("export", "s.toml", "-o", "all.csv")
    rows = list(csv.DictReader(Path("all.csv").read_text("utf-8-sig").splitlines()))
    assert [row["purity"] + row["feasible"] for row in rows] == ["99.5true", "90.0false", ""]
    Path("t.toml").write_text(LAB)
    assert call("import", "t.toml", "all.csv").startswith("3 added")
    assert fwask.load("t.jsonl").trials == fwask.load("s.jsonl").trials


def test_check_shows_outputs_margins_and_the_objective(call):
    Path("s.toml").write_text(
        'minimize = "2 * mass"\nsubject_to = ["sag <= 5", "mass < 1"]\nx0 = { h = 3 }\n'
        "[parameters]\nh = { low = 1, high = 9 }\n"
        f"[command]\n{run_line(*ECHO, 'mass={{h}} sag={{12 / h}}')}\n"
        "[command.outputs]\nmass = 'mass=(\\S+)'\nsag = 'sag=(\\S+)'\n"
    )
    assert call("check", "s.toml").endswith(
        "mass = 3\nsag = 4\nsag <= 5: holds by 1\nmass < 1: broken by 2\nminimize 2 * mass: 6.0\n"
    )


def test_in_the_shell(call):
    text = 'minimize = "cost"\nmaximize = "yield"\n[parameters]\nheat = { low = 0, high = 9 }\n'
    for name in ("lab", "copy"):
        Path(f"{name}.toml").write_text(text)
    Path("in.csv").write_text("heat,cost,yield\n1,10,50\n2,20,80\n3,30,70\n4,40,90\n")
    call("import", "lab.toml", "in.csv")
    status = json.loads(call("status", "lab.toml", "--json"))
    assert [it["values"] for it in status["front"]] == [[10, 50], [20, 80], [40, 90]]
    assert status["values"] == [20, 80] and status["x"] == {"heat": 2}
    assert "1      20    80     <- x" in call("status", "lab.toml")
    call("export", "lab.toml", "-o", "out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines()))
    assert [row["front"] for row in rows] == ["true", "true", "false", "true"]
    call("import", "copy.toml", "out.csv")
    assert fwask.load("copy.jsonl").trials == fwask.load("lab.jsonl").trials
    call("report", "lab.toml")
    assert "Front" in Path("lab.html").read_text("utf-8")


STUDY = """
seed = 0
[parameters]
damped = { type = "boolean" }
ratio = { low = 0, high = 1, when = "damped" }
order = { choices = [2, 4, 8], ordered = true, when = "not damped" }
"""


def test_a_conditional_study_through_csv(call):
    for name in "st":
        Path(f"{name}.toml").write_text(STUDY)
    Path("in.csv").write_text("damped;ratio;order;value\nTRUE;0,5;;1\nFALSE;;4;2\n0;n/a;8;3\n")
    assert call("import", "s.toml", "in.csv").startswith("3 added")
    points = [{"damped": True, "ratio": 0.5}, *({"damped": False, "order": n} for n in (4, 8))]
    assert [trial.x for trial in fwask.load("s.jsonl").trials] == points
    call("export", "s.toml", "-o", "out.csv")
    rows = list(csv.reader(Path("out.csv").read_text("utf-8-sig").splitlines()))
    assert [row[1:4] for row in rows[1:3]] == [["true", "0.5", ""], ["false", "", "4"]]
    call("import", "t.toml", "out.csv")
    assert fwask.load("t.jsonl").trials == fwask.load("s.jsonl").trials
    assert len(json.loads(call("ask", "s.toml"))["x"]) == 2
    call("report", "s.toml")
