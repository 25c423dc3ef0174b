"""The default strategy on smooth, constrained, noisy and badly scaled problems."""

import numpy as np
import pytest

import fwask
from fwask import Choice, Integer, Outcome, functions
from tests.helpers import BOX, median_over_seeds, slow, sphere

pytestmark = pytest.mark.search

RNG = np.random.default_rng


@pytest.mark.parametrize("batch_size", [1, 8])
def test_a_curved_valley_is_followed_to_its_end(batch_size):
    assert (
        fwask.minimize(
            functions.rosenbrock, BOX, 1000, seed=0, batch_size=batch_size, target=1e-8
        ).stop
        == "target"
    )


@pytest.mark.parametrize("workers", [64, slow(200)])
@pytest.mark.slow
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
    result = fwask.minimize(
        objective, space, 60 if noisy else 160, seed=0, batch_size=2, noisy=noisy
    )
    assert result.success and (noisy or result.fun <= goal)


def test_duplicate_points_do_no_harm():
    strategy = fwask.SurrogateFWA()
    state, sparks = strategy.adopt(strategy.init(BOX, seed=0), np.zeros((30, 3)))
    for _ in range(50):
        state, sparks = strategy.ask(strategy.tell(state, sparks.ids, sphere(sparks.x)))
    assert state.best_value < 1e-6


@pytest.mark.slow
def test_the_order_of_choices_does_not_matter():
    def hits(levels):
        space = {"c": Choice(levels), "x": (-5, 5)}
        runs = [
            fwask.minimize(lambda x: x["c"] + x["x"] ** 2 / 9, space, 40, seed=seed, batch_size=4)
            for seed in range(8)
        ]
        return sum(result.fun < 0.003 for result in runs)

    assert min(hits([0, 1, 2, 3, 4, 5]), hits([1, 3, 5, 0, 4, 2])) >= 5  # At random, 1.6.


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


def test_when_nothing_is_feasible_the_result_or_an_error_says_so():
    result = fwask.minimize(lambda x: Outcome(0, [1 + sphere(x)]), BOX, 60, seed=0)
    assert (
        not result.success and "no trial was feasible" in result.message and sphere(result.x) < 0.1
    )
    with pytest.raises(ValueError, match="feasible= rejects every point"):
        fwask.minimize(sphere, BOX, 5, feasible=lambda x: False)


def test_the_search_stays_away_from_failures():
    result = fwask.minimize(lambda x: None if x[0] > 1.4 else sphere(x), BOX, 200, seed=0)
    assert (
        result.fun < 1e-6 and sum(trial.status == "failed" for trial in result.trials[100:]) < 20
    )  # At random, 36.


@pytest.mark.slow
def test_a_noisy_manual_loop_keeps_its_amplitude_after_a_lucky_sample():
    def measure(seed):
        opt, rng = fwask.Optimizer(BOX, noisy=True, seed=seed), RNG(seed)
        for step in range(200):
            (trial,) = opt.ask()
            opt.tell(trial, sphere(trial.x) + rng.normal() - 8 * (step == 30))
        result = opt.result()
        assert result.stderr > 0
        spread = np.std([trial.x for trial in opt.trials[-40:]], axis=0).min()
        return spread, sphere(result.x), abs(result.fun - sphere(result.x))

    spread, true, error = median_over_seeds(measure, 3)
    assert spread > 0.05 and true < 0.7 and error < 1.5  # The lucky sample is off by 8.


@pytest.mark.parametrize("batch_size", [1, slow(4)])
def test_the_basin_of_a_starting_point_is_searched_first(batch_size):
    def two_basins(x):
        return min(((x - 4) ** 2).sum(), ((x + 4) ** 2).sum())

    def ends_where_it_started(seed):
        start = np.full(8, 3.5 if seed % 2 else -3.5)
        settings = {"x0": start, "seed": seed, "batch_size": batch_size, "target": 0.03}
        result = fwask.minimize(two_basins, [(-5, 5)] * 8, 300, **settings)
        return result.stop == "target" and result.x @ start > 0

    # The basins are alike, so a search that ignored the start would score about 6.
    assert sum(map(ends_where_it_started, range(12))) >= 10
