"""Each operator against an example worked out from its equation."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fwask import operators as op

A = np.array
LOWER, UPPER = A([-100.0, 0.0]), A([100.0, 10.0])


def fixed(**draws):
    """A generator whose methods give these draws, as transformed by their arguments."""
    return SimpleNamespace(
        uniform=lambda low, high, size: low + (high - low) * np.reshape(draws["u"], size),
        normal=lambda mean, sd, size: mean + sd * np.reshape(draws["z"], size),
        random=lambda size: np.reshape(draws["u"], size),
    )


def test_spark_counts():
    # Gaps to the worst: 9, 8, 3, 0 of 20, so 22.5, 20, 7.5 and 0 of 50; then held to 2 ... 21.
    assert op.spark_counts(A([1.0, 2, 7, 10]), 50, 0.04, 0.42).tolist() == [21, 20, 8, 2]
    assert op.spark_counts(A([3.0, 3]), 50, 0.04, 0.8).tolist() == [40, 40]  # eps / eps


def test_amplitudes():
    # Gaps to the best: 0, 1, 6, 9 of 16.
    assert_allclose(op.amplitudes(A([1.0, 2, 7, 10]), 40), [0, 2.5, 15, 22.5], atol=1e-12)
    assert_allclose(op.amplitudes(A([1.0, 4, np.inf]), 40), [0, 20, 20], atol=1e-12)


def test_amplitude_floor():
    # At t = 40 of 100, sqrt(160 * 40) = 80.
    floors = [op.amplitude_floor(t, 100, 0.02, 0.001) for t in (0, 40, 100, 500)]
    assert_allclose(floors, [0.02, 0.02 - 0.019 * 0.8, 0.001, 0.001])


def test_dynamic_amplitude():
    cases = [(0.5, True), (0.5, False), (0.9, True)]
    assert_allclose([op.dynamic_amplitude(*case, 1.2, 0.9) for case in cases], [0.6, 0.45, 1])


def test_explosion():
    centres, reach, chosen = A([[1.0, 2, 3]]), A([[10.0, 10, 20]]), A([[True, False, True]])
    assert_allclose(op.explode(centres, reach, chosen, fixed(u=[0.75, 1, 0.25])), [[6, 2, -7]])
    assert_allclose(op.explode(centres, reach, chosen, fixed(u=0.75), shared=True), [[6, 2, 13]])


def test_choice_of_dimensions():
    rng = np.random.default_rng(0)
    # Binomial(4, 1/2); and round(4 U), whose ends are half as likely as the rest.
    for choose, chances in [
        (op.choose_half, A([1, 4, 6, 4, 1]) / 16),
        (op.choose_count, A([1, 2, 2, 2, 1]) / 8),
    ]:
        chosen = choose(40_000, 4, rng)
        assert_allclose(np.bincount(chosen.sum(axis=1)) / 40_000, chances, atol=0.01)
        assert_allclose(chosen.mean(axis=0), 0.5, atol=0.01)


def test_gaussian_sparks():
    centres, chosen = A([[2.0, 4, 6]]), A([[True, True, False]])
    assert_allclose(op.gaussian_scale(centres, chosen, fixed(z=0.5)), [[3, 6, 6]])
    assert_allclose(op.gaussian_toward(centres, A([10.0, 0, 0]), chosen, fixed(z=0.5)), [[6, 2, 6]])


def test_mappings():
    x = A([[-130.0, 5], [50, 23]])
    assert_allclose(op.map_modulo(x, LOWER, UPPER, None), [[30, 5], [50, 3]])
    assert_allclose(op.map_uniform(x, LOWER, UPPER, fixed(u=[0.25, 0.9])), [[-50, 5], [50, 9]])
    assert_allclose(op.map_clip(x, LOWER, UPPER, None), [[-100, 5], [50, 10]])
    assert x.tolist() == [[-130, 5], [50, 23]]


@pytest.mark.parametrize(
    ("metric", "spreads"),
    [("euclidean", [15, 10, 15]), ("cityblock", [21, 14, 21]), ("fitness", [4, 5, 7])],
)
def test_selection_by_distance(metric, spreads):
    x, values = A([[0.0, 0], [3, 4], [6, 8]]), A([2.0, 1, 5])
    rows = op.select_by_distance(x, values, 40_000, np.random.default_rng(0), metric)
    assert rows[0] == 1
    assert_allclose(np.bincount(rows) / 40_000, A(spreads) / sum(spreads), atol=0.01)


@pytest.mark.parametrize(
    ("select", "chances"),
    [
        (op.select_elite_random, [0.5, 0.5, 1, 0.5, 0.5]),
        (op.select_best_worst, [1 / 3, 1, 1, 1 / 3, 1 / 3]),
    ],
)
def test_elitist_selections(select, chances):
    rng, values = np.random.default_rng(0), A([3.0, 9, 1, 4, 5])
    picks = A([select(np.zeros((5, 1)), values, 3, rng) for _ in range(5000)])
    assert all(len(set(rows)) == 3 and rows[0] == 2 for rows in picks.tolist())
    assert_allclose(np.bincount(picks.ravel()) / 5000, chances, atol=0.03)
