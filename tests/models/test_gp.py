import numpy as np
import pytest
from scipy import integrate, optimize, stats

from fwask.models.acquisition import log_expected_improvement, log_probability_feasible
from fwask.models.gp import GaussianProcess, fit_gp, prior_log_hyperparameters

RNG = np.random.default_rng


def sample():
    x = RNG(0).random((60, 5))
    x[:, 3:] = np.floor(3 * x[:, 3:]) / 3
    return x, np.arange(5) >= 3, np.sin(5 * x[:, 0]) + (x[:, 3] == 0)


@pytest.mark.parametrize("linear", [False, True])
def test_the_gradient_of_the_posterior_matches_finite_differences(monkeypatch, linear):
    def check(cost, theta, **_):
        theta = theta + RNG(1).normal(0, 0.3, len(theta))
        slopes = optimize.approx_fprime(theta, lambda it: cost(it)[0], 1e-6)
        assert cost(theta)[1] == pytest.approx(slopes, abs=1e-3)
        return [theta]

    monkeypatch.setattr(optimize, "fmin_l_bfgs_b", check)
    prior = prior_log_hyperparameters(5)
    assert (fit_gp(*sample(), prior, 1, linear).log_hyperparameters != prior).all()


def test_irrelevant_parameters_get_long_length_scales():
    logs = fit_gp(*sample(), prior_log_hyperparameters(5), 50).log_hyperparameters
    assert logs[[1, 2, 4]].min() > logs[[0, 3]].max() + 1


def test_a_pending_point_keeps_its_mean_and_loses_its_variance():
    model = fit_gp(*sample(), prior_log_hyperparameters(5), 50)
    unseen = np.array([[0.3, 0.5, 0.5, 0.9, 0]])
    (mean, std), after = model.predict(unseen), model.with_pending(unseen).predict(unseen)
    assert after[0] == pytest.approx(mean, abs=1e-4) and after[1] < 0.1 * std


def test_leave_one_out_errors_equal_those_of_refitting():
    x, categorical, y = sample()
    model = fit_gp(x, categorical, y, prior_log_hyperparameters(5), 0)
    rest = GaussianProcess(x[1:], categorical, y[1:], model.log_hyperparameters, model.moments)
    assert model.leave_one_out_errors()[0] == pytest.approx(y[0] - rest.mean(x[:1])[0], abs=1e-8)


def test_the_linear_kernel_extrapolates_a_trend_to_the_bounds():
    x = RNG(0).uniform(0.4, 0.6, (12, 2))
    model = fit_gp(x, np.zeros(2, dtype=bool), x @ [1, -2], prior_log_hyperparameters(2), 50, True)
    assert model.mean(np.array([[0.0, 1], [1, 0]])) == pytest.approx([-2, 1], rel=0.01)


@pytest.mark.parametrize("mean", [-5, -0.3, 0, 2, 12])
def test_the_expected_improvement_equals_its_integral(mean):
    exact = integrate.quad(stats.norm(mean, 2).cdf, -40, 1, epsabs=0)[0]
    found = log_expected_improvement(np.array([mean]), np.array([2.0]), 1.0)
    assert np.exp(found) == pytest.approx(exact, rel=1e-6)


def test_the_probabilities_of_independent_constraints_multiply():
    x, categorical, y = sample()
    models = [fit_gp(x, categorical, it, prior_log_hyperparameters(5), 0) for it in (y, 0.5 - y)]
    at = RNG(2).random((4, 5))
    exact = np.prod([stats.norm(*model.predict(at)).cdf(0) for model in models], axis=0)
    assert np.exp(log_probability_feasible(models, at)) == pytest.approx(exact)
