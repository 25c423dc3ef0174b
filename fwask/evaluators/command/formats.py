"""Finding, before any trial, the formats that would not give a program what is recorded."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fwask._checks import is_number
from fwask._data import Floats
from fwask.evaluators.command.template import Placeholder, Template, scope_with_parts
from fwask.expressions import Scope
from fwask.goals import Goals
from fwask.space import Choice, Integer, Layout, Real

# Shares of a range at which no value is round.
AWKWARD = (0.5137931034482759, 0.0031830988618379, 0.1414213562373095, 0.7182818284590452, 0.9951)

_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")
_MOST_CASES = 200  # Whose values are tried.
_COARSE = 0.01  # A rounding of more than this share of the range misleads the search.


def doubts(templates: Iterable[Template], space: Layout, goals: Goals) -> Iterator[str]:
    """Yield a warning for each placeholder whose format is too narrow or too coarse.

    The formats are tried on sample points. A placeholder that is invalid raises ValueError.
    """
    box, shares = space.box, np.array([0, 1, *AWKWARD])
    shares = np.vstack([np.tile(shares, (box.dimension, 1)).T, _mixed(shares, box.dimension)])
    points = space.numbers_at(box.snap(box.clip(box.lower + shares * box.side)))
    shared, cases = (
        goals.as_written.data,
        [{**it.values, **it.scope} for it in goals.cases.values()],
    )
    xs = [space.nesting.nest(space.whole_point(point)) for point in points]
    scopes = [scope_with_parts(x, {**shared, **(cases[0] if cases else {})}) for x in xs]
    scopes += [scopes[2] | case for case in cases[1:_MOST_CASES]]
    for template in templates:
        for placeholder in template.placeholders(scopes[0]):
            parameter = space.parameters.get(placeholder.names[0])
            choices = parameter.choices if isinstance(parameter, Choice) else ()
            written = []
            for scope in [scopes[2] | {placeholder.names[0]: it} for it in choices] or scopes:
                with contextlib.suppress(ArithmeticError):  # That would fail one trial.
                    written += _elements(template, placeholder, scope)
            span = _span([value for value, _ in written])
            faults = (_fault(placeholder, space, span, value, text) for value, text in written)
            if fault := next(filter(None, faults), None):
                yield f"{template.where}: {placeholder.text} {fault}"


def scopes_of_texts(space: Layout, goals: Goals) -> Iterator[Scope]:
    """Yield values for the placeholders, among which each choice and each case occurs."""
    x = space.nesting.nest(space.whole_point(space.lowest))
    cases = [{**it.values, **it.scope} for it in goals.cases.values()]
    first = scope_with_parts(x, {**goals.as_written.data, **(cases[0] if cases else {})})
    yield from (first | case for case in cases or [{}])
    for name, parameter in space.parameters.items():
        if isinstance(parameter, Choice):
            yield from (first | {name: choice} for choice in parameter.choices)


def _elements(template: Template, placeholder: Placeholder, scope: Scope) -> list[tuple[Any, str]]:
    """Return a placeholder's value and its text or, for an array, those of each element."""
    value, text = template.write(placeholder, scope)
    if not isinstance(value, np.ndarray):
        return [(value, text)]
    return [(it, placeholder.write(it)) for it in value.tolist()]


def _mixed(shares: Floats, dimension: int) -> Floats:
    """Return rows in which the parameters have different shares, for expressions in several."""
    return np.array([np.resize(np.roll(shares, turn), dimension) for turn in range(len(shares))])


def _span(values: list[Any]) -> float:
    numbers = [it for it in values if is_number(it)]
    return float(max(numbers) - min(numbers)) if numbers else 0.0


def _fault(
    placeholder: Placeholder, space: Layout, span: float, value: Any, text: str
) -> str | None:
    width = _WIDTH.match(placeholder.style)
    if width and width[1] and len(text) > int(width[1]):
        return f"writes {text}, which overflows its {width[1]} characters; use a shorter format"
    if isinstance(value, float) or (isinstance(value, int) and placeholder.style[-1:] in [*"eEgG"]):
        with contextlib.suppress(ValueError):  # A percentage, or thousands with commas.
            if _is_coarse(space, placeholder, span, value, float(text)):
                return (
                    f"writes {value:.12g} as {text.strip()}, so the program would not get the "
                    "value on record; use more digits, or give the parameter a step"
                )
    return None


def _is_coarse(
    space: Layout, placeholder: Placeholder, span: float, value: float, written: float
) -> bool:
    if not isinstance(name := placeholder.content, str) or name not in space.parameters:
        return abs(written - value) > _COARSE * (span or abs(value))
    parameter = space.parameters[name]
    if not isinstance(parameter, Real | Integer) or space.levels[name]:
        return not math.isclose(value, written, rel_tol=1e-9)
    if parameter.log:
        width = math.log(parameter.high) - math.log(parameter.low)
        return written <= 0 or abs(math.log(written / value)) > _COARSE * width
    return abs(written - value) > _COARSE * float(parameter.high - parameter.low)
