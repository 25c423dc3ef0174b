"""Goals that could give a wrong answer: short curves, rounding, inactive parts and odd names."""

import itertools

import numpy as np
import pytest

import fwask
from fwask import Choice, Integer, Real
from fwask.expressions import evaluate, parse
from fwask.goals import GoalError

BENCH = {"bench": {"t": [0, 1, 2, 4], "y": [1, 2, 3, 5], "w": [1, 1, 1, 0]}}
OPTIONAL = {"a": (0, 1), "b": (0, 1), "use": Choice([False, True]), "c": Real(0, 1, when="use")}


def judged(outputs, space=None, x=None, **goals):
    return fwask.Optimizer(space or {"a": (0, 1)}, **goals).add(x or {"a": 0.5}, outputs)


def curve(start, end):
    return {"t": np.linspace(start, end, 9), "y": np.linspace(start, end, 9) + 1}


@pytest.mark.parametrize(
    ("outputs", "goals"),
    [
        (curve(0, 3), {"fit": "interp(bench.t, t, y) - bench.y"}),
        (curve(3, 0), {"fit": "interp(bench.t, t, y) - bench.y"}),
        (curve(0, 3), {"minimize": "a", "subject_to": "interp(bench.t, t, y) <= 9"}),
        (curve(0, 3), {"minimize": "sum(interp(bench.t, t, y) > 2)"}),
    ],
)
def test_a_curve_that_ends_early_fails_and_both_ranges_are_named(outputs, goals):
    trial = judged(outputs, data=BENCH, **goals)
    assert trial.status == "failed"
    assert "from 0 to 4" in trial.error and "t runs from 0 to 3" in trial.error


def test_a_gap_at_the_low_end_of_a_logarithmic_axis_is_no_rounding():
    sweep = {"f": np.geomspace(10, 1e9, 9), "gain": np.ones(9)}
    assert "wanted at 1," in judged(sweep, minimize="interp(1, f, gain)").error


@pytest.mark.parametrize(
    ("outputs", "residuals"),
    [
        (curve(1e-9, 3.99999), "interp(bench.t, t, y) - bench.y"),
        (curve(0, 3), "bench.w * (interp(bench.t, t, y) - bench.y)"),
        (curve(0, 3), "where(bench.t <= max(t), interp(bench.t, t, y) - bench.y, 0)"),
        (curve(0, 3), "interp(min(bench.t, max(t)), t, y) - min(bench.y, 4)"),
        ({"load": 9.0}, "interp(load, bench.t, bench.y) - 5"),
    ],
)
def test_rounding_an_unused_end_and_a_look_up_in_data_are_allowed(outputs, residuals):
    assert judged(outputs, data=BENCH, fit=residuals).value == pytest.approx(0, abs=1e-9)


def test_short_curves_at_first_do_not_stop_a_run():
    def simulate(x):
        return curve(0, 3 if fwask.current_trial().id < 5 else 4)

    assert fwask.optimize(simulate, [(0, 1)], 7, minimize="interp(4, t, y)").fun == 5


@pytest.mark.parametrize("order", [*itertools.permutations([0, 2, 3])])
def test_a_fit_with_fewer_residuals_than_another_fails_in_any_order(order, tmp_path):
    with fwask.Optimizer({"a": (0, 9)}, fit="r", journal=(path := tmp_path / "j")) as opt:
        for count in order:
            opt.tell(opt.ask(1)[0], {"r": np.ones(count)})
        statuses = {count: trial.status for count, trial in zip(order, opt.trials, strict=True)}
        assert statuses == {0: "failed", 2: "failed", 3: "done"}
        assert "2 residuals here, and 3" in opt.trials[order.index(2)].error
        assert opt.result().fun == 3 and "fewer than 3 residuals" in str(opt.result())
        assert fwask.load(path).trials == opt.result().trials
        opt.cancel(order.index(3))
        assert opt.result().fun == fwask.load(path).fun == 2


