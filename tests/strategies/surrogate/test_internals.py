"""The private parts of the default strategy and of its models."""

import numpy as np
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from scipy.optimize import approx_fprime

import fwask
from fwask.goals import read_goals
from fwask.goals.anatomy import dissect
from fwask.models import descent, kernel, local, warps, wide
from fwask.models.pareto import corners_with
from fwask.space import layout_of
from fwask.strategies.surrogate import archive, firework, line, view
from fwask.strategies.surrogate.ledger import Ledger
from fwask.strategies.surrogate.rocket.samples import Samples
from fwask.trial import as_outcome
from tests.helpers import BOX, sphere

RNG = np.random.default_rng


def fitted(function, n=40, choices=0):
    points = kernel.Points(RNG(0).normal(0, 0.6, (n, 3)), RNG(1).integers(0, 2, (n, choices)))
    return local.fit(
        points, np.eye(3), *warps.warp_values(function(points.u)), kernel.FIRST_WEIGHTS, 15
    )


@pytest.mark.parametrize("distort", [lambda y: y, np.sqrt])
def test_the_model_finds_the_least_of_a_quadratic(distort):
    turn = np.array([[3, 1, 0], [0, 1, 1], [1, 0, 1]])
    found = fitted(lambda u: distort(1 + (((u - 0.2) @ turn) ** 2).sum(axis=1)))
    region = descent.Region(np.eye(3), np.full(3, -9.0), np.full(3, 9.0), 5)
    least = descent.descend(
        lambda u: found.expand(u, np.empty(0)), region, np.zeros(3), np.zeros(3, bool)
    )
    assert least == pytest.approx([0.2] * 3, abs=0.03)


def test_the_expansion_matches_the_prediction_and_its_differences():
    found, u, choice = (
        fitted(lambda u: np.sin(2 * u).sum(axis=1), choices=1),
        np.array([0.1, -0.3, 0.2]),
        np.ones(1),
    )
    value, gradient, hessian = found.expand(u, choice)
    assert value == pytest.approx(found.predict(kernel.Points(u[None], choice[None]))[0][0])
    assert gradient == pytest.approx(
        approx_fprime(u, lambda v: found.expand(v, choice)[0], 1e-6), abs=1e-3
    )
    assert hessian == pytest.approx(
        approx_fprime(u, lambda v: found.expand(v, choice)[1], 1e-6), abs=1e-3
    )


def test_awaited_points_lower_the_deviation_near_them_and_leave_the_mean():
    found = fitted(lambda u: np.sin(2 * u).sum(axis=1))
    places = kernel.Points(np.array([[2.0, 2, 2], [-2, 2, -2]]), np.empty((2, 0)))
    mean, deviation = found.predict(places)
    after = found.predict(places, kernel.Points(places.u[:1] + 0.01, np.empty((1, 0))))
    assert after[0] == pytest.approx(mean) and found.mean(places) == pytest.approx(mean)
    assert after[1][0] < 0.3 * deviation[0] and 0.7 * deviation[1] < after[1][1] <= deviation[1]


def test_a_step_respects_the_ball_the_box_and_a_limit():
    def slope(u):
        return -u.sum(), -np.ones(2), np.zeros((2, 2))

    def wall(u):
        return u[1] - 0.2, np.array([0.0, 1]), np.zeros((2, 2))

    region, start, free = (
        descent.Region(np.eye(2), -np.ones(2), np.array([0.6, 1]), 1),
        np.zeros(2),
        np.zeros(2, bool),
    )
    assert descent.descend(slope, region, start, free) == pytest.approx([0.6, 0.8], abs=0.02)
    assert descent.descend_within(slope, [wall], region, start, free) == pytest.approx(
        [0.6, 0.2], abs=1e-4
    )


def test_the_shape_stretches_along_the_flat_direction_and_keeps_its_volume():
    shape = firework.reshaped(
        firework.Firework(0, np.zeros(2), 0.1, np.eye(2), tally=firework.Tally(unfitted=4)),
        np.diag([100.0, 1]),
    ).shape
    assert shape[1, 1] > 1 > shape[0, 0] and np.linalg.det(shape) == pytest.approx(1)


def test_a_full_archive_keeps_the_latest_and_the_best():
    n = 3 * archive.MOST_RESULTS
    kept = archive.Archive.empty(1).extend(
        archive.Archive(np.zeros((n, 1)), np.arange(n) + 0.0, np.empty((n, 0)), np.zeros(n, int))
    )
    assert len(kept) <= archive.MOST_RESULTS and {0, n - 1} <= set(kept.values)


def test_the_model_uses_one_blas_thread_and_gives_the_rest_back(monkeypatch):
    def threads():
        return {
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["user_api"] == "blas"
        }

    seen = set()
    monkeypatch.setattr(
        view, "fit", lambda *arguments: seen.update(threads()) or local.fit(*arguments)
    )
    with threadpoolctl.threadpool_limits(2):
        fwask.minimize(sphere, BOX, 16)
        assert seen == {1} and threads() == {2}


def test_the_line_search_tries_the_ends_and_then_the_vertex():
    places, nothing = np.array([0, 0.5, 1]), np.empty(0)
    assert line.next_place(places[1:2], np.ones(1), nothing) == 0
    assert line.next_place(places[1:2], np.ones(1), np.zeros(1)) == 1
    assert line.next_place(places, (places - 0.4) ** 2, nothing) == pytest.approx(0.4)
    assert line.next_place(places, (places - 0.4) ** 2, np.array([0.4])) == 0.75


