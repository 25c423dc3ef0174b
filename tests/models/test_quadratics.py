import numpy as np
import pytest
from scipy.optimize import approx_fprime

from fwask.models.quadratics import compress_residuals, fit_quadratics

RNG = np.random.default_rng


def outputs(u):
    """A linear output and a quadratic one."""
    return np.stack([1 + u @ [1, 2, 3], u[..., 0] + 0.01 * u[..., 1] * u[..., 2]], axis=-1)


def fitted(n):
    u = RNG(0).normal(0, 0.6, (n, 3))
    return fit_quadratics(u, outputs(np.zeros(3)), outputs(u), 0, False)


def test_a_linear_output_needs_few_points_and_a_quadratic_one_more():
    u = np.array([0.5, -0.7, 0.6])
    assert fitted(4)(u)[0] == pytest.approx(outputs(u)[0], abs=1e-6)
    assert fitted(20)(u) == pytest.approx(outputs(u), abs=1e-4)


def test_the_derivatives_match_finite_differences():
    model, u, multipliers = fitted(20), np.array([0.1, 0.2, -0.3]), np.array([2.0, 50])
    assert pytest.approx(approx_fprime(u, model, 1e-7), abs=1e-5) == model.gradients(u).T
    differences = approx_fprime(u, lambda v: model.gradients(v) @ multipliers, 1e-7)
    assert model.hessian(multipliers) == pytest.approx(differences, abs=1e-5)


def test_compressed_residuals_keep_the_length_of_every_combination():
    residuals, combinations = RNG(0).normal(size=(6, 100)), RNG(1).normal(size=(9, 6))
    short = compress_residuals(residuals)
    lengths = [np.linalg.norm(combinations @ it, axis=1) for it in (short, residuals)]
    assert short.shape == (6, 6) and lengths[0] == pytest.approx(lengths[1])
