"""What a result says in words."""

import json
import re
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fwask
from fwask.evaluators import Command
from fwask.report import render

SPACE = {"width": (1, 9), "depth": (1, 5)}


def beam(x):
    return {"mass": x["width"] * x["depth"], "sag": 500 / x["width"] / x["depth"] ** 3}


def told(function, space, points, **keywords):
    optimizer = fwask.Optimizer(space, seed=0, **keywords)
    for x in points:
        optimizer.add(x, function(x))
    return optimizer.result()


def answer(result, question):
    return re.search(rf"^ *{question}: (.*(\n {{10}}.*)*)", str(result), re.MULTILINE)[1]


def test_importance_is_the_total_sobol_index():
    def ishigami(x):
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    points = np.random.default_rng(0).uniform(-np.pi, np.pi, (300, 3))
    shares = told(ishigami, [(-np.pi, np.pi)] * 3, points).importance()
    assert shares == pytest.approx({"x0": 0.558, "x1": 0.442, "x2": 0.244}, abs=0.1)


@pytest.mark.search
def test_two_parameters_among_fifty_come_first():
    result = fwask.maximize(lambda x: -((x[7] - 0.3) ** 2) - x[31] ** 2, [(0, 1)] * 50, 80, seed=0)
    with warnings.catch_warnings(action="ignore"):  # So few trials seldom cover so many.
        assert set(list(result.importance())[:2]) == {"x31", "x7"}


def test_importance_follows_scales_choices_and_conditions():
    space = {"rate": fwask.Real(1e-6, 1, log=True), "deep": fwask.Choice([False, True])}
    space |= {"depth": fwask.Integer(0, 9, when="deep"), "fixed": (2, 2), "idle": (0, 1)}
    rng = np.random.default_rng(0)
    points = [
        {"rate": 10 ** rng.uniform(-6, 0), "deep": deep, "fixed": 2, "idle": rng.random()}
        | ({"depth": depth} if deep else {})
        for deep, depth, _ in product([False, True], range(10), range(3))
    ]
    result = told(lambda x: np.log10(x["rate"]) + x.get("depth", 0), space, points)
    rate, deep, depth = 3, 2.25**2 + 8.25 / 4, 8.25 / 2  # The variance that each has a part in.
    whole = rate + 2.25**2 + depth
    expected = {"rate": rate / whole, "deep": deep / whole, "depth": depth / whole}
    assert result.importance() == pytest.approx(expected | {"fixed": 0, "idle": 0}, abs=0.1)


def test_each_objective_has_its_importance():
    def objective(x):
        return {"a": x[0], "b": x[1]}

    result = told(
        objective, [(0, 1)] * 2, np.random.default_rng(0).random((20, 2)), minimize=["a", "b"]
    )
    assert result.importance()["x0"] > 0.95 and result.importance(1)["x1"] > 0.95
    with pytest.raises(ValueError, match="counts from 0"):
        result.importance(2)


def test_a_poor_model_says_so():
    rng = np.random.default_rng(0)
    noise = told(lambda x: rng.normal(), [(0, 1)] * 20, rng.random((100, 20)))
    assert answer(noise, "matters").startswith("cannot tell over the whole space: the model is too")
    with pytest.warns(UserWarning, match="too poor"):
        noise.importance()
    with pytest.warns(UserWarning, match="same value"):
        assert told(lambda x: 1, [(0, 1)] * 2, rng.random((12, 2))).importance()["x0"] == 0
    with pytest.raises(ValueError, match="too few trials"):
        fwask.Optimizer(SPACE).result().importance()
    with pytest.raises(ValueError, match="more than 200 parameters"):
        fwask.minimize(np.sum, [(0, 1)] * 201, 9, strategy="pso").importance()


@pytest.mark.search
def test_limits_that_bind_and_bounds_to_widen():
    limits = ["sag * 1e6 <= 2e6", "mass / 1e6 <= 1e-4"]
    result = fwask.optimize(beam, SPACE, 40, minimize="mass", subject_to=limits, seed=0)
    tight, loose = answer(result, "limits").splitlines()
    assert tight.endswith("so it binds") and loose.endswith("does not bind")
    assert answer(result, "bounds").startswith("depth is on its upper bound, 5\n")


def test_a_limit_with_room_may_still_rule_out_a_better_trial():
    space, points = {"n": fwask.Integer(1, 9)}, [{"n": n} for n in (2, 3, 4, 5)]
    result = told(lambda x: fwask.Outcome(-x["n"], [x["n"] - 3.5]), space, points)
    assert answer(result, "limits") == (
        "constraints[0] <= 0: holds by 0.5, but alone rules out trial 2, which reached -4"
    )
    assert answer(result, "bounds") == "no parameter is on a bound"


def test_only_a_bound_that_matters_is_to_be_widened():
    space = {"a": fwask.Real(1, 100, log=True), "idle": (0, 1), "flag": fwask.Choice([0, 1])}
    rows = [(100, 0), *np.random.default_rng(0).uniform([1, 0], [99, 1], (30, 2)).tolist()]
    points = [{"a": a, "idle": idle, "flag": i % 2} for i, (a, idle) in enumerate(rows)]
    assert answer(told(lambda x: -x["a"], space, points), "bounds").split("\n" + " " * 10) == [
        "a is on its upper bound, 100",
        "a wider range may do better",
        "on a bound, but seemingly of no effect: idle",
    ]


def test_the_best_trials_files_are_found_after_a_resume_and_not_mistaken(tmp_path, monkeypatch):
    def run(budget, **keywords):
        program = Command(["echo", "{{width}}"], **keywords)
        return fwask.minimize(program, SPACE, budget, x0={"width": 1, "depth": 2}, journal="j")

    monkeypatch.chdir(tmp_path)
    run(1)
    kept = Path(answer(run(3), "files"))
    assert json.loads((kept / "params.json").read_text()) == {"width": 1, "depth": 2}
    (kept / "params.json").write_text('{"width": 7, "depth": 2}')
    assert answer(run(3), "files").startswith("those of trial 0 are not in")


EXTREMES = st.sampled_from([0.0, 1.0, 1 + 1e-15, -1.0, 5e-324, 1e-300, 1.7e308, -1.7e308, np.nan])


@settings(max_examples=40)
@given(
    st.lists(st.tuples(EXTREMES | st.floats(-9, 9), EXTREMES), max_size=25),
    st.sampled_from(
        [
            {"minimize": "a"},
            {"maximize": "a", "noisy": True},
            {"maximize": "a", "subject_to": ["0 <= b <= 1", "kind != 'two'"]},
            {"minimize": "a", "maximize": "b"},
            {"fit": ["a", "b - 1"]},
        ]
    ),
)
def test_any_results_can_be_put_in_words_and_on_a_page(outputs, goals):
    space = {"p": (0, 30), "kind": fwask.Choice(["one", "two"]), "fixed": (1, 1)}
    space["q"] = fwask.Integer(1, 99, log=True, when="kind == 'one'")
    points = [{"p": i, "kind": "one", "fixed": 1, "q": 1 + i % 7} for i in range(len(outputs))]
    result = told(lambda x: dict(zip("ab", outputs[x["p"]], strict=True)), space, points, **goals)
    words = str(result)
    assert ("settled:" in words) == (result.best is not None)
    assert result.best is None or "nan" not in answer(result, "matters") + answer(result, "settled")
    data = re.search(r'id="data">(.*?)</script>', render(result, "", {}))[1]
    assert len(json.loads(data, parse_constant=pytest.fail)["table"]["rows"]) == len(outputs)
