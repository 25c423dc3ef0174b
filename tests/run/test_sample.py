"""Designs of experiments, and runs that go on from them."""

import warnings

import numpy as np
import pytest

import fwask
from fwask.evaluators import Command
from tests.helpers import ECHO, MIXED, mixed

SPACE = {"a": (0, 4), "b": (1, 3), "metal": fwask.Choice(["steel", "brass"])}
DESIGNS = ["sobol", "lhs", "grid", "one-at-a-time"]


def model(x):
    mass = 2 * x["a"] + 3 * (x["metal"] == "brass")
    return {"mass": mass, "sag": (x["b"] - 2) ** 2, "curve": -x["a"] * np.arange(3)}


def column(result, name):
    return np.array([trial.x[name] for trial in result.trials])


def test_each_design_has_its_shape():
    assert sorted(column(fwask.sample(model, SPACE, 8, "lhs"), "a") // 0.5) == [*range(8)]
    assert sorted(column(fwask.sample(model, SPACE, 8), "a") // 0.5) == [*range(8)]
    grid = fwask.sample(model, SPACE, 31, "grid")
    assert grid.nfev == 18 and {*column(grid, "a")} == {0, 2, 4}
    centre = {"a": 1, "b": 2.5, "metal": "brass"}
    first, *others = fwask.sample(model, SPACE, 8, "one-at-a-time", x0=centre).trials
    assert first.x == centre and len(others) == 7
    assert all(sum(it.x[name] != centre[name] for name in centre) == 1 for it in others)


@pytest.mark.parametrize("design", DESIGNS)
def test_rules_and_conditions_hold(design):
    space = SPACE | {"coat": fwask.Real(0, 1, when="metal == 'steel'")}
    result = fwask.sample(
        model, space, 40, design, subject_to="a <= b", feasible=lambda x: x["b"] < 2.9
    )
    assert result.nfev == len({repr(it.x) for it in result.trials}) >= 3
    assert result.nfev == 40 or design in ("grid", "one-at-a-time")
    for x in (trial.x for trial in result.trials):
        assert x["a"] <= x["b"] < 2.9 and ("coat" in x) == (x["metal"] == "steel")


@pytest.mark.parametrize("rule", ["a + b == 3", "a * b == 3"])
def test_an_equality_holds(rule):
    result = fwask.sample(model, SPACE, 6, subject_to=rule)
    a, b = column(result, "a"), column(result, "b")
    assert (a + b if "+" in rule else a * b) == pytest.approx([3] * 6)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_sample_resumes(design, tmp_path):
    whole = fwask.sample(mixed, MIXED, 50, design, seed=3)
    part = fwask.sample(
        mixed, MIXED, 50, design, seed=3, journal=tmp_path / "j", callback=lambda it: it.id == 4
    )
    assert part.nfev == 5 and part.stop == "callback"
    for _ in range(2):
        resumed = fwask.sample(mixed, MIXED, 50, design, journal=tmp_path / "j")
        assert resumed.trials == whole.trials == fwask.load(tmp_path / "j").trials
    assert whole.trials[0].value == mixed(whole.trials[0].x) and whole.stop == "design"


def test_a_larger_sobol_sample_extends_a_smaller_and_a_finite_space_ends_it(tmp_path):
    fwask.sample(model, SPACE, 5, seed=0, journal=tmp_path / "j")
    larger = fwask.sample(model, SPACE, 9, journal=tmp_path / "j")
    assert larger.trials == fwask.sample(model, SPACE, 9, seed=0).trials
    assert fwask.sample(lambda x: 1, {"n": fwask.Integer(1, 3)}, 50).nfev == 3


def test_it_has_no_answer_and_says_what_each_output_depends_on():
    result = fwask.sample(model, SPACE, 40, subject_to="mass <= 20", seed=0)
    assert result.success and result.best is None and result.trials[0].value is None
    assert next(iter(result.importance("sag"))) == "b"
    for words in (
        "mass rises by 8 over the range of a",
        "mass is 3 higher with metal = brass than with steel",
        "lowest near 2",
        "max(abs(curve)) rises",
        "all hold in 40 of 40",
    ):
        assert words in str(result)
    with pytest.raises(ValueError, match="no objective; name one of mass"):
        result.importance()


@pytest.mark.parametrize("cases", [None, {"k": [1, 2]}])
def test_a_run_goes_on_from_a_sample_and_a_sample_from_a_run(cases, tmp_path):
    settings = {"journal": tmp_path / "j", "cases": cases}
    first = fwask.sample(model, SPACE, 8, **settings)
    with warnings.catch_warnings(action="error"):
        run = fwask.optimize(model, SPACE, 11, minimize="mass + sag", **settings)
        more = fwask.sample(model, SPACE, 10, **settings)
    assert run.nfev == 11 and [it.x for it in run.trials[:8]] == [it.x for it in first.trials]
    assert more.nfev == 13 and more.fun <= run.fun and more.trials[-1].kind == "sample"


def test_a_program_with_levels_is_sampled_at_the_true_one(tmp_path):
    program = Command([*ECHO, "{{cells}}"], workdir=tmp_path)
    space = {"a": (0, 1), "cells": fwask.Fidelity([1, 9], cost=[1, 5])}
    assert [trial.value for trial in fwask.sample(program, space, 2).trials] == [9, 9]


@pytest.mark.parametrize(
    ("n", "settings", "cause"),
    [
        (4, {"design": "sobel"}, "did you mean 'sobol'"),
        (0, {}, "n must"),
        (10**6, {}, "at most 100,000"),
        (7, {"design": "grid"}, "at least 8 points"),
        (4, {"x0": {"a": 1}}, "centre"),
        (4, {"feasible": lambda x: False}, "allow no point"),
    ],
)
def test_mistakes_are_refused(n, settings, cause):
    with pytest.raises(ValueError, match=cause):
        fwask.sample(model, SPACE, n, **settings)
