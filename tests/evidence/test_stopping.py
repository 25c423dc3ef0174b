"""``stop_early``: skipped cases, stopped generators, and trials that are told as stopped."""

import numpy as np
import pytest

import fwask
from fwask.evaluators import Command
from tests.evidence.helpers import CASES, SPACE, WORST, bowl, corner, run, training
from tests.helpers import median_over_seeds


def test_each_run_of_a_case_is_made_once_and_charged():
    calls = []

    def objective(x):
        calls.append(tuple(x.values()))
        return corner(x)

    result = fwask.optimize(objective, SPACE, 8, cases=CASES, stop_early=True, **WORST)
    assert len(set(calls)) == len(calls) == pytest.approx(15 * result.spent)
    stopped = [trial for trial in result.trials if trial.status == "stopped"]
    assert len(stopped) > 5 and all(it.value is None and len(it.cases) < 8 for it in stopped)
    assert len(result.best.cases) == 15


@pytest.mark.search
def test_the_deciding_cases_are_found():
    assert median_over_seeds(lambda seed: run("cases", 16, seed=seed).fun, 3) < 1.1


@pytest.mark.search
def test_a_case_that_fails_near_the_optimum_is_not_skipped_again():
    def objective(x):
        return None if x["k"] == 7 and x["a"] < 1.8 else bowl(x) + x["k"] / 100

    def best(seed):
        settings = {"cases": {"k": range(10)}, "stop_early": True, "seed": seed}
        return fwask.minimize(objective, SPACE, 16, x0={"a": 3.9}, **settings).fun

    assert median_over_seeds(best, 3) < 1.5  # It is 7.8 at the start, and 0.3 at best.


def test_a_source_that_was_not_tried_is_not_blamed_or_given_up(tmp_path):
    for kind in ("cases", "rough"):
        assert "misled" not in str(run(kind, 1, journal=tmp_path / kind))
        assert any(it.cost < 1 for it in run(kind, 4, journal=tmp_path / kind).trials)


def test_only_the_answers_directory_remains(tmp_path):
    program = Command(["echo", "{{(a - k / 9) ** 2}}"], workdir=tmp_path)
    result = fwask.minimize(program, {"a": (0, 1)}, 4, cases={"k": range(5)}, stop_early=True)
    assert any(trial.status == "stopped" for trial in result.trials)
    assert [it.name for it in tmp_path.glob("trial-*")] == [f"trial-{result.best.id:05d}"]
    assert len([*tmp_path.glob("trial-*/k=*")]) == 5


def test_a_generators_result_is_the_last_that_it_gives():
    def returning(x):
        yield 5
        return {"value": 2, "size": 1}

    assert fwask.minimize(training, SPACE, 1, x0=dict.fromkeys("abc", 1.3)).fun == 0.01
    assert fwask.minimize(returning, SPACE, 1).best.outputs["size"] == 1
    assert "yielded nothing" in fwask.minimize(lambda x: (_ for _ in ()), SPACE, 1).trials[0].error


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stopped_trial_is_charged_its_steps_and_cannot_be_the_answer(sign):
    steps = []

    def objective(x):
        for loss in training(x):
            steps.append(fwask.current_trial().id)
            yield sign * loss

    search = fwask.minimize if sign > 0 else fwask.maximize
    result = search(objective, SPACE, 12, stop_early=True, seed=0)
    assert [it.cost for it in result.trials] == pytest.approx(np.bincount(steps) / 10)
    stopped = [trial for trial in result.trials if trial.status == "stopped"]
    assert stopped and all(it.value is None and it.error is None for it in stopped)
    assert min(bowl(it.x) for it in stopped) > bowl(result.x)


def test_nothing_is_stopped_where_early_values_mislead():
    def objective(x):
        yield from [-bowl(x)] * 5
        yield bowl(x)

    result = fwask.minimize(objective, SPACE, 15, stop_early=True)
    assert [trial.status for trial in result.trials] == ["done"] * 15


def test_stop_early_says_when_it_can_do_nothing():
    with pytest.warns(UserWarning, match="stop_early has no effect"):
        fwask.minimize(bowl, SPACE, 2, stop_early=True)
    with pytest.raises(ValueError, match="one objective"):
        fwask.Optimizer(SPACE, minimize=["p", "q"], stop_early=True)


def test_a_trial_can_be_told_as_stopped(tmp_path):
    with fwask.Optimizer(SPACE, budget=3, journal=tmp_path / "j") as opt:
        first, second = opt.ask(2)
        opt.tell(first, 7.0)
        told = opt.tell(second, -100.0, stopped=True, cost=0.25)
        assert (told.status, told.value, told.outputs) == ("stopped", None, {"value": -100})
        with pytest.raises(ValueError, match="at most 1"):
            opt.tell(*opt.ask(), 1.0, stopped=True, cost=2)
    result = fwask.load(tmp_path / "j")
    assert result.fun == 7 and result.spent == 1.25 and result.trials[1] == told
