"""The papers' test functions."""

import numpy as np
import pytest

from fwask import functions


@pytest.mark.parametrize("name", [name for name in functions.__all__ if name != "Function"])
def test_no_point_beats_the_stated_optimum(name):
    function, rng = getattr(functions, name).shifted([0.2, -0.1]), np.random.default_rng(0)
    x, least = function.optimum(2)
    points = np.vstack(
        [
            rng.uniform(*function.bounds(2)[0], (20_000, 2)).clip(-499, 499),
            rng.normal(x, 1e-3, (100, 2)),
        ]
    )
    assert function(x) == pytest.approx(least, abs=1e-12) and function(points).min() >= least - 1e-9
    assert function(points[:3]) == pytest.approx([function(point) for point in points[:3]])


def test_optima_that_yang_prints():
    x, value = functions.michalewicz.optimum(2)
    assert value == pytest.approx(-1.801, abs=1e-3) and x == pytest.approx([2.203, 1.570], abs=1e-3)
    assert functions.yang.optimum(16)[1] == -1
