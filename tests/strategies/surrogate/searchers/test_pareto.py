import numpy as np
import pytest

from fwask import Optimizer, SurrogateFWA
from fwask.strategies.surrogate.searcher import Origin
from fwask.strategies.surrogate.searchers import pareto
from fwask.strategies.surrogate.searchers.pareto import ParetoSearcher
from tests.strategies.surrogate.helpers import Solo

pytestmark = pytest.mark.search


def two_spheres(x, unit=1.0):
    """The front is the diagonal from 0.3 to 0.7."""
    losses = [np.square(x - 0.3).sum(), unit * np.square(x - 0.7).sum()]
    return {"values": losses[0], "losses": losses}


def solo(function, rng):
    search = Solo(ParetoSearcher(), function, np.empty((0, 3)), rng)
    return search.start(Origin("run", np.zeros(3)))


@pytest.mark.parametrize("unit", [1, 1e9])
def test_it_covers_the_front_whatever_the_units(unit, rng):
    search = solo(lambda x: two_spheres(x, unit), rng).run(48, batch=4)
    x = search.store.x[search.store.front()]
    assert set(search.kinds) == {"initial", "front", "end"} and len(x) > 20
    assert np.median(np.ptp(x, axis=1)) < 0.08  # A random point's median is 0.5.
    assert np.diff(np.sort([0.3, *x.mean(axis=1), 0.7])).max() < 0.1


def test_it_keeps_to_where_a_constraint_holds(rng):
    search = solo(lambda x: two_spheres(x) | {"constraints": [x[0] - 0.3]}, rng).run(48, batch=4)
    x = search.store.x[search.store.front()]
    assert len(x) > 12 and np.median(x[:, 0]) > 0.28  # The front runs along the constraint.


def test_several_objectives_are_refused_without_it(tmp_path):
    strategy, journal = SurrogateFWA(without="pareto"), tmp_path / "run.jsonl"
    with pytest.raises(ValueError, match="several objectives need the searcher 'pareto'"):
        Optimizer([(0, 1)], minimize=["a", "b"], strategy=strategy, journal=journal)
    assert Optimizer([(0, 1)], strategy=strategy, journal=journal).ask(1)


def test_no_gain_is_expected_below_a_best_value_that_results_share(rng, monkeypatch):
    def clipped(x):
        losses = [max(x[0] - 0.5, 0), 1 - x[0] + x[1] / 7 + x[2] / 11]
        return {"values": losses[0], "losses": losses}

    def note(acquisition, worst):
        seen.append((acquisition.ties, acquisition._ideal, found := boxes(acquisition, worst)))
        return found

    seen, boxes = [], pareto._FrontAcquisition._boxes
    monkeypatch.setattr(pareto._FrontAcquisition, "_boxes", note)
    x = np.column_stack([np.linspace(0.025, 0.975, 20), rng.random((20, 2))])
    Solo(ParetoSearcher(), clipped, x, rng).start(Origin("run", np.zeros(3))).run(1)
    ties, ideal, found = seen[0]
    assert ties.tolist() == [10, 1] and found[:, 0].min(axis=0).tolist() == [ideal[0], -np.inf]
