"""The coordinate search, for objectives that are sums over their parameters."""

from collections import Counter

import numpy as np
import pytest

import fwask
from fwask import Outcome
from tests.helpers import BOX, median_over_seeds, slow, sphere

pytestmark = pytest.mark.search

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def rippled(x):
    """Eight local minima along each parameter, and the lowest, 0, at 1.3."""
    return float((0.2 * (x - 1.3) ** 2 + 4 * np.sin(2.5 * (x - 1.3)) ** 2).sum())


def coordinate_trials(result):
    return sum(trial.kind in ("axis", "combined") for trial in result.trials)


@pytest.mark.parametrize(("d", "batch_size"), [(1, 1), (6, 1), slow(6, 8)])
def test_a_rugged_sum_is_solved(d, batch_size):
    result = fwask.minimize(
        rippled, [(-4, 6)] * d, 200 + 150 * d, seed=1, batch_size=batch_size, target=1e-8
    )
    assert result.stop == "target" and (coordinate_trials(result) > 10 * d or d == 1)


@pytest.mark.slow
def test_parameters_that_interact_cost_three_trials():
    def cost(seed):
        return coordinate_trials(fwask.minimize(lambda x: rippled(TURN @ x), BOX, 150, seed=seed))

    assert median_over_seeds(cost) <= 3  # A whole coordinate search takes about 150.


def test_a_sum_with_one_minimum_gets_a_short_coordinate_search():
    assert 3 < coordinate_trials(fwask.minimize(sphere, BOX, 250, seed=0)) < 100  # Rugged, 150.


@pytest.mark.parametrize("scale", [1e-300, slow(1e290)])
def test_the_scale_of_the_values_does_not_matter(scale):
    result = fwask.minimize(lambda x: scale * rippled(x), BOX, 300, seed=0)
    assert coordinate_trials(result) > 100 and result.fun < 1e-6 * scale


def test_a_failure_ends_the_coordinate_search_and_the_run_goes_on():
    result = fwask.minimize(lambda x: None if x.max() == 5 else rippled(x), BOX, 200, seed=0)
    assert 3 < coordinate_trials(result) < 50 and result.nfev == 200


def test_there_is_no_coordinate_search_under_constraints():
    assert (
        coordinate_trials(fwask.minimize(lambda x: Outcome(rippled(x), [x[0]]), BOX, 150, seed=0))
        == 0
    )


def test_the_coordinate_search_outlives_sparks_that_are_forgotten_or_late():
    strategy, rng = fwask.SurrogateFWA(), np.random.default_rng(0)
    state, waiting, kinds = strategy.init(BOX, seed=0), {}, Counter()
    while state.evaluations < 450:
        state, sparks = strategy.ask(state, 4 - len(waiting))
        waiting |= dict(zip(sparks.ids, sparks.x, strict=True))
        kinds.update(sparks.kind)
        x = waiting.pop(spark := rng.choice(list(waiting)))
        if rng.random() < 0.25:
            state = strategy.forget(state, [spark])
        else:
            state = strategy.tell(state, [spark], [rippled(x)])
        if state.evaluations % 50 == 0:
            assert type(state).from_json(state.to_json()) == state
    assert kinds["axis"] > 100 and state.best_value < 1e-6
