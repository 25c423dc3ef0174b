"""Computing a trial's objectives and constraint values from what it returned."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fwask._data import Floats
from fwask.cases import Cases, qualified
from fwask.expressions import ExpressionError, Node, Scope, as_numbers, evaluate, parse
from fwask.expressions.conditions import applies, excess, pieces
from fwask.expressions.inactive import without_inactive
from fwask.goals.curves import overreach
from fwask.goals.expansion import Expander, is_over_cases
from fwask.goals.residuals import as_real, gap_fillers, measured_residuals
from fwask.outputs import Output, as_output
from fwask.space.nesting import Nesting
from fwask.trial import Outcome

VALUE = parse("value")  # The objective, unless another is given. A bare number has this name.
NO_GOAL = parse("0")


class Unusable(ValueError):
    """A trial's outputs cannot give a value to the goals, so the trial fails."""


class NotSingle(ExpressionError):
    """An objective is an array, where one number is needed."""


class Measures(NamedTuple):
    """The goals' values for one trial: each objective, and each limit's worst excess.

    ``residuals`` is how many residuals a fit has; 0 if the goal is no fit.
    """

    objectives: list[float]
    excesses: list[float]
    residuals: int = 0


@dataclass(frozen=True, eq=False)
class Goals:
    """A run's objectives and limits, as checked expressions.

    A name in them that is neither a parameter nor data is an output.

    Attributes
    ----------
    terms
        The objectives, those to minimize first; or, for a ``fit``, the residuals.
    direction, downward
        The first objective's direction; and, if there are several, how many are minimized.
    sigmas
        A fit's measurement errors, as they were given. The ``terms`` are divided by them already.
    cases, written
        The run's cases and, if there are any, the goals as they were written, with the data that
        the cases share. The expressions here are then in the outputs of all cases, as
        `fwask.goals.expansion` describes.
    sampling
        There is no objective yet. The only term is then the constant `NO_GOAL`.
    """

    parameters: tuple[str, ...]
    direction: str = "minimize"
    terms: tuple[Node, ...] = (VALUE,)
    fit: bool = False
    limits: tuple[Node, ...] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
    downward: int = 0
    sigmas: tuple[Node, ...] = ()
    nesting: Nesting = field(default_factory=lambda: Nesting({}, {}))
    cases: Cases = field(default_factory=Cases)
    written: "Goals | None" = None
    sampling: bool = False

    @property
    def as_written(self) -> "Goals":
        """The goals as the user gave them, before they were read in each case."""
        return self.written or self

    def in_case(self, case: str | None) -> "Goals":
        """Return goals that know a case's values, and need its outputs under their own names.

        None stands for any case. The result serves to check names, and cannot judge a trial.
        """
        if self.written is None:
            return self
        written, known = self.written, self.cases[case or next(iter(self.cases))].scope

        def unqualified(node: Node) -> Node | None:
            if node.kind != "name" or written.knows(node.value):
                return None
            owner, name = self.cases.split(node.value)
            if owner is None:
                return None
            return node.as_name(name if case in (None, owner) else "pi")

        trees = [tree.substitute(unqualified) for tree in written.trees]
        return replace(written.with_trees(trees), data={**written.data, **known})

    def quantity(self, tree: Node) -> "Goals":
        """Return goals whose only term is an expression, read as an objective is."""
        tree = self.nesting.expand(tree)
        if self.written is not None:
            tree = Expander(self.cases, self.written.knows).objective(tree)
        return replace(self, terms=(tree,), limits=(), fit=False, sigmas=())

    @property
    def trees(self) -> tuple[Node, ...]:
        """The terms, and then the limits."""
        return *self.terms, *self.limits

    @property
    def several(self) -> bool:
        """Whether there is more than one objective."""
        return len(self.terms) > 1 and not self.fit

    @cached_property
    def signs(self) -> Floats:
        """The factor, 1 or -1, that turns each objective into a loss to minimize."""
        if not self.several:
            return np.array([self.sign])
        return np.where(np.arange(len(self.terms)) < self.downward, 1.0, -1.0)

    @property
    def labels(self) -> list[str]:
        """The text by which each objective is shown."""
        return ["sum of squares"] if self.fit else [term.text for term in self.terms]

    @property
    def keywords(self) -> dict[str, tuple[Node, ...]]:
        """The terms, by the keyword that gave them: ``minimize``, ``maximize`` or ``fit``."""
        if self.sampling:
            return {}
        if self.written is not None:
            return self.written.keywords
        if self.several:
            return {
                "minimize": self.terms[: self.downward],
                "maximize": self.terms[self.downward :],
            }
        return {"fit" if self.fit else self.direction: self.terms}

    @property
    def sign(self) -> float:
        """The factor, 1 or -1, that turns the first objective into a loss to minimize."""
        return 1.0 if self.direction == "minimize" else -1.0

    @cached_property
    def by_value(self) -> bool:
        """Whether the objective is just the number that is returned."""
        return self.terms[0] is VALUE

    @cached_property
    def plain(self) -> bool:
        """Whether the objective is just the returned number, and there are no limits."""
        return self.by_value and not self.limits

    @cached_property
    def needed(self) -> dict[str, Node]:
        """The outputs that the goals use, each with the node where it first appears."""
        found = {"value": VALUE} if self.by_value else {}
        for node in (node for tree in self.trees for node in tree.walk()):
            if node.kind == "name" and not self.knows(node.value):
                found.setdefault(node.value, node)
        return found

    @cached_property
    def rules(self) -> list[Node]:
        """The conjuncts of the limits that use no output, and so can be checked before a trial."""
        parts = (piece for limit in self.limits for piece in pieces(limit))
        found = [piece for piece in parts if self.is_rule(piece)]
        return list(dict.fromkeys(found)) if self.cases else found

    def is_rule(self, condition: Node) -> bool:
        """Return whether a condition uses no output."""
        return all(map(self.knows, condition.names))

    @cached_property
    def spellings(self) -> set[str]:
        """The texts of those parts of the goals that may be meant as one name, like val/loss."""
        nodes = (node for tree in self.trees for node in tree.walk() if node.kind == "arithmetic")
        return {_spelling(node) for node in filter(_is_written, nodes) if not self.is_rule(node)}

    @cached_property
    def _interpolating(self) -> set[int]:
        """The positions in `trees` of those that call ``interp``."""
        calls = [[it.value for it in tree.walk() if it.kind == "call"] for tree in self.trees]
        return {i for i, names in enumerate(calls) if "interp" in names}

    def spelled(self, offered: Collection[str]) -> "Goals":
        """Return the goals with each part that is exactly an ``offered`` name read as that name.

        A part stays arithmetic if all that it names is there too.
        """
        if self.spellings.isdisjoint(offered):
            return self
        offered = set(offered)

        def as_name(node: Node) -> Node | None:
            if node.kind != "arithmetic" or _spelling(node) not in offered or not _is_written(node):
                return None
            is_computable = all(self.knows(name) or name in offered for name in node.names)
            return None if is_computable else node.as_name(_spelling(node))

        return self.with_trees([tree.substitute(as_name) for tree in self.trees])

    def with_trees(self, trees: list[Node]) -> "Goals":
        """Return the same goals with other expressions, given in the order of `trees`."""
        count = len(self.terms)
        return replace(self, terms=tuple(trees[:count]), limits=tuple(trees[count:]))

    def active_form(self, node: Node, scope: Scope) -> Node:
        """Return an expression as it reads at a point, which may have inactive parameters."""
        if node is VALUE or all(name in scope for name in node.names):
            return node
        return without_inactive(node, scope, self._fixed_names)

    def applied(self, x: Any, returned: Outcome) -> tuple[list[Node], dict[str, Any]]:
        """Return the `trees` as they read for a finished trial, and the values of their names."""
        goals = self.spelled(offered_by(returned))
        scope = {name: output_of(name, returned) for name in goals.needed} | self.scope(x)
        trees = [self.active_form(tree, scope) for tree in goals.trees]
        for i, term in enumerate(goals.terms if self.fit else ()):
            varying = [name for name in term.names if name not in self._fixed_names]
            if varying and not any(name in scope for name in varying):  # An inactive prior.
                trees[i] = replace(term, kind="constant", value=0.0, parts=())
        return trees, scope

    def describe(self) -> str:
        if self.sampling:
            return "sample with no goal"
        given = (item for item in self.keywords.items() if item[1])
        return " and ".join(f"{key} {', '.join(it.text for it in terms)}" for key, terms in given)

    def knows(self, name: str) -> bool:
        """Return whether a name has a value before a trial runs: a parameter, data or ``pi``."""
        return name in self._known_names

    @cached_property
    def _known_names(self) -> frozenset[str]:
        return frozenset({"pi", *self.data, *self.parameters})

    @cached_property
    def _fixed_names(self) -> frozenset[str]:
        return frozenset({"pi", *self.data} - set(self.parameters))

    def scope(self, x: Any) -> dict[str, Any]:
        """Return the values of the names that are known before a trial at ``x`` runs."""
        return scope_of(self.nesting.flatten(x), self.data)

    def measure(self, x: Any, returned: Outcome) -> Measures:
        """Return the goals' values for an outcome, or raise `Unusable` or `ExpressionError`."""
        trees, scope = self.applied(x, returned)
        measures = self.measure_trees(trees, scope, returned)
        for i in self._interpolating:
            value_of = evaluate if i < len(self.terms) else _worst
            if why := overreach(trees[i], scope, self.knows, value_of):
                raise Unusable(why)
        if self.fit and not measures.residuals:
            raise Unusable("the fit has no residuals")
        return measures

    def measure_trees(self, trees: list[Node], scope: Scope, returned: Outcome) -> Measures:
        """Return the values of some form of the `trees`, with no check of curves or residuals."""
        terms, limits = trees[: len(self.terms)], trees[len(self.terms) :]
        # A parameter may be called "value" too.
        own = {"value": output_of("value", returned)} if self.by_value else scope
        try:
            values = [self._term_value(term, own) for term in terms]
        except KeyError as error:
            raise Unusable(f"the objective needs {error}, which is inactive here") from None
        residuals = sum(value.size for value in values) if self.fit else 0
        with np.errstate(all="ignore"):
            values = (
                [np.array(sum(np.square(as_real(it)).sum() for it in values))]
                if self.fit
                else values
            )
        for term, value in zip(terms, values, strict=False):
            if value.size != 1:
                raise _not_single(term, value.size)
        for label, value in zip(self.labels, values, strict=True):
            if not math.isfinite(value.item()):
                raise Unusable(f"{label} is {value.item()}")
        excesses = [_worst(limit, scope) for limit in limits]
        return Measures([value.item() for value in values], excesses, residuals)

    def residuals(self, x: Any, returned: Outcome) -> list[tuple[Floats, int]]:
        """Return each term's real residuals in a successful trial, and how many are missing."""
        trees, scope = self.applied(x, returned)
        found = [measured_residuals(it, scope, self._fillers) for it in trees[: len(self.terms)]]
        return [(as_real(values), missing) for values, missing in found]

    def _term_value(self, term: Node, scope: Scope) -> Any:
        if self.fit:
            return measured_residuals(term, scope, self._fillers)[0]
        return as_numbers(term, evaluate(term, scope))

    @cached_property
    def _fillers(self) -> dict[str, Any]:
        return gap_fillers(self.data)

    def judge(self, x: Any, returned: Outcome) -> tuple[Outcome, Measures | None]:
        """Apply the goals to a returned outcome; the result is a failure if they cannot be.

        The new outcome has the first objective as its value. Each limit's excess is appended to its
        own constraints. The `Measures` are None for a failure.
        """
        if returned.error is not None:
            return returned, None
        if self.plain and returned.value is not None:
            return returned, Measures([returned.value], [])
        try:
            measures = self.measure(x, returned)
        except (Unusable, ExpressionError) as error:
            why = error.brief if isinstance(error, ExpressionError) else str(error)
            return failure(returned, why), None
        value, constraints = measures.objectives[0], [*returned.constraints, *measures.excesses]
        return Outcome(value, constraints, returned.info, None, returned.outputs), measures

    def rank(self, x: Any, returned: Outcome, residuals: int = 0) -> tuple[float, ...] | None:
        """Return ``(violation, *losses)`` as a sort key, or None for a failure.

        This serves where there is no `History` to rank trials, as in a worker. A fit with fewer
        than ``residuals`` is a failure.
        """
        outcome, measures = self.judge(x, returned)
        if measures is None or measures.residuals < residuals:
            return None
        scales = [1.0] * len(returned.constraints) + [scale or 1.0 for scale in self.scales]
        broken = sum(max(c, 0) / s for c, s in zip(outcome.constraints, scales, strict=True))
        if self.sampling:  # No trial of a sample may rank above one that has an objective.
            return broken, math.inf
        return broken, *(self.signs * measures.objectives).tolist()

    def applying(self, x: Any, returned: Outcome) -> list[bool]:
        """Return whether each limit applies to a successful trial.

        One does not if it is decided by a parameter that is inactive there.
        """
        if not isinstance(x, Mapping) or len(self.nesting.flatten(x)) == len(self.parameters):
            return [True] * len(self.limits)
        trees, scope = self.applied(x, returned)
        return [applies(limit, scope) for limit in trees[len(self.terms) :]]

    def is_fixed(self, node: Node) -> bool:
        """Return whether an expression has the same value in every trial."""
        return self._fixed_names.issuperset(node.names)

    @cached_property
    def scales(self) -> list[float]:
        """For each limit, the size of the constant that it compares with; 0 if there is none."""

        def constants(limit: Node) -> Iterator[float]:
            for copy in limit.parts if is_over_cases(limit) else ():
                yield from constants(copy.parts[0])
            for side in limit.parts if limit.kind == "compare" else ():
                if self.is_fixed(side):
                    value = as_output(evaluate(side, scope))
                    yield 0.0 if value is None else float(np.max(np.abs(value), initial=0))

        scope = self.scope({})
        return [max(filter(math.isfinite, constants(limit)), default=0.0) for limit in self.limits]

    def bare_value(self, returned: Outcome) -> float:
        """Return the number that a trial returned, bare or as the output ``value``."""
        return float(np.asarray(output_of("value", returned)).item())


