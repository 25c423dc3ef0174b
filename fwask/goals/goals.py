"""Computing a trial's objectives and constraint values from what it returned."""

import difflib
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fwask._checks import nearest
from fwask._data import Floats
from fwask.expressions import ExpressionError, Node, as_numbers, evaluate, parse
from fwask.expressions.conditions import excess, pieces
from fwask.outputs import Output, as_output
from fwask.trial import Outcome

VALUE = parse("value")  # The objective, unless another is given. A bare number has this name.


class GoalError(ValueError):
    """The goals ask for something that the objective does not return."""


class Mismatch(NamedTuple):
    """A reason to think that the goals do not fit what the objective returns."""

    message: str
    certain: bool  # Else the trial may merely have ended early.


class _Unusable(ValueError):
    """A trial's outputs cannot give a value to the goals, so the trial fails."""

    pass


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
    """

    parameters: tuple[str, ...]
    direction: str = "minimize"
    terms: tuple[Node, ...] = (VALUE,)
    fit: bool = False
    limits: tuple[Node, ...] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
    downward: int = 0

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
        for node in (node for tree in (*self.terms, *self.limits) for node in tree.walk()):
            if node.kind == "name" and not self.knows(node.value):
                found.setdefault(node.value, node)
        return found

    @cached_property
    def rules(self) -> list[Node]:
        """The conjuncts of the limits that use no output, and so can be checked before a trial."""
        parts = (piece for limit in self.limits for piece in pieces(limit))
        return [piece for piece in parts if all(map(self.knows, piece.names))]

    def describe(self) -> str:
        given = (item for item in self.keywords.items() if item[1])
        return " and ".join(f"{key} {', '.join(it.text for it in terms)}" for key, terms in given)

    def knows(self, name: str) -> bool:
        """Return whether a name has a value before a trial runs: a parameter, data or ``pi``."""
        return name in self.parameters or name in self.data or name == "pi"

    def scope(self, x: Any) -> dict[str, Any]:
        """Return the values of the names that are known before a trial at ``x`` runs."""
        return scope_of(x, self.data)

    def judge(self, x: Any, returned: Outcome) -> Outcome:
        """Apply the goals to a returned outcome; the result is a failure if they cannot be.

        The new outcome has the first objective as its value. Each limit's excess is appended to its
        own constraints.
        """
        if returned.error is not None or (self.plain and returned.value is not None):
            return returned
        try:
            scope = self.scope_after(x, returned)
            value = self._objectives(scope, returned)[0]
            amounts = [_worst(limit, scope) for limit in self.limits]
        except (_Unusable, ExpressionError) as error:
            why = error.brief if isinstance(error, ExpressionError) else str(error)
            return Outcome(None, (), returned.info, why, returned.outputs)
        return Outcome(
            value, [*returned.constraints, *amounts], returned.info, None, returned.outputs
        )

    def losses(self, x: Any, returned: Outcome) -> Floats:
        """Return a successful trial's objectives, each in the sign that is to be minimized."""
        return self.signs * self._objectives(self.scope_after(x, returned), returned)

    def rank(self, x: Any, returned: Outcome) -> tuple[float, ...] | None:
        """Return ``(violation, *losses)`` as a sort key, or None for a failure.

        This serves where there is no `History` to rank trials, as in a worker.
        """
        outcome = self.judge(x, returned)
        if outcome.value is None:
            return None
        scales = [1.0] * len(returned.constraints) + [scale or 1.0 for scale in self.scales]
        broken = sum(max(c, 0) / s for c, s in zip(outcome.constraints, scales, strict=True))
        return broken, *self.losses(x, returned).tolist()

    def is_fixed(self, node: Node) -> bool:
        """Return whether an expression has the same value in every trial."""
        return set(node.names) <= {"pi", *self.data} - set(self.parameters)

    @cached_property
    def scales(self) -> list[float]:
        """For each limit, the size of the constant that it compares with; 0 if there is none."""

        def constants(limit: Node) -> Iterator[float]:
            for side in limit.parts if limit.kind == "compare" else ():
                if self.is_fixed(side):
                    value = as_output(evaluate(side, self.scope({})))
                    yield 0.0 if value is None else float(np.max(np.abs(value), initial=0))

        return [max(filter(math.isfinite, constants(limit)), default=0.0) for limit in self.limits]

    def mismatch(self, x: Any, returned: Outcome) -> Mismatch | None:
        """Return why the goals, and not the trial, may be at fault for an outcome; else None."""
        if returned.error is not None:
            return None
        offered = [*returned.outputs] if returned.value is None else [*returned.outputs, "value"]
        if unknown := self.unknown([*offered, *map(str, returned.info)], offered):
            return unknown
        try:
            scope = self.scope_after(x, returned)
            for term in () if self.fit else self.terms:
                if (size := np.size(evaluate(term, scope))) > 1:
                    return Mismatch(str(_not_single(term, size)), True)
            self._objectives(scope, returned)
            for limit in self.limits:
                _worst(limit, scope)
        except ExpressionError as error:
            return Mismatch(str(error), False)
        except (_Unusable, KeyError):
            pass
        return None

    def unknown(self, names: Collection[str], outputs: Collection[str]) -> Mismatch | None:
        """Return a `Mismatch` for the first needed output that is not in ``names``, or None."""
        for name, node in self.needed.items():
            if name in names:
                continue
            spare, listed = [it for it in outputs if it not in self.needed], _listing(outputs)
            if node is VALUE:
                return Mismatch(
                    f"the objective gives the outputs {listed}, and none is called 'value'; say "
                    "what is wanted with minimize or maximize, in the study or in fwask.optimize",
                    True,
                )
            others = [*spare, *self.parameters, *self.data]
            close = difflib.get_close_matches(name, others, n=1, cutoff=0.6)
            advice = nearest(name, close) if close else f"the outputs are {listed}"
            if spare == ["value"] and not close:
                advice = "the objective gives one number, not a dict of outputs"
            reason = f"{name!r} is no parameter, output or data; {advice}"
            return Mismatch(str(node.error(reason)), bool(spare or close))
        return None

    def doubts(self, x: Any, returned: Outcome) -> Iterator[str]:
        """Yield warnings about outputs that the goals do not treat as the user may expect."""
        used = {name for tree in (*self.terms, *self.limits) for name in tree.names}
        scope = self.scope(x)
        for name in used.intersection(returned.outputs, scope):
            ours, theirs = as_output(scope[name]), returned.outputs[name]
            alike = ours is not None and np.shape(ours) == np.shape(theirs)
            if not (alike and np.allclose(ours, theirs, rtol=1e-3, atol=0)):  # type: ignore[arg-type]
                meant = "parameter" if name in self.parameters else "constant"
                yield f"{name!r} in the goals is the {meant}, not the output; rename one of them"
        if "constraints" in returned.outputs and "constraints" not in used:
            yield "the output 'constraints' limits nothing without subject_to=['constraints <= 0']"

    def scope_after(self, x: Any, returned: Outcome) -> dict[str, Any]:
        """Return `scope` together with the needed outputs of a finished trial."""
        return {name: _output(name, returned) for name in self.needed} | self.scope(x)

    def bare_value(self, returned: Outcome) -> float:
        """Return the number that a trial returned, bare or as the output ``value``."""
        return float(np.asarray(_output("value", returned)).item())

    def _objectives(self, scope: dict[str, Any], returned: Outcome) -> list[float]:
        if self.by_value:  # A parameter may be called "value" too.
            scope = {"value": _output("value", returned)}
        try:
            terms = [as_numbers(term, evaluate(term, scope)) for term in self.terms]
        except KeyError as error:
            raise _Unusable(f"the objective needs {error}, which is inactive here") from None
        with np.errstate(all="ignore"):
            terms = [np.array(sum(np.square(it).sum() for it in terms))] if self.fit else terms
        for term, label, value in zip(self.terms, self.labels, terms, strict=False):
            if value.size != 1:
                raise _not_single(term, value.size)
            if not math.isfinite(value.item()):
                raise _Unusable(f"{label} is {value.item()}")
        return [value.item() for value in terms]


