import numpy as np
import pytest

from fwask import Choice, Integer, Real
from fwask.space import layout_of
from fwask.strategies.surrogate.coordinates import LocalCoordinates
from fwask.strategies.surrogate.cube import UnitCube
from fwask.strategies.surrogate.geometry import ANY_DIRECTION, extend_axes, uncertain_axes

SPACE = {
    "across zero": (-1, 3),
    "positive": (1e-3, 4e5),
    "negative": (-9, -2),
    "log": Real(1e-4, 1, log=True),
    "count": Integer(1, 16),
    "log count": Integer(1, 500, log=True),
    "stepped": Real(0.5, 4, step=0.25),
    "sizes": Choice([1, 2.2, 4.7, 10, 11], ordered=True),
    "falling": Choice([50, 20, 10], ordered=True),
    "words": Choice(["low", "mid", "high"], ordered=True),
    "kind": Choice([3, 1, 2]),
}


def frame_at(space, x):
    layout = layout_of(space)
    cube = UnitCube(layout.box)

    def placed(x):
        return cube.from_box(layout.coordinates(layout.numbers(x)[None]))[0]

    return LocalCoordinates(cube, placed(x)), placed


def test_offsets_lead_back_to_their_points_and_the_bounds_are_reached_exactly(rng):
    cube = UnitCube(layout_of(SPACE).box)
    x = cube.sample(50, rng)
    x[:, -1] = x[0, -1]
    frame = LocalCoordinates(cube, x[0])
    assert frame.point(frame.offsets(x)) == pytest.approx(x, abs=1e-9)
    assert (frame.point(0 * frame.low)[:4] == x[0, :4]).all()
    assert frame.point(np.array([frame.low, frame.high]))[:, :4].tolist() == [[0] * 4, [1] * 4]


@pytest.mark.parametrize("sizes", [[1, 2, 4, 5, 100], [100, 5, 4, 2, 1], [-1, -2, -4, -5, -100]])
def test_an_ordered_choice_of_numbers_is_measured_by_their_ratios(sizes):
    sign = np.sign(sizes[0])
    frame, placed = frame_at({"a": Choice(sizes, ordered=True)}, {"a": 2 * sign})
    half, double, more = (frame.offsets(placed({"a": sign * it}))[0] for it in (1, 4, 5))
    assert half == pytest.approx(-double) and more / double == pytest.approx(np.log2(2.5))
    assert sorted(frame.adjacent_levels(frame.centre)[:, 0]) == pytest.approx(
        sorted([half, double])
    )


@pytest.mark.parametrize("choices", [[1, 3, 2], ["a", 1, 2], [1, 2, float("nan")], [1, 2, 10**400]])
def test_other_ordered_choices_are_measured_by_their_places(choices):
    frame, _ = frame_at({"a": Choice(choices, ordered=True)}, {"a": choices[1]})
    assert frame.adjacent_levels(frame.centre)[:, 0] == pytest.approx([-0.5, 0.5])


def test_geometry_steps_go_where_slopes_are_unknown_and_not_yet_awaited(rng):
    covariance = np.diag([1e-9, 4, 1, 2])
    assert uncertain_axes(covariance, 0) == (1, 3, 2) and uncertain_axes(covariance, 1.2) == (1, 3)
    assert uncertain_axes(np.ones((4, 4)), 0) == (0,)
    awaited = np.array([[0, -0.1, 0, 0]])
    assert extend_axes((2,), 4, covariance, awaited, rng) == (2, 3, 0, ANY_DIRECTION)
