"""The forms of ``cases``, and what is refused before any run."""

import numpy as np
import pandas as pd
import pytest

import fwask
from tests.cases.helpers import CASES, SPACE


def read(cases):
    return fwask.Optimizer(SPACE, cases=cases).cases


def test_the_forms():
    assert read(CASES) == CASES and read(2) == {"0": {}, "1": {}} and read(None) == {}
    assert read({"temp": np.array([-40, 85]), "vcc": 12}) == {
        "temp=-40,vcc=12": {"temp": -40, "vcc": 12},
        "temp=85,vcc=12": {"temp": 85, "vcc": 12},
    }
    rows = [{"case": name, **values} for name, values in CASES.items()]
    assert (
        read(rows)
        == read(pd.DataFrame(rows))
        == read(pd.DataFrame(rows).set_index("case"))
        == CASES
    )
    assert list(read([{"t": 1}, {"t": 1}])) == list(read({"load": [[0, 1], [1, 0]]})) == ["0", "1"]


@pytest.mark.parametrize(
    "data",
    [
        b"case,vcc,lib,n\nslow,10.8,ss,1\nfast,13.2,ff,2\n",
        b"\xef\xbb\xbfName;vcc;lib;n;\r\nslow;10,8;ss;1;\r\nfast;13,2;ff;2;\r\n;;;;\r\n",
        "# corners\ncase\tvcc\tlib\tn\n\nslow\t10.8\tss\t1\nfast\t13.2\tff\t2".encode("utf-16"),
    ],
)
def test_a_csv_file_as_people_save_it(data, tmp_path):
    (path := tmp_path / "c.csv").write_bytes(data)
    found = read(path)
    assert found == {
        "slow": {"vcc": 10.8, "lib": "ss", "n": 1},
        "fast": {"vcc": 13.2, "lib": "ff", "n": 2},
    }
    assert type(found["slow"]["n"]) is int


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,v\n1,2\n3\n", "line 3 has no value for 'v'"),
        ("t,v\n1,2\n,3\n", "line 3 has no value for 't'"),
        ("t,v\n1,2,3\n", "line 2 has 3 cells, under 2 headings"),
        ("1,2\n3,4\n", "needs a heading"),
        ("t,v\n", "a row for each case"),
        ("case,v\nx,1\nx,2\n", "two cases have the name 'x'"),
        ("t\n" + "1\n" * 5001, "5,001 rows, and the limit is 5,000"),
    ],
    ids=range(7),
)
def test_a_bad_table(text, words, tmp_path):
    (path := tmp_path / "c.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        read(path)


TABLES = {"x": {"seen": {"y": [1, 2]}}, "z": {"seen": {"u": [1, 2]}}}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cases": {"a": {"t": 1}}}, "'a' is both a parameter and the name of a case"),
        ({"cases": {"a": [1, 2]}}, "'a' is both a parameter and a value of the cases"),
        ({"cases": {"t": {"t": 1}}}, "'t' is both a value of the cases and the name of a case"),
        ({"data": {"t": 1}}, "'t' is both data and a value"),
        ({"cases": {"x": {"t": 1}, "z": {"u": 1}}}, "case 'x' has a value for 't', and case 'z'"),
        ({"cases": pd.DataFrame({"t": [1, None]})}, "row .*1.* has no 't'"),
        (
            {"cases": {f"p{i}": range(100) for i in range(9)}},
            "combinations, and the limit is 5,000",
        ),
        ({"cases": 10**9}, "at most 5,000 cases"),
        ({"cases": 0}, "at least 1"),
        ({"cases": True}, "whole number"),
        ({"cases": {}}, "cases is empty"),
        ({"cases": {"t": []}}, "needs a list of values"),
        ({"cases": {"t": [1, 1, 2], "v": [3, 4, 5]}}, "lists a value twice"),
        ({"cases": {"t": 1}}, "a dict of named cases"),
        ({"cases": [1, 2]}, "a dict of named cases"),
        ({"minimize": "hott.cost"}, "there is no case 'hott'; did you mean 'hot'"),
        ({"subject_to": "mild.cost <= 1"}, "there is no case 'mild'"),
        ({"minimize": "hot"}, "'hot' is a case"),
        ({"minimize": "hot.a"}, "the same in all cases"),
        ({"cases": TABLES, "fit": "y - seen.y"}, "case 'z' has no 'seen.y'"),
        ({"cases": {"x": {"e": 1}, "z": {"e": 0}}, "fit": "y", "sigma": "e"}, "in case z: a meas"),
        ({"cases": None, "minimize": "max(each(cost))"}, "this run has no cases"),
        ({"cases": 2000, "subject_to": "y <= mean(each(y))"}, "the limit is 1,000,000"),
        ({"vectorized": True}, "vectorized=True cannot be combined with cases"),
    ],
)
def test_what_is_refused_before_any_run(settings, words):
    calls = []
    with pytest.raises((ValueError, TypeError), match=words):
        fwask.optimize(calls.append, SPACE, 3, **{"cases": CASES, **settings})
    assert not calls
