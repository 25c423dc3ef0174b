import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fwask.models.pareto import sparsity, update_upper_bounds

ROWS = st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=12)


@given(ROWS, ROWS)
def test_the_upper_bounds_enclose_exactly_what_is_nondominated(points, probes):
    bounds, probes = np.full((1, 3), 5.0), np.array(probes) + 0.5
    for point in np.array(points, dtype=float):
        bounds = update_upper_bounds(bounds, point)
    free = ~(np.array(points)[:, None] <= probes).all(axis=2).any(axis=0)
    assert ((probes[:, None] < bounds).all(axis=2).any(axis=1) == free).all()


def test_sparsity_is_greatest_at_the_ends_and_then_where_points_are_few():
    first = np.array([0, 0.1, 0.11, 0.12, 0.6, 1])
    found = sparsity(np.column_stack([first, 1000 * (1 - first)]))
    assert np.isinf(found[[0, 5]]).all() and found[4] > 10 * found[1:4].max()
