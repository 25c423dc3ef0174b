"""Rough levels of a `Fidelity`."""

import numpy as np
import pytest

import fwask
from fwask.evaluators import Command
from fwask.models.discrepancy import Discrepancy, scales
from tests.evidence.helpers import GOALS, LIGHTEST, MESHED, SPACE, bowl, plate, run
from tests.helpers import median_over_seeds


@pytest.mark.search
def test_a_rough_model_leads_to_the_true_optimum_in_few_whole_trials():
    def excess(seed):
        return run("rough", 8, seed=seed).fun - LIGHTEST

    assert -0.01 < median_over_seeds(excess, 3) < 0.1  # The true model alone leaves about 1.


def test_a_rough_result_is_never_the_answer_or_the_target():
    result = fwask.minimize(lambda x: bowl(x) + x["cells"], MESHED, 4, target=50, seed=0)
    assert result.stop == "budget" and result.fun >= 100
    assert min(trial.value for trial in result.trials) < 50


@pytest.mark.search
def test_a_model_of_the_wrong_problem_is_given_up():
    def outcome(seed):
        result = fwask.minimize(
            lambda x: bowl(x, 0.5 if x["cells"] == 100 else 3.5), MESHED, 30, seed=seed
        )
        rough = sum(trial.cost for trial in result.trials if trial.cost < 1)
        return "cells = 10 misled" in str(result), rough, result.fun

    was_named, rough, value = median_over_seeds(outcome, 3)
    assert was_named and rough < 7.5 and value < 0.5


def test_levels_are_used_from_the_cheapest_on():
    space = SPACE | {"mesh": fwask.Fidelity(["coarse", "medium", "fine"], cost=[1, 5, 20])}
    errors = {"coarse": -2, "medium": 0.1, "fine": 0}
    result = fwask.minimize(lambda x: bowl(x, 1.3 - errors[x["mesh"]]), space, 25, seed=0)
    costs = {trial.x["mesh"]: trial.cost for trial in result.trials}
    assert costs == {"coarse": 0.05, "medium": 0.25, "fine": 1}
    assert result.trials[0].x["mesh"] == "coarse" and result.x["mesh"] == "fine"


@pytest.mark.search
def test_a_fit_and_a_front_are_made_of_whole_trials():
    times = np.arange(8)

    def model(x):
        return {"y": x["a"] * times + x["b"] + x["c"] * times**2 / 9 + 5 / x["cells"]}

    data = {"seen": 2 * times + 1.05 + times**2 / 9}
    fit = fwask.optimize(model, MESHED, 10, fit="y - seen", data=data, seed=0)
    assert [fit.x[it] for it in "abc"] == pytest.approx([2, 1, 1], abs=0.05)
    front = fwask.optimize(plate, MESHED, 9, minimize=["mass", "stress"], seed=0).front
    assert len(front) > 2 and {trial.x["cells"] for trial in front} == {100}


def test_a_level_that_always_fails_is_given_up():
    result = fwask.minimize(lambda x: bowl(x) if x["cells"] == 100 else None, MESHED, 12, seed=0)
    assert result.success and sum(trial.cost == 1 for trial in result.trials) >= 8


def test_only_the_true_level_is_predicted():
    with pytest.raises(ValueError, match="leave cells out"):
        run("rough", 3).predict({"cells": 10})


def test_an_amendment_of_the_levels_keeps_every_result(tmp_path):
    before = run("rough", 3, journal=(journal := tmp_path / "j"))
    finer = SPACE | {"cells": fwask.Fidelity([10, 100, 900], cost=[1, 20, 80])}
    with pytest.warns(UserWarning, match=rf"(?s)is \[10, 100, 900\].*results: {before.nfev} kept"):
        fwask.Optimizer(finer, journal=journal, amend=True, **GOALS).close()
    assert fwask.load(journal).best is None
    with pytest.warns(UserWarning, match="amended"):
        fwask.Optimizer(SPACE | {"cells": 100}, journal=journal, amend=True, **GOALS).close()
    assert fwask.load(journal).x == before.x and "then a rough level" in str(fwask.load(journal))


def test_a_start_need_not_name_the_level():
    first = fwask.optimize(plate, MESHED, 3, x0={"a": 1, "b": 2, "c": 3}, **GOALS).trials[0]
    assert first.x == {"a": 1, "b": 2, "c": 3, "cells": 100}


def test_the_directory_that_is_kept_is_the_answers(tmp_path):
    program = Command(["echo", "{{a + cells}}"], workdir=tmp_path)
    result = fwask.minimize(program, {"a": (0, 1), "cells": MESHED["cells"]}, 3, seed=0)
    assert [it.name for it in tmp_path.glob("trial-*")] == [f"trial-{result.best.id:05d}"]


@pytest.mark.parametrize(
    ("levels", "cost", "cause"),
    [
        ([1], [1], "2 to 10 levels"),
        ([1, 2], [1], "2 levels and 1 costs"),
        ([1, 2], [0, 1], "positive number"),
        ([1, 2], [1, float("nan")], "positive number"),
        ([200, 20], [20, 1], "roughest to the true model"),
        ([1, 2], [1, 1e6], "at least 1/10,000"),
        ([1, 1], [1, 2], "twice|repeat|distinct"),
    ],
)
def test_wrong_levels_or_costs_are_refused(levels, cost, cause):
    with pytest.raises(ValueError, match=cause):
        fwask.Optimizer(SPACE | {"cells": fwask.Fidelity(levels, cost=cost)})


def test_a_space_has_one_fidelity_at_most():
    with pytest.raises(ValueError, match=r"cells.*steps"):
        fwask.Optimizer(MESHED | {"steps": MESHED["cells"]})


def test_one_pair_gives_the_factor_of_a_limited_quantity():
    # The limits are 100, 100 and 0. The second quantity is too small to judge by.
    origin, cheap, true = np.array([[-100.0, -100, 0], [-50, -99.9, -1], [0, -99.6, -3]])
    assert scales(cheap[None], true[None], origin) == pytest.approx([2, 1, 1], abs=0.05)


def test_a_linear_discrepancy_is_learnt_from_enough_pairs():
    x, new = np.random.default_rng(0).uniform(-0.1, 0.1, (2, 12, 2))
    cheap, gap = (lambda x: np.sin(x[:, :1])), (lambda x: 3 + x @ [[0.5], [-1]])
    model = Discrepancy(x, cheap(x), cheap(x) + gap(x), np.ones(1), noisy=False)
    assert model.corrected(new, cheap(new)) == pytest.approx(cheap(new) + gap(new), abs=2e-3)
