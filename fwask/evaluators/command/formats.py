"""Finding, before any trial, the formats that would not give a program what is recorded."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fwask.evaluators.command.template import Placeholder, Template
from fwask.space import Choice, Integer, Layout, Real

# Shares of a range at which no value is round.
AWKWARD = (0.5137931034482759, 0.0031830988618379, 0.1414213562373095, 0.7182818284590452, 0.9951)

_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")
_COARSE = 0.01  # A rounding of more than this share of the range misleads the search.


def doubts(templates: Iterable[Template], space: Layout) -> Iterator[str]:
    """A warning for each placeholder that is too narrow or too coarse. Raises if one is wrong."""
    box = space.box
    points = [space.decode(box.lower + share * box.side) for share in (0, 1, *AWKWARD)]
    rows = [list(x.values()) if isinstance(x, dict) else np.asarray(x).tolist() for x in points]
    samples = dict(zip(space.parameters, zip(*rows, strict=True), strict=True))
    for template in templates:
        for placeholder in template.placeholders(space.parameters):
            parameter = space.parameters[placeholder.name]
            values = (
                parameter.choices if isinstance(parameter, Choice) else samples[placeholder.name]
            )
            texts = [(value, template.write(placeholder, value)) for value in values]
            faults = (_fault(placeholder, space, value, text) for value, text in texts)
            if fault := next(filter(None, faults), None):
                yield f"{template.where}: {placeholder.text} {fault}"


def _fault(placeholder: Placeholder, space: Layout, value: Any, text: str) -> str | None:
    width = _WIDTH.match(placeholder.style)
    if width and width[1] and len(text) > int(width[1]):
        return f"writes {text}, which overflows its {width[1]} characters; use a shorter format"
    if isinstance(value, float) or (isinstance(value, int) and placeholder.style[-1:] in [*"eEgG"]):
        with contextlib.suppress(ValueError):  # A percentage, or thousands with commas.
            if _is_coarse(space, placeholder.name, value, float(text)):
                return (
                    f"writes {value:.12g} as {text.strip()}, so the program would not get the "
                    "value on record; use more digits, or give the parameter a step"
                )
    return None


def _is_coarse(space: Layout, name: str, value: float, written: float) -> bool:
    parameter = space.parameters[name]
    if not isinstance(parameter, Real | Integer) or space.levels[name]:
        return not math.isclose(value, written, rel_tol=1e-9)
    if parameter.log:
        span = math.log(parameter.high) - math.log(parameter.low)
        return written <= 0 or abs(math.log(written / value)) > _COARSE * span
    return abs(written - value) > _COARSE * (parameter.high - parameter.low)
