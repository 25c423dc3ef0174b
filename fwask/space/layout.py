"""A space as the other layers use it: users' points, exact numbers and search coordinates."""

import itertools
import math
from collections.abc import Iterator, Mapping
from numbers import Real as Number
from typing import Any

import numpy as np

from fwask._checks import nearest
from fwask._data import Bools, Floats, Ints
from fwask.space.activity import Activity
from fwask.space.box import Box
from fwask.space.choice import Choice
from fwask.space.digits import digits_for, fitting, rounded
from fwask.space.fidelity import Fidelity
from fwask.space.nesting import Nesting, Path
from fwask.space.parameters import Parameter, Real

ABSENT = object()
_MOST_COUNTED = 10_000  # Combinations of the parameters that others depend on.


class Layout:
    """A checked space, which converts between users' points, exact numbers and coordinates.

    Its ``parameters`` are scalars, and the points that it returns are flat. Those that it takes
    may also be nested.

    Attributes
    ----------
    nesting
        The vectors and the nested dicts of the user's points.
    constants
        The value of each parameter that always has the same one. A point need not name it.
    fidelity, shares
        The name of the `Fidelity`, if there is one, and each level's share of the truth's cost.
        Level 0 is the truth. The search sees the parameter as fixed there.
    named
        Whether a point is a dict, and not an array.
    levels
        How many values each parameter has; 0 for a continuous one.
    size
        How many points there are; None if they are infinite or cannot be counted.
    lowest
        The least number of each parameter. It also stands for one that is inactive.
    """

    def __init__(
        self, parameters: dict[str, Parameter], named: bool, paths: Mapping[str, Path] | None = None
    ) -> None:
        self.parameters, self.named = parameters, named
        self.nesting = Nesting(parameters, paths or {})
        rough = {name: it for name, it in parameters.items() if isinstance(it, Fidelity)}
        if len(rough) > 1:
            raise ValueError(f"a space can have one Fidelity, and this has {', '.join(rough)}")
        self.fidelity = next(iter(rough), None)
        self.shares = [it / own.cost[-1] for own in rough.values() for it in own.cost[::-1]] or [
            1.0
        ]
        axes: Any = map(np.array, zip(*map(_axis, parameters.values()), strict=True))
        self.box = Box(*axes).replace(level_values=tuple(map(_level_values, parameters.values())))
        self.levels = {name: parameter._levels() or 0 for name, parameter in parameters.items()}
        ranges = [p for p in parameters.values() if not isinstance(p, Choice)]
        self._log_limits = np.array([(p.low, p.high) for p in ranges if p.log], dtype=float)
        self._shortened, self._digits, self._ends = _shortening(list(parameters.values()))
        self.lowest = np.array([_lowest(parameter) for parameter in parameters.values()])
        self._activity = Activity(parameters, self.nesting)
        self.conditions = self._activity.conditions
        for name in (it for it, tree in self.conditions.items() if self.fidelity in tree.names):
            raise ValueError(f"parameter {name!r}: when cannot depend on the Fidelity")
        self.constants = {
            name: parameter._value(number)
            for (name, parameter), number in zip(
                parameters.items(), self.lowest.tolist(), strict=True
            )
            if self.levels[name] == 1 and name not in self.conditions
        }
        self.active(self.numbers_at(self.box.snap(np.array([self.box.lower, self.box.upper]))))
        self.size = self._count() if all(self.levels.values()) else None

    @property
    def names(self) -> list[str]:
        """The names of the parameters as the user wrote them, with one for a whole vector."""
        paths = self.nesting.paths
        scalars = [it for it in self.parameters if not isinstance(paths.get(it, [it])[-1], int)]
        return [*scalars, *self.nesting.vectors]

    def levels_of(self, numbers: Floats) -> Ints:
        """Return the level of fidelity of each of the points, ``(n, d)``; 0 is the truth."""
        if self.fidelity is None:
            return np.zeros(len(numbers), dtype=np.int64)
        return numbers[:, list(self.parameters).index(self.fidelity)].astype(np.int64)

    def at_level(self, numbers: Floats, level: int) -> Floats:
        """Return the points, ``(n, d)``, at a level of fidelity."""
        moved = numbers.copy()
        if self.fidelity is not None:
            moved[:, list(self.parameters).index(self.fidelity)] = level
        return moved

    def active(self, numbers: Floats) -> Bools:
        """Return which parameters are active at each of the points, ``(n, d)``."""
        return self._activity(numbers)

    def tidy(self, numbers: Floats) -> Floats:
        """Set inactive parameters to `lowest`, so that points differing only in them are equal."""
        return np.where(self.active(numbers), numbers, self.lowest) if self.conditions else numbers

    def decode(self, coordinates: Floats) -> Any:
        """Return the user's point nearest to these coordinates, ``(d,)``."""
        return self.point(self.numbers_at(self.box.snap(self.box.clip(coordinates[None])))[0])

    def value(self, name: str, number: float) -> Any:
        """Return the user's value for which a parameter's exact number stands."""
        return self.parameters[name]._value(number)

    def has(self, name: str, value: Any) -> bool:
        """Return whether ``value`` is a valid value of the named parameter."""
        try:
            self.parameters[name]._number(value)
        except ValueError:
            return False
        return True

    def by_name(self, x: Any) -> Mapping[str, Any]:
        """Return a user's point as a mapping from flat names to values, even if it is an array."""
        if self.named:
            flat: Mapping[str, Any] = self.nesting.flatten(x)
            return flat
        return dict(zip(self.parameters, x.tolist(), strict=True))

    def point(self, numbers: Floats) -> Any:
        """Return the flat point for the numbers ``(d,)``, without inactive parameters."""
        if not self.named:
            return numbers.copy()
        x = self.whole_point(numbers)
        if not self.conditions:
            return x
        return dict(itertools.compress(x.items(), self.active(numbers[None])[0]))

    def whole_point(self, numbers: Floats) -> Any:
        """Return the flat point for the numbers ``(d,)``, inactive parameters included."""
        if not self.named:
            return numbers.copy()
        pairs = zip(self.parameters.items(), numbers.tolist(), strict=True)
        return {name: parameter._value(number) for (name, parameter), number in pairs}

    def numbers(self, x: Any) -> Floats:
        """Return the exact numbers of a user's point; a ValueError names the parameter at fault."""
        numbers, faults = self.lowest.copy(), {}
        for i, (name, value) in enumerate(zip(self.parameters, self.values(x), strict=True)):
            try:
                if value is ABSENT:
                    raise ValueError(f"it is missing, though {self.parameters[name].when}")
                numbers[i] = self.parameters[name]._number(value)
            except ValueError as error:
                faults[i] = f"parameter {name!r}: {error}"
        for i in faults:
            if self.active(numbers[None])[0, i]:
                raise ValueError(faults[i])
        return self.tidy(numbers[None])[0] if self.conditions else numbers

    def values(self, x: Any) -> list[Any]:
        """Return the values of a user's point, in order. A conditional one may be `ABSENT`."""
        if not self.named:
            if isinstance(x, Mapping) or np.shape(x) != self.box.lower.shape:
                raise ValueError(f"expected a point of {self.box.dimension} numbers, got {x!r}")
            return list(x)
        if not isinstance(x, Mapping):
            raise ValueError(f"expected a dict with the keys {list(self.parameters)}, got {x!r}")
        if x.keys() != self.parameters.keys():
            x = {**self.constants, **self.nesting.flatten(x)}
            for name in x.keys() - self.parameters.keys():
                raise ValueError(f"unknown parameter {name!r}; {nearest(name, self.names)}")
            if missing := self.parameters.keys() - x.keys() - self.conditions.keys():
                raise ValueError(f"missing parameters: {sorted(missing)}")
        return [x.get(name, ABSENT) for name in self.parameters]

    def numbers_at(self, coordinates: Floats) -> Floats:
        """Convert snapped coordinates ``(n, d)`` to exact numbers ``(n, d)``."""
        box = self.box
        if not len(self._log_limits):
            return coordinates
        logs, (low, high) = coordinates[:, box.log], self._log_limits.T
        values = np.where(box.discrete[box.log], np.rint(np.exp(logs)), np.exp(logs))
        # exp(log(bound)) misses the bound by a rounding error, to either side.
        values = np.where(logs <= box.lower[box.log], low, np.clip(values, low, high))
        numbers = coordinates.copy()
        numbers[:, box.log] = np.where(logs >= box.upper[box.log], high, values)
        return numbers

    def middle(self) -> Floats:
        """Return the numbers of each parameter's mid-range, or first choice, active or not."""
        box = self.box
        halfway = box.lower[None] + np.where(box.categorical, 0, box.side / 2)
        numbers: Floats = self.numbers_at(box.snap(halfway))[0]
        short = rounded(numbers[None, self._shortened], self._digits)[0]
        numbers[self._shortened] = np.clip(short, *self._ends)
        return numbers

    def proposals(self, coordinates: Floats) -> Floats:
        """Convert snapped coordinates to numbers short enough to be written in full anywhere."""
        return self.shorten(self.numbers_at(coordinates))

    def shorten(self, numbers: Floats) -> Floats:
        """Round the continuous parameters of points ``(n, d)`` within their bounds, and `tidy`."""
        exact, (low, high) = numbers[:, self._shortened], self._ends
        short = np.clip(rounded(exact, self._digits), low, high)
        numbers = numbers.copy()
        numbers[:, self._shortened] = np.where(
            exact <= low, low, np.where(exact >= high, high, short)
        )
        return self.tidy(numbers)

    def fit(self, numbers: Floats) -> Floats:
        """Round the user's own points, only where a number would not fit an input field."""
        numbers = numbers.copy()
        for column, low, high in zip(self._shortened, *self._ends, strict=True):
            numbers[:, column] = np.clip([*map(fitting, numbers[:, column].tolist())], low, high)
        return self.tidy(numbers)

    def coordinates(self, numbers: Floats) -> Floats:
        """Convert exact numbers ``(n, d)`` to search coordinates, clipped to the box."""
        coordinates = numbers.copy()
        coordinates[:, self.box.log] = np.log(numbers[:, self.box.log])
        return self.box.clip(coordinates)

    def fractions(self, numbers: Floats) -> Floats:
        """Map numbers ``(n, d)`` to the unit cube of the coordinates that are not fixed."""
        box, offsets = self.box, self.coordinates(numbers) - self.box.lower
        return offsets[:, box.side > 0] / box.side[box.side > 0]

    def every_point(self) -> Iterator[tuple[float, ...]]:
        """Yield the numbers of each point of a finite space."""
        for numbers, varying in self._branches():
            counts = np.where(varying, list(self.levels.values()), 1)
            yield from itertools.product(
                *(first + np.arange(count) for first, count in zip(numbers, counts, strict=True))
            )

    def _branches(self) -> Iterator[tuple[Floats, Bools]]:
        """Pair each distinct setting of the parents with a mask of the other active parameters."""
        parents, levels = self._activity.parents, list(self.levels.values())
        steps = list(itertools.product(*(range(levels[i]) for i in parents)))
        numbers = np.tile(self.lowest, (len(steps), 1))
        numbers[:, parents] += steps
        numbers = np.unique(self.tidy(numbers), axis=0)
        varying = self.active(numbers)
        varying[:, parents] = False
        return zip(numbers, varying, strict=True)

    def _count(self) -> int | None:
        levels = list(self.levels.values())
        if math.prod(levels[i] for i in self._activity.parents) > _MOST_COUNTED:
            return None
        return sum(math.prod(itertools.compress(levels, it)) for _, it in self._branches())


