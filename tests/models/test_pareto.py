import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fwask.models.pareto import nadir, remove_dominated, sparsity

ROWS = st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=12)


@given(ROWS, ROWS)
def test_each_nondominated_point_lies_in_one_box_and_no_other_in_any(points, probes):
    boxes, probes = np.array([[[-np.inf] * 3, [5.0] * 3]]), np.array(probes) + 0.5
    for point in np.array(points, dtype=float):
        boxes = remove_dominated(boxes, point)
    free = ~(np.array(points)[:, None] <= probes).all(axis=2).any(axis=0)
    inside = (probes[:, None] > boxes[:, 0]) & (probes[:, None] < boxes[:, 1])
    assert (inside.all(axis=2).sum(axis=1) == free).all()


def test_a_point_that_is_merely_hard_to_dominate_does_not_set_the_nadir():
    front = np.array([[0, 3000], [0.001, 1000], [0.5, 400], [1, 0]])
    assert nadir(front, max_trade_off=10).tolist() == [1, 1000]


def test_sparsity_is_greatest_at_the_ends_and_then_where_points_are_few():
    first = np.array([0, 0.1, 0.11, 0.12, 0.6, 1])
    found = sparsity(np.column_stack([first, 1000 * (1 - first)]))
    assert np.isinf(found[[0, 5]]).all() and found[4] > 10 * found[1:4].max()