def test_the_search_forgets_a_fit_that_has_failed_since_and_resumes_alike(tmp_path):
    def simulate(x):
        return {"r": np.full(2 if fwask.current_trial().id < 6 else 3, x[0] - 0.3)}

    def run(budget, name, **more):
        return fwask.optimize(simulate, [(0, 1)], budget, fit="r", seed=1, journal=name, **more)

    whole = run(20, tmp_path / "whole")
    assert [it.status for it in whole.trials] == ["failed"] * 6 + ["done"] * 14
    assert whole.x[0] == pytest.approx(0.3, abs=1e-3)
    run(20, tmp_path / "cut", callback=lambda trial: trial.id == 9)
    (tmp_path / "cut.snapshot").unlink()
    assert run(20, tmp_path / "cut").trials == whole.trials


@pytest.mark.parametrize(
    ("goals", "said"),
    [
        ({"minimize": "a", "subject_to": "swing >= 2"}, True),
        ({"minimize": "sum(swing)"}, True),
        ({"minimize": "interp(3, swing, swing)"}, False),
    ],
)
def test_the_result_says_that_an_array_varies_in_length(goals, said):
    opt = fwask.Optimizer({"a": (0, 1)}, **goals)
    opt.add({"a": 0.9}, {"swing": [2, 3, 4, 5]})
    assert "length" not in str(opt.result())
    opt.add({"a": 0.1}, {"swing": [2, 3, 4]})
    assert ("length of swing varies from 3 to 4, and is 3" in str(opt.result())) == said


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a + b <= 0.3", True),
        ("a + b > 0.3", False),
        ("a + b == 0.3", True),
        ("a + b != 0.3", False),
        ("a + b in [0.3, 1]", True),
        ("0.3 >= sum([a, b])", True),
        ("(a + b - 0.3) * 7 <= 0", True),
        ("abs(100.4 - (100.2 + a)) <= a", True),
        ("max(a + b, 0) <= 0.3", True),
        ("a + b <= 0.299999999999", False),
        ("a * 1e-300 <= 0", False),
        ("2 ** 53 + 2 + 0 * a <= 2 ** 53", False),
    ],
)
def test_comparisons_allow_for_rounding_and_no_more(text, holds):
    x, grid = {"a": 0.1, "b": 0.2}, dict.fromkeys("ab", Real(0, 1, step=0.1))
    assert evaluate(parse(text), x) == holds
    assert judged({"f": 1}, grid, x, minimize="f", subject_to=f"f < 0 or {text}").feasible == holds
    space = fwask.Space(grid | {"c": Real(0, 1, when=text)})
    assert ("c" in space.decode(space.encode(x | {"c": 0.5}))) == holds


def test_every_point_of_a_decimal_grid_that_a_rule_allows_is_tried():
    grid = dict.fromkeys("ab", Real(0, 1, step=0.1))
    result = fwask.minimize(lambda x: x["a"], grid, 30, subject_to="a + b <= 0.3")
    assert (result.nfev, result.stop) == (10, "exhausted")


@pytest.mark.parametrize(
    ("when", "active"),
    [
        ("top == 'v' or mid == 1", {("u", 1), ("v", None)}),
        ("not (top == 'u' and mid == 0)", {("u", 1), ("v", None), ("w", None)}),
        ("top == 'v' and mid == 1", set()),
        ("not mid == 1", {("u", 0)}),
        ("mid != 1", {("u", 0)}),
    ],
)
def test_conditions_follow_three_valued_logic(when, active):
    space = {"top": Choice(["u", "v", "w"]), "mid": Choice([0, 1], when="top == 'u'")}
    result = fwask.minimize(lambda x: 0, space | {"leaf": Choice([7], when=when)}, 9)
    assert result.nfev == 4
    assert {(it.x["top"], it.x.get("mid")) for it in result.trials if "leaf" in it.x} == active


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b + c", 0.75),
        ("a + 2 * c - 1 / c", 0.5),
        ("b + a * (1 + c)", 0.75),
        ("sum([a, b, c]) + dot([1, 2], [c, b])", 1.25),
        ("min(a, c) + mean([a, b, c])", 0.875),
        ("a + where(use, c, 5)", 5.5),
        ("f + c", 3),
    ],
)
def test_an_inactive_parameter_is_a_part_that_is_not_there(text, value):
    x = {"a": 0.5, "b": 0.25, "use": False}
    trial = judged({"f": 3}, OPTIONAL, x, minimize=text, subject_to=f"{text} <= 9")
    assert (trial.value, trial.constraints) == (value, (value - 9,))


