"""The Matplotlib figures."""

import fwask
from fwask import plot
from fwask.functions import rastrigin


def test_the_landscape_shows_every_spark_and_a_box_for_each_firework():
    strategy, bounds = fwask.DynFWA(), rastrigin.bounds(2)
    state, sparks = strategy.ask(strategy.init(bounds, seed=0))
    _, sparks = strategy.ask(strategy.tell(state, sparks.ids, rastrigin(sparks.x)))
    (ax,) = plot.landscape(rastrigin, bounds, sparks).axes
    assert len(ax.patches) == 5 and len(ax.lines[0].get_xdata()) == len(sparks)