def test_dips_are_counted_at_the_ends_and_once_on_a_plateau():
    counts = [line.count_dips(np.array(y)) for y in ([1], [0, 1, 0], [2, 1, 1, 2], [1, 0, 2, 1])]
    assert counts == [1, 2, 1, 2]


def sample():
    x = RNG(0).random((60, 5))
    x[:, 3:] = np.floor(3 * x[:, 3:]) / 3
    return x, np.arange(5) >= 3, np.sin(5 * x[:, 0]) + (x[:, 3] == 0)


@pytest.mark.parametrize("tilted", [False, True])
def test_the_fit_follows_the_true_gradient_of_its_cost(monkeypatch, tilted):
    def check(cost, logs, **_):
        logs = logs + RNG(1).normal(0, 0.3, len(logs))
        slopes = optimize.approx_fprime(logs, lambda it: cost(it)[0], 1e-6)
        assert cost(logs)[1] == pytest.approx(slopes, abs=1e-3)
        return [logs]

    monkeypatch.setattr(optimize, "fmin_l_bfgs_b", check)
    first = wide.first_logs(5)
    assert (wide.fit_process(*sample(), first, 1, tilted).logs != first).all()


def test_idle_parameters_get_long_lengths_and_pending_points_lose_their_doubt():
    model = wide.fit_process(*sample(), wide.first_logs(5), 50)
    assert model.logs[[1, 2, 4]].min() > model.logs[[0, 3]].max() + 1
    unseen = np.array([[0.3, 0.5, 0.5, 0.9, 0]])
    (mean, doubt), after = model.predict(unseen), model.believing(unseen).predict(unseen)
    assert after[0] == pytest.approx(mean, abs=1e-4) and after[1] < 0.1 * doubt


@pytest.mark.parametrize("mean", [-5, -0.3, 0, 2, 12])
def test_the_expected_improvement(mean):
    exact = integrate.quad(stats.norm(mean, 2).cdf, -40, 1, epsabs=0)[0]
    found = wide.log_improvement(np.array([mean]), np.array([2.0]), 1.0)
    assert np.exp(found) == pytest.approx(exact, rel=1e-6)


def test_the_wide_share_grows_as_local_gains_shrink_and_falls_with_its_misses():
    shares = [Ledger(promise=0.003, earned=10.0**-digits).share for digits in range(1, 10)]
    assert shares == sorted(set(shares)) and shares[-1] > 10 * shares[0]
    assert Ledger(promise=0.003, misses=60).share < Ledger(promise=0.003).share / 3


def test_a_trend_is_carried_on_to_the_bounds():
    x = RNG(0).uniform(0.4, 0.6, (12, 2))
    model = wide.fit_process(x, np.zeros(2, dtype=bool), x @ [1, -2], wide.first_logs(2), 50, True)
    assert model.mean(np.array([[0.0, 1], [1, 0]])) == pytest.approx([-2, 1], rel=0.01)


ARRAYS = st.lists(st.floats(-9, 9), min_size=3, max_size=3)


OBJECTIVES = [
    *("max(abs(u))", "sum(w * abs(u - v)) / 2", "mean((u - v) ** 2) + 3 * max(v) - min(u)"),
    *("-min(u[0], v[1] - abs(u[2]))", "sum(u * u) - sum(v ** 2)", "norm(u) ** 2 + dot(v, v)"),
    *("sum(max(u, 0)) + u[0] * max(v)", "sum(-w * u ** 2 + v[0])", "max(abs(u) * w - v) - max(v)"),
]


LIMITS = ["max(u) - min(u) <= v[0]", "w >= abs(u - v)", "-1 < min(u, v) <= 2", "abs(u) >= 1"]


@given(st.sampled_from(OBJECTIVES), st.sampled_from(LIMITS), ARRAYS, ARRAYS, st.booleans())
def test_the_parts_add_up_to_the_objective_and_the_limit(objective, limit, u, v, upward):
    wanted = {"maximize" if upward else "minimize": objective, "subject_to": limit}
    goals = read_goals(layout_of({"p": (0, 1)}), data={"w": [1, 2, 3]}, **wanted)
    returned = as_outcome({"u": u, "v": v})
    judged, parts = goals.judge({"p": 0}, returned), dissect(goals, {"p": 0}, returned)
    samples = Samples.of(np.zeros((1, 1)), np.zeros(1, int), np.zeros(1), [parts])
    assert samples.objective[0] == pytest.approx(goals.sign * judged.value, abs=1e-9)
    worst = samples.columns([0], "limit")[0, :-1].max()
    assert worst == pytest.approx(judged.constraints[0], abs=1e-9)


ROWS = st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=12)


@given(ROWS, ROWS)
def test_the_corners_bound_just_what_is_undominated(points, probes):
    corners, probes = np.full((1, 3), 5.0), np.array(probes) + 0.5
    for point in np.array(points, dtype=float):
        corners = corners_with(corners, point)
    free = ~(np.array(points)[:, None] <= probes).all(axis=2).any(axis=0)
    assert ((probes[:, None] < corners).all(axis=2).any(axis=1) == free).all()