def _is_written(node: Node) -> bool:
    """Return whether a node's text is all of it, which is not so for residuals over a sigma."""
    return node.parts[0].text != node.text


def _spelling(node: Node) -> str:
    """Return the name of the output that a node's text would stand for, if it were one name."""
    return node.text if node.case is None else qualified(node.case, node.text)


def offered_by(returned: Outcome) -> list[str]:
    """Return the names under which the goals can read something from an outcome."""
    bare = [] if returned.value is None else ["value"]
    return [*returned.outputs, *bare, *map(str, returned.info)]


def failure(returned: Outcome, why: str) -> Outcome:
    """Return an outcome as a failure for a reason, with its outputs and notes kept."""
    return Outcome(None, (), returned.info, why, returned.outputs)


def scope_of(x: Any, data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of ``pi``, the data and a point's parameters, by name.

    A point that is an array has the name ``x``, and its entries ``x0``, ``x1`` and so on.
    """
    if not isinstance(x, Mapping):
        x = {f"x{i}": value for i, value in enumerate(np.asarray(x).tolist())} | {
            "x": np.asarray(x)
        }
    return {"pi": math.pi, **data, **x}


def output_of(name: str, returned: Outcome) -> Output:
    """Return a finite output by name, from the outputs or else ``info``; or raise `Unusable`."""
    if name == "value" and returned.value is not None:
        return returned.value
    note = returned.info.get(name)
    noted = float(note) if isinstance(note, bool | np.bool_) else as_output(note)
    found = returned.outputs.get(name, noted)
    if found is None and name in returned.info:
        raise Unusable(f"the output {name!r} is not a number: {str(note)[:500]}")
    if found is None:
        raise Unusable(f"the output {name!r} is missing; there are {listing(returned.outputs)}")
    if not (finite := np.atleast_1d(np.isfinite(found))).all():
        place = int(finite.argmin())
        where = f" at index {place}" if np.ndim(found) else ""
        raise Unusable(f"the output {name!r} is {np.atleast_1d(found)[place]}{where}")
    output: Output = found
    return output


def _worst(limit: Node, scope: Scope) -> float:
    if not (amounts := excess(limit, scope)).size:
        raise limit.error("the array is empty")
    if math.isnan(worst := float(amounts.max())):
        raise Unusable(f"{limit.text} has a side that is nan")
    return worst


def _not_single(term: Node, size: int) -> ExpressionError:
    reason = f"an objective is one number, not {size:,}; use max, sum or the like"
    return NotSingle(reason, term.source, term.start, term.end)


def listing(names: Iterable[str]) -> str:
    """Return the first 30 names in quotes, for a message."""
    listed = [repr(name) for name in names]
    return ", ".join(listed[:30]) + (", ..." if len(listed) > 30 else "") or "none"