def scope_of(x: Any, data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of ``pi``, the data and a point's parameters, by name.

    A point that is an array has the name ``x``, and its entries ``x0``, ``x1`` and so on.
    """
    if not isinstance(x, Mapping):
        x = {f"x{i}": value for i, value in enumerate(np.asarray(x).tolist())} | {
            "x": np.asarray(x)
        }
    return {"pi": math.pi, **data, **x}


def _output(name: str, returned: Outcome) -> Output:
    """Return a finite output by name, from the outputs or else ``info``; or raise `_Unusable`."""
    if name == "value" and returned.value is not None:
        return returned.value
    note = returned.info.get(name)
    noted = float(note) if isinstance(note, bool | np.bool_) else as_output(note)
    found = returned.outputs.get(name, noted)
    if found is None and name in returned.info:
        raise _Unusable(f"the output {name!r} is not a number: {str(note)[:500]}")
    if found is None:
        raise _Unusable(f"the output {name!r} is missing; there are {_listing(returned.outputs)}")
    if not (finite := np.atleast_1d(np.isfinite(found))).all():
        place = int(finite.argmin())
        where = f" at index {place}" if np.ndim(found) else ""
        raise _Unusable(f"the output {name!r} is {np.atleast_1d(found)[place]}{where}")
    output: Output = found
    return output


def _worst(limit: Node, scope: dict[str, Any]) -> float:
    if not (amounts := excess(limit, scope)).size:
        raise limit.error("the array is empty")
    if math.isnan(worst := float(amounts.max())):
        raise _Unusable(f"{limit.text} has a side that is nan")
    return worst


def _not_single(term: Node, size: int) -> ExpressionError:
    return term.error(f"an objective is one number, not {size:,}; use max, sum or the like")


def _listing(names: Iterable[str]) -> str:
    listed = [repr(name) for name in names]
    return ", ".join(listed[:30]) + (", ..." if len(listed) > 30 else "") or "none"
