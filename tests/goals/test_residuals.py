"""The residuals of a fit: gaps, measurement errors, robust losses and complex numbers."""

import numpy as np
import pytest
from scipy.special import huber

import fwask
from fwask.report import render

SEEN = {"seen": [1, np.nan, 3, 5], "at": [0, 1, 2, np.nan], "error": [1, 1, np.nan, 2]}


def judged(outputs, **goals):
    return fwask.Optimizer([(0, 1)], data={"m": SEEN}, **goals).add([0.5], outputs)


@pytest.mark.parametrize(
    ("goals", "squares"),
    [
        ({"fit": "y - m.seen"}, 1 + 1 + 9),
        ({"fit": "y - m.seen", "sigma": "m.error"}, 1 + 9 / 4),
        ({"fit": "(y - m.seen) / mean(m.seen)"}, 11 / 9),
        ({"fit": "interp(m.at, [0, 1, 2, 3], y) - m.seen"}, 2),
        ({"fit": ["y[0] - 1", "y[:2]"], "sigma": [0.5, "2 * y[:2]"]}, 4.5),
        ({"fit": "huber(y - m.seen, 1.5)"}, 2 * huber(1.5, [1, -1, -3]).sum()),
        ({"fit": "y[0] * 1j - m.seen"}, 5 + 13 + 29),
    ],
)
def test_the_sum_of_squares(goals, squares):
    assert judged({"y": np.full((4, 1), 2.0)}, **goals).value == pytest.approx(squares)


@pytest.mark.parametrize(
    ("outputs", "fit", "cause"),
    [
        ({"y": [2, np.nan, 2, 2]}, "y - m.seen", "'y' is nan at index 1"),
        ({"y": [-2, 2, 2, 2]}, "log(y) - m.seen", "sum of squares is nan"),
    ],
)
def test_a_nan_from_the_simulation_still_fails_the_trial(outputs, fit, cause):
    assert cause in judged(outputs, fit=fit).error


def test_a_gap_that_would_take_a_whole_term_with_it_is_no_success():
    assert "reaches all" in judged({"y": [2] * 4}, fit=["sum(y - m.seen)", "y"]).error


@pytest.mark.parametrize(
    ("goals", "cause"),
    [
        ({"minimize": "y", "sigma": 1}, "there is no fit"),
        ({"fit": "y", "sigma": [1, 2, 3]}, "sigma has 3 expressions, and fit has 1"),
        ({"fit": "y", "sigma": "m.at"}, "must be positive"),
        ({"fit": "y", "subject_to": "y <= m.seen"}, "only a fit can leave out"),
        ({"fit": "huber(y, 0) + huber(1, -1)"}, "must be positive"),
    ],
)
def test_what_cannot_be_meant_is_refused_before_any_trial(goals, cause):
    with pytest.raises(ValueError, match=cause):
        fwask.Optimizer([(0, 1)], data={"m": SEEN}, **goals)


def test_sigma_is_part_of_the_problem_that_a_journal_is_about(tmp_path):
    settings = {"fit": "y - m.seen", "data": {"m": SEEN}, "journal": tmp_path / "j"}
    with fwask.Optimizer([(0, 1)], sigma=2, **settings) as opt:
        opt.add([0.5], {"y": [2] * 4})
    assert fwask.load(tmp_path / "j").chi_square == 11 / 4
    with pytest.raises(fwask.JournalError, match="its sigma is"):
        fwask.Optimizer([(0, 1)], sigma=1, **settings)
    with pytest.warns(UserWarning, match="sigma was"):
        opt = fwask.Optimizer([(0, 1)], sigma=1, amend=True, **settings)
    with opt:
        assert opt.result().chi_square == 11


@pytest.mark.search
@pytest.mark.parametrize("goal", [{"fit": "z - seen"}, {"minimize": "max(abs(z - seen))"}])
def test_complex_outputs_are_fitted_kept_and_shown(goal, tmp_path):
    def impedance(r):
        return r / (1 + 1e-4j * np.geomspace(1, 1e4, 120) * r)

    settings = goal | {"data": {"seen": impedance(100)}, "journal": tmp_path / "j"}
    result = fwask.optimize(lambda x: {"z": impedance(x[0])}, [(10, 500)], 25, **settings)
    assert result.x[0] == pytest.approx(100, rel=0.05) and result.dof in (None, 239)
    assert fwask.load(tmp_path / "j").trials == result.trials
    assert "120 complex numbers" in str(result) and "</html>" in render(result, "", {})


def test_a_complex_number_needs_a_real_function_of_it_in_an_objective_or_a_limit():
    trial = judged({"z": 3 + 4j}, minimize="abs(z) + real(z) * imag(z) + angle(z * 0 - 1)")
    assert trial.value == pytest.approx(17 + np.pi)
    for goals in (
        {"minimize": "z"},
        {"minimize": "max(z, 1)"},
        {"fit": "z", "subject_to": "z < 1"},
    ):
        assert "this is complex" in judged({"z": 3 + 4j}, **goals).error


def test_a_prior_on_an_inactive_parameter_is_no_failure():
    space = {"on": fwask.Choice([False, True]), "c": fwask.Real(0, 1, when="on")}
    opt = fwask.Optimizer(space, fit=["y", "c - 0.5"], sigma=[1, 0.25])
    assert opt.add({"on": True, "c": 1}, {"y": [1, 1]}).value == 6
    assert opt.add({"on": False}, {"y": [1, 1]}).value == 2
