"""Studies with cases and vectors, through every command."""

import csv
import io
import json
import shutil
from pathlib import Path

import pytest

STUDY = r"""
budget = 6
seed = 0
minimize = "max(each(cost))"
subject_to = "swing >= 1"
x0 = { w = [1, 3.5] }

[cases]
cold = { t = -1 }
"=hot/dry" = { t = 2 }

[parameters]
w = { low = [0, 0], high = 4 }
offset = 1

[command]
run = [
    "{{python}}", "-S", "-c",
    "import os, sys; print(sys.argv[1], os.getenv('FWASK_CASE'), '{{w}}')",
    "cost {{(w[0] - offset - t) ** 2 + w[1]}} swing {{w[1] - t}}",
]

[command.outputs]
cost = 'cost (\S+)'
swing = 'swing (\S+)'
"""
HOT = "=hot/dry"


@pytest.fixture
def study(call):
    Path("s.toml").write_text(STUDY)
    return call


def rows_in(text):
    return list(csv.DictReader(io.StringIO(text.lstrip("\ufeff"))))


def save(rows, path="sheet.csv"):
    with open(path, "w", newline="") as file:
        (writer := csv.DictWriter(file, [*rows[0]])).writeheader()
        writer.writerows(rows)


def test_check_shows_the_cases_and_who_decides(study):
    said = study("check", "s.toml")
    assert "cost 4.5 swing 4.5 cold 1.0 3.5" in said and "No template" not in said
    assert f"swing >= 1: holds by 0.5 in case {HOT}" in said
    assert f"{HOT}  2   7.5   1.5    max(each(cost)); swing >= 1" in said


def test_run_status_export_and_report(study):
    found = json.loads(study("run", "s.toml", "--json"))
    assert list(found["cases"]) == ["cold", HOT] and found["deciding"]["swing >= 1"] == HOT
    assert len(found["x"]["w"]) == 2 and found["x"]["offset"] == 1
    (kept,) = Path("s.trials").glob("trial-*")
    assert str(kept.absolute()) == found["directory"]
    assert sorted(it.name[:8] for it in kept.iterdir() if it.is_dir()) == ["=hot_dry", "cold"]
    assert json.loads((kept / "cold" / "params.json").read_text()) == {**found["x"], "t": -1}
    assert f"in case {HOT}" in study("status", "s.toml")
    rows = rows_in(study("export", "s.toml"))
    assert len(rows) == 12 and " ".join(rows[0]).startswith("id case w[0] w[1] offset t value cost")
    assert [rows[1][it] for it in ("case", "value", "decides")] == [
        f"'{HOT}",
        "7.5",
        "max(each(cost)); swing >= 1",
    ]
    study("report", "s.toml")
    assert "case that decides swing >= 1" in Path("s.html").read_text("utf-8")
    assert "cost = " in study("predict", "s.toml", "w=[1,3]")


def test_an_export_comes_back_whole(study):
    study("run", "s.toml")
    study("ask", "s.toml", "-n", "0")
    Path("s.toml").write_text(STUDY.replace("budget = 6", "budget = 9"))
    study("ask", "s.toml", "-n", "3")
    study("tell", "s.toml", 6, "--failed", "melted", "--case", HOT)
    study("tell", "s.toml", 7, "--failed", "never built")
    study("export", "s.toml", "-o", "all.csv")
    assert study("import", "s.toml", "all.csv").startswith("0 added, 0 matched")
    Path("t.toml").write_text(STUDY.replace("budget = 6", "budget = 9"))
    study("import", "t.toml", "all.csv")
    assert study("import", "t.toml", "all.csv").startswith("0 added, 0 matched")
    ours, theirs = (rows_in(study("export", it)) for it in ("s.toml", "t.toml"))
    names = ["id", "case", "w[0]", "value", "cost", "status", "error", "started"]
    assert [[row[it] for it in names] for row in ours] == [
        [row[it] for it in names] for row in theirs
    ]


