"""Predictions, and importance for any output or where the trials do not cover the space."""

import numpy as np
import pytest
from scipy.stats.qmc import LatinHypercube

import fwask
from tests.helpers import median_over_seeds
from tests.problems import decay, fit, measured

SPACE = {"width": (1, 4), "depth": (1, 4), "idle": (0, 1)}


def beam(x):
    stress = 60 / (x["width"] * x["depth"] ** 0.5)
    return {"mass": x["width"] + 2 * x["depth"], "stress": [stress / 2, -stress], "z": 1j * stress}


def points(count, seed=0):
    low, high = np.transpose([*SPACE.values()])
    units = LatinHypercube(3, seed=seed).random(count)
    return [dict(zip(SPACE, it, strict=True)) for it in (low + units * (high - low)).tolist()]


@pytest.fixture(scope="module")
def sampled():
    opt = fwask.Optimizer(SPACE, maximize="mass")
    for x in points(40):
        opt.add(x, beam(x))
    return opt.result()


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        (None, lambda it: it["mass"]),
        ("max(abs(stress))", lambda it: -it["stress"][1]),
        ("z", lambda it: it["z"]),
    ],
)
def test_two_deviations_cover_the_truth_and_are_narrow(sampled, expression, truth):
    true = np.array([truth(beam(x)) for x in points(100, seed=1)])
    mean, std = sampled.predict(points(100, seed=1), expression)
    assert np.mean(np.abs(mean - true) <= 2 * std) > 0.85
    assert 0 < np.median(std) < 0.1 * true.std()


def test_one_point_gives_numbers_or_an_array_and_the_answer_fills_it_in(sampled):
    x = sampled.x | {"width": 2.5}
    assert sampled.predict({"width": 2.5}) == sampled.predict(x)
    assert isinstance(sampled.predict(x).mean, float)
    assert sampled.predict(x, "stress").mean == pytest.approx(beam(x)["stress"], rel=0.05)
    assert sampled.predict(sampled.x) == fwask.Estimate(sampled.fun, 0)
    assert sampled.predict(x, "2 * width") == fwask.Estimate(5, 0)


@pytest.mark.parametrize(
    ("x", "expression", "cause"),
    [
        ({"widht": 2}, None, "did you mean 'width'"),
        ({"width": 9}, None, "parameter 'width'"),
        ({}, "stres[0]", "did you mean 'stress'"),
        ({}, "stress[7]", "out of bounds"),
        ([{}, {}], "stress", "one point at a time"),
        ([], None, "1 to 100,000 points"),
    ],
)
def test_what_cannot_be_predicted_is_refused(sampled, x, expression, cause):
    with pytest.raises(ValueError, match=cause):
        sampled.predict(x, expression)
    with pytest.raises(ValueError, match="too few trials"):
        fwask.Optimizer([(0, 1)]).result().predict([0.5])


@pytest.mark.search
def test_after_a_search_the_band_is_narrow_at_the_answer_and_holds_far_from_it():
    def objective(x):
        return np.exp(x @ [1, -0.5, 0.3]) + 3 * np.square(x - 0.4).sum(axis=-1)

    def measure(seed):
        result = fwask.minimize(objective, [(0, 1)] * 3, 40, x0=[0.5] * 3, seed=seed)
        far = np.random.default_rng(seed).random((100, 3))
        found = []
        for x in (far, np.clip(result.x + 0.02 * (far - 0.5), 0, 1)):
            mean, std = result.predict(x)
            found += [np.mean(np.abs(mean - objective(x)) <= 2 * std), np.median(std)]
        return found

    far_covered, far_std, near_covered, near_std = median_over_seeds(measure, 3)
    assert min(far_covered, near_covered) > 0.75 and near_std < min(0.005, far_std / 10)


def test_in_a_noisy_run_the_expected_value_is_predicted():
    opt, rng = fwask.Optimizer([(0, 1)], noisy=True), np.random.default_rng(0)
    for x in rng.random(100):
        opt.add([x], 3 * x + 0.3 * rng.normal())
    mean, std = opt.result().predict(opt.trials[0].x)
    assert 0.01 < std < 0.15 and abs(mean - 3 * opt.trials[0].x[0]) < 4 * std


def test_importance_is_given_for_any_output_after_a_sample(sampled):
    assert sampled.importance("mass") == pytest.approx(sampled.importance())
    expected = {"depth": 0.8, "width": 0.2, "idle": 0}
    assert sampled.importance("mass") == pytest.approx(expected, abs=0.03)
    assert [*sampled.importance("max(abs(stress))")] == ["width", "depth", "idle"]
    with pytest.raises(ValueError, match="not one real number"):
        sampled.importance("stress")


def test_trials_in_a_corner_give_the_sensitivity_there_and_no_shares():
    """Most of the variation is due to a rise in x2 that the trials have not seen."""
    opt = fwask.Optimizer([(0, 1)] * 3)
    for x in 0.15 * LatinHypercube(3, seed=0).random(40):
        opt.add(x, np.sin(9 * x[0]) + np.cos(5 * x[1]) / 3 + 50 * max(x[2] - 0.5, 0))
    text = str(result := opt.result())
    assert "cannot tell over the whole space" in text and "add about 30 trials" in text
    assert "changes it by: x0 0.7" in text and "tenth of the greatest: x2" in text
    with pytest.warns(UserWarning, match="do not cover the space"):
        result.importance()


@pytest.mark.search
def test_a_sum_of_squares_is_predicted_from_its_residuals():
    result = fit()
    moved = [result.x | {name: it * f} for name, it in result.x.items() for f in (0.8, 0.9, 1.1)]
    true = np.array([np.square(decay(x)["y"] - measured()["seen"]).sum() for x in moved])
    mean, std = result.predict(moved)
    assert (mean >= 0).all() and np.median(np.abs(mean / true - 1)) < 0.3
    assert np.mean(np.abs(mean - true) < 3 * std) > 0.5


def test_an_expression_that_no_trial_has_a_value_of_is_named(sampled):
    with pytest.raises(ValueError, match="finite number in only 0 trials"):
        sampled.predict({}, "log(-mass)")


def test_trials_along_one_path_to_the_answer_make_no_sure_prediction_across_it():
    def cost(x):  # On the diagonal it hardly changes, as along an active limit.
        return 3 * (x[0] - x[1]) + (x[0] + x[1] - 1) ** 2

    opt = fwask.Optimizer([(0, 1)] * 2)
    spread = [it for it in LatinHypercube(2, seed=0).random(60) if it[0] > it[1] + 0.4]
    path = [np.full(2, 0.5 + it) for it in np.linspace(-0.03, 0.03, 15)]
    for x in [*spread, *path]:
        opt.add(x, cost(x))
    across = [np.array([0.5 + it, 0.5 - it]) for it in (0.003, 0.006, 0.01)]
    mean, std = opt.result().predict(across)
    assert (np.abs(mean - [*map(cost, across)]) <= 2 * std).all()
