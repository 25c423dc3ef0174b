"""The standard errors of a fit."""

import numpy as np
import pytest

import fwask
from fwask.report import render
from tests.helpers import slow
from tests.problems import DECAY_SPACE, TRUTH, decay, fit, measured

pytestmark = pytest.mark.search


def saturation(b, x):
    return b[0] * (1 - np.exp(-b[1] * x))


# From NIST's Statistical Reference Datasets: the model, a box, x, y and the certified errors.
NIST = {
    "Misra1a": (
        *(saturation, [(100, 600), (1e-4, 1e-3)]),
        "77.6 114.9 141.1 190.8 239.9 289 332.8 378.4 434.8 477.3 536.8 593.1 689.1 760",
        "10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05 61.01 66.40 75.47 81.78",
        [2.7070075241, 7.2668688436e-6],
    ),
    "BoxBOD": (
        *(saturation, [(1, 500), (0.05, 2)], "1 2 3 5 7 10", "109 149 149 191 213 224"),
        [12.354515176, 0.10455993237],
    ),
    "DanWood": (
        *(lambda b, x: b[0] * x ** b[1], [(0.2, 2), (2, 7)]),
        *("1.309 1.471 1.490 1.565 1.611 1.680", "2.138 3.421 3.597 4.340 4.882 5.660"),
        [1.8281973860e-2, 5.1726610913e-2],
    ),
    "Rat42": (
        *(lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)), [(40, 150), (0.5, 4), (0.02, 0.2)]),
        *("9 14 21 28 42 57 63 70 79", "8.93 10.8 18.59 22.33 39.35 56.11 61.73 64.62 67.08"),
        [1.7340283401, 8.8295217536e-2, 3.4465663377e-3],
    ),
}


@pytest.mark.parametrize("name", NIST)
def test_standard_errors_are_those_that_nist_certifies(name):
    model, box, *columns, errors = NIST[name]
    at, seen = (np.array(column.split(), dtype=float) for column in columns)
    result = fit(lambda b: {"y": model(b, at)}, 20 * len(box), box, data={"seen": seen})
    assert [*result.uncertainty.values()] == pytest.approx(errors, rel=0.02)
    assert result.covariance.diagonal() == pytest.approx(np.square(errors), rel=0.04)


@pytest.mark.slow
def test_two_standard_errors_cover_the_truth_at_about_their_rate():
    space = DECAY_SPACE | {"k": fwask.Real(0.05, 3, log=True)}
    results = [fit(space=space, budget=24, data=measured(seed), seed=seed) for seed in range(50)]
    z = np.abs([[(r.x[n] - TRUTH[n]) / r.uncertainty[n] for n in TRUTH] for r in results])
    assert 0.45 < (z < 1).mean() < 0.85 and (z < 2).mean() > 0.8  # Expected: 0.67 and 0.94.


def test_parameters_that_the_data_cannot_determine_are_named():
    space = DECAY_SPACE | {"b": (0.5, 2), "idle": (0, 1)}
    result = fit(lambda x: decay(x | {"a": x["a"] * x["b"]}), 60, space)
    assert [name for name, it in result.uncertainty.items() if it == np.inf] == ["a", "b", "idle"]
    assert result.uncertainty["k"] == pytest.approx(fit().uncertainty["k"], rel=0.1)
    assert "idle is not determined by the data" in str(result)
    assert "too few trials" in str(fit(budget=3)) and fit(fit=None, minimize="a").covariance is None


def exact_errors(model, result, count=None, absolute=False):
    """Return the standard errors from a complex-step Jacobian of a model of the parameters."""
    x = np.array([*result.x.values()] if isinstance(result.x, dict) else result.x)
    jacobian = np.transpose([model(x + 1e-30j * axis).imag * 1e30 for axis in np.eye(len(x))])
    variance = 1 if absolute else result.fun / ((count or len(jacobian)) - len(x))
    return np.sqrt(variance * np.linalg.inv(jacobian.T @ jacobian).diagonal())


