"""The report's table: its columns, and how they sort and filter."""

import json
import math
import re

import numpy as np
import pytest

import fwask
from fwask.report import render
from tests.report.pages import column, filtered, result_at, sort_by

LEVELS = [7.1, 7.15, 7.2, 7.6, 8.0, 3.0, -3.0, -7.15, 2e-7, 1.5e12, math.inf, None, 1000.0]
WORDS = ["stable", "unstable", "run 10", "run 9", "stable twice"]
PEAKS = [99.0, 140.0, 140.00000001, 1200.0, 150.0, 20.0]


def columns_of(result):
    data = re.search(r'id="data">(.*?)</script>', render(result, "", {}))[1]
    table = json.loads(data)["table"]
    rows = sorted(table["rows"])
    return {name: [row[i] for row in rows] for i, name in enumerate(table["header"])}


def numbered(objective, count, **goals):
    """The result of a run whose trial i has the parameter n = i."""
    points = [{"n": i} for i in range(count)]
    return result_at(points, lambda x: objective(x["n"]), {"n": fwask.Integer(0, 99)}, **goals)


def beam(n):
    if n == len(PEAKS):
        raise ValueError("no mesh")
    return {"mass": 10.0 - n, "stress": np.linspace(-PEAKS[n], 5, 20), "tip": 2.0 * n}


@pytest.mark.slow
def test_limited_quantities_are_numbers_and_a_row_shows_what_it_breaks(show):
    limits = ["max(abs(stress)) <= 140", "tip <= 7"]
    page = show(numbered(beam, 7, minimize="mass", subject_to=limits))
    sort_by(page, "max(abs(stress))")
    assert column(page, "max(abs(stress))") == [*(f"{it:.11g}" for it in sorted(PEAKS)), ""]
    assert filtered(page, "max(abs(stress))", ">140") == [2, 3, 4]
    assert filtered(page, "min(stress)", "<-149") == [3, 4]
    sort_by(page, "id")
    both = "\n".join(limits)
    assert column(page, "breaks") == ["", "", limits[0], limits[0], both, limits[1], ""]
    marked = page.locator("#trials .broken").all_text_contents()
    assert marked == ["140.00000001", "1200", "150", "8", "10"]
    assert filtered(page, "breaks", "tip <= 7") == [4, 5]

    statuses = {"feasible": [0, 1], "feas": [0, 1], "INFEASIBLE": [2, 3, 4, 5], "best": [1]}
    for words, ids in (statuses | {"done": [*range(6)], "!done": [6], ">3": None}).items():
        assert filtered(page, "status", words) == ids, words
    rows = page.locator("#trials tbody tr")
    colours = rows.evaluate_all("(all) => all.map((it) => getComputedStyle(it).backgroundColor)")
    assert len({colours[i] for i in (0, 1, 2, 6)}) == 4 and colours[2] == colours[5]
    assert column(page, "status")[:3] == ["feasible", "feasible, best", "infeasible"]


@pytest.mark.slow
def test_a_filter_is_understood_or_flagged(show):
    def objective(n):
        return {"value": n} | ({} if LEVELS[n] is None else {"level": LEVELS[n]})

    page = show(numbered(objective, len(LEVELS)))
    meanings = {
        "7.1": [7.1, 7.15],
        "7,1": [7.1, 7.15],
        "7": [7.1, 7.15, 7.2, 7.6],
        "-7.1": [-7.15],
        "=7.1": [7.1],
        "== 3": [3],
        "!=3 <7": [-3, -7.15, 2e-7],
        "8..": [8, 1.5e12, math.inf, 1000],
        "..3": [3, -3, -7.15, 2e-7],
        "-8..-3": [-3, -7.15],
        "8 .. 7,5": [7.6, 8],
        ">7.1 <8": [7.15, 7.2, 7.6],
        ">7.1<8": [7.15, 7.2, 7.6],
        "> 7,5 and <= 8": [7.6, 8],
        ">7.5, <8": [7.6],
        "\u2264 \u22123": [-3, -7.15],
        ">0 <1E-6": [2e-7],
        "1.5e+12": [1.5e12],
        "inf": [math.inf],
        ">8 <7": [],
    }
    for words, levels in meanings.items():
        assert filtered(page, "level", words) == sorted(map(LEVELS.index, levels)), words
    for words in (">", "..", "7-8", "seven", ">7 mm", "1,000", "1 000", "7.1.2", "0x10"):
        assert filtered(page, "level", words) is None, words
    assert filtered(page, "id", "1") == [1] and filtered(page, "status", "feasible") != []
    page.get_by_label("Filter by level").fill(">x")
    assert "not understood" in page.locator("#filters").inner_text()
    assert len(column(page, "id")) == len(LEVELS)
    page.get_by_label("Filter by level").fill("7.1")
    assert page.locator("#filters").inner_text() == "level: at least 7.1 and below 7.2"
    assert page.locator("#count").inner_text() == "2 of 13 trials. Not shown: 11 filtered out."
    page.get_by_label("Filter by level").fill("")
    levels = sorted(it for it in LEVELS if it is not None)
    for expected in (levels, levels[::-1]):
        sort_by(page, "level")
        *cells, blank = column(page, "level")
        assert [*map(float, cells)] == expected and blank == ""


