import numpy as np
import pytest

from fwask import Integer
from fwask.strategies.surrogate.searcher import Origin
from fwask.strategies.surrogate.searchers.coordinate import CoordinateSearcher, count_minima
from tests.strategies.surrogate.helpers import Solo, context_of, rows, stored

pytestmark = pytest.mark.search
SEARCHER = CoordinateSearcher()


def rastrigin(x):
    z = 10 * (x - 0.37)
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum()


def solo(function, rng):
    search = Solo(SEARCHER, function, np.full((1, 4), 0.8), rng)
    return search.start(Origin("stall", search.store.x[0], search.store.best()[1]))


@pytest.mark.parametrize("batch", [1, 8])
def test_it_finds_the_best_basin_of_a_separable_function(batch, rng):
    search = solo(rastrigin, rng).run(1000, batch)
    assert search.status.finished and len(search.kinds) < 4 * 60
    assert search.status.centre == pytest.approx([0.37] * 4, abs=0.03)


def test_a_function_that_is_not_separable_costs_three_trials(rng):
    search = solo(lambda x: np.square(x - 0.8).sum() ** 0.1, rng).run(1000)
    assert search.kinds == ["axis", "axis", "combined"] and search.status.centre is None


def test_a_failure_ends_it(rng):
    search = solo(lambda x: np.inf if x[2] == 0 else rastrigin(x), rng).run(1000)
    assert search.status.finished and search.store.values[-1] == np.inf and len(search.kinds) < 10


def test_it_suits_only_a_bare_deterministic_value_of_continuous_parameters():
    plain = rows([[0.5]], [1])
    unsuited = [
        context_of(plain, noisy=True),
        context_of(plain, space={"n": Integer(1, 9)}),
        context_of(rows([[0.5]], [1], [[-1.0]])),
        context_of(stored(plain, [(("square", np.ones(2)),)])),
    ]
    assert SEARCHER.suits(context_of(plain)) and not any(map(SEARCHER.suits, unsuited))


def test_the_line_search_tries_the_ends_and_then_the_vertex():
    at, nothing = np.array([0, 0.5, 1]), np.empty(0)
    assert SEARCHER.next_position(at[1:2], np.ones(1), nothing) == 0
    assert SEARCHER.next_position(at[1:2], np.ones(1), np.zeros(1)) == 1
    assert SEARCHER.next_position(at, (at - 0.4) ** 2, nothing) == pytest.approx(0.4)
    assert SEARCHER.next_position(at, (at - 0.4) ** 2, np.array([0.4])) == 0.75


def test_minima_are_counted_at_the_ends_and_once_on_a_plateau():
    counts = [count_minima(np.array(y)) for y in ([1], [0, 1, 0], [2, 1, 1, 2], [1, 0, 2, 1])]
    assert counts == [1, 2, 1, 2]
