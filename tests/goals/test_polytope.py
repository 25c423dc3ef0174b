import numpy as np
import pytest
from scipy import optimize

from fwask.goals.polytope import System, shortest


@pytest.mark.parametrize("seed", range(40))
def test_the_shortest_point_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    d, m = rng.integers(3, 7), rng.integers(2, 7)
    rows, limits, equal = rng.normal(size=(m, d)), rng.normal(size=m), np.arange(m) < seed % 3
    low, high = rng.uniform(-2, 0.2, d), rng.uniform(0.3, 2, d)
    z, bounds = shortest(System(rows, limits, equal), low, high), np.column_stack([low, high])
    vertex = optimize.linprog(np.zeros(d), rows, limits, rows[equal], limits[equal], bounds).x
    assert (z is None) == (vertex is None)
    if z is not None:
        sides = [
            {"type": kind, "fun": lambda v, which=which: (limits - rows @ v)[which]}
            for kind, which in [("eq", equal), ("ineq", ~equal)]
        ]
        found = optimize.minimize(
            lambda v: v @ v, vertex, bounds=bounds, constraints=sides, tol=1e-13
        )
        assert z == pytest.approx(found.x, abs=1e-5)


def test_a_variable_that_the_equalities_hold_at_its_bound_bars_nothing():
    rows = np.array([[1.0, 1, 1], [0, 1, 1], [0, -1, 0]])
    system = System(rows, np.array([1.3, 0.3, -0.5]), np.array([True, True, False]))
    assert shortest(system, -np.ones(3), np.ones(3)) == pytest.approx([1, 0.5, -0.2])
    assert shortest(system, -np.ones(3), np.full(3, 0.9)) is None
