"""The default strategy: its parts alone, then what it is for."""

import numpy as np
import pytest
import threadpoolctl
from scipy.optimize import approx_fprime

import fwask
from fwask import Choice, Integer, Outcome, functions
from fwask.models import descent, kernel, local, warps
from fwask.strategies.surrogate import archive, firework, view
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


@pytest.mark.parametrize("batch_size", [1, 8])
def test_a_curved_valley_is_followed_to_its_end(batch_size):
    assert (
        fwask.minimize(
            functions.rosenbrock, BOX, 400, seed=0, batch_size=batch_size, target=1e-8
        ).stop
        == "target"
    )


@pytest.mark.parametrize("workers", [64, 200])
def test_asking_with_many_pending_gives_useful_points(workers):
    opt = fwask.Optimizer(BOX, seed=0)
    pending = opt.ask(workers)
    for _ in range(7 * workers):
        opt.tell(trial := pending.pop(0), sphere(trial.x))
        pending += opt.ask()
    assert opt.best.value < 1e-6 and "random" not in {trial.kind for trial in opt.trials}


@pytest.mark.parametrize(
    ("objective", "space", "goal"),
    [
        (lambda x: 3.0, BOX, 3),
        (lambda x: np.floor(sphere(x)), BOX, 0),
        (lambda x: 1e300 * sphere(x), BOX, 1e292),
        (lambda x: 1e-300 * sphere(x), BOX, 1e-308),
        (lambda x: 1e300 if x[0] < 0 else sphere(x), BOX, 1e-3),
        (lambda x: 5e-324 * (x[0] > 0), BOX, 0),
        (lambda x: x.sum(), BOX, -15),
        (lambda x: sphere(x / [1e-9, 1e9]), [(0, 5e-9), (0, 5e9)], 1e-8),
        (lambda x: x[0] - 1, [(1, 1 + 1e-13)], 0),
        (lambda x: Outcome(sphere(x), [np.inf if x[0] < 0 else -1e300, 0]), BOX, 1e-3),
    ],
)
@pytest.mark.parametrize("noisy", [False, True])
def test_hard_numbers_give_no_exception_and_no_warning(objective, space, goal, noisy):
    result = fwask.minimize(objective, space, 160, seed=0, batch_size=2, noisy=noisy)
    assert result.success and (noisy or result.fun <= goal)


def test_duplicate_points_do_no_harm():
    strategy = fwask.SurrogateFWA()
    state, sparks = strategy.adopt(strategy.init(BOX, seed=0), np.zeros((30, 3)))
    for _ in range(50):
        state, sparks = strategy.ask(strategy.tell(state, sparks.ids, sphere(sparks.x)))
    assert state.best_value < 1e-6


def test_the_order_of_choices_does_not_matter():
    def hits(levels):
        space = {"c": Choice(levels), "x": (-5, 5)}
        runs = [
            fwask.minimize(lambda x: x["c"] + x["x"] ** 2 / 9, space, 24, seed=seed, batch_size=4)
            for seed in range(12)
        ]
        return sum(result.x["c"] == 0 for result in runs)

    assert min(hits([0, 1, 2, 3, 4, 5]), hits([1, 3, 5, 0, 4, 2])) >= 9


def test_discrete_parameters_still_move_when_the_amplitude_is_tiny():
    space = {"a": (-5, 5), "b": (-5, 5), "n": Integer(0, 20), "c": Choice(["p", "q", "r"])}
    result = fwask.minimize(
        lambda x: abs(x["a"] - 1) + abs(x["b"] - 1) + (x["n"] - 7) ** 2 + (x["c"] != "q"),
        space,
        250,
        seed=0,
    )
    late = [trial.x for trial in result.trials if abs(trial.x["a"] - 1) < 1e-3]
    assert result.fun < 1e-3 and len({x["n"] for x in late}) > 1 and len({x["c"] for x in late}) > 1


def test_the_search_runs_along_an_active_constraint():
    result = fwask.minimize(lambda x: Outcome(x.sum(), [x @ x - 3]), BOX, 120, seed=0)
    assert result.best.feasible and result.fun == pytest.approx(-3, abs=1e-3)


@pytest.mark.parametrize("name", ["surrogatefwa", "dynfwa", "pso", "firefly"])
def test_constraints_of_both_kinds_with_any_strategy(name):
    budget = 120 if name == "surrogatefwa" else 3000
    result = fwask.minimize(
        lambda x: Outcome(sphere(x), [x[0]]),
        BOX,
        budget,
        strategy=name,
        seed=0,
        feasible=lambda x: x[1] <= 0,
    )
    assert result.nfev == budget and all(trial.x[1] <= 0 for trial in result.trials)
    assert result.x[0] <= 0 and result.fun < 2 * 1.3**2 + (0.02 if name == "surrogatefwa" else 1)


def test_when_nothing_is_feasible_the_result_or_an_error_says_so():
    result = fwask.minimize(lambda x: Outcome(0, [1 + sphere(x)]), BOX, 60, seed=0)
    assert (
        not result.success and "no trial was feasible" in result.message and sphere(result.x) < 0.1
    )
    with pytest.raises(ValueError, match="feasible= rejects every point"):
        fwask.minimize(sphere, BOX, 5, feasible=lambda x: False)


def test_a_small_feasible_set_is_exhausted():
    space = {"a": Integer(0, 9), "b": Integer(0, 9)}
    result = fwask.minimize(lambda x: x["a"], space, 50, feasible=lambda x: x["a"] + x["b"] < 3)
    assert (result.nfev, result.stop) == (6, "exhausted")


def test_the_search_stays_away_from_failures():
    result = fwask.minimize(lambda x: None if x[0] > 1.4 else sphere(x), BOX, 200, seed=0)
    assert result.fun < 1e-6 and sum(trial.status == "failed" for trial in result.trials[100:]) < 15


@pytest.mark.parametrize(
    ("name", "budget", "near"), [("surrogatefwa", 200, 0.3), ("dynfwa", 1500, 1)]
)
def test_a_noisy_answer_is_honest(name, budget, near):
    rng = RNG(0)
    result = fwask.minimize(
        lambda x: sphere(x) + rng.normal(),
        BOX,
        budget,
        strategy=name,
        noisy=True,
        seed=0,
        batch_size=4,
    )
    assert sphere(result.x) < near and abs(result.fun - sphere(result.x)) < 3 * result.stderr < 1.5
    assert result.fun > min(trial.value for trial in result.trials) + 1


def test_a_noisy_manual_loop_keeps_its_amplitude_after_a_lucky_sample():
    opt, rng = fwask.Optimizer(BOX, noisy=True, seed=0), RNG(0)
    for step in range(200):
        (trial,) = opt.ask()
        opt.tell(trial, sphere(trial.x) + rng.normal() - 8 * (step == 30))
    assert np.std([trial.x for trial in opt.trials[-40:]], axis=0).min() > 0.1
    result = opt.result()
    assert sphere(result.x) < 0.5 and abs(result.fun - sphere(result.x)) < 0.6 and result.stderr > 0


@pytest.mark.parametrize("workers", [1, 4])
def test_the_basin_of_a_starting_point_is_searched_first(workers):
    def wells(x):
        return min(sphere(x - 2.7), sphere(x + 5.3))

    for start in (3.5, -3.5):
        result = fwask.minimize(wells, BOX, 40, x0=[start] * 3, seed=0, batch_size=workers)
        first = next(trial for trial in result.trials if trial.value < 0.03)
        assert first.x == pytest.approx([4 * np.sign(start)] * 3, abs=0.2)
