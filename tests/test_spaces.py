import math
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import fwask
from fwask import Choice, Integer, Real, Space
from tests.helpers import MIXED, NAMES, mixed, sphere


@pytest.mark.parametrize("name", NAMES)
def test_one_parameter_moves_and_improves(name):
    result = fwask.minimize(
        sphere, [(-5, 5)], 60 if name == "surrogatefwa" else 900, strategy=name, seed=1
    )
    assert result.fun < min(1e-3, *(trial.value for trial in result.trials[:3]))


@pytest.mark.parametrize("name", NAMES)
def test_a_fixed_parameter_is_exact_and_costs_nothing(name):
    plain = fwask.minimize(sphere, [(-5, 5)] * 2, 60, strategy=name, seed=0)
    fixed = fwask.minimize(
        lambda x: sphere(x[::2]), [(-5, 5), (0.1, 0.1), (-5, 5)], 60, strategy=name, seed=0
    )
    assert {trial.x[1] for trial in fixed.trials} == {0.1}
    assert [trial.value for trial in fixed.trials] == [trial.value for trial in plain.trials]


@pytest.mark.parametrize("name", NAMES)
def test_an_all_fixed_space_is_evaluated_once(name):
    space = {"a": Real(0.3, 0.3, log=True), "b": Integer(4, 4), "c": Choice(["only"])}
    result = fwask.minimize(lambda x: 1.0, space, 10, strategy=name)
    assert (result.nfev, result.stop) == (1, "exhausted")
    assert result.x == {"a": 0.3, "b": 4, "c": "only"}


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [
        (Real(2, 1), "above high"),
        ((0, math.inf), "finite"),
        (Real(math.nan, 1), "finite"),
        (Real(0, 1, log=True), "low > 0"),
        (Real(1, 2, log=True, step=0.5), "cannot be combined"),
        (Real(0, 1, step=0), "step"),
        (Integer(0.5, 3), "whole"),
        (Integer(0, 2**60), "levels"),
        (Choice([]), "no choices"),
        (Choice(["a", "a"]), "twice"),
        (["a", "b", "c"], "Choice"),
    ],
)
def test_a_bad_parameter_is_named(parameter, cause):
    with pytest.raises(ValueError, match=f"'width'.*{cause}"):
        fwask.Optimizer({"fine": (0, 1), "width": parameter})


@pytest.mark.parametrize("name", NAMES)
def test_integers_are_ints_and_choices_the_original_objects(name):
    objects, seen = [threading.Lock(), [1, 2], np.arange(3)], []
    space = {"n": Integer(-2, 10, step=3), "thing": Choice(objects), "r": (0, 1)}
    result = fwask.minimize(lambda x: seen.append(x) or x["r"], space, 120, strategy=name, seed=0)
    for x in [*seen, result.x, *(trial.x for trial in result.trials)]:
        assert type(x["n"]) is int and type(x["r"]) is float
        assert any(x["thing"] is thing for thing in objects)
    assert {-2, 10} <= {x["n"] for x in seen} <= {-2, 1, 4, 7, 10}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("batch_size", [None, 5])
def test_a_small_space_is_exhausted(name, batch_size):
    space = {"a": Integer(1, 4, log=True), "b": Choice([True, 1, 1.0])}
    result = fwask.minimize(lambda x: x["a"], space, 100, strategy=name, batch_size=batch_size)
    assert len({repr(trial.x) for trial in result.trials}) == result.nfev == 12
    assert "exhausted" in result.message


def test_two_workers_never_get_the_same_point():
    space = {"a": Integer(1, 4), "b": Choice(["x", "y", "z"])}
    result = fwask.minimize(lambda x: x["a"], space, 100, workers=2)
    assert len({repr(trial.x) for trial in result.trials}) == result.nfev == 12


def test_steps_are_the_decimals_that_were_meant():
    trials = fwask.Optimizer({"a": Real(0, 0.55, step=0.1)}).ask(10)
    assert sorted(trial.x["a"] for trial in trials) == [0, 0.1, 0.2, 0.3, 0.4, 0.5]


def test_the_ends_of_a_log_range_are_exact():
    space = Space({"a": Real(1e-5, 0.1, log=True)})
    assert [space.decode([end])["a"] for end in (-99, 99)] == [1e-5, 0.1]


def test_scipy_bounds_give_a_writable_array():
    x = fwask.minimize(sphere, Bounds([0, 0], 2), 20, seed=0).x
    assert x.shape == (2,) and x.flags.writeable


@given(st.lists(st.floats(-20, 20), min_size=6, max_size=6))
def test_decoding_then_encoding_gives_the_same_point(coordinates):
    space = Space(MIXED)
    x = space.decode(coordinates)
    assert space.decode(space.encode(x)) == x | {"rate": pytest.approx(x["rate"])}


@pytest.mark.parametrize("name", NAMES)
def test_every_strategy_makes_progress_on_a_mixed_space(name):
    budget = 100 if name == "surrogatefwa" else 1500
    assert fwask.minimize(mixed, MIXED, budget, strategy=name, seed=0).fun < 0.5