def curve(p):
    return decay(dict(zip(TRUTH, p, strict=True)))["y"]


def errors_of(result):
    return np.array([*result.uncertainty.values()])


@pytest.mark.parametrize("digits", [4, slow(5), 6, slow(8)])
def test_standard_errors_are_right_though_the_outputs_are_rounded(digits):
    def simulate(x):
        return {"y": [float(f"{it:.{digits}g}") for it in decay(x)["y"]]}

    result = fit(simulate, 70)
    assert errors_of(result) == pytest.approx(exact_errors(curve, result), rel=0.1)


def rippled(x):
    """Return a decay that turns so often with `k` that distant trials tell nothing of its slope."""
    return {"y": decay(x)["y"] + 0.5 * np.sin(15 * x["k"] + np.arange(30))}


@pytest.mark.parametrize("batch_size", [1, slow(16)])
def test_the_last_trials_measure_the_jacobian_where_the_search_has_not(batch_size, tmp_path):
    """A swarm that is given the answer has no other trial near it."""
    data = {"seen": measured()["seen"] + rippled(TRUTH)["y"] - decay(TRUTH)["y"]}
    settings = {"simulate": rippled, "data": data, "x0": fit(rippled, x0=TRUTH, data=data).x}
    settings |= {"budget": 32, "strategy": "pso", "batch_size": batch_size}
    result = fit(journal=(path := tmp_path / "j"), **settings)
    kinds = [trial.kind for trial in result.trials]
    assert "jacobian" in kinds[-16:] and "jacobian" not in kinds[:16] and result.nfev == 32
    if batch_size == 1:
        first = kinds.index("jacobian")
        fit(journal=(cut := tmp_path / "cut"), callback=lambda it: it.id == first, **settings)
        assert fit(journal=cut, **settings).trials == result.trials
        exact = exact_errors(lambda p: rippled(dict(zip(TRUTH, p, strict=True)))["y"], result)
        assert errors_of(result) == pytest.approx(exact, rel=0.15)
        assert fwask.load(path).uncertainty == result.uncertainty


def test_trials_beyond_a_jump_in_the_simulation_do_not_spoil_the_errors():
    best = fit().x

    def simulate(x):
        return {"y": decay(x)["y"] + 0.5 * (abs(x["k"] - best["k"]) > 0.03)}

    result = fit(simulate, 60, x0=best)
    assert errors_of(result) == pytest.approx(exact_errors(curve, result), rel=0.15)


def test_errors_lie_within_an_equality():
    peaks = np.exp(-(((np.linspace(0, 1, 30) - [[0.2], [0.5], [0.8]]) / 0.2) ** 2))
    seen = [0.2, 0.5, 0.3] @ peaks + 0.01 * np.random.default_rng(0).normal(size=30)
    settings = {"data": {"seen": seen}, "subject_to": "sum(x) == 1"}
    result = fit(lambda x: {"y": x @ peaks}, 30, [(0, 1)] * 3, **settings)
    free = np.array([[1, 0], [0, 1], [-1, -1]])
    expected = free @ np.linalg.inv(free.T @ peaks @ peaks.T @ free) @ free.T * result.fun / 28
    assert result.dof == 28 and result.covariance == pytest.approx(expected, rel=0.02)
    assert result.propagate("sum(x)").std < 1e-6


def test_weights_of_zero_and_missing_measurements_are_no_degrees_of_freedom():
    kept, seen = np.arange(30) % 5 < 2, measured()["seen"]
    weighted = fit(fit="w * (y - seen)", data={"seen": seen, "w": 1.0 * kept})
    gaps = fit(data={"seen": np.where(kept, seen, np.nan)})
    for result in (weighted, gaps):
        assert result.dof == 9 and result.chi_square == result.fun
        assert errors_of(result) == pytest.approx(
            exact_errors(lambda p: curve(p)[kept], result), rel=0.05
        )
    assert "18 left out, since the measurement is missing" in str(gaps)


