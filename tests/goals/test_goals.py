import warnings

import numpy as np
import pytest

import fwask
from tests.helpers import COSTLY_NAMES
from tests.problems import (
    decay,
    fit,
    least_sum_of_squares,
    measured,
    trade_off,
)

SPACE = {"width": (1, 9), "depth": (1, 9)}
GOALS = {"minimize": "mass", "subject_to": ["max(abs(stress)) <= 160", "depth <= 2 * width"]}
LIGHTEST = 0.5 * 48 ** (2 / 3)


def beam(x):
    stress = 3840 / (x["width"] * x["depth"] ** 2)
    return {"mass": x["width"] * x["depth"], "stress": [stress / 2, -stress], "solver": "direct"}


@pytest.mark.search
def test_the_lightest_beam():
    result = fwask.optimize(beam, SPACE, 50, seed=0, **GOALS)
    best = result.best
    assert result.fun == pytest.approx(LIGHTEST, rel=1e-3) and best.feasible
    assert best.values == (best.outputs["mass"],) and best.info == {"solver": "direct"}
    assert "max(abs(stress)) <= 160: holds by" in str(result)
    row = result.to_dataframe().iloc[best.id]
    assert (row["mass"], list(row["stress"])) == (result.fun, list(best.outputs["stress"]))


def test_a_vectorized_objective_returns_a_row_of_each_output():
    def beams(x):
        stress = 3840 / (x[:, 0] * x[:, 1] ** 2)
        return {"mass": x.prod(axis=1), "stress": np.column_stack([stress / 2, -stress])}

    settings = {"batch_size": 4, "seed": 0, **GOALS}
    together = fwask.optimize(beams, SPACE, 12, vectorized=True, **settings)
    assert together.trials == fwask.optimize(beam, SPACE, 12, **settings).trials


@pytest.mark.search
def test_maximize_with_data_and_plain_bounds():
    data = {"aim": [1.0, -2.0], "prices": {"each": [3.0, 4.0]}}
    goal = "yield - sum(prices.each * (x - aim) ** 2)"
    result = fwask.optimize(
        lambda x: {"yield": 90}, [(-5, 5)] * 2, 40, maximize=goal, data=data, seed=0
    )
    assert result.fun == pytest.approx(90, abs=1e-3) and result.x == pytest.approx([1, -2], 0.02)


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ({"mass": 1.0}, "'stress' is missing"),
        ({"mass": np.nan, "stress": 1.0}, "'mass' is nan"),
        ({"mass": 1.0, "stress": [1.0, np.inf]}, "'stress' is inf at index 1"),
        ({"mass": "heavy", "stress": 1.0}, "'mass' is not a number"),
        ({"mass": 1.0, "stress": []}, "empty"),
        ({"mass": 1.0, "stress": np.zeros(1_000_001)}, "the limit is 1,000,000"),
    ],
)
def test_a_needed_output_that_is_no_number_fails_the_trial(outputs, cause):
    opt = fwask.Optimizer(SPACE, seed=0, **GOALS)
    first, second = opt.ask(2)
    assert opt.tell(first, beam(first.x) | {"spare": np.nan}).status == "done"
    failed = opt.tell(second, outputs)
    assert failed.status == "failed" and cause in failed.error


