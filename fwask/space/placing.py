"""Locating evaluated points that are not in the space: out of bounds, off grid or unlisted."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from fwask._checks import is_number
from fwask._data import Floats
from fwask.space.choice import Choice
from fwask.space.layout import ABSENT, Layout
from fwask.space.parameters import Integer, Parameter, Real

_LITTLE = 0.25  # As a fraction of a range. A setting further outside is likely a typing error.

Home = Mapping[str, Parameter]  # The parameters as they were when a trial began.


class OutsidePoint(NamedTuple):
    """An evaluated point that is not in the space, with a ``note`` that says why."""

    x: Any
    coordinates: Floats  # Not moved into the box.
    note: str
    excluded: bool  # The space has been narrowed since, so it cannot be the answer.


class Place(NamedTuple):
    """The location of a trial: a point of the space and, if it ran outside, the true point."""

    numbers: Floats  # Of the nearest point of the space.
    outside: OutsidePoint | None = None


def place(space: Layout, x: Any, home: Home | None = None) -> Place:
    """Return the `Place` of a user's point, however far outside the space it lies.

    ``home`` holds the parameters as they were when the trial began; None means the present ones.
    """
    try:
        return Place(space.numbers(x))
    except ValueError:
        given = dict(zip(space.parameters, space.values(x), strict=True))
    numbers, faults = space.lowest.copy(), {}
    for i, (name, parameter) in enumerate(space.parameters.items()):
        try:
            numbers[i] = parameter._number(given[name])
        except ValueError as error:
            numbers[i], faults[name] = _nearest(parameter, given[name]), error
    numbers = space.tidy(numbers[None])[0]
    coordinates, point = space.coordinates(numbers[None])[0], space.whole_point(numbers)
    active, notes, excluded = space.active(numbers[None])[0], [], False
    for i, (name, parameter) in enumerate(space.parameters.items()):
        if not active[i]:
            del point[name]
        elif name in faults:
            if (value := given[name]) is ABSENT:
                raise ValueError(f"parameter {name!r}: it is missing, though {parameter.when}")
            if not (isinstance(parameter, Choice) or (is_number(value) and abs(value) < 1e300)):
                raise ValueError(f"parameter {name!r}: expected a number, got {value!r}")
            point[name if space.named else i] = _plain(parameter, value)
            coordinates[i] = _coordinate(parameter, value)
            notes.append(f"{name}: {faults[name]}")
            excluded |= home is not None and _is_narrower(parameter, home.get(name), value)
    return Place(numbers, OutsidePoint(point, coordinates, "; ".join(notes), excluded))


def check_near(space: Layout, x: Any, planned: Mapping[str, Any]) -> None:
    """Refuse a setting that is far outside its range, unless it was ``planned`` to be."""
    for (name, parameter), value in zip(space.parameters.items(), space.values(x), strict=True):
        if value is ABSENT or value is planned.get(name, ABSENT):
            continue
        try:
            parameter._number(value)
        except ValueError as error:
            if isinstance(parameter, Choice) or not is_number(value) or math.isnan(value):
                raise ValueError(f"parameter {name!r}: {error}") from None
            allowed = _LITTLE + _overshoot(parameter, planned.get(name, parameter.low))
            if _overshoot(parameter, value) > allowed:
                raise ValueError(
                    f"parameter {name!r}: {value} is far outside [{parameter.low}, "
                    f"{parameter.high}]; if it is right, widen the range and amend the study"
                ) from None


def _overshoot(parameter: Real | Integer, value: float) -> float:
    """Return how far a value lies beyond its bounds, as a fraction of the range.

    A range that is narrow relative to the size of its bound is counted as wider.
    """
    bound = min(max(value, parameter.low), parameter.high)
    if value == bound:
        return 0.0
    if parameter.log:
        width = math.log(parameter.high / parameter.low)
        return abs(math.log(value / bound)) / max(width, 1) if value > 0 else math.inf
    width = parameter.high - parameter.low or abs(bound) or 1e-300
    return float(abs(value - bound) / max(width, min(abs(bound), 4 * width)))


def _nearest(parameter: Parameter, value: Any) -> float:
    if isinstance(parameter, Choice):
        return 0.0
    inside = parameter.low if not is_number(value) or math.isnan(value) else value
    inside = min(max(inside, parameter.low), parameter.high)
    if parameter.step is None:
        return float(inside)
    level = round(inside if parameter.log else (inside - parameter.low) / parameter.step)
    return float(level if parameter.log else min(level, (parameter._levels() or 1) - 1))


def _coordinate(parameter: Parameter, value: Any) -> float:
    if isinstance(parameter, Choice):  # An extra category; unknown if the choices are ordered.
        return math.nan if parameter.ordered else float(len(parameter.choices))
    if parameter.log:
        return math.log(value) if value > 0 else math.nan
    return float(value if parameter.step is None else (value - parameter.low) / parameter.step)


def _plain(parameter: Parameter, value: Any) -> Any:
    if isinstance(parameter, Choice):
        return value
    return float(value) if isinstance(parameter, Real) or value % 1 else int(value)


def _is_narrower(now: Parameter, then: Parameter | None, value: Any) -> bool:
    """Return whether a value that does not fit the parameter ``now`` fitted ``then`` better."""
    if then is None or isinstance(now, Choice) or isinstance(then, Choice):
        return True
    try:
        then._number(value)
    except ValueError:
        return bool(value < now.low > then.low or value > now.high < then.high)
    return True