def test_a_sheet_has_a_row_for_each_case(study):
    study("ask", "s.toml", "-n", "2", "-o", "sheet.csv")
    rows = rows_in(Path("sheet.csv").read_text("utf-8"))
    assert [(it["id"], it["t"]) for it in rows] == [
        ("0", "-1"),
        ("0", "2"),
        ("1", "-1"),
        ("1", "2"),
    ]
    for i, row in enumerate(rows[:3]):
        row |= {"cost": i, "swing": 5}
    save(rows[::-1])
    assert "3 results that the study lacks" in study("ask", "s.toml", "-o", "sheet.csv", code=2)
    assert "3 matched, 0 unchanged, 1 skipped" in study("import", "s.toml", "sheet.csv")
    (line,) = study("ask", "s.toml", "-n", "0", "--pending").splitlines()
    assert json.loads(line)["case"] == HOT and json.loads(line)["x"]["t"] == 2
    rows[1]["cost"] = 7
    save(rows)
    assert f"case {HOT}, cost is 7, not 1" in study("import", "s.toml", "sheet.csv", code=1)
    study("import", "s.toml", "sheet.csv", "--replace")
    assert "say which one" in study("tell", "s.toml", 1, "cost=3", "swing=2", code=2)
    assert "Nothing was recorded" in study("tell", "s.toml", 1, "cost=3", "--case", HOT, code=2)
    study("tell", "s.toml", 1, "cost=9", "swing=2", "--case", HOT)
    assert json.loads(study("status", "s.toml", "--json"))["fun"] == 7


def test_a_sheet_of_just_one_trial(study):
    study("ask", "s.toml", "-o", "sheet.csv")
    save([row | {"cost": 1, "swing": 2} for row in rows_in(Path("sheet.csv").read_text("utf-8"))])
    assert "2 matched" in study("import", "s.toml", "sheet.csv")


def test_a_labs_own_table_may_give_a_case_by_its_values(study):
    Path("lab.csv").write_text("w[0];w[1];t;cost;swing\n1;2,5;2;4;3\n1;2,5;-1;6;3\n2;2;2;1;3\n")
    assert study("import", "s.toml", "lab.csv").startswith("3 added")
    found = json.loads(study("status", "s.toml", "--json"))
    assert (found["fun"], found["done"], found["stopped"]) == (6, 1, 1)
    assert study("import", "s.toml", "lab.csv").startswith("0 added, 0 matched, 3 unchanged")
    Path("lab.csv").write_text("w[0],w[1],t,cost,swing\n1,1,5,1,1\n")
    assert "line 2: no case has t = 5" in study("import", "s.toml", "lab.csv", code=2)
    Path("lab.csv").write_text("w[0],w[1],cost,swing\n1,1,1,1\n")
    assert "add a column headed 'case'" in study("import", "s.toml", "lab.csv", code=2)


def test_cases_from_a_file_and_an_amendment(study):
    head, _, rest = STUDY.partition("[cases]")
    Path("s.toml").write_text(f'cases = "c.csv"\n{head}{rest[rest.index("[parameters]") :]}')
    assert "c.csv" in study("check", "s.toml", code=2)
    Path("c.csv").write_text("t\n-1\n0\n")
    study("run", "s.toml")
    Path("c.csv").write_text("t\n2\n-1\n0\n")
    assert "case t=2: new" in study("amend", "s.toml")
    assert list(json.loads(study("run", "s.toml", "--json"))["cases"]) == ["t=2", "t=-1", "t=0"]
    (kept,) = Path("s.trials").glob("trial-*")
    shutil.rmtree(kept / "t=0", ignore_errors=True)
    assert "t=0, which were not kept" in study("status", "s.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cold = {", "w = {", "'w' is both a parameter and the name of a case"),
        ("cold = { t", "cold = { u", "all cases need the same names"),
        ("[cases]", "[cases]\nmaximize = 'swing'", "maximize is in [cases]"),
        ('"swing >= 1"', '"mild.swing >= 1"', "there is no case 'mild'"),
        ("{{w[1] - t}}", "{{w[1] - temp}}", "unknown parameter in {{w[1] - temp}}"),
        ("{{w[1] - t}}", "{{w[2] - t}}", "index 2 is out of bounds"),
        ("high = 4 }", "high = 4, size = 3 }", "it has 3 elements, and a bound has 2"),
        ("offset = 1", "offset = 1\nworkers = 2", "belongs above the first [table]"),
    ],
)
def test_mistakes_show_before_any_run(study, old, new, words):
    Path("s.toml").write_text(STUDY.replace(old, new))
    assert words in study("run", "s.toml", code=2) and not Path("s.trials").exists()
