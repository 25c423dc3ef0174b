import numpy as np
import pytest

from fwask import Optimizer, SurrogateFWA
from fwask.strategies.surrogate.searcher import Origin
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


def test_an_objective_at_its_floor_does_not_draw_the_trials_to_the_faces(rng):
    def octant(x):
        shares = np.array([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]])
        losses = shares / np.linalg.norm(shares) * (1 + 3 * (x[2] - 0.4) ** 2)
        return {"values": losses[0], "losses": losses}

    search = solo(octant, rng).run(60, batch=4)
    assert (search.store.losses[30:] > 0.05).all(axis=1).sum() >= 10
