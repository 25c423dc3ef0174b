import random
import time
import warnings

import numpy as np
import pytest

import fwask
from fwask.evaluators import ProcessEvaluator, SerialEvaluator
from tests.helpers import BOX, NAMES, lines, slow, sphere, wait_until
from tests.problems import (
    trade_off,
)


@pytest.mark.search
def test_maximize_reports_in_the_users_sign():
    result = fwask.maximize(lambda x: 10 - sphere(x), BOX, 500, seed=0, target=9.99)
    assert result.stop == "target" and result.nfev < 50
    assert 9.99 <= result.fun == result.trials[-1].value <= 10


def test_patience_counts_trials_since_the_best():
    values = iter([5, 4, 6, 6, 3, 7, 7, 7, 1])
    result = fwask.minimize(lambda x: next(values), BOX, 100, patience=3)
    assert (result.nfev, result.fun, result.stop) == (8, 3, "patience")


def test_a_callback_sees_every_trial_and_can_stop():
    seen = []
    result = fwask.minimize(
        sphere, BOX, 100, callback=lambda trial: seen.append(trial) or trial.id == 6
    )
    assert result.stop == "callback" and result.trials == seen and len(seen) == 7


def test_an_error_in_a_callback_keeps_the_results():
    with pytest.raises(ZeroDivisionError) as caught:
        fwask.minimize(sphere, BOX, 100, callback=lambda trial: 0 / (trial.id - 4))
    assert caught.value.result.nfev == 5


@pytest.mark.parametrize(("workers", "seconds"), [(1, 0.05), (2, 600)])
def test_max_time(workers, seconds):
    result = fwask.minimize(
        lambda x: time.sleep(seconds) or 1, BOX, 10_000, max_time=1, workers=workers
    )
    assert result.stop == "max_time" and result.nfev <= 21


def test_a_stop_rule_lets_running_trials_finish():
    result = fwask.minimize(
        lambda x: time.sleep(random.random() / 4) or 0, BOX, 50, workers=3, target=0
    )
    assert {trial.status for trial in result.trials} == {"done"} and result.nfev <= 3


@pytest.mark.parametrize("workers", [1, 2])
def test_a_typo_stops_the_run_early_with_its_own_error(workers, caplog):
    with pytest.raises(KeyError, match="lenght") as caught:
        fwask.minimize(lambda x: x["lenght"], {"length": (0, 1)}, 1000, workers=workers)
    assert caught.value.result.nfev < 35
    assert caplog.text.count("Traceback") == 1


def test_a_free_worker_does_not_wait_for_a_slow_one(tmp_path):
    def objective(x):
        if fwask.current_trial().id == 0:
            wait_until((tmp_path / "last").exists)
        if fwask.current_trial().id == 19:
            (tmp_path / "last").touch()
        return 1.0

    result = fwask.minimize(objective, BOX, 20, workers=2)
    assert {trial.status for trial in result.trials} == {"done"}


def test_eight_starting_points_run_four_at_a_time(tmp_path):
    def objective(x):
        with (tmp_path / "began").open("a") as file:
            file.write("1\n")
        wave = fwask.current_trial().id // 4 + 1
        wait_until(lambda: len(lines(tmp_path / "began")) >= 4 * wave)
        return x[0]

    starts = [[i / 2, 0, 0] for i in range(8)]
    result = fwask.minimize(objective, BOX, 8, x0=starts, workers=4)
    assert [trial.value for trial in result.trials] == [x[0] for x in starts]


@pytest.mark.parametrize("name", NAMES)
def test_vectorized_calls_add_up_to_the_budget(name):
    sizes = []
    result = fwask.minimize(
        lambda x: sizes.append(len(x)) or sphere(x), BOX, 203, strategy=name, vectorized=True
    )
    assert sum(sizes) == result.nfev == 203 and len(sizes) < 100


@pytest.mark.parametrize("workers", [1, 2])
def test_vectorized_batches_match_plain_ones(workers):
    def function(x):
        return np.where(x[..., 0] > 3, np.nan, sphere(x))

    plain = fwask.minimize(function, BOX, 30, seed=0, batch_size=4)
    fast = fwask.minimize(function, BOX, 30, seed=0, batch_size=4, vectorized=True, workers=workers)
    assert fast.trials == plain.trials


