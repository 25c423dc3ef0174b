import numpy as np
import pytest

import fwask
from fwask.strategies import Sparks
from fwask.strategies.surrogate.observations import SHARED
from fwask.strategies.surrogate.searcher import Origin
from fwask.strategies.surrogate.searchers.firework import Firework, FireworkSearcher
from tests.strategies.surrogate.helpers import Solo

pytestmark = pytest.mark.search
SEARCHER, START = FireworkSearcher(), Origin("random", np.full(3, 0.6))


def ellipsoid(x):
    return np.square((x - 0.3) @ [[10, 1, 0], [10, -1, 0], [0, 0, 3]]).sum()


def solo(function, rng, **settings):
    return Solo(SEARCHER, function, np.empty((0, 3)), rng, **settings).start(START)


@pytest.mark.parametrize("batch", [1, 8])
def test_it_converges_on_a_rotated_ellipsoid_and_finishes(batch, rng):
    search = solo(lambda x: 1 + ellipsoid(x), rng).run(800, batch)
    assert search.status.finished and search.status.centre == pytest.approx([0.3] * 3, abs=1e-4)
    assert {"guiding", "explosion"} <= set(search.kinds) and ("line" in search.kinds) == (batch > 1)


def test_it_converges_to_a_constraint(rng):
    def function(x):
        return {"values": np.square(x - 0.3).sum(), "constraints": [0.5 - x[0]]}

    assert solo(function, rng).run(150).status.rank == pytest.approx((0, 0.04), abs=0.002)


def test_it_gives_up_when_it_cannot_catch_up_with_the_incumbent(rng):
    def trials(elsewhere):
        search = Solo(SEARCHER, lambda x: elsewhere, np.zeros((1, 3)), rng).start(START)
        search.function = lambda x: np.abs(x - 0.5).sum() ** 0.5
        return len(search.run(120).kinds)

    assert trials(elsewhere=-100) < 60 and trials(elsewhere=100) == 120


def test_on_a_rugged_function_it_stalls(rng):
    def stalls():
        search = solo(lambda x: rng.random(), rng)
        return any(search.run(trials).status.stalled for trials in range(150))

    assert any(stalls() for _ in range(6))  # About one in six gives up first.


def test_the_first_waits_for_enough_results_unless_points_were_given(rng):
    def accepts(reason, count):
        search = Solo(SEARCHER, sum, rng.random((count, 3)), rng)
        return search.start(Origin(reason, search.store.x[0])).state is not None

    assert accepts("incumbent", 7) and not accepts("incumbent", 6) and accepts("given", 1)


def test_it_moves_to_a_shared_result_only_if_that_is_the_best_of_all(rng):
    search = solo(ellipsoid, rng).run(12)
    before = search.state
    search.tell(Sparks.of(np.ones((1, 3)), "wide"), SHARED)
    assert not search.status.leading
    search.tell(Sparks.of(np.full((1, 3), 0.3), "wide"), SHARED)
    assert search.status.leading and search.status.rank == (0, 0)
    assert search.state.amplitude >= before.amplitude
    assert np.array_equal(search.state.shape, before.shape)


def test_with_categories_a_jump_takes_its_shape_from_the_global_length_scales(rng):
    space = {"a": (0, 1), "b": (0, 1), "c": fwask.Choice(["x", "y"])}
    search = solo(
        lambda x: abs(x[0] - 0.1), rng, space=space, length_scales=np.array([1, 10, 1])
    ).run(3)
    search.tell(Sparks.of(np.array([[0.1, 0.5, 0.25]]), "wide"), SHARED)
    assert search.state.shape[1, 1] == pytest.approx(10 * search.state.shape[0, 0])


@pytest.mark.parametrize(("reason", "fast"), [("given", True), ("incumbent", False)])
def test_it_closes_in_fast_on_a_given_point_that_no_spark_beats(reason, fast, rng):
    x = np.vstack([np.full(20, 0.5), rng.random((22, 20))])
    search = Solo(SEARCHER, lambda x: np.square(x - 0.5).sum(), x, rng)
    search.start(Origin(reason, x[0], (0, 0.0), spread=0.1))
    for _ in range(20):
        search.tell(Sparks.of(rng.random((1, 20)), "explosion"), 0)
    assert (search.state.amplitude < 0.01) == fast


def test_the_amplitude_grows_on_a_plateau_and_shrinks_after_worse_sparks(rng):
    def after(value):
        origin = Origin("basin", START.x, (0, 1.0))
        search = Solo(SEARCHER, lambda x: value, np.empty((0, 3)), rng).start(origin)
        search.tell(Sparks.of(rng.random((2, 3)), "explosion"), 0)
        return search.state.amplitude

    assert after(1.0) > SEARCHER.basin_amplitude > after(2.0)


def test_the_shape_stretches_along_the_flat_direction_and_keeps_its_volume():
    firework = Firework(np.zeros(2), 0.1, np.eye(2), (0, 0), unfitted=4)
    shape = SEARCHER.reshape(firework, np.diag([100.0, 1])).shape
    assert shape[1, 1] > 1 > shape[0, 0] and np.linalg.det(shape) == pytest.approx(1)
