"""The answer of a noisy run."""

import types
import warnings

import numpy as np
import pytest

import fwask
from fwask.record.noise import _Chooser
from tests.helpers import BOX, median_over_seeds, sphere


@pytest.mark.search
@pytest.mark.parametrize(
    ("name", "budget", "near"), [("surrogatefwa", 200, 0.5), ("dynfwa", 1500, 1.5)]
)
def test_a_noisy_answer_is_an_estimate_and_not_the_luckiest_sample(name, budget, near):
    def measure(seed):
        rng = np.random.default_rng(seed)
        settings = {"strategy": name, "noisy": True, "seed": seed, "batch_size": 4}
        result = fwask.minimize(lambda x: sphere(x) + rng.normal(), BOX, budget, **settings)
        true, luckiest = sphere(result.x), min(trial.value for trial in result.trials)
        return true, abs(result.fun - true) / result.stderr, result.stderr, result.fun - luckiest

    true, deviations, stderr, above_the_luckiest = median_over_seeds(measure)
    assert true < near and deviations < 3 and stderr < 0.7 and above_the_luckiest > 1


def risky(x):
    """The limit risk <= 1 truly holds for a <= 1."""
    cost, risk = np.random.default_rng(fwask.current_trial().seed).normal(0, [0.3, 0.5])
    return {"cost": x["b"] ** 2 - x["a"] + cost, "risk": x["a"] + risk}


@pytest.mark.search
@pytest.mark.slow
def test_the_answer_keeps_a_margin_from_a_noisy_limit():
    def measure(seed):
        goals = {"minimize": "cost", "subject_to": "risk <= 1", "noisy": True, "seed": seed}
        result = fwask.optimize(risky, dict.fromkeys("ab", (-5, 5)), 80, **goals)
        here = [it.outputs["risk"] for it in result.trials if it.x == result.x]
        assert not result.success or (np.mean(here) <= 1 and "on average" in str(result))
        return result.success, result.x["a"]

    success, a = median_over_seeds(measure, 9)
    assert success and 0.55 < a < 1


@pytest.mark.parametrize(
    ("mean", "words"), [(0.5, "holds by 0.5 "), (0.99, "cannot be told"), (1.5, "broken by 0.5 ")]
)
@pytest.mark.parametrize("own", [False, True])
def test_a_noisy_limit_is_judged_by_its_mean_and_not_by_a_lucky_sample(mean, words, own):
    opt = fwask.Optimizer([(0, 1)], subject_to=None if own else "risk <= 1", noisy=True)
    for noise in (-0.6, 0.6, -0.2, 0.2, 0, 0):
        risk = mean + noise
        opt.add([0.5], fwask.Outcome(1, [risk - 1]) if own else {"value": 1, "risk": risk})
    result = opt.result()
    assert any(it.feasible for it in result.trials)
    assert words in str(result) and result.success == (mean == 0.5)


@pytest.mark.search
def test_an_exact_limit_in_a_noisy_run_is_judged_exactly():
    def simulate(x):
        return risky(x) | {"risk": x["a"]}

    goals = {"minimize": "cost", "subject_to": "risk <= 1", "noisy": True}
    result = fwask.optimize(simulate, dict.fromkeys("ab", (-5, 5)), 40, **goals)
    assert result.success == (result.x["a"] <= 1) and "on average" not in str(result)


def test_the_outputs_are_shown_as_means_or_called_one_sample():
    def run(budget):
        return fwask.optimize(
            risky, dict.fromkeys("ab", (0, 1)), budget, minimize="cost", noisy=True
        )

    result = run(20)
    assert f"cost = {result.fun:.7g} +- {result.stderr:.2g}\n" in str(result)
    assert "mean of 5 fresh repeats" in str(result)
    assert "no fresh repeats" in (text := str(run(8))) and text.count("in one sample") == 2


