import math
import threading
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds

import fwask
from fwask import Choice, Integer, Real, Space
from tests.helpers import MIXED, NAMES, sphere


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


@pytest.mark.search
@pytest.mark.parametrize("name", NAMES)
def test_integers_are_ints_and_choices_the_users_objects(name):
    objects, seen = [threading.Lock(), [1, 2], np.arange(3)], []
    space = {"n": Integer(-2, 10, step=3), "thing": Choice(objects), "r": (0, 1)}
    result = fwask.minimize(lambda x: seen.append(x) or x["r"], space, 120, strategy=name, seed=0)
    for x in [*seen, result.x, *(trial.x for trial in result.trials)]:
        assert type(x["n"]) is int and type(x["r"]) is float
        assert x["thing"] is objects[0] or list(x["thing"]) in ([1, 2], [0, 1, 2])
    assert {x["n"] for x in seen} <= {-2, 1, 4, 7, 10}
    every = fwask.Optimizer({"n": space["n"]}, strategy=name, seed=0).ask(9)
    assert sorted(trial.x["n"] for trial in every) == [-2, 1, 4, 7, 10]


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


def test_a_list_of_two_whole_numbers_is_a_range_with_a_warning():
    with pytest.warns(UserWarning, match=r"'batch'.*Choice\(\[16, 32\]\).*Integer") as caught:
        result = fwask.minimize(lambda x: 1.0, {"batch": [16, 32]}, 3, seed=0)
    assert len(caught) == 1 and any(trial.x["batch"] % 1 for trial in result.trials)
    with warnings.catch_warnings(action="error"):
        Space({"a": (16, 32), "b": [0.5, 2]}), Space([[16, 32]])


class Counted:
    comparisons = 0

    def __init__(self, n):
        self.n = n

    def __hash__(self):
        return self.n

    def __eq__(self, other):
        Counted.comparisons += 1
        return self.n == other.n


@pytest.mark.parametrize("wrap", [lambda c: c, lambda c: [c], lambda c: {"size": c}])
def test_many_choices_are_not_compared_pair_by_pair(wrap):
    Counted.comparisons = 0
    opt = fwask.Optimizer({"c": Choice([wrap(Counted(n)) for n in range(1000)])})
    assert opt.add({"c": wrap(Counted(777))}, 1.0).x == {"c": wrap(Counted(777))}
    assert Counted.comparisons < 1000


def test_endless_choices_are_refused():
    with pytest.raises(ValueError, match="over 1,000,000 choices"):
        Space({"c": Choice(range(10**15))})


def test_a_trials_copy_of_a_choice_is_its_own_and_is_recognised():
    choices = [{"sizes": [8], "mask": np.array([1.0, np.nan])}, {"sizes": [9]}]
    opt = fwask.Optimizer({"c": Choice(choices)})
    for trial in opt.ask(2):
        assert opt.add(trial.x, 1.0).id == trial.id
        trial.x["c"]["sizes"].append(0)
    assert sorted(t.x["c"]["sizes"] for t in opt.trials) == [c["sizes"] for c in choices]
    assert opt.trials == opt.trials and choices[1] == {"sizes": [9]}


@settings(max_examples=40)
@given(
    st.floats(-1e300, 1e300).filter(lambda low: abs(low) > 1e-300),
    st.floats(1e-2, 1e3),
    st.booleans(),
)
def test_a_proposal_fits_twenty_characters_and_lies_in_its_range(low, share, log):
    high = min(low + share * abs(low), 1e300)
    opt = fwask.Optimizer({"a": Real(low, high, log=log and low > 0)}, seed=0)
    for _ in range(12):
        for trial in opt.ask():
            assert len(repr(trial.x["a"])) <= 20 or high - low < 1e-3 * high
            assert low <= trial.x["a"] <= high
            opt.tell(trial, trial.x["a"] / abs(low))


@pytest.mark.search
@pytest.mark.parametrize("width", [1, 1e-4])
def test_a_narrow_range_keeps_the_digits_that_it_needs(width):
    best = 1e9 + 0.37 * width
    result = fwask.minimize(lambda x: (x[0] - best) ** 2, [(1e9, 1e9 + width)], 30, seed=0)
    assert result.nfev == 30 and abs(result.x[0] - best) < 0.01 * width


def products(x):
    return x["a"] * x["b"] * x["c"] == x["d"] * x["e"] * x["f"] == 32


@pytest.mark.search
@pytest.mark.parametrize(("name", "batch_size"), [("surrogatefwa", None), ("dynfwa", 40)])
@pytest.mark.slow
def test_a_tight_rule_is_searched_round_the_known_points(name, batch_size):
    space, x0 = (
        dict.fromkeys("abcdef", Integer(1, 32)),
        dict(zip("abcdef", [2, 4, 4] * 2, strict=True)),
    )
    result = fwask.minimize(
        lambda x: x["a"],
        space,
        40,
        feasible=products,
        x0=x0,
        strategy=name,
        batch_size=batch_size,
        seed=0,
    )
    assert (result.nfev, result.stop) == (40, "budget")
    assert all(products(trial.x) for trial in result.trials)


@pytest.mark.parametrize(("high", "stop"), [(30, "exhausted"), (10**6, "stalled")])
def test_exhausted_is_said_only_when_it_is_known(high, stop):
    space, x0 = dict.fromkeys("ab", Integer(1, high)), {"a": 7, "b": 7}
    result = fwask.minimize(
        lambda x: 1.0, space, 9, feasible=lambda x: x == x0, x0=x0, strategy="dynfwa"
    )
    assert (result.nfev, result.stop) == (1, stop)
    assert ("there may be more" in result.message) == (stop == "stalled")


def test_a_predicate_that_answers_with_a_margin_gets_a_warning():
    with pytest.warns(UserWarning, match="any number but 0 counts as true"):
        fwask.minimize(sphere, [(0, 1)], 2, feasible=lambda x: x[0] - 0.5)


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


def test_a_small_feasible_set_is_exhausted():
    space = {"a": Integer(0, 9), "b": Integer(0, 9)}
    result = fwask.minimize(lambda x: x["a"], space, 50, feasible=lambda x: x["a"] + x["b"] < 3)
    assert (result.nfev, result.stop) == (6, "exhausted")


@pytest.mark.parametrize(
    "options", [["relu", "tanh"], ("a", "b", "c"), [False, True], [None, "l2"]]
)
def test_a_bare_list_of_options_is_told_to_be_a_choice(options):
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError) as error:
        Space({"p": options})
    assert f"write Choice({list(options)})" in str(error.value)
