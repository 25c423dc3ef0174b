"""How the default strategy divides its trials between global and local search."""

import numpy as np
import pytest

import fwask
from tests.helpers import BOX, median_over_seeds, sphere

pytestmark = pytest.mark.search

RNG = np.random.default_rng


def branin(u):
    x, y = 15 * u[0] - 5, 15 * u[1]
    valley = y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10 - 0.397887


def test_old_results_from_a_narrower_range_do_not_hold_it_back():
    old = 15

    def trials_needed(seed):
        opt = fwask.Optimizer([(0, 10)], seed=seed)
        for x in RNG(seed).uniform(0, 5, old):
            opt.add([x], (x - 7) ** 2)
        while not opt.best or opt.best.value > 0.01:
            opt.tell(trial := opt.ask()[0], (trial.x[0] - 7) ** 2)
        return len(opt.trials) - old

    assert median_over_seeds(trials_needed) <= 8  # Random search needs about 35.


@pytest.mark.parametrize("bound", [1e8, 1e9, 1e12])
def test_a_start_within_huge_bounds_is_improved(bound):
    bounds = [(-bound, bound)] * 2
    assert fwask.minimize(lambda x: sphere(x + 1), bounds, 100, x0=[1, 1], seed=0).fun < 1e-5


@pytest.mark.slow
def test_two_parameters_among_48_that_do_nothing():
    def best(seed):
        bounds = [(0, 1)] * 50
        return fwask.minimize(
            lambda x: branin(x[[7, 31]]), bounds, 100, seed=seed, batch_size=2
        ).fun

    assert median_over_seeds(best) < 0.06  # Random search leaves about 0.4.


@pytest.mark.slow
def test_300_booleans():
    wanted = RNG(0).integers(2, size=300)
    space = {f"b{i}": fwask.Choice([False, True]) for i in range(300)}
    result = fwask.minimize(
        lambda x: ([*x.values()] != wanted).sum(), space, 600, seed=0, batch_size=8
    )
    assert result.fun <= 40  # Random search leaves over 110.


def test_with_a_tolerance_no_trials_go_on_smaller_gains():
    def near_the_best(**settings):
        result = fwask.minimize(
            lambda x: (np.abs(x - 1.3) ** 1.5).sum(), BOX, 200, seed=0, **settings
        )
        assert result.fun < 0.05
        return sum(trial.value < 1e-3 for trial in result.trials)

    assert near_the_best(tolerance=0.05) < 25 < 50 < near_the_best()


def test_a_shallow_basin_is_left_for_a_deeper_one():
    def two_basins(x):
        return -np.exp(-sphere(x + 4) / 8) - 1.5 * np.exp(-sphere(x - 1.5) / 3)

    # A search that stays ends at -1. Random search needs about 80,000 trials to reach the target,
    # and this one about 100.
    result = fwask.minimize(two_basins, BOX, 1500, x0=[-2.5] * 3, seed=0, target=-1.49)
    assert result.stop == "target"


@pytest.mark.slow
def test_a_smooth_bowl_whose_parameters_differ_in_scale_is_not_taken_for_rugged():
    def bowl(x):
        steps = x - [1.3, -2.1, 0.7, 3.2, -0.4]
        return (steps * (1 + 0.1 * np.sin(steps))) ** 2 @ np.logspace(0, 6, 5)

    runs = [fwask.minimize(bowl, [(-5, 5)] * 5, 60, seed=seed) for seed in range(10)]
    # A coordinate search that began in every run would take three quarters of the trials.
    assert np.mean([trial.kind == "axis" for run in runs for trial in run.trials]) < 0.25
