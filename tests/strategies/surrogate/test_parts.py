import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwask.goals import read_goals
from fwask.goals.decomposition import decompose
from fwask.space import layout_of
from fwask.strategies.surrogate.parts import PartTable
from fwask.trial import as_outcome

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
    judged, parts = goals.judge({"p": 0}, returned)[0], decompose(goals, {"p": 0}, returned)
    table = PartTable.of(np.zeros(1, int), [parts])
    assert table.objective[0] == pytest.approx(goals.sign * judged.value, abs=1e-9)
    worst = table.columns([0], "limit")[0, :-1].max()
    assert worst == pytest.approx(judged.constraints[0], abs=1e-9)


def test_a_long_maximum_is_thinned_without_changing_any_known_value(rng):
    results = [(("peak", row), ("limit", row)) for row in rng.normal(size=(20, 5000))]
    table = PartTable.of(np.arange(20), results).thinned()
    peaks, limits = table.blocks
    assert peaks.shape[1] < 600 and limits.shape[1] == 5000
    assert (peaks.max(axis=1) == table.objective).all()
