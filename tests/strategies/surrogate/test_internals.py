"""The private parts of the default strategy and of its models."""

import numpy as np
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

import fwask
from fwask.goals import read_goals
from fwask.goals.anatomy import dissect
from fwask.models.local_gp import fit_local_gp
from fwask.space import layout_of
from fwask.strategies.surrogate import archive, firework, line, view
from fwask.strategies.surrogate.ledger import Ledger
from fwask.strategies.surrogate.rocket.samples import Samples
from fwask.trial import as_outcome
from tests.helpers import BOX, sphere

RNG = np.random.default_rng


def test_the_shape_stretches_along_the_flat_direction_and_keeps_its_volume():
    shape = firework.reshaped(
        firework.Firework(0, np.zeros(2), 0.1, np.eye(2), tally=firework.Tally(unfitted=4)),
        np.diag([100.0, 1]),
    ).shape
    assert shape[1, 1] > 1 > shape[0, 0] and np.linalg.det(shape) == pytest.approx(1)


def test_a_full_archive_keeps_the_latest_and_the_best():
    n = 3 * archive.MOST_RESULTS
    kept = archive.Archive.empty(1).extend(
        archive.Archive(np.zeros((n, 1)), np.arange(n) + 0.0, np.empty((n, 0)), np.zeros(n, int))
    )
    assert len(kept) <= archive.MOST_RESULTS and {0, n - 1} <= set(kept.values)


def test_the_model_uses_one_blas_thread_and_gives_the_rest_back(monkeypatch):
    def threads():
        return {
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["user_api"] == "blas"
        }

    seen = set()
    monkeypatch.setattr(
        view, "fit_local_gp", lambda *arguments: seen.update(threads()) or fit_local_gp(*arguments)
    )
    with threadpoolctl.threadpool_limits(2):
        fwask.minimize(sphere, BOX, 16)
        assert seen == {1} and threads() == {2}


def test_the_line_search_tries_the_ends_and_then_the_vertex():
    places, nothing = np.array([0, 0.5, 1]), np.empty(0)
    assert line.next_place(places[1:2], np.ones(1), nothing) == 0
    assert line.next_place(places[1:2], np.ones(1), np.zeros(1)) == 1
    assert line.next_place(places, (places - 0.4) ** 2, nothing) == pytest.approx(0.4)
    assert line.next_place(places, (places - 0.4) ** 2, np.array([0.4])) == 0.75


def test_dips_are_counted_at_the_ends_and_once_on_a_plateau():
    counts = [line.count_dips(np.array(y)) for y in ([1], [0, 1, 0], [2, 1, 1, 2], [1, 0, 2, 1])]
    assert counts == [1, 2, 1, 2]


def test_the_wide_share_grows_as_local_gains_shrink_and_falls_with_its_misses():
    shares = [Ledger(promise=0.003, earned=10.0**-digits).share for digits in range(1, 10)]
    assert shares == sorted(set(shares)) and shares[-1] > 10 * shares[0]
    assert Ledger(promise=0.003, misses=60).share < Ledger(promise=0.003).share / 3


ARRAYS = st.lists(st.floats(-9, 9), min_size=3, max_size=3)


OBJECTIVES = [
    *("max(abs(u))", "sum(w * abs(u - v)) / 2", "mean((u - v) ** 2) + 3 * max(v) - min(u)"),
    *("-min(u[0], v[1] - abs(u[2]))", "sum(u * u) - sum(v ** 2)", "norm(u) ** 2 + dot(v, v)"),
    *("sum(max(u, 0)) + u[0] * max(v)", "sum(-w * u ** 2 + v[0])", "max(abs(u) * w - v) - max(v)"),
]


LIMITS = ["max(u) - min(u) <= v[0]", "w >= abs(u - v)", "-1 < min(u, v) <= 2", "abs(u) >= 1"]


@given(st.sampled_from(OBJECTIVES), st.sampled_from(LIMITS), ARRAYS, ARRAYS, st.booleans())
def test_the_parts_add_up_to_the_objective_and_the_limit(objective, limit, u, v, upward):
    wanted = {"maximize" if upward else "minimize": objective, "subject_to": limit}
    goals = read_goals(layout_of({"p": (0, 1)}), data={"w": [1, 2, 3]}, **wanted)
    returned = as_outcome({"u": u, "v": v})
    judged, parts = goals.judge({"p": 0}, returned), dissect(goals, {"p": 0}, returned)
    samples = Samples.of(np.zeros((1, 1)), np.zeros(1, int), np.zeros(1), [parts])
    assert samples.objective[0] == pytest.approx(goals.sign * judged.value, abs=1e-9)
    worst = samples.columns([0], "limit")[0, :-1].max()
    assert worst == pytest.approx(judged.constraints[0], abs=1e-9)
