"""Smooth problems of 30 parameters or more that all matter, in batches."""

import numpy as np
import pytest

import fwask
from tests.helpers import median_over_seeds

pytestmark = pytest.mark.search


def test_curvature_is_carried_from_step_to_step(rng):
    d = 30
    coupling, best = rng.normal(size=(4, d)), rng.uniform(-1, 1, d)

    def bowl(x):
        return np.square(x - best).sum() + np.square(coupling @ (x - best)).sum()

    start, bounds = np.full(d, 1.5), [(-2, 3)] * d
    target = 1e-4 * np.square(start - best).sum()
    result = fwask.minimize(bowl, bounds, 20 * d, x0=start, batch_size=8, seed=0, target=target)
    assert result.stop == "target"  # It takes about half of the budget.


@pytest.mark.slow
def test_a_beam_of_twenty_steps_ends_fully_stressed():
    moments = np.linspace(1, 0.1, 20)

    def beam(x):
        width, height = x.reshape(2, -1)
        return {
            "mass": width @ height,
            "stress": moments / (width * height**2),
            "aspect": height / width,
        }

    least = ((3 * moments / 0.1) ** (2 / 3) / 3).sum()
    goals = {"minimize": "mass", "subject_to": ["stress <= 0.1", "aspect <= 3"]}
    settings = {"x0": np.full(40, 3.5), "batch_size": 8, "target": 1.001 * least}
    runs = (
        fwask.optimize(beam, [(0.3, 5)] * 40, 600, seed=seed, **goals, **settings)
        for seed in range(4)
    )
    assert any(it.stop == "target" for it in runs)  # Nine runs in ten take under 300 trials.


@pytest.mark.slow
def test_a_value_of_three_digits_does_not_stall_the_geometry_steps():
    def printed(x):
        return float(f"{np.linspace(1, 10, 30) @ (x - 0.3) ** 2:.3g}")

    def least(seed):
        return fwask.minimize(printed, [(-2, 3)] * 30, 150, seed=seed, target=5).fun

    assert median_over_seeds(least) <= 5  # With steps too short for the digits, about 100.


def test_from_a_start_global_search_keeps_its_share_of_a_bare_value():
    def well(x):
        return -np.exp(-20 * np.square(x[:2] - 0.8).sum()) + 1e-4 * x.sum()

    result = fwask.minimize(well, [(0, 1)] * 40, 32, x0=np.full(40, 0.1), batch_size=4, seed=0)
    assert sum(trial.kind in ("initial", "wide", "rival") for trial in result.trials) >= 8