@pytest.mark.slow
def test_text_and_mixed_columns_sort_and_filter(show):
    sizes = [10, "auto", 9, "100", -1]
    space = {"word": fwask.Choice(WORDS), "size": fwask.Choice(sizes)}
    points = [{"word": word, "size": size} for word, size in zip(WORDS, sizes, strict=True)]
    page = show(result_at(points, lambda x: 1.0, space))
    wanted = {"stable": [0, 4], "=stable": [0], "able": [0, 1, 4], "!stable": [1, 2, 3], "(": []}
    for words, ids in (wanted | {">3": None, "9": [3]}).items():
        assert filtered(page, "word", words) == ids, words
    assert filtered(page, "size", ">9") == [0, 3] and filtered(page, "size", "au") == [1]
    sort_by(page, "size")
    assert column(page, "size") == ["-1", "9", "10", "100", "auto"]
    sort_by(page, "word")
    assert column(page, "word")[:2] == ["run 9", "run 10"]


def test_arrays_constraints_and_numeric_notes_have_columns_of_numbers():
    def objective(n):
        outputs = {"pair": [n, -n], "curve": np.arange(10.0 + n)}
        return fwask.Outcome(n, [n - 0.5], {"steps": 7 * n, "log": "x" * 400}, outputs=outputs)

    found = columns_of(numbered(objective, 2))
    assert found["pair[1]"] == [0, -1] and found["steps"] == [0, 7]
    assert found["max(curve)"] == [9, 10] and found["len(curve)"] == [10, 11]
    assert found["constraints[0]"] == [-0.5, 0.5] and found["breaks"] == ["", "constraints[0] <= 0"]
    assert found["notes"][0].endswith("(105 more characters)")


def test_each_kind_of_limit_has_its_quantity_or_its_margin():
    def objective(n):
        return {"a": n + 1.0, "b": 3.0 - n, "curve": np.arange(10.0) + n}

    limits = ["curve >= 1", "0 <= 2 * a <= 5", "a <= b", "a < 0 or b > 2.5", "a != 2"]
    found = columns_of(numbered(objective, 3, minimize="a", maximize="b", subject_to=limits))
    assert found["min(curve)"] == [0, 1, 2] and found["2 * a"] == [2, 4, 6]
    assert found["margin of a <= b"] == [2, 0, -2]
    assert found["margin of a < 0 or b > 2.5"] == [0.5, -0.5, -1.5]
    assert found["breaks"][1] == "a < 0 or b > 2.5\na != 2"
    assert not any(name.endswith("'") for name in found)


def test_a_limit_on_an_inactive_parameter_has_empty_cells():
    space = {"on": fwask.Choice([False, True]), "gap": fwask.Real(0, 9, when="on")}
    points = [{"on": False}, {"on": True, "gap": 2}]
    result = result_at(points, lambda x: {"value": 1, "room": 5}, space, subject_to="gap <= room")
    assert columns_of(result)["margin of gap <= room"] == [None, 3]


def test_a_limit_is_read_as_the_run_read_it():
    space = {"on": fwask.Choice([False, True]), "gap": fwask.Real(0, 9, when="on"), "w": (0, 9)}
    points = [{"on": False, "w": 1}, {"on": True, "gap": 2, "w": 3}]
    limits = ["gap + w <= 8", "val/loss <= w"]
    result = result_at(points, lambda x: {"value": 1, "val/loss": 2}, space, subject_to=limits)
    found = columns_of(result)
    assert found["gap + w"] == [1, 5] and found["val/loss"] == [2, 2]
    assert found["margin of val/loss <= w"] == [-1, 1]
