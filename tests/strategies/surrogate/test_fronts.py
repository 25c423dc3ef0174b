"""The search for the front of several objectives."""

import numpy as np
import pytest

import fwask
from tests.helpers import slow
from tests.problems import BOTH, SQUARE, hypervolume_share, trade_off, two_bowls

pytestmark = pytest.mark.search


def test_the_front_is_found_with_its_ends_and_a_compromise():
    result = trade_off()
    values = np.array([trial.values for trial in result.front])
    assert hypervolume_share(it.x for it in result.front) > 0.95
    assert values.min(axis=0).max() < 0.02
    assert result.best.values == pytest.approx([0.25] * 2, abs=0.1)


def test_units_offsets_and_signs_change_nothing_that_matters():
    plain, other = trade_off(), trade_off(minimize="1e9 * a + 5e11", maximize="3 - b / 1e6")
    assert hypervolume_share(it.x for it in other.front) > 0.95
    assert other.x == pytest.approx(plain.x, abs=0.15)
    a, b = other.best.outputs.values()
    assert other.best.values == (1e9 * a + 5e11, 3 - b / 1e6)


@pytest.mark.parametrize("second", ["2 * a + 1", "0 * a", "a"])
def test_objectives_that_agree_or_are_constant_make_a_front_of_one_point(second):
    result = trade_off(minimize=["a", second])
    assert result.front == [result.best] and result.fun < 1e-3


@pytest.mark.parametrize("count", [3, slow(4)])
def test_more_objectives(count):
    centres = np.eye(count)[:, :3] + 0.2
    objectives = [f"f[{i}]" for i in range(count)]
    result = trade_off(
        lambda x: {"f": ((x - centres) ** 2).sum(1)}, [(-2, 3)] * 3, 64, minimize=objectives
    )
    values = np.array([trial.values for trial in result.front])
    assert len(values) > 25 and values.min(axis=0).max() < 0.1


def test_a_limit_says_which_part_matters_and_failures_are_avoided():
    result = trade_off(
        lambda x: None if x[1] > 0.8 else two_bowls(x), budget=60, subject_to="a <= 0.2"
    )
    firsts = [trial.value for trial in result.front]
    assert len(firsts) > 15 and firsts[0] < 0.02 and 0.18 < firsts[-1] <= 0.2
    assert sum(trial.status == "failed" for trial in result.trials[30:]) <= 8  # At random, 16.


def test_failures_may_come_first():
    optimizer = fwask.Optimizer(SQUARE, seed=0, **BOTH)
    for turn in range(10):
        for trial in optimizer.ask(4):
            optimizer.tell(trial, two_bowls(trial.x) if turn else None)
    assert hypervolume_share(it.x for it in optimizer.result().front) > 0.95


def test_noise():
    def rattling(x):
        rng = np.random.default_rng(fwask.current_trial().seed)
        return {name: it + rng.normal(0, 0.05) for name, it in two_bowls(x).items()}

    assert hypervolume_share(it.x for it in trade_off(rattling, budget=60, noisy=True).front) > 0.87


def test_mixed_and_conditional_parameters():
    space = {
        "kind": fwask.Choice(["quick", "exact", "useless"]),
        "order": fwask.Integer(1, 6, when="kind == 'exact'"),
        "damping": (0, 1),
    }

    def solve(x):
        error, time = {"quick": (2, 1), "useless": (3, 9)}.get(x["kind"]) or (
            1 / x["order"],
            1 + x["order"],
        )
        return {"a": error + (x["damping"] - 0.7) ** 2, "b": time}

    front = trade_off(solve, space, 60).front
    assert [trial.x.get("order") for trial in front] == [6, 5, 4, 3, 2, 1, None]
    assert max(abs(trial.x["damping"] - 0.7) for trial in front) < 0.15


def test_many_pending_trials_spread_along_the_front():
    optimizer = fwask.Optimizer(SQUARE, seed=0, **BOTH)
    for trial in optimizer.ask(16):
        optimizer.tell(trial, two_bowls(trial.x))
    for _ in range(3):
        optimizer.ask(10)
    assert hypervolume_share(trial.x for trial in optimizer.trials) > 0.91