def test_a_fine_step_counts_as_continuous_and_a_coarse_one_as_fixed():
    fine, coarse = (
        fit(budget=60, space=DECAY_SPACE | {"k": fwask.Real(0.1, 2.9, step=it)})
        for it in (1e-3, 0.1)
    )
    assert errors_of(fine) == pytest.approx(exact_errors(curve, fine), rel=0.1)
    assert [*coarse.uncertainty] == ["a", "c"]


def test_known_errors_are_absolute_and_a_prior_is_a_residual():
    def residuals(p):
        return np.append(curve(p) / 0.5, p[2] / 0.1)

    result = fit(fit=["y - seen", "c - 0.4"], sigma=["0.5 + 0 * seen", 0.1])
    assert errors_of(result) == pytest.approx(
        exact_errors(residuals, result, absolute=True), rel=0.05
    )
    text = str(result)
    assert "% from y - seen, with 30 residuals" in text and "is sigma too large?" in text
    with pytest.warns(UserWarning, match="far more than sigma explains"):
        fit(sigma=0.001).propagate("a")


def test_errors_propagate_to_expressions_and_to_a_band():
    result = fit()
    a, k, _ = result.x.values()
    gradient = np.array([1 / k, -a / k**2, 0])
    ratio = result.propagate("a / k")
    assert ratio.mean == a / k
    assert ratio.std == pytest.approx(np.sqrt(gradient @ result.covariance @ gradient), rel=1e-3)
    slopes = np.transpose(
        [curve([*result.x.values()] + 1e-30j * it).imag * 1e30 for it in np.eye(3)]
    )
    band = result.propagate("y")
    assert band.std == pytest.approx(
        np.sqrt((slopes @ result.covariance * slopes).sum(1)), rel=0.05
    )
    assert (band.mean == result.best.outputs["y"]).all()
    with pytest.raises(ValueError, match="no fit"):
        fit(fit=None, minimize="a", budget=3).propagate("a")
    with pytest.warns(UserWarning, match="too few trials"):
        assert np.isnan(fit(budget=3).propagate("y").std).all()


def test_a_product_is_determined_where_its_factors_are_not():
    result = fit(lambda x: decay(x | {"a": x["a"] * x["b"]}), 70, DECAY_SPACE | {"b": (0.5, 2)})
    assert result.propagate("a").std == np.inf
    assert result.propagate("a * b").std == pytest.approx(fit().uncertainty["a"], rel=0.15)


def test_strong_correlations_are_shown():
    at = np.linspace(10, 11, 9)
    result = fit(
        lambda x: {"y": x[0] + x[1] * at}, 20, [(-9, 9)] * 2, data={"seen": np.sin(9 * at) / 9}
    )
    assert "strong correlations: x0 and x1 -1.000" in str(result) and "with 7 degrees" in str(
        result
    )


@pytest.mark.parametrize(
    "space", [{"a": (0, 3)}, slow({"k": fwask.Real(0.1, 2, step=0.01), "n": fwask.Integer(0, 30)})]
)
def test_a_noisy_fit_can_be_shown_with_its_answer_on_a_bound_or_a_grid(space):
    def simulate(x):
        noise = np.random.default_rng(fwask.current_trial().seed).normal(0, 0.05, 30)
        return {"y": decay(TRUTH | x)["y"] + noise}

    result = fit(simulate, 30, space, noisy=True)
    assert "chi2:" in str(result) and "</html>" in render(result, "", {})


@pytest.mark.parametrize("step", [None, 0.02])
def test_an_answer_that_is_far_from_the_least_squares_is_said_to_be(step):
    space = DECAY_SPACE | {"a": fwask.Real(1, 9, step=step)}
    opt = fwask.Optimizer(space, fit="y - seen", data=measured(), sigma=0.05)
    for level, k, c in np.random.default_rng(0).integers(0, 3, (40, 3)).tolist():
        x = {"a": 5.5 + level / 50, "k": 0.65 + k / 1000, "c": 0.35 + c / 1000}
        opt.add(x, decay(x))
    assert "has not converged" in str(opt.result())
