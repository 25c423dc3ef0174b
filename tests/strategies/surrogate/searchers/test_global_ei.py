import numpy as np
import pytest

from fwask.strategies import Sparks
from fwask.strategies.surrogate.searcher import Origin
from fwask.strategies.surrogate.searchers.global_ei import GlobalEISearcher
from tests.strategies.surrogate.helpers import Solo

pytestmark = pytest.mark.search
GRID = np.linspace(0, 1, 41)[:, None]


def solo(function, x, rng, **settings):
    return Solo(GlobalEISearcher(), function, x, rng, **settings).start(Origin("run", x[:0]))


def two_basins(x):
    return -np.exp(-(((x[0] - 0.2) / 0.08) ** 2)) - 0.7 * np.exp(-(((x[0] - 0.8) / 0.08) ** 2))


def test_it_begins_with_a_latin_hypercube(rng):
    search = solo(sum, np.empty((0, 3)), rng).run(8)
    assert search.kinds == ["initial"] * 7 + ["wide"]
    assert (range(5) == np.sort(np.floor(5 * search.store.x[:5]), axis=0).T).all()


def test_it_finds_the_minimum_and_the_parameters_that_matter(rng):
    search = solo(lambda x: ((x[:2] - 0.3) ** 2).sum(), np.empty((0, 5)), rng).run(40)
    scales = search.status.length_scales
    assert search.store.values.min() < 0.002  # 40 random points reach this one time in five.
    assert scales[2:].min() > 2 * scales[:2].max()


def test_it_keeps_to_where_a_constraint_holds(rng):
    search = solo(lambda x: {"values": x[0], "constraints": [0.52 - x[0]]}, GRID[::4], rng).run(3)
    assert search.store.best()[1] == pytest.approx((0, 0.52), abs=0.03)


def test_a_pending_point_is_not_proposed_again(rng):
    search = solo(lambda x: np.sin(9 * x).sum(), rng.random((8, 2)), rng)
    first = search.searcher.propose(search.state, search.context(), 1, rng).sparks
    second = search.searcher.propose(search.state, search.context(pending=first), 1, rng).sparks
    assert np.abs(first.x - second.x).max() > 0.005


def test_once_the_best_basin_is_exhausted_it_reports_the_next(rng):
    x = np.concatenate([GRID[:20], [[0.6], [0.65], [0.74], [0.9], [1.0]]])
    search = solo(two_basins, x, rng, value_scale=3.0)
    assert search.run(1).kinds == ["rival"] and search.store.x[-1, 0] > 0.6
    assert search.status.basin == pytest.approx([0.74])


def test_a_basin_that_has_been_searched_is_not_reported(rng):
    search = solo(two_basins, GRID, rng, searched_basins=(np.array([0.8]),)).run(1)
    assert search.kinds == ["wide"] and search.status.basin is None and not search.state.exhausted


def test_the_training_set_is_thinned_and_keeps_the_best(rng):
    cluster = 0.3 + 1e-5 * rng.standard_normal((50, 2))
    search = solo(lambda x: ((x - 0.3) ** 2).sum(), np.r_[rng.random((200, 2)), cluster], rng)
    best, needed = search.store.best()[0], search.run(1).status.needed
    assert len(needed) == 150 and needed[needed >= 200].tolist() == [best]


def test_it_leaves_the_workers_to_others_when_many_of_its_sparks_are_pending(rng):
    search = solo(sum, rng.random((9, 2)), rng, pending=Sparks.of(rng.random((30, 2)), "wide"))
    assert len(search.searcher.propose(search.state, search.context(), 8, rng).sparks) == 2
