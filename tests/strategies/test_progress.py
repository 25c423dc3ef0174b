"""Every strategy makes progress, on each kind of space and under constraints."""

import numpy as np
import pytest

import fwask
from tests.helpers import BOX, MIXED, NAMES, median_over_seeds, mixed, slow, sphere

pytestmark = pytest.mark.search


@pytest.mark.parametrize("name", NAMES)
def test_one_parameter_moves_and_improves(name):
    budget = 60 if name == "surrogatefwa" else 600
    result = fwask.minimize(sphere, [(-5, 5)], budget, strategy=name, seed=1, vectorized=True)
    assert result.fun < min(0.02, *(trial.value for trial in result.trials[:3]))


@pytest.mark.parametrize("name", NAMES)
def test_trials_gather_in_the_good_part_of_a_mixed_space(name):
    def share_of_good_trials(seed):
        budget = 50 if name == "surrogatefwa" else 500
        result = fwask.minimize(mixed, MIXED, budget, strategy=name, seed=seed, batch_size=10)
        return np.mean([trial.value < 2 for trial in result.trials[budget // 2 :]])

    assert median_over_seeds(share_of_good_trials, 3) > 0.2


@pytest.mark.parametrize(
    ("name", "budget", "gap"),
    [
        ("surrogatefwa", 120, 0.2),
        ("pso", 1500, 0.2),
        slow("firefly", 1500, 0.4),
        slow("dynfwa", 6000, 0.6),
    ],
)
def test_constraints_of_both_kinds(name, budget, gap):
    """Random search leaves a gap of about 1.2 after 3,000 trials."""
    result = fwask.minimize(
        lambda x: fwask.Outcome(sphere(x), [x[0]]),
        BOX,
        budget,
        strategy=name,
        seed=0,
        feasible=lambda x: x[1] <= 0,
    )
    assert result.nfev == budget and all(trial.x[1] <= 0 for trial in result.trials)
    assert result.x[0] <= 0 and result.fun < 2 * 1.3**2 + gap
