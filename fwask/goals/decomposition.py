"""Decomposition of a trial's objective and limits into quantities that vary smoothly.

Squares, ``abs``, ``max`` and ``min`` are what make a score harder to model than its outputs. They
are left for the search to apply to its models of the parts.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.expressions import ExpressionError, Node, as_numbers, evaluate
from fwask.expressions.conditions import excess, has_margin, is_condition, pieces
from fwask.goals.expansion import is_over_cases
from fwask.goals.goals import Goals
from fwask.goals.residuals import as_real
from fwask.outputs import Part
from fwask.trial import Outcome

_RISING = ("sqrt", "log", "log2", "log10", "exp")
_MOST_PAIRS = 40_000  # The most numbers kept when two non-smooth terms are added branch by branch.
_MOST_PEAKS = 32  # In a sum over cases. It limits the cost of a proposal.


def decompose(goals: Goals, x: Any, returned: Outcome) -> tuple[Part, ...]:
    """Return the smooth parts of a successful trial's objective and limits.

    The objective's parts combine, as `Part` describes, to an increasing function of the loss.
    """
    trees, scope = goals.applied(x, returned)
    decomposer, terms = _Decomposer(goals, scope), trees[: len(goals.terms)]
    with np.errstate(all="ignore"):
        if goals.by_value:
            parts = [Part("peak", np.array([goals.sign * goals.bare_value(returned)]))]
        elif goals.fit:
            parts = [Part("square", np.hstack([it for it, _ in goals.residuals(x, returned)]))]
        else:
            parts = decomposer.objective(terms[0], goals.sign)
        for written, applied in zip(goals.limits, trees[len(terms) :], strict=True):
            found = decomposer.limit_pieces(written, applied)
            # Over the cases a limit is one part, as it is over the elements of an array.
            found = [np.hstack(found)] if found and goals.cases else found
            parts += [Part("limit", numbers) for numbers in found]
        return *parts, Part("limit", np.array([*returned.constraints] or [-1.0]))


def limit_owners(goals: Goals) -> list[int]:
    """Return, for each part of a limit that `decompose` gives, that limit's position."""
    counts = [sum(not goals.is_rule(it) for it in pieces(limit)) for limit in goals.limits]
    return [
        i for i, count in enumerate(counts) for _ in range(min(count, 1) if goals.cases else count)
    ]


def limit_parts(goals: Goals, x: Any, returned: Outcome, index: int) -> list[Floats]:
    """Return smooth quantities that are all <= 0 where one limit holds, less its rules."""
    trees, scope = goals.applied(x, returned)
    decomposer, applied = _Decomposer(goals, scope), trees[len(goals.terms) + index]
    with np.errstate(all="ignore"):
        return decomposer.limit_pieces(goals.limits[index], applied)


