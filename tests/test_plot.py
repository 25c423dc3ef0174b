"""The Matplotlib figures."""

import pytest

import fwask
from fwask import plot
from fwask.functions import rastrigin
from tests.problems import (
    trade_off,
)


def test_the_landscape_shows_every_spark_and_a_box_for_each_firework():
    strategy, bounds = fwask.DynFWA(), rastrigin.bounds(2)
    state, sparks = strategy.ask(strategy.init(bounds, seed=0))
    _, sparks = strategy.ask(strategy.tell(state, sparks.ids, rastrigin(sparks.x)))
    (ax,) = plot.landscape(rastrigin, bounds, sparks).axes
    assert len(ax.patches) == 5 and len(ax.lines[0].get_xdata()) == len(sparks)


@pytest.mark.parametrize(("count", "pairs"), [(3, 3), (4, 6)])
def test_a_front_has_a_panel_for_each_pair_of_objectives(count, pairs):
    result = trade_off(budget=8, minimize=["a", "b", "a - b", "a * b"][:count])
    assert len(plot.front(result).axes) == pairs
