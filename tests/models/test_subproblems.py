"""Each solver against SciPy's, on random problems."""

import numpy as np
import pytest
from scipy import optimize

from fwask.models.polynomial_fit import fit_polynomials
from fwask.models.sqp import ABS, CONSTRAINT, SQUARE, Composition, Subproblem
from fwask.models.subproblems import (
    Region,
    least_distance,
    minimize_constrained,
    minimize_in_region,
    solve_qp_in_ball,
    trust_region_step,
)


@pytest.fixture(params=range(30))
def rng(request):
    return np.random.default_rng(request.param)


def reference(objective, start, slack):
    """SciPy's minimum subject to ``slack(z) >= 0``."""
    found = optimize.minimize(
        objective,
        start,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"maxiter": 500, "ftol": 1e-12},
    )
    assert np.min(slack(found.x)) > -1e-6
    return found


def positive_definite(rng, d):
    root = rng.normal(size=(d, d))
    return root @ root.T / d + 0.1 * np.eye(d)


def quadratic(gradient, hessian, constant=0.0):
    return lambda u: (
        constant + gradient @ u + u @ hessian @ u / 2,
        gradient + hessian @ u,
        hessian,
    )


def test_least_distance_matches_slsqp_and_meets_the_kkt_conditions(rng):
    d, m = rng.integers(1, 9), rng.integers(1, 20)
    rows, inside = rng.normal(size=(m, d)), rng.normal(size=d)
    limits = rows @ inside + rng.random(m)
    expected = reference(lambda w: w @ w, inside, lambda w: limits - rows @ w).x
    units = 10 ** rng.uniform(-6, 6, m)
    w, multipliers = least_distance(rows * units[:, None], limits * units)
    assert w == pytest.approx(expected, abs=1e-5)
    assert (multipliers >= 0).all() and w == pytest.approx(-(multipliers * units) @ rows, abs=1e-9)
    assert multipliers * units * (limits - rows @ w) == pytest.approx(0, abs=1e-9)


def test_least_distance_agrees_with_linprog_on_feasibility(rng):
    rows, limits = rng.normal(size=(7, 3)), rng.normal(size=7)
    feasible = optimize.linprog(np.zeros(3), rows, limits, bounds=(None, None)).status == 0
    assert (least_distance(rows, limits) is not None) == feasible


@pytest.mark.parametrize("radius", [0.3, 1e3])
def test_the_qp_is_solved_exactly_for_a_radius_near_the_one_asked(rng, radius):
    d, k, m = rng.integers(2, 7), rng.integers(0, 3), rng.integers(1, 10)
    gradient, hessian = rng.normal(size=d + k), positive_definite(rng, d)
    rows, limits = rng.normal(size=(m, d + k)), rng.random(m)

    def objective(z):
        return gradient @ z + z[:d] @ hessian @ z[:d] / 2 + z[d:] @ z[d:]

    def best_within(length):
        return reference(
            objective,
            np.zeros(d + k),
            lambda z: np.append(limits - rows @ z, 1 - z[:d] @ z[:d] / length**2),
        ).fun

    z, _ = solve_qp_in_ball(gradient, hessian, 2.0, rows, limits, radius)
    length = np.linalg.norm(z[:d])
    assert length <= 1.05 * radius and (rows @ z <= limits + 1e-9).all()
    assert objective(z) == pytest.approx(best_within(length), abs=1e-5)
    assert objective(z) <= best_within(0.75 * radius) + 1e-5


def test_the_trust_region_step_matches_slsqp_for_any_inertia(rng):
    d, radius = rng.integers(1, 9), 10 ** rng.uniform(-1, 1)
    gradient = rng.normal(size=d)
    hessian = positive_definite(rng, d) - rng.choice([0, 1]) * np.eye(d)
    function = quadratic(gradient, hessian)
    expected = min(
        reference(lambda u: function(u)[0], start, lambda u: radius**2 - u @ u).fun
        for start in rng.normal(0, 0.1 * radius, (4, d))
    )
    u = trust_region_step(gradient, hessian, radius)
    assert np.linalg.norm(u) <= 1.02 * radius
    assert function(u)[0] <= expected + 1e-6


