"""Rules: constraints on the parameters alone, which every proposed point is made to meet.

Points here are exact numbers, in which a linear rule is linear even on a log scale.
"""

import contextlib
import dataclasses
from functools import cached_property

import numpy as np

from fwask._checks import is_number
from fwask._data import Bools, Floats
from fwask.expressions import ExpressionError, Node, Scope
from fwask.expressions.conditions import difference, excess, is_elementwise, is_linear
from fwask.goals.goals import Goals
from fwask.goals.polytope import System, eliminate, nearest_whole, shortest
from fwask.space import Choice, Layout

_MARGIN = 1e-10  # Relative to a rule's terms, so that it still holds when rounded to 12 digits.
_STRICT_MARGIN = 1e-4  # In levels, for < and >. It exceeds the integer solver's tolerance.
_MOST_STEPS = 25  # Gauss-Newton steps, if there are nonlinear rules.
_NUDGE = 1e-7  # The finite-difference step, as a fraction of a parameter's width.
_ON_LEVEL = 1e-12  # In levels. A point that is so near a level is on it.
_SAMPLES = 16  # Points projected onto the feasible region, to find its middle.


class Rules:
    """The constraints that need no output, with the means to test and repair points.

    Linear equalities are met by solving for one parameter each, which is then not searched. Any
    other rule is met by projecting a point that breaks it. Points are exact numbers, of shape
    ``(d,)`` where they are called ``point`` and ``(n, d)`` where they are called ``numbers``.

    Attributes
    ----------
    solved
        The columns of the parameters that the linear equalities determine.
    """

    def __init__(self, goals: Goals, space: Layout) -> None:
        self.space, self.conditions, self._goals = space, goals.rules, goals
        box = space.box
        self._low, self._high = space.numbers_at(box.snap(np.array([box.lower, box.upper])))
        self._widths = self._high - self._low
        straight = [rule for rule in self.conditions if self._is_linear_rule(rule)]
        self._curved = [rule for rule in self.conditions if not self._is_linear_rule(rule)]
        self._vectorizable = list(filter(self._is_vectorizable, self._curved))
        self._linear = System(np.empty((0, box.dimension)), np.empty(0), np.empty(0, bool))
        self._strict = np.empty(0, bool)
        for rule in straight:
            part = self._coefficients(rule)
            self._linear += part
            self._strict = np.append(self._strict, [rule.value[0] in "<>"] * len(part.limits))
        involved = self._linear.rows.any(axis=0)
        for rule in self._curved:
            involved |= self._columns(rule)
        self._movable = involved & ~box.discrete & (self._widths > 0)
        self._stepped = self._linear.rows.any(axis=0) & box.discrete & (self._widths > 0)
        widths = self._widths * np.where(box.log, 1e-3, 1)  # Rather solve for a linear scale.
        self.solved, self._matrix, self._constants = eliminate(self._linear, widths, box.discrete)
        self._thin = [
            it for it in self._curved if _is_equality(it) and self._has_movable_parameter(it)
        ]

    def proposals(self, coordinates: Floats) -> Floats:
        """Convert coordinates as `Layout.proposals` does, and fill in the solved parameters."""
        return self.finish(self.space.numbers_at(coordinates))

    def holds(self, numbers: Floats, loosely: bool = False) -> Bools:
        """Return whether each point satisfies the rules, shape ``(n,)``.

        ``loosely`` ignores nonlinear equalities in continuous parameters, which only `repair`
        meets.
        """
        rules = [rule for rule in self.conditions if not (loosely and rule in self._thin)]
        slack = 100 * _MARGIN * self._sizes(np.abs(numbers))
        gaps = numbers @ self._linear.rows.T - self._linear.limits
        passed: Bools = np.all(gaps <= slack, axis=1)
        for rule in self._vectorizable if len(numbers) > 1 else ():
            if rule in rules and passed.any():
                passed[passed] = self._may_hold(rule, numbers[passed])
        passed[passed] = [self.broken(row, rules) is None for row in numbers[passed]]
        return passed

    def broken(self, point: Floats, rules: list[Node] | None = None) -> Node | None:
        """Return the first rule that a point breaks, or None."""
        scope = self._goals.scope(self.space.point(point))
        rules = self.conditions if rules is None else rules
        return next((rule for rule in rules if not (self._excess(rule, scope) <= 0).all()), None)

    def excesses(self, point: Floats) -> Floats:
        """Return each rule's largest excess at a point; it is <= 0 if the rule holds."""
        scope = self._goals.scope(self.space.point(point))
        return np.array([self._excess(rule, scope).max(initial=-1) for rule in self.conditions])

    def repair(self, numbers: Floats) -> Floats:
        """Return the points, with each infeasible one moved to a feasible point if one is found.

        A point is projected by `nearest`, and then pulled up to halfway to the middle of the
        feasible region: the further outside it was, the more. So such points do not crowd the
        boundary.
        """
        numbers = numbers.copy()
        for row in np.flatnonzero(~self.holds(numbers)):
            outside = self._complete(numbers[row][None])[0]
            point = self.nearest(outside)
            if self._middle is not None:
                middle, radius = self._middle
                far = np.linalg.norm((point - outside)[self._movable] / self._widths[self._movable])
                share = 0.5 * (far / (far + radius)) ** 2 * self._movable
                inner = self.nearest(point + share * (middle - point))
                point = inner if self.broken(inner) is None else point
            numbers[row] = point
        return numbers

    def nearest(self, point: Floats) -> Floats:
        """Project a point onto the rules, approximately. The result may still break one.

        The continuous parameters move first. If that is not enough, the discrete ones move too.
        """
        moved = self._project_continuous(point)
        if self._stepped.any() and self.broken(moved) is not None:
            stepped, _ = self._step(np.clip(point, self._low, self._high))
            moved = moved if stepped is None else self._project_continuous(stepped)
        return moved

    def impossible(self) -> str | None:
        """Return the linear rules as text if they are proved infeasible in the bounds, or None."""
        proved = len(self._linear.limits) and self._step(self._low)[1]
        return (
            self.describe([it for it in self.conditions if it not in self._curved])
            if proved
            else None
        )

    def describe(self, rules: list[Node] | None = None) -> str:
        """Return some rules, by default all, as text for a message."""
        return " and ".join(dict.fromkeys(repr(rule.text) for rule in rules or self.conditions))

    def searched(self) -> Layout:
        """Return the space that a strategy searches, in which the solved parameters are fixed."""
        parameters = dict(self.space.parameters)
        for name in np.array(list(parameters))[self.solved].tolist():
            if not isinstance(item := parameters[name], Choice):
                parameters[name] = dataclasses.replace(item, high=item.low)
        return Layout(parameters, self.space.named, self.space.nesting.paths)

    def constraint_values(self, coordinates: Floats) -> Floats:
        """Return constraint values, ``(n, m)``, that are <= 0 where the rules hold.

        They cover the linear inequalities and the solved parameters' bounds, both smooth between
        discrete levels, the other inequalities, interpolated between levels, and any other rule
        that involves a continuous parameter.
        """
        numbers = coordinates.copy()
        numbers[:, self.space.box.log] = np.exp(coordinates[:, self.space.box.log])
        numbers, linear = self._complete(numbers, whole=False), self._linear
        amounts = [(numbers @ linear.rows.T - linear.limits)[:, ~linear.equal]]
        amounts += [(numbers - self._high)[:, self.solved], (self._low - numbers)[:, self.solved]]
        for rule in self._curved:
            if _is_inequality(rule) or self._has_movable_parameter(rule):
                with contextlib.suppress(ValueError):  # Its length depends on the point.
                    gaps = np.array([self._relaxed_gap(rule, row) for row in numbers])
                    amounts += [gaps, -gaps] if rule in self._thin else [gaps]
        return np.hstack(amounts)

    def equality_gradients(self, point: Floats) -> Floats:
        """Return the gradient at a point of each equality, as the rows of a matrix."""
        nudges = _NUDGE * self._widths * np.where(point + _NUDGE * self._widths > self._high, -1, 1)
        curved = [self._tangent(it, point, nudges, self._movable, point).rows for it in self._thin]
        return np.vstack([self._linear.rows[self._linear.equal], *curved])

    @cached_property
    def _middle(self) -> tuple[Floats, float] | None:
        """The mean of a sample of feasible points, and their spread relative to the widths."""
        drawn = self.space.numbers_at(self.space.box.sample(_SAMPLES, np.random.default_rng(0)))
        points = np.array([self.nearest(point) for point in drawn])
        points = points[self.holds(points)]
        if not (len(points) and self._movable.any()):
            return None
        spread = points.std(axis=0)[self._movable] / self._widths[self._movable]
        return points.mean(axis=0), float(np.linalg.norm(spread)) or 1.0

    def _columns(self, rule: Node) -> Bools:
        names = set(rule.names)
        is_whole = not self.space.named and "x" in names
        return np.array([is_whole or name in names for name in self.space.parameters])

    def _has_movable_parameter(self, rule: Node) -> bool:
        return bool((self._columns(rule) & self._movable).any())

    def _is_linear_rule(self, rule: Node) -> bool:
        if rule.kind != "compare" or rule.value[0] in ("!=", "in", "not in"):
            return False
        if any(isinstance(self.space.parameters.get(name), Choice) for name in rule.names):
            return False
        if self.space.conditions.keys() & rule.names:
            return False
        return all(is_linear(side, self._goals.parameters) for side in rule.parts)

    def _excess(self, rule: Node, scope: Scope) -> Floats:
        """Return a rule's excess, which is 1 (broken) where the rule cannot be evaluated."""
        try:
            return np.nan_to_num(excess(self._goals.active_form(rule, scope), scope), nan=1.0)
        except ExpressionError:
            return np.ones(1)

    def _may_hold(self, rule: Node, numbers: Floats) -> Bools:
        """Test all points at once against an `is_elementwise` rule in numeric parameters.

        A point at which one of them is inactive passes, to be tested alone.
        """
        columns, names = np.flatnonzero(self._columns(rule)), list(self.space.parameters)
        scope = {"pi": np.pi, **self._goals.data}
        for i in columns.tolist():
            scope[names[i]] = numbers[:, i]
            if self.space.box.discrete[i]:
                levels, places = np.unique(numbers[:, i], return_inverse=True)
                values = [self.space.value(names[i], level) for level in levels.tolist()]
                scope[names[i]] = np.array(values, dtype=float)[places]
        passed = np.ones(len(numbers), dtype=bool)
        with contextlib.suppress(ExpressionError):
            passed &= excess(rule, scope) <= 0
        if self.space.conditions:
            passed |= ~self.space.active(numbers)[:, columns].all(axis=1)
        return passed

    def _is_vectorizable(self, rule: Node) -> bool:
        def is_scalar(name: str) -> bool:
            if isinstance(parameter := self.space.parameters.get(name), Choice):
                return all(map(is_number, parameter.choices))
            return parameter is not None or np.ndim(self._goals.data.get(name, ())) == 0

        named = [name for name in rule.names if name != "pi"]
        return (
            bool(self._columns(rule).any()) and is_elementwise(rule) and all(map(is_scalar, named))
        )

    def _gap(self, rule: Node, point: Floats) -> Floats:
        scope = self._goals.scope(self.space.point(point))
        if _is_equality(rule) or self._is_linear_rule(rule):
            with contextlib.suppress(ExpressionError, KeyError):
                return difference(self._goals.active_form(rule, scope), scope)
        return self._excess(rule, scope)

    def _relaxed_gap(self, rule: Node, point: Floats) -> Floats:
        """Return a rule's gap at the nearest levels, interpolated toward the next if it can be.

        An inequality is interpolated linearly along each ordered parameter that is between levels.
        """
        box = self.space.box
        # The box reaches half a level past the last, where rounding may give one that is not there.
        inside = point.clip(self._low, self._high)
        nearest = np.where(box.discrete, np.rint(inside), point)
        gap = here = self._gap(rule, nearest)
        between = box.discrete & ~box.categorical & (np.abs(inside - nearest) > _ON_LEVEL)
        for i in np.flatnonzero(between & self._columns(rule) & _is_inequality(rule)):
            share = inside[i] - nearest[i]
            there = self._gap(rule, nearest + np.sign(share) * (np.arange(len(point)) == i))
            gap = gap + abs(share) * (there - here) if there.shape == here.shape else gap
        return gap

    def _coefficients(self, rule: Node) -> System:
        base = np.clip(0.0, self._low, self._high)  # Where the fewest digits cancel.
        far = np.where(self._high - base > base - self._low, self._high, self._low)
        return self._tangent(rule, base, far - base, self._columns(rule), about=base)

    def _tangent(
        self, rule: Node, point: Floats, steps: Floats, columns: Bools, about: Floats
    ) -> System:
        """Linearize a rule at ``point``, by finite differences of ``steps`` in ``columns``.

        The system is in variables that have the values ``about`` at the point.
        """
        here = self._gap(rule, point)
        rows = np.zeros((len(here), len(point)))
        for i in np.flatnonzero(columns & (steps != 0)):
            there = self._gap(rule, point + steps * (np.arange(len(point)) == i))
            rows[:, i] = (there - here) / steps[i] if there.shape == here.shape else 0
        return System(rows, rows @ about - here, np.full(len(here), _is_equality(rule)))

    def _sizes(self, magnitudes: Floats, system: System | None = None) -> Floats:
        """Return the summed magnitudes of each row's terms, which scale its rounding error.

        A solved parameter also carries the rounding errors of those that determine it.
        """
        system, magnitudes = system or self._linear, magnitudes.copy()
        magnitudes[..., self.solved] += magnitudes @ np.abs(self._matrix).T
        return magnitudes @ np.abs(system.rows).T + np.abs(system.limits)

    def _complete(self, numbers: Floats, whole: bool = True) -> Floats:
        numbers, solved = numbers.copy(), numbers @ self._matrix.T + self._constants
        rounded = self.space.box.discrete[self.solved] & whole
        numbers[:, self.solved] = np.where(rounded, np.rint(solved) + 0.0, solved)
        return numbers

    def finish(self, numbers: Floats) -> Floats:
        """Round the points, and fill in the solved parameters."""
        shorten = self.space.shorten
        return shorten(np.clip(self._complete(shorten(numbers)), self._low, self._high))

    def _project_continuous(self, point: Floats) -> Floats:
        """Project a point onto the rules by Gauss-Newton steps in its continuous parameters.

        Each step is the shortest, relative to the widths, that satisfies the bounds and the
        linearized rules. Linear rules need just one.
        """
        movable, box = self._movable, self.space.box
        nonlinear = list(filter(self._has_movable_parameter, self._curved))
        for _ in range(_MOST_STEPS if nonlinear else 3):
            finished: Floats = self.finish(point[None])[0]
            if not movable.any() or self.broken(finished) is None:
                return finished
            inside = np.clip(point, self._low, self._high)
            widths = np.where(box.log, np.minimum(inside * box.side, self._widths), self._widths)
            nudges = _NUDGE * widths * np.where(inside + _NUDGE * widths > self._high, -1, 1)
            system = self._linear
            for rule in nonlinear:
                system += self._tangent(rule, inside, nudges, movable, about=inside)
            room, widths = system.limits - system.rows @ point, widths[movable]
            margin = _MARGIN * self._sizes(np.abs(inside), system) * ~system.equal
            ends = [(end - point)[movable] / widths for end in (self._low, self._high)]
            rows = system.rows[:, movable] * widths
            z = shortest(System(rows, room - margin, system.equal), *ends)
            z = shortest(System(rows, room, system.equal), *ends) if z is None else z
            if z is None or not z.any():
                break
            point = point.copy()
            point[movable] = np.where(z == ends[0], self._low[movable], point[movable] + z * widths)
            point = np.clip(point, self._low, self._high)
        return self.finish(point[None]).ravel()

    def _step(self, point: Floats) -> tuple[Floats | None, bool]:
        """Project a point onto the linear rules, discrete parameters too, by integer programming.

        Return the new point or None, and whether the rules are proved infeasible.
        """
        linear, whole = self._linear, self.space.box.discrete
        units = np.where(whole, 1.0, self._widths)
        rows = linear.rows * units
        sizes = np.abs(rows).max(axis=1)
        least = np.where(rows == 0, np.inf, np.abs(rows)).min(axis=1)
        sizes = np.where(sizes > 0, np.maximum(least, 1e-6 * sizes), 1)
        strict = self._strict & ~rows[:, ~whole].any(axis=1)
        room = (linear.limits - linear.rows @ point) / sizes - _STRICT_MARGIN * strict
        ends = [(end - point) / np.where(units, units, 1) for end in (self._low, self._high)]
        costs = np.where(whole, 1 / np.maximum(self._widths, 1), 1.0)
        system = System(rows / sizes[:, None], room, linear.equal)
        z, proved = nearest_whole(system, ends[0], ends[1], whole, costs)
        return None if z is None else np.clip(point + z * units, self._low, self._high), proved


def _is_inequality(rule: Node) -> bool:
    return rule.kind == "compare" and all(sign[0] in "<>" for sign in rule.value)


def _is_equality(rule: Node) -> bool:
    return (rule.kind, rule.value) == ("compare", ("==",))