def _lowest(parameter: Parameter) -> float:
    return 0.0 if isinstance(parameter, Choice) else parameter._number(parameter.low)


def _shortening(parameters: list[Parameter]) -> tuple[Ints, Floats, Floats]:
    """Return the columns whose proposals are rounded, their digits, and their rounded bounds."""
    rows = [
        (column, digits, fitting(float(p.low), p.high), fitting(float(p.high), p.low))
        for column, p in enumerate(parameters)
        if isinstance(p, Real) and p.step is None and (digits := digits_for(p.low, p.high))
    ]
    table = np.reshape(rows, (-1, 4)).T
    return table[0].astype(np.int64), table[1], table[2:]


def _level_values(parameter: Parameter) -> Floats:
    """Return one parameter's entry in `Box.level_values`."""
    levels = parameter._levels() or 0
    if not isinstance(parameter, Choice):
        counted = levels > 1 and not parameter.log
        listed = [parameter._value(0), parameter._value(levels - 1)] if counted else []
    else:
        listed = list(parameter.choices) if parameter.ordered else []
    if len(listed) < 2 or not all(isinstance(it, Number) and abs(it) < 1e300 for it in listed):
        return np.empty(0)
    values = np.array(listed, dtype=float)
    values *= np.sign(values[-1] - values[0])
    return values if (np.diff(values) > 0).all() else np.empty(0)


def _axis(parameter: Parameter) -> tuple[float, float, bool, bool, bool]:
    """Return one parameter's entry in each field of a `Box`."""
    levels, log = parameter._levels() or 0, not isinstance(parameter, Choice) and parameter.log
    margin = 0.5 if levels > 1 else 0.0
    discrete = not isinstance(parameter, Real) or parameter.step is not None
    if isinstance(parameter, Choice) or (discrete and not log):
        unordered = isinstance(parameter, Choice) and not parameter.ordered
        return -margin, levels - 1 + margin, True, unordered, False
    lower, upper = float(parameter.low) - margin, float(parameter.high) + margin
    if log:
        lower, upper = np.log([lower, upper]).tolist()
    return lower, upper, discrete, False, log
