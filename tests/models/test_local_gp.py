import numpy as np
import pytest
from scipy.optimize import approx_fprime

from fwask.models.local_gp import INITIAL_WEIGHTS, Points, fit_local_gp
from fwask.models.subproblems import Region, minimize_in_region
from fwask.models.transforms import box_cox_family

RNG = np.random.default_rng


def fitted(function, categories=0):
    points = Points(RNG(0).normal(0, 0.6, (40, 3)), RNG(1).integers(0, 2, (40, categories)))
    return fit_local_gp(points, np.eye(3), *box_cox_family(function(points.u)), INITIAL_WEIGHTS, 15)


def waves(u):
    return np.sin(2 * u).sum(axis=1)


@pytest.mark.parametrize("distort", [lambda y: y, np.sqrt])
def test_it_finds_the_minimum_of_a_distorted_quadratic(distort):
    mixing = np.array([[3, 1, 0], [0, 1, 1], [1, 0, 1]])
    model = fitted(lambda u: distort(1 + (((u - 0.2) @ mixing) ** 2).sum(axis=1)))
    region = Region(np.eye(3), np.full(3, -9.0), np.full(3, 9.0), 5)
    least = minimize_in_region(
        lambda u: model.taylor(u, np.empty(0)), region, np.zeros(3), np.zeros(3, bool)
    )
    assert least == pytest.approx([0.2] * 3, abs=0.03)


def test_the_taylor_expansion_matches_the_mean_and_its_finite_differences():
    model, u, category = fitted(waves, categories=1), np.array([0.1, -0.3, 0.2]), np.ones(1)
    value, gradient, hessian = model.taylor(u, category)
    assert value == pytest.approx(model.mean(Points(u[None], category[None]))[0])
    for order, derivative in enumerate([gradient, hessian]):
        differences = approx_fprime(u, lambda v, i=order: model.taylor(v, category)[i], 1e-6)
        assert derivative == pytest.approx(differences, abs=1e-3)


def test_pending_points_lower_the_variance_near_them_and_leave_the_mean():
    model = fitted(waves)
    places = Points(np.array([[2.0, 2, 2], [-2, 2, -2]]), np.empty((2, 0)))
    mean, std = model.predict(places)
    after = model.predict(places, Points(places.u[:1] + 0.01, np.empty((1, 0))))
    assert after[0] == pytest.approx(mean) and model.mean(places) == pytest.approx(mean)
    assert after[1][0] < 0.3 * std[0] and 0.7 * std[1] < after[1][1] <= std[1]
