import numpy as np
import pytest

from fwask import Integer
from fwask.strategies.surrogate.restarts import (
    RestartHistory,
    Search,
    choose_origin,
    first_origin,
)
from fwask.strategies.surrogate.searcher import Status
from fwask.strategies.surrogate.searchers.firework import FireworkSearcher
from fwask.strategies.surrogate.searchers.trust_region import TrustRegionSearcher
from tests.strategies.surrogate.helpers import context_of, rows

BASIN, STORE = np.array([0.9, 0.9]), rows([[0.45, 0.5]], [1])


def search(at, value, **status):
    return Search(
        "firework", 0, "state", Status(np.array(at), (0, value), resolution=0.1, **status)
    )


def origins(searcher, history, rng, basin=BASIN, **settings):
    contexts = [context_of(STORE, number=number, **settings) for number in range(4)]
    return [choose_origin(searcher, context, history, basin, rng) for context in contexts]


@pytest.mark.parametrize(
    ("given", "results", "reason"),
    [
        (0, 5, "incumbent"),
        (2, 5, "incumbent"),
        (5, 5, "given"),
        (1, 0, "given"),
        (16, 16, "resumed"),
    ],
)
def test_the_first_search_starts_at_the_best_point(given, results, reason, rng):
    x = rng.random((16, 2))
    origin = first_origin(context_of(rows(x[:results], np.arange(results))), x[:given])
    assert origin.reason == reason and (origin.x == x[0]).all() and origin.leading


def test_a_rugged_basin_is_revisited_by_every_second_firework(rng):
    smooth = RestartHistory().with_ended(search([0.2, 0.2], 1))
    rugged = smooth.with_ended(search([0.4, 0.4], 0, rugged=True))
    assert {it.reason for it in origins(FireworkSearcher(), smooth, rng, None)} == {"random"}
    found = origins(FireworkSearcher(), rugged, rng)
    assert [it.reason for it in found] == ["basin", "revisit"] * 2
    assert found[1].x.tolist() == [0.4, 0.4] and found[1].previous == "state"


def test_most_trust_regions_restart_one_level_from_the_best(rng):
    space = {"n": Integer(1, 10), "x": (0, 1)}
    found = origins(TrustRegionSearcher(), RestartHistory(), rng, space=space)
    assert [it.reason for it in found] == ["random", *["neighbour"] * 3]
    for origin in found[1:]:
        assert np.abs(origin.x - STORE.x[0]) == pytest.approx([0.1, 0])


def test_a_random_start_is_allowed(rng):
    settings = {"advice": lambda x: x[:, 0] > 0.4, "basin": None}
    for searcher in [FireworkSearcher(), TrustRegionSearcher()] * 5:
        assert all(it.x[0] > 0.4 for it in origins(searcher, RestartHistory(), rng, **settings))


@pytest.mark.parametrize(
    ("later", "rugged", "tolerance", "repeats"),
    [
        (search([0.25, 0.2], 2), False, 0, True),
        (search([0.35, 0.2], 2), False, 0, False),
        (search([0.25, 0.2], 0.5), False, 0, False),
        (search([0.25, 0.2], 0.5), False, 0.6, True),
        (search([0.25, 0.2], 2, leading=True), False, 0, False),
        (search([0.25, 0.2], 2), True, 0, False),
        (search([0.25, 0.2], 2), True, 0.1, True),
    ],
)
def test_when_a_search_repeats_another(later, rugged, tolerance, repeats):
    history = RestartHistory().with_ended(search([0.2, 0.2], 1, rugged=rugged))
    assert history.is_repeated_by(later, tolerance) == repeats