class _Decomposer:
    """A walker of expression trees that extracts their smooth parts for one trial."""

    def __init__(self, goals: Goals, scope: dict[str, Any]) -> None:
        self._scope, self._is_fixed, self._is_rule = scope, goals.is_fixed, goals.is_rule

    def numbers(self, node: Node) -> Floats:
        return np.atleast_1d(as_numbers(node, evaluate(node, self._scope), complex_too=True))

    def _is_abs(self, node: Node) -> bool:
        """Return whether a node is the absolute value of something real, which has a kink."""
        is_abs = (node.kind, node.value) == ("call", "abs")
        return is_abs and not np.iscomplexobj(self.numbers(node.parts[0]))

    def objective(self, node: Node, sign: float) -> list[Part]:
        """Return the parts of ``sign * node``, less constant terms and outer monotone functions."""
        terms = [it for it in self._terms(node, np.array([sign])) if not self._is_fixed(it[0])]
        if len(terms) == 1 and (call := terms[0][0]).kind == "call":
            if call.value in _RISING:
                return self.objective(call.parts[0], float(np.sign(terms[0][1][0])))
            if call.value in ("norm", "std") and terms[0][1][0] > 0:
                inner = self.numbers(call.parts[0])
                return [Part("square", as_real(inner - inner.mean() * (call.value == "std")))]
        parts = [part for term in terms for part in self._summed(*term)]
        smooth = sum((it.numbers for it in parts if it.role == "smooth"), np.zeros(1))
        return [Part("peak", smooth), *(it for it in parts if it.role != "smooth")]

    def limit_pieces(self, written: Node, applied: Node) -> list[Floats]:
        """Return the `limit` of each conjunct that is no rule, given as written and as applied."""
        pairs = zip(pieces(written), pieces(applied), strict=True)
        return [self.limit(piece) for original, piece in pairs if not self._is_rule(original)]

    def limit(self, node: Node) -> Floats:
        """Return smooth quantities that are all <= 0 where the condition holds."""
        if (of_yield := self._yield(node)) is not None:
            return of_yield
        if node.kind == "compare" and node.value[0][0] in "<>":
            sign = np.array([1.0 if node.value[0][0] == "<" else -1.0])
            try:
                sides = self._kinks(node.parts[0], sign), self._kinks(node.parts[1], -sign)
                return _added(*sides).ravel()
            except (KeyError, ExpressionError):  # An inactive parameter.
                pass
        return np.array([excess(node, self._scope).max()])

    def _yield(self, node: Node) -> Floats | None:
        """Return a continuous form of a limit such as ``mean(each(gain >= 20)) >= 0.9``, or None.

        The count is a step function. But k cases hold exactly if the k-th least excess is <= 0.
        """
        if node.kind != "compare" or node.value[0][0] not in "<>":
            return None
        count, least = node.parts if node.value[0][0] == ">" else node.parts[::-1]
        if count.kind != "call" or count.value not in ("mean", "sum") or not self._is_fixed(least):
            return None
        copies = count.parts[0].parts if is_over_cases(count.parts[0]) else ()
        if not (copies and is_condition(copies[0]) and has_margin(copies[0])):
            return None
        levels = np.arange(len(copies) + 1) / (len(copies) if count.value == "mean" else 1)
        stand_in = node.substitute(lambda it: it.as_name("") if it is count else None)
        enough = np.flatnonzero(excess(stand_in, {**self._scope, "": levels}) <= 0)
        if not len(enough) or not enough[0]:
            return None
        return np.sort([excess(it, self._scope).max() for it in copies])[enough[:1] - 1]

    def _terms(self, node: Node, weight: Floats) -> Iterator[tuple[Node, Floats]]:
        """Expand ``weight * node`` as a linear combination, yielding each term and its weight."""
        if node.kind == "negative":
            yield from self._terms(node.parts[0], -weight)
        elif node.kind == "arithmetic" and node.value[0] in "+-":
            for sign, part in zip(("+", *node.value), node.parts, strict=True):
                yield from self._terms(part, weight if sign == "+" else -weight)
        elif node.kind == "arithmetic" and set(node.value) <= {"*", "/"}:
            factors = list(zip(("*", *node.value), node.parts, strict=True))
            moving = [it for it in factors if not self._is_fixed(it[1])]
            if len(moving) != 1 or moving[0][0] == "/":
                yield node, weight
                return
            for operator, part in (it for it in factors if it is not moving[0]):
                weight = weight * self.numbers(part) ** (1 if operator == "*" else -1)
            yield from self._terms(moving[0][1], weight)
        else:
            yield node, weight

    def _summed(self, node: Node, weight: Floats) -> Iterator[Part]:
        """Yield the parts of ``sum(weight * node)``."""
        name, first = node.value if node.kind == "call" else None, (*node.parts, node)[0]
        rising = bool((weight >= 0).all())
        if name in ("sum", "mean") and is_over_cases(first):
            share = weight.sum(keepdims=True) / (len(first.parts) if name == "mean" else 1)
            yield from self._summed_over_cases(first.parts, share)
        elif name in ("sum", "mean"):
            count = len(self.numbers(first))
            each = np.full(count, weight.sum() / (count if name == "mean" else 1))
            for term in self._terms(first, each):
                yield from self._summed(*term)
        elif rising and (base := self._squared(node)) is not None:
            inner = base.parts[0] if (base.kind, base.value) == ("call", "norm") else base
            yield Part("square", as_real(np.sqrt(weight) * self.numbers(inner)))
        elif rising and self._is_abs(node) and len(self._kinks(first, weight)) == 1:
            yield Part("abs", weight * self.numbers(first))
        elif (kinks := self._kinks(node, weight)).shape[1] == 1 and len(kinks) > 1:
            yield Part("peak", kinks.ravel())
        else:
            yield Part("smooth", kinks.max(axis=0).sum(keepdims=True))

    def _summed_over_cases(self, nodes: tuple[Node, ...], weight: Floats) -> Iterator[Part]:
        """Yield the parts of a weighted sum of one number from each case, joined by their role."""
        terms = (term for node in nodes for term in self._terms(node, weight))
        parts = [part for term in terms for part in self._summed(*term)]
        for role in ("square", "abs"):
            if alike := [it.numbers for it in parts if it.role == role]:
                yield Part(role, np.hstack(alike))
        peaks = [it for it in parts if it.role == "peak"]
        if len(peaks) > _MOST_PEAKS:  # The sum of so many is nearly smooth.
            peaks = [Part("smooth", it.numbers.max(keepdims=True)) for it in peaks]
        yield from (*peaks, *(it for it in parts if it.role == "smooth"))

    def _squared(self, node: Node) -> Node | None:
        """Return the expression of which ``node`` is the square, or None."""
        if (node.kind, node.value) in (("call", "dot"), ("arithmetic", ("*",))):
            base = node.parts[0] if node.parts[0] == node.parts[1] else None
        else:
            two = node.value == ("**",) and (node.parts[1].kind, node.parts[1].value) == _TWO
            base = node.parts[0] if two else None
        return base.parts[0] if base and (base.kind, base.value) == ("call", "abs") else base

    def _kinks(self, node: Node, weight: Floats) -> Floats:
        """Return smooth branches, ``(k, n)``, whose column maxima equal ``weight * node``."""
        terms = list(self._terms(node, weight))
        if len(terms) > 1 or terms[0][0] is not node:
            return functools.reduce(_added, (self._kinks(*term) for term in terms))
        name, up = node.value if node.kind == "call" else None, bool((weight >= 0).all())
        if up and self._is_abs(node):
            return _stacked([self._kinks(node.parts[0], it) for it in (weight, -weight)])
        if (name == "max" and up) or (name == "min" and (weight <= 0).all()):
            if len(node.parts) > 1:
                return _stacked([self._kinks(part, weight) for part in node.parts])
            sign, array = np.array([1.0 if name == "max" else -1.0]), node.parts[0]
            if is_over_cases(array):
                inner = np.hstack([self._kinks(it, sign).ravel() for it in array.parts])
            else:
                inner = self._kinks(array, sign)
            return inner.reshape(-1, 1) * np.abs(weight)
        return (weight * self.numbers(node))[None]


_TWO = ("constant", 2)


def _stacked(kinks: list[Floats]) -> Floats:
    width = max(it.shape[1] for it in kinks)
    return np.vstack([np.broadcast_to(it, (len(it), width)) for it in kinks])


def _added(a: Floats, b: Floats) -> Floats:
    if min(len(a), len(b)) > 1 and len(a) * len(b) * max(a.shape[1], b.shape[1]) > _MOST_PAIRS:
        a, b = (a.max(axis=0)[None], b) if len(a) > len(b) else (a, b.max(axis=0)[None])
    both = a[:, None] + b
    return both.reshape(-1, both.shape[-1])
