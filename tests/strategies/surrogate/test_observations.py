import numpy as np
import pytest

from fwask.strategies.surrogate.observations import MAX_OBSERVATIONS, OUTSIDE, SHARED
from tests.strategies.surrogate.helpers import rows, stored

N = 3 * MAX_OBSERVATIONS


def test_the_ranking_is_feasible_then_infeasible_or_outside_then_failed():
    constraints, source = [[0], [2], [0], [0], [-1]], [0, 0, OUTSIDE, SHARED, 0]
    store = rows(np.zeros((5, 1)), [np.inf, -9, -5, 2, 1], constraints, source=source)
    assert store.ranking().tolist() == [4, 3, 2, 1, 0]
    assert store.inside().serials.tolist() == [0, 1, 3, 4]


def test_a_full_store_keeps_the_best_the_latest_and_what_is_needed():
    store = stored(rows(np.zeros((N, 1)), np.arange(N)), needed=[1234])
    assert len(store) <= MAX_OBSERVATIONS and store.count == N
    assert {0, 99, 1234, N - 700, N - 1} <= set(store.serials) and 1235 not in store.serials


def test_a_full_store_keeps_the_sparse_part_of_a_front():
    first = np.r_[np.linspace(0, 0.9, 100), np.linspace(0.99, 1, N - 100)]
    store = stored(rows(np.zeros((N, 1)), first, losses=np.c_[first, -first]))
    assert len(store) <= MAX_OBSERVATIONS and {*range(100), N - 1} <= set(store.serials)


def test_the_parts_of_a_centre_outlast_the_others():
    store = None
    for first in range(0, N, 100):
        x = np.arange(first, first + 100.0)[:, None]
        parts = [(("square", it),) for it in x]
        store = stored(rows(x, -x[:, 0], first=first), parts, store, centres=[np.array([7.0])])
    assert store.parts.serials.tolist() == [7, *range(N - 400, N)]
    assert (store.with_serials(store.parts.serials).x == store.parts.blocks[0]).all()


def test_failures_may_come_before_the_number_of_constraints_is_known():
    store = stored(rows([[0]], [1], [[3, -1]], first=1), store=stored(rows([[1]], [np.inf])))
    assert store.violation.tolist() == [np.inf, 3] and store.parts.serials.tolist() == [1]


def test_once_a_success_comes_without_parts_only_values_are_tabulated():
    parts, store = [(("square", np.ones(2)),)], None
    for first, given in enumerate([parts, None, parts]):
        store = stored(rows([[first]], [5 + first], first=first), given, store)
    assert store.parts.objective.tolist() == [6, 7] and not store.parts.is_composite


@pytest.mark.parametrize(("role", "total"), [("square", 25), ("abs", 7), ("peak", 3)])
def test_a_part_whose_length_varies_is_reduced_to_one_number(role, total):
    parts = [((role, np.array([3.0, -4])),), ((role, np.ones(1)),)]
    table = stored(rows([[0], [1]], [total, 1]), parts).parts
    assert table.width == 1 and table.objective == pytest.approx([total, 1])


def test_each_element_of_a_limit_on_an_array_is_a_constraint_of_its_own():
    elements = [[-1.0, 2], [3, -4], [-5, -6]]
    new = rows(np.eye(4), [0, 0, 0, np.inf], [[2], [3], [-5], [0]], np.zeros((4, 2)))
    parts = [(("peak", np.zeros(1)), ("limit", np.array(it))) for it in elements]
    chosen = stored(new, [*parts, ()]).with_limit_parts(np.array([True, False, True, True]))
    assert chosen.constraints.tolist() == [[-1, 2], [-5, -6], [0, 0]]
    assert stored(new).with_limit_parts(np.ones(4, bool)).constraints.shape == (4, 1)