@pytest.mark.parametrize("kind", [Real, Integer])
def test_a_mixture_with_an_optional_part_sums_to_the_whole(kind):
    space = {"a": kind(0, 9), "b": kind(0, 9), "use": OPTIONAL["use"], "c": kind(0, 9, when="use")}
    result = fwask.minimize(lambda x: x["a"], space, 12, subject_to="a + b + c == 9")
    sums = [it.x["a"] + it.x["b"] + it.x.get("c", 0) for it in result.trials]
    assert sums == pytest.approx([9] * 12, abs=1e-8)


@pytest.mark.parametrize("limit", ["s <= 0.2 * c", "c + 1 <= 0.5 or s <= 1", "0.1 <= c <= 0.5"])
def test_a_limit_on_an_inactive_parameter_does_not_apply(limit):
    opt = fwask.Optimizer(OPTIONAL, minimize="s", subject_to=[limit, "s <= 9000"])
    assert opt.add({"a": 0.5, "b": 0.5, "use": False}, {"s": 5000}).feasible
    text = str(opt.result())
    assert f"{limit}: does not apply" in text and "s <= 9000: holds by 4000" in text


@pytest.mark.parametrize(("rule", "side"), [("a * b == 720", 200), ("sqrt(a * b) == 60", 400)])
def test_a_rule_is_tested_for_many_points_at_once(rule, side, monkeypatch):
    calls, broken = [], fwask.goals.rules.Rules.broken
    opt = fwask.Optimizer(dict.fromkeys("ab", Integer(1, side)), subject_to=rule)
    monkeypatch.setattr(
        "fwask.goals.rules.Rules.broken", lambda *it: calls.append(1) or broken(*it)
    )
    trials = opt.ask(4)
    assert len(trials) == 4 and all(evaluate(parse(rule), it.x) for it in trials)
    assert len(calls) < side**2 / 4


def test_cancelling_does_not_judge_the_other_trials_one_by_one(monkeypatch):
    opt = fwask.Optimizer({"a": (0, 1)}, minimize="f", subject_to="g <= 0")
    rows = np.random.default_rng().random((60, 3)) - [0, 0, 0.5]
    for a, f, g in rows.tolist():
        opt.add({"a": a}, {"f": f, "g": g})
    monkeypatch.setattr("fwask.record.history.History._set_violation", pytest.fail)
    for row in range(20):
        opt.cancel(row)
    assert opt.result().fun == rows[20:, 1][rows[20:, 2] <= 0].min()


@pytest.mark.parametrize(
    "name", ["val/loss", "test-rmse-mean", "valid binary_logloss-mean", "recall@5", "train.loss"]
)
def test_a_goal_that_is_exactly_an_outputs_name_matches_it(name, tmp_path):
    def train(x):
        return {name: x[0] + 1, "val/acc": 0.5}

    path = tmp_path / "j"
    goals = {"minimize": name, "subject_to": "val/acc >= 0.4"}
    result = fwask.optimize(train, [(0, 1)], 3, journal=path, **goals)
    assert result.success and result.fun == result.x[0] + 1 == fwask.load(path).fun
    assert [*result.to_dataframe()][2:5] == ["value", name, "val/acc"]


def test_arithmetic_that_can_be_done_is_done_and_a_near_miss_points_to_backticks():
    with pytest.warns(UserWarning, match="`a/b`"):
        opt = fwask.Optimizer([(0, 1)], minimize="a/b")
        assert opt.tell(opt.ask(1)[0], {"a": 6, "b": 3, "a/b": 9}).value == 2
    with pytest.raises(GoalError, match="`val/loss`"):
        fwask.optimize(lambda x: {"val/loss": 1}, [(0, 1)], 5, minimize="2 * val / loss")
    with pytest.raises(ValueError, match="backticks"):
        fwask.Optimizer([(0, 1)], maximize="metrics/mAP50(B)")
