"""Named outputs of a program."""

import json
import re
from pathlib import Path

import pytest

import fwask
from fwask.evaluators import Command
from tests.helpers import CAT, COPY, ECHO, python
from tests.problems import (
    trade_off,
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, **source):
    Path("given").write_bytes(content.encode() if isinstance(content, str) else content)
    outputs = {"y": {"file": "out", **source}}
    outcome = Command([*COPY, "given", "out"], files=["given"], outputs=outputs, workdir="w")({})
    found = outcome.outputs.get("y", outcome.error)
    return found if isinstance(found, float | str) else found.tolist()


@pytest.mark.parametrize(
    "table",
    [
        "f,gain\n1,0.5\n2,-1.25\n",
        "Sweep 3\r\n\r\nf;gain\r\n1;0,5\r\n2;-1,25\r\n\r\nTotal;-0,75\r\n",
        "# f   gain\n 1  5.0D-01\n 2 -1.25D+00\n",
        "f\tgain\nHz\tdB\n1\t0.5\n2\t-1.25\n",
        "| f | gain |\n|---|---|\n| 1 | 0.5 |\n| 2 | -1.25 |\n",
        '"f","Gain "\n"1","0.5"\n"2","\N{MINUS SIGN}1.25"\n'.encode("utf-16"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*begin with 'Total'")
def test_a_column_by_heading_or_number(table):
    assert read(table, column="gain") == read(table, column=2) == [0.5, -1.25]


@pytest.mark.parametrize(
    ("content", "source", "found"),
    [
        ("s 1\ns 2.5\n", {"pattern": r"s (\S+)"}, 2.5),
        ("s 1\ns 2.5\n", {"pattern": r"s (\S+)", "all": True}, [1, 2.5]),
        ('{"validation": {"loss": 0.25}}', {"key": "validation.loss"}, 0.25),
        ('{"val.loss": [3, 2]}', {"key": "val.loss"}, [3, 2]),
        ('{"loss": 3}\n{"loss": 2}\n{"done": 1}\n', {"key": "loss"}, 2),
        ('{"runs": [{"a": 1}, {"a": 7}]}', {"key": "runs[-1].a"}, 7),
    ],
)
def test_patterns_and_keys(content, source, found):
    assert read(content, **source) == found


@pytest.mark.parametrize(
    ("content", "source", "cause"),
    [
        ("f,gain\n1,2\n", {"column": "gian"}, "did you mean 'gain'"),
        ("f,gain\n1,2\n", {"column": 3}, "2 columns"),
        ("f gain\n1 2\n2 3\n3 ****\n", {"column": "gain"}, "line 4.*overflowed"),
        ("f gain\n1 2\n2 3\n3\n", {"column": "gain"}, "line 4 has 1 cells"),
        ("1 ****\n2 3\n3 4\n", {"column": 2}, "line 1.*overflowed"),
        ('{"loss": 1}', {"key": "los"}, "did you mean 'loss'"),
        ('{"loss": 1', {"key": "loss"}, "not JSON"),
        ("done\n", {"pattern": r"s (\S+)", "all": True}, "nothing in out matches"),
    ],
)
def test_an_output_that_cannot_be_read_says_why(content, source, cause):
    assert re.search(cause, read(content, **source))


def test_steps_run_in_turn_with_expressions_and_stop_at_a_failure():
    Path("deck").write_text("{{h / 2}} {{h / 3:7.3f}} {{2 * n + 1}}\n")
    steps = [[*COPY, "deck", "mesh"], python("assert {{n}}"), [*CAT, "mesh"]]
    outputs = {"all": {"pattern": r"(\S+)", "all": True}}
    command = Command(steps, templates=["deck"], outputs=outputs, workdir="w")
    assert list(command({"h": 5.0, "n": 2}).outputs["all"]) == [2.5, 1.667, 5]
    assert command({"h": 5.0, "n": 0}).error.startswith("step 2: {{python}}")


def test_a_json_line_gives_the_outputs():
    command = Command([*ECHO, '{"mass": {{h}}, "curve": [1, 2], "solver": "lu"}'], workdir="w")
    result = fwask.optimize(command, {"h": (1, 2)}, 6, minimize="mass + curve[1]", seed=0)
    assert result.fun == result.x["h"] + 2 and result.best.info == {"solver": "lu"}
    assert [path.name for path in Path("w").glob("trial-*")] == [f"trial-{result.best.id:05d}"]


def test_a_name_that_is_not_declared_is_refused_before_the_program_runs():
    command = Command(ECHO, outputs={"mass": r"(\S+)"}, workdir="w")
    with pytest.raises(ValueError, match="did you mean 'mass'"):
        fwask.optimize(command, {"h": (1, 2)}, 6, minimize="mas")
    assert not Path("w").exists()


@pytest.mark.search
def test_the_directories_of_the_front_are_kept():
    script = "a {{r ** 2}} b {{(r - 1) ** 2}}"
    outputs = {name: rf"{name} (\S+)" for name in "ab"}
    result = trade_off(Command([*ECHO, script], outputs=outputs, workdir="w"), {"r": (-3, 3)}, 16)
    kept = [json.loads(path.read_text())["r"] for path in Path("w").glob("*/params.json")]
    assert sorted(kept) == sorted(trial.x["r"] for trial in result.front) and 2 < len(kept) < 16


def test_count_makes_a_missing_number_a_failure():
    source = {"pattern": r"s (\S+)", "all": True}
    assert read("s 1\ns 2\n", **source, count=2) == [1, 2]
    assert "has 2 numbers for it, and count is 3" in read("s 1\ns 2\n", **source, count=3)
    assert "count is 3" in read("t y\n1 2\n2 3\n", column="y", count=3)
    for wrong in ({"pattern": "s", "count": 2}, source | {"count": 0}, source | {"count": True}):
        with pytest.raises(ValueError, match="count"):
            read("s 1\n", **wrong)


def test_a_row_that_a_column_leaves_out_gets_one_warning_a_run():
    table = "t y\\n1 {{a}}\\n2 3\\nlater {{a}}\\n"
    program = Command(python(f"print('{table}')"), outputs={"y": {"column": "y"}}, workdir="w")
    with pytest.warns(UserWarning, match="left out.*'later'") as said:
        assert fwask.optimize(program, {"a": (0, 1)}, 3, minimize="len(y)").fun == 2
    assert len(said) == 1


def test_a_placeholder_treats_an_inactive_parameter_as_the_goals_do():
    Path("deck").write_text("sum {{n + c}} {{max(n, c)}}\nalone {{c + offset}}\n1")
    space = {"n": fwask.Integer(1, 9), "c": fwask.Integer(1, 9, when="n > 5")}
    program = Command([*CAT, "deck"], templates=["deck"], workdir="w", keep="all")
    fwask.optimize(program, space, 1, x0={"n": 4}, data={"offset": 2})
    assert next(Path("w").glob("*/deck")).read_text() == "sum 4 4\n1"
