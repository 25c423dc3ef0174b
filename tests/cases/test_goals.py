"""What goals mean over cases, and what the search and the user are told of them."""

import numpy as np
import pytest

import fwask
from fwask.record.result import history_of
from tests.cases.helpers import CASES, SPACE, judged, model, run

OUTPUTS = [{"y": 1.0, "s": [1, -5]}, {"y": 2.0, "s": [2]}, {"y": 6.0, "s": [3, 0, 4]}]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("y", 3),
        ("y ** 2", 41 / 3),
        ("max(each(y))", 6),
        ("hot.y - cold.y", 5),
        ("y * t + a", 11 / 3 + 1),
        ("hot.t", 2),
        ("y + 2 * max(each(y))", 15),
        ("max(each(max(abs(s))))", 5),
        ("mean(each(y >= 2))", 2 / 3),
        ("max(each(y - mean(each(y))))", 3),
        ("dot([1, 0, 0.5], each(y))", 4),
    ],
)
def test_an_objective(expression, value):
    assert judged(OUTPUTS, minimize=expression)[0].value == pytest.approx(value)


@pytest.mark.parametrize(
    ("limit", "excess", "words"),
    [
        ("y >= 1.5", 0.5, "broken by 0.5 in case cold"),
        ("y <= 1.5", 4.5, "broken by 4.5 in case hot, and in 1 more"),
        ("abs(s) <= 7", -2, "holds by 2 in case cold"),
        ("y <= 7 + t", -3, "holds by 3 in case hot"),
        ("each(y) <= 7", -1, "holds by 1 in case hot"),
        ("all(each(y <= 7))", -1, "holds by 1 in case hot"),
        ("min(each(y)) >= 0", -1, "holds by 1 in case cold"),
        ("mean(each(y >= 2)) >= 0.9", 0.9 - 2 / 3, "broken by 0.2333 (1 of 3 cases miss: cold)"),
        ("warm.y <= 3", -1, "holds by 1,"),
    ],
)
def test_a_limit_names_the_case_that_decides_it(limit, excess, words):
    trial, opt = judged(OUTPUTS, minimize="y", subject_to=limit)
    assert trial.constraints == pytest.approx([excess])
    assert f"{limit}: {words}" in str(opt.result())


def test_the_result_says_how_the_cases_make_the_objective():
    said = str(judged(OUTPUTS, minimize="y")[1].result())
    assert "y is the mean over the cases" in said and "y = 1 (cold) to 6 (hot)" in said
    said = str(judged(OUTPUTS, maximize="min(each(y))")[1].result())
    assert "min(each(y)) is decided by case cold" in said and "the mean" not in said


def test_a_maximum_without_each_gets_a_warning():
    with pytest.warns(UserWarning, match=r"for the worst case, write max\(each\(cost\)\)"):
        run(1, minimize="max(cost)")


def test_bare_values_constraints_and_notes():
    results = [fwask.Outcome(it, [it - 2], {"log": it}) for it in (1.0, 2.0, 6.0)]
    trial, opt = judged(results, direction="maximize")
    assert (trial.value, trial.constraints, trial.cases["hot"]) == (3, (-1, 0, 4), {"value": 6})
    assert trial.info["hot.log"] == 6
    assert "constraints[0] <= 0 in case hot: broken by 4" in str(opt.result())


def test_an_output_whose_name_has_signs():
    assert judged([{"val/loss": it} for it in (1, 2, 6)], minimize="val/loss")[0].value == 3
    assert judged([{"val.loss": it} for it in (1, 2, 6)], minimize="hot.val.loss")[0].value == 6


@pytest.mark.parametrize(
    ("results", "goal", "words"),
    [
        ([{"y": 1}, {"y": np.nan}, {"y": 1}], "y", "'warm.y' is nan"),
        (OUTPUTS, "s", "in case cold: each case must give one number"),
    ],
)
def test_a_failure_of_the_goals_names_the_case(results, goal, words):
    trial, _ = judged(results, minimize=goal)
    assert trial.status == "failed" and words in trial.error


def test_a_misspelt_output_ends_the_run_after_one_trial():
    with pytest.raises(ValueError, match=r"'cots' is no parameter.*did you mean 'cost'") as caught:
        run(20, minimize="max(each(cots))")
    assert caught.value.result.nfev == 1


