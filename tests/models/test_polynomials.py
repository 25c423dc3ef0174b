import numpy as np
import pytest
from scipy.optimize import approx_fprime

from fwask.models.linalg import compress_residuals
from fwask.models.polynomial_fit import fit_polynomials

RNG = np.random.default_rng
BASES = np.array([[1.0] * 3, [0.0] * 3, [-1.0] * 3])  # The values, logarithms and reciprocals.
POINT = np.array([0.5, -0.7, 0.6])


def fitted(outputs, u, constraints=(), bases=BASES, metric=None):
    d = u.shape[1]
    y = outputs(np.vstack([np.zeros(d), u]))
    root = np.eye(d) if metric is None else np.linalg.cholesky(metric * d / np.trace(metric))
    is_constraint = np.isin(np.arange(y.shape[1]), constraints)
    return fit_polynomials(u, y, bases, root, 0, is_constraint, False)


def design(u):
    """A mass, a sum of reciprocals, a power law less its limit, and something less regular."""
    p = np.exp(u)
    stress = 0.4 * p[..., 0] / (p[..., 1] * p[..., 2] ** 2) - 1
    return np.stack([p @ [1, 2, 3], 1 / p @ [3, 1, 2], stress, np.exp(np.sin(u).sum(-1))], axis=-1)


def test_a_linear_output_needs_few_points_and_a_quadratic_one_more():
    def outputs(u):
        return np.stack([1 + u @ [1, 2, 3], u[..., 0] + 0.3 * u[..., 1] * u[..., 2]], axis=-1)

    few, many = (fitted(outputs, RNG(0).normal(0, 0.6, (n, 3)), bases=BASES[1:2]) for n in (5, 20))
    assert few.models(POINT)[0] == pytest.approx(outputs(POINT)[0], abs=1e-4)
    assert many.models(POINT) == pytest.approx(outputs(POINT), abs=1e-3)


def test_sums_reciprocals_and_power_laws_are_exact_from_fewer_points_than_a_quadratic_needs():
    models = fitted(design, RNG(0).normal(0, 0.4, (7, 3)), constraints=[2]).models
    predicted, true = models(POINT), design(POINT)
    assert predicted[:2] == pytest.approx(true[:2], rel=1e-3)
    assert models.untransformed(predicted) == pytest.approx(true[2:3], abs=0.02)
    assert np.sign(predicted[2]) == np.sign(true[2])


def test_the_derivatives_match_finite_differences():
    models = fitted(design, RNG(0).normal(0, 0.4, (12, 3)), constraints=[2]).models
    u, multipliers = POINT / 3, np.array([2.0, 5, 1, 3])
    assert models.output_rates[3] > 0 and len(models.bases) > 1
    assert pytest.approx(approx_fprime(u, models, 1e-7), abs=1e-4) == models.gradients(u).T
    differences = approx_fprime(u, lambda v: models.gradients(v) @ multipliers, 1e-7)
    assert models.hessian(u, multipliers) == pytest.approx(differences, abs=1e-3)
    assert models(np.array([u, POINT])) == pytest.approx(np.array([models(u), models(POINT)]))


def test_the_metric_carries_curvature_that_the_points_alone_do_not_show():
    d, rng = 12, RNG(0)
    factor = rng.normal(size=(d, d)) * np.geomspace(1, 0.03, d)
    hessian, u = factor @ factor.T, rng.normal(0, 0.3, (2 * d, d))

    def error(metric):
        def outputs(u):
            return (u.sum(axis=1) + ((u @ hessian) * u).sum(axis=1) / 2)[:, None]

        models = fitted(outputs, u, bases=np.zeros((1, d)), metric=metric).models
        return np.linalg.norm(models.hessian(np.zeros(d), np.ones(1)) - hessian)

    assert error(hessian) < 0.6 * error(None)


def test_uncertainty_lies_where_no_point_does():
    u = RNG(0).normal(0, 0.5, (8, 3)) * [1, 1, 0]
    fit = fitted(design, u)
    variances = fit.slope_covariance(np.array([1.0, 0, 0, 0])).diagonal()
    assert variances[2] > 1e3 * abs(variances[:2]).max()
    assert (fit.stds(POINT[None]) > 30 * fit.stds(u[:1])).all()


def test_compressed_residuals_keep_the_length_of_every_combination():
    residuals, combinations = RNG(0).normal(size=(6, 100)), RNG(1).normal(size=(9, 6))
    short = compress_residuals(residuals)
    lengths = [np.linalg.norm(combinations @ it, axis=1) for it in (short, residuals)]
    assert short.shape == (6, 6) and lengths[0] == pytest.approx(lengths[1])
