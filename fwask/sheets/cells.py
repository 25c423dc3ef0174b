"""The cells of a sheet, as people and spreadsheets write them."""

import contextlib
import json
import math
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from fwask._checks import is_number, nearest
from fwask.estimate import Estimate
from fwask.journal import values
from fwask.outputs import Output, as_output
from fwask.sheets.export import choice_cells
from fwask.space import Choice, Layout
from fwask.text.numbers import read_number
from fwask.text.sheet import fold
from fwask.trial import same

NO_VALUE = {"", "na", "n/a", "#n/a", "null", "none", "failed"}
_TRUTHS = {"1": True, "yes": True, "0": False, "no": False}


class Unlisted(NamedTuple):
    """A cell that is none of the choices, though it may have been one."""

    value: Any
    complaint: str


def is_given(space: Layout, name: str, cell: str) -> bool:
    """Return whether a cell gives a setting for a parameter.

    A blank does not, nor does a dash or the like for a conditional parameter, unless that text is
    one of the choices.
    """
    parameter, text = space.parameters[name], cell.strip().casefold()
    if text not in ({*NO_VALUE, "-", "nan"} if name in space.conditions else {""}):
        return True
    labels = choice_cells(parameter.choices) if isinstance(parameter, Choice) else []
    return text in map(str.casefold, labels)


def read_setting(space: Layout, decimal: str, name: str, cell: str) -> Any:
    """Parse a cell as a parameter's value. An unknown choice comes back as `Unlisted`."""
    if isinstance(parameter := space.parameters[name], Choice):
        return _choice(parameter, cell, decimal)
    try:
        number = read_cell(cell, decimal)
    except ValueError as error:
        raise ValueError(f"parameter {name!r}: {error}") from None
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def read_assignment(space: Layout, text: str, others: Collection[str] = ()) -> tuple[str, Any]:
    """Parse ``NAME=VALUE`` into the name and value of a parameter, or of one of the ``others``.

    A vector takes one value for all its elements, or a list such as ``[1, 2]``.
    """
    name, equals, cell = (part.strip() for part in text.partition("="))
    if equals and name in others:
        return name, _guess(cell, ".")
    if equals and name in space.nesting.vectors:
        first, cells = space.nesting.vectors[name][0], re.split(r"[,\s]+", cell.strip("[] "))
        items = [read_assignment(space, f"{first}={it}")[1] for it in cells]
        return name, items[0] if len(items) == 1 else items
    if not equals or name not in space.parameters:
        advice = nearest(name, space.names)
        raise ValueError(f"expected a parameter as NAME=VALUE, got {text!r}; {advice}")
    if isinstance(value := read_setting(space, ".", name, cell), Unlisted):
        raise ValueError(f"parameter {name!r}: {value.complaint}")
    return name, value


def _choice(parameter: Choice, cell: str, decimal: str) -> Any:
    labels = choice_cells(parameter.choices)
    matches = [i for i, label in enumerate(labels) if label == cell]
    if not matches:
        with contextlib.suppress(ValueError):
            number = read_cell(cell, decimal)
            matches = [i for i, c in enumerate(parameter.choices) if is_number(c) and c == number]
    words = [i for i, c in enumerate(parameter.choices) if not is_number(c)]
    matches = matches or [i for i in words if fold(labels[i]) == fold(cell)]
    if not matches and fold(cell) in _TRUTHS:
        matches = [i for i, c in enumerate(parameter.choices) if c is _TRUTHS[fold(cell)]]
    if len(matches) != 1:
        return Unlisted(
            _guess(cell, decimal), f"{cell!r} is not one of its choices; {nearest(cell, labels)}"
        )
    return parameter.choices[matches[0]]


def _guess(cell: str, decimal: str) -> Any:
    with contextlib.suppress(ValueError, RecursionError):
        return values.decode(json.loads(cell))
    with contextlib.suppress(ValueError):
        return read_number(cell, decimal)
    return cell.removeprefix("'")


def read_cell(cell: str, decimal: str) -> float:
    """Parse a cell as a number, ignoring a spreadsheet's leading apostrophe."""
    return read_number(cell.strip().removeprefix("'"), decimal, "write {mended}")


def read_output(name: str, cell: str, decimal: str) -> Any:
    """Parse a cell as `read_result` does. A word for no value, such as ``n/a``, is NaN."""
    try:
        if cell.strip().casefold() in NO_VALUE:
            return math.nan
        return read_result(cell.strip().removeprefix("'"), decimal)
    except ValueError as error:
        raise ValueError(f"output {name!r}: {error}") from None


def read_result(text: str, decimal: str) -> Any:
    """Parse a number, a complex number, an array, or an `Estimate` such as ``31.2+-0.4``."""
    if len(parts := re.split(r"\+-|\+/-|\u00b1", text)) == 2 and "j" not in text:
        return Estimate(*(read_result(part.strip(), decimal) for part in parts))
    if text.lstrip().startswith("["):
        return _read_array(text)
    if text.rstrip(")").endswith("j"):
        with contextlib.suppress(ValueError):
            return complex(text)
    return read_number(text, decimal, "write {mended}")


def _read_array(text: str) -> Output:
    with contextlib.suppress(ValueError, RecursionError):
        items = json.loads(text)
        items = [complex(it) if isinstance(it, str) and "j" in it else it for it in items]
        if (array := as_output(items)) is not None:
            return array
    raise ValueError(f"an array is written like [1.5, 2], got {text[:80]!r}")


def agrees(found: Any, recorded: Any) -> bool:
    """Return whether a cell equals what was recorded, but for digits that a spreadsheet drops.

    A spreadsheet keeps 15 digits or, in its general format, what fits in 11 characters.
    """
    if not (is_number(found) and is_number(recorded)):
        return same(found, recorded)
    if found == recorded or not (math.isfinite(found) and found):
        return same(found, recorded)
    mantissa, exponent = np.format_float_scientific(float(found), trim="-").split("e")
    least = 6 if int(exponent) > 10 else min(max(10 + int(exponent), 6), 10)
    digits = max(sum(map(str.isdigit, mantissa)), least)
    return bool(abs(found - recorded) <= 0.51 * 10.0 ** (int(exponent) + 1 - digits))