def test_a_misspelt_output_costs_one_trial_and_that_is_kept(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'mass'") as caught:
        fwask.optimize(beam, SPACE, 50, minimize="mas", journal=tmp_path / "j")
    (spent,) = caught.value.result.trials
    with pytest.warns(UserWarning, match="1 kept, and judged anew"):
        result = fwask.optimize(beam, SPACE, 3, minimize="mass", journal=tmp_path / "j")
    assert result.trials[0].value == spent.outputs["mass"] and result.nfev == 3
    assert fwask.load(tmp_path / "j").trials == result.trials


def test_a_misspelt_name_in_a_tell_leaves_the_trial_pending():
    opt = fwask.Optimizer(SPACE, minimize="mass")
    (trial,) = opt.ask()
    with pytest.raises(ValueError, match="did you mean 'Mass'"):
        opt.tell(trial, {"Mass": 3.0})
    assert opt.tell(trial, {"mass": 3.0}).value == 3


@pytest.mark.parametrize(
    ("goals", "message"),
    [
        ({"subject_to": "flow == 12"}, r"abs\(flow - 12\) <= 0.01"),
        ({"subject_to": "flow - 12"}, "a limit is a comparison"),
        ({"minimize": "flow < 12"}, "belongs in subject_to"),
        ({"subject_to": [lambda x: True]}, "goes in feasible="),
        ({"subject_to": "alloy != 'stele'"}, "did you mean 'steel'"),
        ({"minimize": "y - run.tme", "data": {"run": {"time": [1]}}}, "did you mean 'run.time'"),
        ({"minimize": "y", "data": {"width": 1}}, "both a parameter and data"),
        ({"minimize": "sum(y - seen)", "data": {"seen": [1, np.nan]}}, "no number at index 1"),
        ({"subject_to": "width + depth >= 19"}, "no point within the bounds"),
        ({"subject_to": ["width > depth", "depth >= width + 1"]}, "no point within the bounds"),
        ({"subject_to": "width * depth > 100"}, "no point was found"),
    ],
)
def test_goals_that_cannot_work_are_refused_before_any_trial(goals, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fwask.Optimizer(SPACE | {"alloy": fwask.Choice(["steel", "brass"])}, **goals)


@pytest.mark.parametrize("limits", [["stress <= 2e8", "sag <= 1e-3"], ["stress > 0", "sag > 0"]])
def test_limits_weigh_alike_in_any_units(limits):
    sign = 1 if "<" in limits[0] else -1
    opt = fwask.Optimizer(SPACE, minimize="width", subject_to=limits)
    for width, (stress, sag) in enumerate([(4e8, 2e-3), (2.1e8, 9e-3), (2.4e8, 1.1e-3)], 1):
        opt.add({"width": width, "depth": 1}, {"stress": sign * stress, "sag": sign * sag})
    assert opt.best.id == 2


def test_a_run_resumes_exactly_and_other_goals_are_refused(tmp_path):
    settings = {"seed": 0, "batch_size": 2, **GOALS}
    fwask.optimize(beam, SPACE, 10, journal=tmp_path / "j", **settings)
    (tmp_path / "j.snapshot").unlink()
    with warnings.catch_warnings(action="error"):
        resumed = fwask.optimize(beam, SPACE, 20, journal=tmp_path / "j", **settings)
    assert resumed.trials == fwask.optimize(beam, SPACE, 20, **settings).trials
    with pytest.raises(fwask.JournalError, match="subject_to"):
        fwask.optimize(beam, SPACE, 30, minimize="mass", journal=tmp_path / "j")


MIXED = {
    "a": (0, 1),
    "b": (0, 1),
    "c": (0, 1),
    "rate": fwask.Real(1e-4, 1, log=True),
    "n": fwask.Integer(1, 20),
    "m": fwask.Integer(1, 20),
    "kind": fwask.Choice(["thin", "thick"]),
}
RULES = [
    "a + b + c == 1",
    "a >= b",
    "n + 2 * m == 30",
    "rate * n < 0.5",
    "kind == 'thin' or c > 0.3",
]


@pytest.mark.search
@pytest.mark.parametrize("strategy", COSTLY_NAMES)
def test_no_trial_breaks_a_rule(strategy):
    def objective(x):
        return x["a"] - x["c"] - x["rate"] + abs(x["n"] - 9)

    result = fwask.minimize(objective, MIXED, 60, strategy=strategy, subject_to=RULES, seed=0)
    assert result.nfev == 60
    for trial in result.trials:
        a, b, c, rate, n, m, kind = trial.x.values()
        assert a + b + c == pytest.approx(1, abs=1e-10) and a >= b and min(a, b, c) >= 0
        assert n + 2 * m == 30 and rate * n < 0.5 and (kind == "thin" or c > 0.3) and trial.feasible


@pytest.mark.slow
@pytest.mark.search
def test_twelve_weights_that_sum_to_one():
    aim = np.arange(1, 13) / 78
    rules = ["sum(x) == 1", "x[0] >= x[5]"]
    result = fwask.minimize(
        lambda x: ((x - aim) ** 2).sum(), [(0, 1)] * 12, 200, subject_to=rules, seed=0
    )
    aim[[0, 5]] = aim[[0, 5]].mean()
    assert result.x == pytest.approx(aim, abs=1e-3)
    assert all(abs(t.x.sum() - 1) < 1e-10 and t.x[0] >= t.x[5] for t in result.trials)


def test_a_start_that_breaks_a_rule_is_refused():
    with pytest.raises(ValueError, match=r"x0: .* breaks 'depth <= 2 \* width'"):
        fwask.Optimizer(SPACE, x0={"width": 1, "depth": 3}, **GOALS)


@pytest.mark.search
def test_a_fit_of_a_curve_with_other_time_steps_in_each_run():
    def simulate(x):
        return decay(x, np.linspace(0, 5, 300 + int(100 * x["k"])))

    result = fit(simulate, fit="interp(at, t, y) - seen")
    assert result.fun == pytest.approx(least_sum_of_squares(measured()), rel=0.01)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"target": 0.1}, "each"),
        ({"tolerance": 0.1}, "tolerance is for one objective"),
        ({"strategy": "dynfwa"}, "DynFWA has one objective"),
        ({"minimize": "a", "fit": "b"}, "fit goes alone"),
        ({"minimize": ["a"] * 3, "maximize": ["b"] * 2}, "at most 4"),
    ],
)
def test_what_has_no_meaning_with_several_objectives_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        trade_off(lambda x: pytest.fail("a trial ran"), **settings)
