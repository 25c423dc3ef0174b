"""Which of a trial's cases decides a limit or an objective."""

import contextlib

import numpy as np

from fwask._data import Floats, Ints
from fwask.expressions import ExpressionError, Node, Scope, as_numbers, evaluate
from fwask.expressions.conditions import excess, has_margin, is_condition, pieces
from fwask.goals.expansion import is_over_cases


def case_excesses(limit: Node, scope: Scope) -> Floats | None:
    """Return a limit's excess in each case; None unless it has to hold in every one."""
    if limit.kind == "and" and is_over_cases(limit):
        return np.array([excess(part, scope).max() for part in limit.parts])
    if limit.kind == "compare" and len(counts := {*map(_cases_along, limit.parts)} - {0}) == 1:
        amounts = excess(limit, scope)
        return amounts if len(amounts) in counts else None
    return None


def deciding_case(goal: Node, scope: Scope) -> int | None:
    """Return the position of the one case on which a goal's value rests, or None.

    For a limit in every case, that has the least margin. Otherwise it is the one that a ``max`` or
    a ``min`` over the cases picks.
    """
    with contextlib.suppress(ExpressionError, KeyError):
        if is_condition(goal):
            if (amounts := case_excesses(goal, scope)) is not None:
                is_told = has_margin(goal) or amounts.max() > 0
                return int(amounts.argmax()) if is_told and np.ptp(amounts) else None
            goal = max(pieces(goal), key=lambda piece: excess(piece, scope).max())
        picked = set()
        for call in goal.walk():
            is_extreme = call.kind == "call" and call.value in ("max", "min")
            if is_extreme and len(call.parts) == 1 and (count := _cases_along(call.parts[0])):
                values = as_numbers(call, evaluate(call.parts[0], scope))
                if values.shape == (count,) and np.ptp(values):
                    picked.add(int(values.argmax() if call.value == "max" else values.argmin()))
        return picked.pop() if len(picked) == 1 else None
    return None


def case_orders(goal: Node, scope: Scope) -> list[Ints]:
    """Return the cases' positions from the worst on, for each worst case in a goal."""
    found = []
    with contextlib.suppress(ExpressionError, KeyError):
        if is_condition(goal) and (amounts := case_excesses(goal, scope)) is not None:
            found.append(amounts)
        for node in goal.walk():
            if node.kind == "vector" and is_over_cases(node) and is_condition(node.parts[0]):
                found.append(np.array([excess(part, scope).max() for part in node.parts]))
            is_extreme = node.kind == "call" and node.value in ("max", "min")
            if is_extreme and len(node.parts) == 1 and (count := _cases_along(node.parts[0])):
                values = as_numbers(node, evaluate(node.parts[0], scope))
                if values.shape == (count,):
                    found.append(values if node.value == "max" else -values)
    return [np.argsort(-it, kind="stable") for it in found if np.ptp(it)]


def unmet_cases(limit: Node, scope: Scope) -> list[int]:
    """Return the positions of the cases that break a limit, or the condition of its yield."""
    with contextlib.suppress(ExpressionError, KeyError):
        if (amounts := case_excesses(limit, scope)) is not None:
            return [*np.flatnonzero(amounts > 0).tolist()]
        for node in limit.walk():
            if node.kind == "vector" and is_over_cases(node) and is_condition(node.parts[0]):
                return [i for i, part in enumerate(node.parts) if excess(part, scope).max() > 0]
    return []


def _cases_along(node: Node) -> int:
    """Return the number of cases if an array has an element for each, in their order; else 0."""
    if node.kind == "vector":
        return len(node.parts) if is_over_cases(node) else 0
    keeps_order = node.kind in ("arithmetic", "negative") or (
        node.kind == "call" and node.value in ("abs", "sqrt", "exp", "log", "log2", "log10")
    )
    return max(map(_cases_along, node.parts)) if keeps_order else 0
