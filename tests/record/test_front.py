"""The front and the compromise that a result reports."""

import numpy as np

from tests.problems import trade_off


def test_the_front_is_the_undominated_trials_in_order():
    result = trade_off(budget=24)
    every = np.array([trial.values for trial in result.trials])
    beaten = ((every[:, None] <= every).all(axis=2) & (every[:, None] < every).any(axis=2)).any(0)
    assert sorted(it.id for it in result.front) == np.flatnonzero(~beaten).tolist()
    assert (np.diff([trial.values[0] for trial in result.front]) > 0).all()
    assert result.best in result.front
    assert result.fun == result.best.value == result.best.values[0]


def test_with_no_feasible_trial_the_front_is_empty():
    result = trade_off(budget=16, subject_to="a <= -1")
    assert result.front == [] and not result.success and "no feasible trial" in repr(result)
