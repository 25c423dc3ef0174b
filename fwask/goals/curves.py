"""The check that no goal rests on a simulated curve beyond its ends."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fwask._data import Bools, Floats
from fwask.expressions import ExpressionError, Node, Scope, as_numbers, evaluate

_ROUNDING = 1e-4  # Relative. A curve's end that was printed with five digits may be off by half.
_STAND_IN = ""  # A name that no expression can have.


def overreach(
    goal: Node,
    scope: Scope,
    is_known: Callable[[str], bool],
    value_of: Callable[[Node, Scope], Any],
) -> str | None:
    """Say where a goal reads a simulated curve outside its range; return None if it does not.

    ``interp`` holds a curve's end value there. That is harmless only if the goal does not depend
    on it, as under ``where`` or with a weight of 0. To tell, the values outside are replaced by
    huge ones of either sign, and ``value_of`` the goal is compared.
    """
    for call in goal.walk():
        if (call.kind, call.value) != ("call", "interp"):
            continue
        if all(is_known(name) for curve in call.parts[1:] for name in curve.names):
            continue
        try:
            values = as_numbers(call, evaluate(call, scope))
            at, x = (as_numbers(part, evaluate(part, scope)) for part in call.parts[:2])
        except (ExpressionError, KeyError):  # The goal has a value, so it does not use this call.
            continue
        if not (outside := _is_outside(at, x)).any():
            continue
        probe, held = goal.substitute(_stand_in_for(call)), value_of(goal, scope)
        for extreme in (1e100, -1e100):
            try:
                other = value_of(
                    probe, {**scope, _STAND_IN: np.where(outside, extreme, values)[()]}
                )
            except ValueError:
                other = None
            if other is None or not np.array_equal(other, held):
                return _message(call, at, x)
    return None


def _is_outside(at: Floats, x: Floats) -> Bools:
    """Mark the places that lie beyond the range of ``x`` by more than rounding."""
    low, high = x.min(), x.max()
    # A place far from zero, such as a date, is not allowed more than a thousandth of the range.
    size = np.where(at == 0, high - low, np.minimum(np.abs(at), 10 * (high - low)))
    slack = _ROUNDING * size + 1e-12 * max(abs(low), abs(high))
    outside: Bools = (at < low - slack) | (at > high + slack)
    return outside


def _stand_in_for(call: Node) -> Callable[[Node], Node | None]:
    return lambda node: call.as_name(_STAND_IN) if node is call else None


def _message(call: Node, at: Floats, x: Floats) -> str:
    wanted = f"at {at.min():.7g}" if at.min() == at.max() else f"from {_span(at)}"
    return (
        f"{call.text} reads outside the curve: it is wanted {wanted}, and {call.parts[1].text} "
        f"runs from {_span(x)}"
    )


def _span(values: Floats) -> str:
    return f"{values.min():.7g} to {values.max():.7g}"
