"""The constraints that can be checked before a trial: the rules, and ``feasible=``."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fwask._data import Bools, Floats
from fwask.goals import Goals
from fwask.goals.feasible_point import find_feasible_point
from fwask.goals.rules import Rules
from fwask.optimizer.starts import completed, listed_points
from fwask.space import Layout
from fwask.strategies.base import Advice, Allowed

Feasible = Callable[[Any], Any]


class FeasibilityFilter:
    """The test of points against the rules on parameters and the ``feasible=`` predicate.

    Making one raises ValueError if ``x0`` fails the test, or no point is found that meets the
    rules.

    Attributes
    ----------
    searched
        The space for the strategy.
    starts
        The distinct points of ``x0``, as numbers.
    examples
        Some points that meet the rules, if there are rules.
    """

    def __init__(
        self, space: Layout, goals: Goals, feasible: Feasible | None, x0: Any, for_program: bool
    ) -> None:
        self._space, self.feasible = space, None if feasible is None else _Predicate(feasible)
        self.rules = Rules(goals, space) if goals.rules else None
        self.searched = space if self.rules is None else self.rules.searched()
        self.starts = self.examples = self._starting_points(x0, goals, for_program)
        if self.rules is not None and not len(self.starts):
            self.examples = find_feasible_point(self.rules)[None]

    @property
    def is_open(self) -> bool:
        """Whether every point passes, because there are no rules and no predicate."""
        return self.rules is None and self.feasible is None

    def proposals(self, coordinates: Floats) -> Floats:
        """Convert a strategy's coordinates to exact numbers, solved parameters included."""
        return (self.rules or self._space).proposals(coordinates)

    def passes(self, numbers: Floats, loosely: bool = False) -> Bools:
        """Return whether each point is feasible.

        ``loosely`` ignores nonlinear equalities, which are met by the repair that every point gets.
        """
        passed = (
            np.ones(len(numbers), bool)
            if self.rules is None
            else self.rules.holds(numbers, loosely)
        )
        if self.feasible is not None:
            passed[passed] = [self.feasible(self._users_point(row)) for row in numbers[passed]]
        return passed

    def admit(self, coordinates: Floats) -> Floats:
        """Return, as numbers, those of the nearest points of the space that are feasible."""
        box = self._space.box
        numbers = self.proposals(box.snap(box.clip(coordinates)))
        return numbers[self.passes(numbers)]

    def advice(self, allowed: Allowed) -> Allowed:
        """Return ``allowed`` for a strategy, as `Advice` if there are rules or conditions."""
        active = self._active if self._space.conditions else None
        if (rules := self.rules) is None:
            return Advice(allowed, active=active) if active else allowed

        def repair(coordinates: Floats) -> Floats:
            numbers = rules.proposals(coordinates)
            repaired = rules.repair(numbers)
            moved = (repaired != numbers).any(axis=1, keepdims=True)
            return np.where(moved, self._space.coordinates(repaired), coordinates)

        return Advice(allowed, repair, rules.constraint_values, active)

    def _active(self, coordinates: Floats) -> Bools:
        solved = self.rules is not None and len(self.rules.solved)
        numbers = (self.proposals if solved else self._space.numbers_at)(coordinates)
        return self._space.active(numbers)

    def _users_point(self, numbers: Floats) -> Any:
        return self._space.nesting.nest(self._space.point(numbers))

    def _starting_points(self, x0: Any, goals: Goals, for_program: bool) -> Floats:
        space, rows = self._space, {}
        for x in listed_points(x0, space):
            try:
                row = completed(x, space, goals)
            except ValueError as error:
                raise ValueError(f"x0: {error}") from None
            row = space.fit(row[None])[0] if for_program else row
            if self.rules is not None and (rule := self.rules.broken(row)):
                raise ValueError(f"x0: {x} breaks {rule.text!r}")
            if self.feasible is not None and not self.feasible(self._users_point(row)):
                raise ValueError(f"x0: feasible= rejects {x}")
            rows[tuple(row)] = row
        return np.reshape(list(rows.values()), (-1, space.box.dimension))


class _Predicate:
    """The user's predicate, with one warning if it returns a constraint's value and not a bool."""

    def __init__(self, feasible: Feasible) -> None:
        if not callable(feasible):
            raise TypeError(f"feasible must be a function of x, got {feasible!r}")
        self._feasible, self._has_warned = feasible, False

    def __call__(self, x: Any) -> bool:
        answer = self._feasible(x)
        is_value = isinstance(answer, float | np.floating) and answer not in (0, 1)
        if is_value and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"feasible= returned the number {answer}, and any number but 0 counts as true. "
                "Return a comparison, such as a + b - 1 <= 0.",
                stacklevel=2,
            )
        return bool(answer)
