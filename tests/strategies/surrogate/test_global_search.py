"""How the default strategy divides its trials between global and local search."""

import numpy as np
import pytest

import fwask
from tests.helpers import BOX, sphere

RNG = np.random.default_rng


def branin(u):
    x, y = 15 * u[0] - 5, 15 * u[1]
    valley = y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10 - 0.397887


def test_old_results_from_a_narrower_range_make_it_no_slower():
    def trials_needed(seed, old):
        opt = fwask.Optimizer([(0, 10)], seed=seed)
        for x in RNG(seed).uniform(0, 5, old):
            opt.add([x], (x - 7) ** 2)
        while not opt.best or opt.best.value > 0.01:
            opt.tell(trial := opt.ask()[0], (trial.x[0] - 7) ** 2)
        return len(opt.trials) - old

    assert all(trials_needed(seed, 15) <= min(trials_needed(seed, 0), 4) for seed in range(5))


@pytest.mark.parametrize("bound", [1e8, 1e9, 1e12])
def test_a_start_within_huge_bounds_is_improved(bound):
    bounds = [(-bound, bound)] * 2
    assert fwask.minimize(lambda x: sphere(x + 1), bounds, 100, x0=[1, 1], seed=0).fun < 1e-5


def test_two_parameters_among_48_that_do_nothing():
    result = fwask.minimize(lambda x: branin(x[[7, 31]]), [(0, 1)] * 50, 100, seed=0, batch_size=2)
    assert result.fun < 0.01  # Random search leaves about 0.4.


def test_300_booleans():
    wanted = RNG(0).integers(2, size=300)
    space = {f"b{i}": fwask.Choice([False, True]) for i in range(300)}
    result = fwask.minimize(
        lambda x: ([*x.values()] != wanted).sum(), space, 600, seed=0, batch_size=8
    )
    assert result.fun <= 10


def test_a_run_that_has_settled_says_so_and_looks_elsewhere():
    def beam(x):
        width, depth = x
        return fwask.Outcome(width * depth, [24 / (width * depth**2) - 1, depth - 2 * width])

    result = fwask.minimize(beam, [(1, 9)] * 2, 75, seed=0)
    assert result.fun == pytest.approx(0.5 * 48 ** (2 / 3), rel=1e-3)
    assert result.settled < 45 and f"after trial {result.settled} have gained" in str(result)
    assert fwask.minimize(beam, [(1, 9)] * 2, 12, seed=0).settled is None


def test_with_a_tolerance_no_trials_go_on_smaller_gains():
    def near_the_best(**settings):
        result = fwask.minimize(
            lambda x: (np.abs(x - 1.3) ** 1.5).sum(), BOX, 200, seed=0, **settings
        )
        assert result.fun < 0.05
        return sum(trial.value < 1e-3 for trial in result.trials)

    assert near_the_best(tolerance=0.05) < 8 < 40 < near_the_best()


def test_a_shallow_well_is_left_for_a_deeper_one():
    def wells(x):
        return -np.exp(-sphere(x + 4) / 8) - 1.5 * np.exp(-sphere(x - 1.5) / 3)

    runs = [fwask.minimize(wells, BOX, 100, x0=[-2.5] * 3, seed=seed) for seed in range(4)]
    assert sum(result.fun < -1.45 for result in runs) >= 3


def test_a_smooth_bowl_whose_parameters_differ_in_scale_is_not_taken_for_rugged():
    def bowl(x):
        steps = x - [1.3, -2.1, 0.7, 3.2, -0.4]
        return (steps * (1 + 0.1 * np.sin(steps))) ** 2 @ np.logspace(0, 6, 5)

    runs = [fwask.minimize(bowl, [(-5, 5)] * 5, 60, seed=seed) for seed in range(6)]
    assert sum(any(trial.kind == "axis" for trial in run.trials) for run in runs) <= 1
