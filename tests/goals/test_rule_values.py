import numpy as np
import pytest

import fwask
from fwask.goals import read_goals
from fwask.goals.rules import Rules
from fwask.space import layout_of

SIZES = [fwask.Choice([1, 2, 3, 4], ordered=True), fwask.Integer(1, 4), fwask.Real(1, 4, step=1)]


@pytest.mark.parametrize("size", SIZES, ids=["choice", "integer", "step"])
def test_at_the_faces_of_the_box_a_rule_sees_the_first_and_last_levels(size):
    space = layout_of({"size": size, "w": (1, 9)})
    rules = Rules(read_goals(space, subject_to="size * w <= 20"), space)
    corners = np.array([space.box.lower, space.box.upper])
    assert rules.constraint_values(corners).ravel() == pytest.approx([1 - 20, 36 - 20])


@pytest.mark.search
def test_an_ordered_choice_beside_a_nonlinear_rule():
    space = {"size": fwask.Choice([8, 16, 32, 64], ordered=True), "w": (1, 9), "h": (1, 9)}

    def cost(x):
        return (x["w"] - 5) ** 2 + (x["h"] - 6) ** 2 + 100 / x["size"]

    result = fwask.minimize(cost, space, 60, subject_to="w * h <= 20", seed=1)
    assert result.x["size"] == 64 and result.x["w"] * result.x["h"] == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("size", SIZES, ids=["choice", "integer", "step"])
@pytest.mark.parametrize("other", [(1, 4), fwask.Integer(1, 4)], ids=["real", "integer"])
def test_an_inequality_is_interpolated_between_levels(size, other):
    space = layout_of({"size": size, "w": other})
    rules = Rules(read_goals(space, subject_to="size * w <= 20"), space)
    ends = space.coordinates(np.array([space.numbers({"size": it, "w": 3}) for it in (2, 3)]))
    between = ends[0] + np.array([[0], [0.25], [0.75], [1]]) * (ends[1] - ends[0])
    assert rules.constraint_values(between).ravel() == pytest.approx([-14, -13.25, -11.75, -11])


def test_a_rule_on_levels_that_is_no_inequality_gives_no_values():
    space = layout_of({"n": fwask.Integer(1, 9), "w": (1, 9)})
    rules = Rules(read_goals(space, subject_to="n % 2 == 0"), space)
    assert rules.constraint_values(np.array([space.box.lower])).shape == (1, 0)