def test_repeats_are_kept_back_under_max_time_and_the_journal_replays(monkeypatch, tmp_path):
    clock = types.SimpleNamespace(now=0)

    def objective(x):
        clock.now += 1
        return sphere(x) + np.random.default_rng(fwask.current_trial().seed).normal()

    monkeypatch.setattr(
        "fwask.run.monitor.time", types.SimpleNamespace(monotonic=lambda: clock.now)
    )
    result = fwask.minimize(objective, BOX, 1000, noisy=True, max_time=40, journal=tmp_path / "j")
    kinds = [trial.kind for trial in result.trials]
    assert result.stop == "max_time" and len(kinds) == 40 and 5 <= kinds.count("repeat") <= 10
    (tmp_path / "j.snapshot").unlink()
    with warnings.catch_warnings(action="error"):
        fwask.Optimizer(BOX, budget=1000, noisy=True, journal=tmp_path / "j").close()


def test_a_stated_error_makes_a_run_noisy_and_weighs_its_results(tmp_path):
    with fwask.Optimizer([(0, 1)], journal=(path := tmp_path / "j")) as opt:
        for x in np.linspace(0, 1, 21):
            opt.add([x], fwask.Estimate((x - 0.7) ** 2, 0.001))
        for _ in range(3):
            opt.add([0.1], fwask.Estimate(-5, 10))
        result = opt.result()
        assert len(opt.ask(2)) == 2
    assert result.x[0] == pytest.approx(0.7, abs=0.06) and result.stderr < 0.05
    loaded = fwask.load(path)
    assert loaded.trials[-3].stds == {"value": 10} and loaded.fun == result.fun
    (tmp_path / "j.snapshot").unlink()
    with warnings.catch_warnings(action="error"):
        fwask.Optimizer([(0, 1)], journal=path).close()


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_objective_states_the_errors_of_its_outputs(vectorized):
    def objective(x):
        return {"cost": fwask.Estimate(x[..., 0], 0.4), "risk": fwask.Estimate(x[..., 0], 0.01)}

    goals = {"minimize": "2 * cost", "subject_to": "risk >= 0.5", "vectorized": vectorized}
    result = fwask.optimize(objective, [(0, 1)], 20, batch_size=2, **goals)
    assert result.best.stds == {"cost": 0.4, "risk": 0.01} and [*result.best.outputs] == [
        "cost",
        "risk",
    ]
    assert result.stderr == pytest.approx(0.8 / np.sqrt(5))


def test_a_correction_without_an_error_drops_the_old_one():
    opt = fwask.Optimizer([(0, 1)], minimize="a")
    trial = opt.add([0.5], {"a": fwask.Estimate(1, 0.1), "b": fwask.Estimate(2, 0.2)})
    assert opt.tell(trial, {"a": 3}, replace=True).stds == {"b": 0.2}


@pytest.mark.parametrize(
    ("mean", "std", "cause"), [(1, -1, "negative"), ("1", 1, "numbers"), ([1, 2], [1], "2 means")]
)
def test_an_estimate_that_makes_no_sense_is_refused(mean, std, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fwask.Estimate(mean, std)


def test_among_few_results_a_wild_one_with_a_large_stated_error_does_not_win():
    opt = fwask.Optimizer([(0, 1)])
    for x, mean, std in [(0.1, 1, 0.01), (0.2, 2, 0.01), (0.9, -5, 100)]:
        opt.add([x], fwask.Estimate(mean, std))
    assert (opt.result().fun, opt.result().stderr) == pytest.approx((1, 0.01))


@pytest.mark.parametrize(("cautious", "chosen"), [(0.95, 0.3), (0.35, 0.35)])
def test_the_first_point_to_repeat_gives_up_a_margin_that_costs_too_much(cautious, chosen):
    optimizer = fwask.Optimizer([(0, 1)], minimize="f", subject_to="g <= 0", noisy=True)
    for x in (0, 0.1, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1):
        optimizer.add([x], {"f": x, "g": fwask.Estimate(0.2 - x, 0.01)})
    chooser = _Chooser.of(optimizer._campaign.history)
    assert chooser.first_choice(np.array([cautious])).tolist() == [chosen]


@pytest.mark.parametrize(
    ("std", "text"),
    [(127.0, "130"), (99.9, "100"), (0.0123, "0.012"), (3e7, "3e+07"), (1e-6, "1e-06")],
)
def test_an_error_of_ordinary_size_is_printed_without_an_exponent(std, text):
    assert str(fwask.Estimate(5, std)) == f"5 +- {text}"
