import numpy as np
import pytest

from fwask import Choice, Integer
from fwask.strategies import Sparks
from fwask.strategies.surrogate.searcher import Origin, PendingStep
from fwask.strategies.surrogate.searchers.trust_region import TrustRegionSearcher
from tests.strategies.surrogate.helpers import Solo, context_of, rows, stored

pytestmark = pytest.mark.search
SEARCHER, TARGET = TrustRegionSearcher(), np.array([0.3, 0.7, 0.4])
COMBINE = {"square": lambda r: r @ r, "abs": lambda r: np.abs(r).sum(), "peak": np.max}


def composite(role):
    def function(x):
        r = np.expm1((x - TARGET) @ [[2, 1, 0], [0, 1, 1], [1, 0, 3]])
        r = np.r_[r, -r] if role == "peak" else r
        return {"values": COMBINE[role](r), "parts": ((role, r),)}

    return function


def solo(function, rng, **settings):
    search = Solo(SEARCHER, function, np.full((1, 3), 0.6), rng, **settings)
    return search.start(Origin("given", search.store.x[0], search.store.best()[1]))


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize("role", COMBINE)
def test_it_converges_in_spite_of_kinks(role, batch, rng):
    searches = [solo(composite(role), rng).run(100, batch) for _ in range(5)]
    errors = [np.abs(it.status.centre - TARGET).max() for it in searches]
    assert np.median(errors) < 1e-6  # About one run in 100 stalls.
    assert searches[0].kinds[:3] == ["probe"] * 3 and "step" in searches[0].kinds


def test_it_converges_to_a_curved_constraint_from_outside_and_finishes(rng):
    def function(x):
        return {"values": -x.sum(), "constraints": [x @ x - 0.75]}

    status = solo(function, rng).run(150).status
    assert status.finished and status.rank == pytest.approx((0, -1.5), abs=1e-5)


@pytest.mark.parametrize(("share", "radius"), [(1, 0.2), (0.5, 0.1), (-1, 0.05)])
def test_the_radius_follows_the_ratio_of_actual_to_predicted_gain(share, radius, rng):
    search = solo(lambda x: {"values": x[0], "parts": (("abs", x[:1]),)}, rng)
    step = PendingStep(search.state.centre, (0, 0.6), 0.1, 0.15, predicted=(0, 0.5))
    search.tell(Sparks.of(np.array([[0.6 - 0.1 * share, 0.6, 0.6]]), "step"), 0, {0: step})
    assert search.state.radius == pytest.approx(radius)
    assert search.state.centre[0] == pytest.approx(min(0.6, 0.6 - 0.1 * share))


def test_it_leaves_global_search_little_while_its_steps_gain(rng):
    search = solo(composite("square"), rng)
    assert search.status.exploration < 0.05
    step = PendingStep(search.state.centre, (0, -1.0), 0.1, 0.15, predicted=(0, -2.0))
    for x in rng.random((12, 1, 3)):
        search.tell(Sparks.of(x, "step"), 0, {0: step})
    assert search.status.exploration > 0.7 and search.status.rugged


@pytest.mark.parametrize(
    ("parts", "constraint", "settings", "suits"),
    [
        ((), None, {}, False),
        ((), -1.0, {}, False),
        ((), 1.0, {}, True),
        ((), 1.0, {"noisy": True}, False),
        ((("abs", np.ones(2)),), None, {}, True),
        ((("abs", np.ones(2)),), None, {"noisy": True}, False),
        ((("square", np.ones(2)),), None, {"noisy": True}, True),
        ((), 1.0, {"space": {"a": Choice([1, 4]), "b": Choice(["u", "v"])}}, False),
        ((), 1.0, {"space": {"a": Integer(1, 4), "b": Choice(["u", "v"])}}, True),
    ],
)
def test_what_it_suits(parts, constraint, settings, suits):
    new = rows([[0.5, 0.25]], [1], constraint and [[constraint]])
    assert SEARCHER.suits(context_of(stored(new, [parts]), **settings)) == suits