def test_a_vectorized_objective_gets_values_and_must_return_one_for_each():
    space = {"n": fwask.Integer(10, 30, step=10), "c": fwask.Choice([0.5, 7])}
    assert fwask.minimize(lambda x: x.sum(axis=1), space, 6, vectorized=True).fun == 10.5
    with pytest.raises(ValueError, match="must return 5 values"):
        fwask.minimize(np.sum, BOX, 50, vectorized=True, strategy="dynfwa")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"budget": 1.5}, "budget"),
        ({"strategy": "dynfaw"}, "did you mean 'dynfwa'"),
        ({"strategy": fwask.DynFWA}, "instance"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "evaluator": ProcessEvaluator(2)}, "not both"),
        ({"timeout": 1, "evaluator": SerialEvaluator()}, "kill"),
        ({"timeout": -1}, "timeout"),
        ({"x0": [0, 0, 9]}, "x0.*'x2'"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused_before_any_evaluation(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fwask.minimize(lambda x: pytest.fail("evaluated"), BOX, **{"budget": 5} | settings)


@pytest.mark.parametrize(
    ("dimension", "budget", "name"),
    [
        (500, 20_000, "SurrogateFWA"),
        (2, None, "SurrogateFWA"),
        (501, 10, "DynFWA"),
        (2, 20_001, "DynFWA"),
    ],
)
def test_the_default_strategy(dimension, budget, name):
    assert fwask.Optimizer([(0, 1)] * dimension, budget=budget).result().strategy == name


def test_a_result_prints_and_becomes_a_data_frame():
    result = fwask.minimize(lambda x: x["value"] + 1, {"value": fwask.Integer(1, 3)}, 9, seed=0)
    assert "fun: 2" in str(result) and "3 done" in str(result)
    frame = result.to_dataframe()
    assert sorted(frame["trial_value"]) == [2, 3, 4] and sorted(frame["value"]) == [1, 2, 3]


@pytest.mark.search
def test_a_target_is_a_number_for_each_and_patience_waits_for_the_front():
    result = trade_off(budget=200, target=[0.1, 0.55])
    assert result.stop == "target" and result.nfev < 100
    assert any(a <= 0.1 and b <= 0.55 for a, b in (trial.values for trial in result.front))
    assert trade_off(budget=40, patience=12).stop == "budget"
    assert trade_off(lambda x: {"a": 1, "b": 2}, patience=12).stop == "patience"


@pytest.mark.parametrize(
    ("returned", "advice"), [((0.5, 0.1), "noisy=True"), ([1, 2, 3], "dict"), ("0.5", "float")]
)
@pytest.mark.parametrize("workers", [1, slow(2)])
def test_a_wrong_type_stops_the_run_at_once_and_what_came_is_kept(returned, advice, workers):
    with pytest.raises(TypeError, match=advice) as caught:
        fwask.minimize(lambda x: returned, BOX, 200, workers=workers)
    trials = caught.value.result.trials
    assert len(trials) <= workers and trials[0].info == {"returned": returned}


@pytest.mark.parametrize(("odd", "at"), [((0.5, 0.1), 1), (1j, 0)])
def test_a_complex_number_or_a_later_wrong_type_fails_only_its_trial(odd, at):
    result = fwask.minimize(lambda x: odd if fwask.current_trial().id == at else 1, BOX, 4)
    assert [it.status == "failed" for it in result.trials] == [i == at for i in range(4)]


def test_a_budget_that_stands_in_for_no_limit_keeps_the_models_or_gets_a_warning(monkeypatch):
    assert fwask.minimize(sphere, BOX, 10**5, max_time=0.01).strategy == "SurrogateFWA"
    with warnings.catch_warnings(action="error"):
        monkeypatch.setattr("fwask.run.monitor._COSTLY_SECONDS", 1e9)
        assert fwask.minimize(sphere, BOX, 10**5, target=1e9).strategy == "DynFWA"
        monkeypatch.setattr("fwask.run.monitor._COSTLY_SECONDS", -1)
        fwask.minimize(sphere, BOX, 10**5, target=1e9, strategy="dynfwa")
    with pytest.warns(UserWarning, match="strategy='surrogatefwa'"):
        fwask.minimize(sphere, BOX, 10**5, target=1e9)
