"""What sets each published algorithm apart."""

import numpy as np
import pytest

import fwask
from fwask import functions, operators
from tests.helpers import BOX, sphere

pytestmark = pytest.mark.search


def second_generation(strategy, values, space=BOX):
    state, first = strategy.ask(strategy.init(space, seed=0, budget=10_000))
    state, sparks = strategy.ask(strategy.tell(state, first.ids, values))
    return state, first.x, sparks


def test_fwa_shares_one_displacement_and_is_pulled_to_the_origin():
    _, fireworks, sparks = second_generation(
        fwask.FWA(start=(0.4, 0.6)), [1, 2, 3, 4, 5], [(-100, 100)] * 10
    )
    exploded = sparks[sparks.kind == "explosion"]
    assert np.bincount(exploded.source).tolist() == [20, 15, 10, 5, 2] and len(sparks) == 57
    assert all(
        len(set(step.round(9)) - {0}) <= 1 for step in exploded.x - fireworks[exploded.source]
    )
    plain, moved = (
        fwask.minimize(f, f.bounds(10), 4000, strategy="fwa", vectorized=True, seed=0).fun
        for f in (functions.sphere, functions.sphere.shifted(np.linspace(-50, 50, 10)))
    )
    assert plain < 1e-6 and moved > 1


def test_efwa_holds_the_best_firework_to_its_floor():
    # The paper's mapping would move a spark that leaves the box to anywhere in it.
    strategy = fwask.EFWA(gaussian_sparks=0, mapping=operators.map_clip)
    _, fireworks, sparks = second_generation(strategy, [1, 2, 3, 4, 5])
    assert 0.1 < np.abs(sparks.x[sparks.source == 0] - fireworks[0]).max() <= 0.02 * 10


def test_only_an_explosion_spark_widens_dynfwas_core():
    strategy = fwask.DynFWA(gaussian_sparks=5)
    state, _, sparks = second_generation(strategy, [1, 2, 3, 4, 5])
    for round_, (winner, amplitude) in enumerate(
        [("", 0.9), ("gaussian", 0.81), ("explosion", 0.972), ("explosion", 1)]
    ):
        state = strategy.tell(state, sparks.ids, np.where(sparks.kind == winner, -round_, 9))
        assert state.memory.population.core_amplitude == pytest.approx(amplitude)
        state, sparks = strategy.ask(state)


def test_fao_keeps_the_best_and_worst_spark_and_no_old_firework():
    state, _, sparks = second_generation(fwask.FAO(), [-1, -2, -3, -4, -5])
    values = fwask.FAO().tell(state, sparks.ids, np.arange(len(sparks))).memory.population.values
    assert values[:2].tolist() == [0, len(sparks) - 1] and values.min() == 0


@pytest.mark.parametrize(
    ("settings", "beta"),
    [({}, lambda r: np.exp(-(r**2))), ({"rational": True, "exponent": 1}, lambda r: 1 / (1 + r))],
)
def test_a_firefly_moves_by_equation_9(settings, beta):
    _, (bright, dim), sparks = second_generation(
        fwask.Firefly(size=2, alpha=0, **settings), [1, 2], [(0, 4)]
    )
    assert sparks.x == pytest.approx(
        np.array([bright, dim + beta(abs(bright - dim)) * (bright - dim)])
    )


def test_a_particle_heads_for_the_best_within_its_cap():
    _, x, sparks = second_generation(fwask.PSO(), np.arange(40))
    assert ((sparks.x - x) * (x[0] - x) >= 0).all() and np.abs(sparks.x - x).max() == pytest.approx(
        2
    )


def test_fireflies_find_several_optima():
    strategy = fwask.Firefly(size=120, length=0.05, decay=0.9)
    result = fwask.minimize(
        lambda x: ((x**2 - 4) ** 2).sum(axis=1),
        [(-4, 4)] * 2,
        6000,
        strategy=strategy,
        vectorized=True,
        seed=0,
    )
    found = [tuple(trial.x.round(1)) for trial in result.optima(radius=0.1, within=1)]
    assert sorted(found) == [(-2, -2), (-2, 2), (2, -2), (2, 2)]


def test_an_operator_can_be_swapped():
    strategy = fwask.DynFWA(
        mapping=operators.map_clip, selection=lambda x, values, n, rng: values.argsort()[:n]
    )
    assert fwask.minimize(sphere, [(-1, 1)] * 3, 1000, strategy=strategy, seed=0).x.tolist() == [
        1,
        1,
        1,
    ]