def test_the_search_gets_each_cases_outputs():
    goals = {"minimize": "max(each(max(abs(s))))", "subject_to": "y <= 7"}
    parts = history_of(judged(OUTPUTS, **goals)[1].result()).parts(0)
    found = [(role, sorted(numbers)) for role, numbers in parts]
    assert ("peak", [-5, -4, -3, -2, -1, 0, 0, 1, 2, 3, 4, 5]) in found
    assert ("limit", [-6, -5, -1]) in found


@pytest.mark.parametrize(("limit", "part"), [(">= 0.6", 1), ("> 2 / 3", 2), (">= 0.1", -3)])
def test_a_yield_reaches_the_search_as_the_margin_of_the_case_that_would_tip_it(limit, part):
    _, opt = judged(OUTPUTS, minimize="y", subject_to=f"mean(each(y >= 3)) {limit}")
    assert history_of(opt.result()).parts(0)[1].numbers.tolist() == [part]


def test_a_limit_on_parameters_and_case_values_is_a_rule():
    result = run(15, subject_to="a + t <= 3")
    assert max(trial.x["a"] for trial in result.trials) <= 1


@pytest.mark.search
def test_a_worst_case_is_found_exactly():
    result = run(40)
    assert result.fun == pytest.approx(5.25, abs=1e-3) and result.success
    assert result.best.cases["hot"] == model({**result.x, "t": 2})
    assert result.predict({"a": 2, "b": 3.5}, "hot.swing").mean == pytest.approx(1.5, abs=0.1)
    assert result.predict({"a": 2, "b": 3.5}, "swing").mean == pytest.approx(3.5 - 1 / 3, abs=0.1)


@pytest.mark.search
def test_a_front():
    result = run(40, minimize=["max(each(cost))", "abs(a - 3)"], subject_to=None)
    assert len(result.front) > 5 and min(it.values[0] for it in result.front) < 3
    assert all(it.values[0] == max(own["cost"] for own in it.cases.values()) for it in result.front)


@pytest.mark.search
def test_a_fit_to_tables_of_different_lengths_with_a_gap(tmp_path):
    def curve(x):
        return {"y": x["a"] * x["k"] * np.asarray(x["seen"]["at"]) + x["b"]}

    cases = {
        "one": {"k": 1, "seen": {"at": [0, 1, 2, 3], "y": [1, 3, np.nan, 7]}},
        "two": {"k": 2, "seen": {"at": [1, 2], "y": [5, 9]}},
    }
    settings = {"cases": cases, "fit": "y - seen.y", "sigma": 0.1, "journal": tmp_path / "j"}
    fwask.optimize(curve, SPACE, 30, seed=0, **settings)
    result = fwask.load(tmp_path / "j")
    design = np.column_stack([[0, 1, 3, 2, 4], np.ones(5)]) / 0.1
    errors = np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    assert [*result.x.values()] == pytest.approx([2, 1], abs=1e-3) and result.dof == 3
    assert [*result.uncertainty.values()] == pytest.approx(errors, rel=0.1)
    assert "1 left out, since the measurement is missing" in str(result)


@pytest.mark.search
def test_a_noisy_answer_is_measured_with_fresh_seeds():
    seeds = {}

    def objective(x):
        seed = seeds[fwask.current_trial().id, fwask.current_trial().case.name] = (
            fwask.current_trial().seed
        )
        return (x["a"] - 1) ** 2 + x["b"] + np.random.default_rng(seed).normal()

    result = fwask.minimize(objective, SPACE, 40, cases=4, noisy=True, seed=0)
    repeats = {trial.id for trial in result.trials if trial.kind == "repeat"}
    assert len({it for (row, _), it in seeds.items() if row not in repeats}) == 4
    assert len(set(seeds.values())) == 4 + 4 * len(repeats) and len(repeats) == 5
    assert result.stderr > 0.005


def test_stated_errors_combine_over_the_cases():
    trial, opt = judged([{"y": fwask.Estimate(it, 0.3)} for it in (1, 2, 6)], minimize="y")
    assert trial.stds == {f"{name}.y": 0.3 for name in CASES}
    assert opt.result().stderr == pytest.approx(0.3 / np.sqrt(3))