def region_problem(rng):
    d = rng.integers(2, 7)
    transform = np.eye(d) + 0.2 * rng.normal(size=(d, d))
    region = Region(transform, -rng.uniform(0.2, 2, d), rng.uniform(0.2, 2, d), 1.0)

    def slack(u):
        return np.r_[transform @ u - region.low, region.high - transform @ u, 1 - u @ u]

    return quadratic(rng.normal(size=d), positive_definite(rng, d)), region, slack, np.zeros(d)


def test_newton_in_a_region_gains_most_of_what_slsqp_does(rng):
    """Its active set only grows, so it is not exact."""
    function, region, slack, start = region_problem(rng)
    expected = reference(lambda u: function(u)[0], start, slack).fun
    u = minimize_in_region(function, region, start, np.zeros(len(start), bool))
    assert slack(u)[:-1].min() > -1e-9 and u @ u <= 1.02**2
    assert function(u)[0] <= 0.8 * expected < 0


def test_a_constrained_step_matches_slsqp_run_to_convergence(rng):
    function, region, slack, start = region_problem(rng)
    d = len(start)
    limit = quadratic(rng.normal(size=d), positive_definite(rng, d), -0.1)
    expected = reference(lambda u: function(u)[0], start, lambda u: np.r_[slack(u), -limit(u)[0]])
    u = minimize_constrained(function, [limit], region, start, np.zeros(d, bool))
    assert limit(u)[0] < 1e-4 and function(u)[0] == pytest.approx(expected.fun, abs=1e-3)


def test_fixed_coordinates_stay(rng):
    function, region, _, start = region_problem(rng)
    fixed = np.arange(len(start)) == 0
    for u in (
        minimize_in_region(function, region, start, fixed),
        minimize_constrained(function, [], region, start, fixed),
    ):
        assert region.transform[0] @ u == pytest.approx(0, abs=1e-6) and function(u)[0] < 0


@pytest.mark.parametrize("role", [SQUARE, ABS, 0], ids=["squares", "absolutes", "maximum"])
def test_sqp_gains_most_of_what_slsqp_does_on_the_epigraph_form(rng, role):
    d, m = rng.integers(2, 6), rng.integers(2, 8)
    constants = np.append(rng.normal(size=m), -rng.uniform(0.05, 0.5, 2))
    slopes, points = rng.normal(size=(d, m + 2)), rng.normal(0, 0.6, (40, d))
    values = constants + points @ slopes + 0.05 * np.square(points).sum(axis=1, keepdims=True)
    y, composition = (
        np.vstack([constants, values]),
        Composition(np.repeat([role, CONSTRAINT], [m, 3])),
    )
    model = fit_polynomials(
        points, y, np.zeros((1, d)), np.eye(d), 0, np.arange(m + 2) >= m, False
    ).models
    row, low, high = rng.normal(size=(1, d)), -rng.uniform(0.2, 2, d), rng.uniform(0.2, 2, d)
    model = model.with_constraints(np.array([-0.2]), row)

    def best_within(radius):
        def slack(z):
            u, tops, y = z[:d], z[d:], model(z[:d])
            epigraph = tops[0] - y[:m] if role == 0 else np.r_[tops - y[:m], tops + y[:m]]
            return np.r_[epigraph, -y[m:], u - low, high - u, radius**2 - u @ u]

        objective = {SQUARE: lambda t: t @ t, ABS: np.sum, 0: lambda t: t[0]}[role]
        return reference(lambda z: objective(z[d:]), np.r_[np.zeros(d), np.full(m, 5)], slack).fun

    subproblem = Subproblem(model, composition, Region(np.eye(d), low, high, 1.0))
    u, _ = subproblem.solve(np.zeros(d), np.zeros(d, bool), np.zeros(m + 3))
    assert np.linalg.norm(u) <= 1.15 and (low - 1e-6 <= u).all() and (u <= high + 1e-6).all()
    assert model(u)[m:].max() < 1e-4 and row @ u < 0.2 + 1e-4
    before, after = composition.objective(np.array([model.constants, model(u)]))
    assert before - after >= 0.9 * (before - best_within(0.75))
