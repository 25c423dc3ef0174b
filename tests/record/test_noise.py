"""The answer of a noisy run."""

import numpy as np
import pytest

import fwask
from tests.helpers import BOX, median_over_seeds, sphere


@pytest.mark.search
@pytest.mark.parametrize(
    ("name", "budget", "near"), [("surrogatefwa", 200, 0.5), ("dynfwa", 1500, 1.5)]
)
def test_a_noisy_answer_is_an_estimate_and_not_the_luckiest_sample(name, budget, near):
    def measure(seed):
        rng = np.random.default_rng(seed)
        settings = {"strategy": name, "noisy": True, "seed": seed, "batch_size": 4}
        result = fwask.minimize(lambda x: sphere(x) + rng.normal(), BOX, budget, **settings)
        true, luckiest = sphere(result.x), min(trial.value for trial in result.trials)
        return true, abs(result.fun - true) / result.stderr, result.stderr, result.fun - luckiest

    true, deviations, stderr, above_the_luckiest = median_over_seeds(measure)
    assert true < near and deviations < 3 and stderr < 0.7 and above_the_luckiest > 1
