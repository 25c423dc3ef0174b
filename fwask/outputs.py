"""Named outputs: numbers, and 1-D arrays of them."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fwask._data import Floats

Output = Any  # A float or a complex number, or a read-only 1-D array of either.

MOST_NUMBERS = 1_000_000  # In all the outputs of one trial.

_SHOWN = 6


class Part(NamedTuple):
    """A vector of smooth quantities from one trial, with its role in the objective or limits.

    The objective is the sum of: the greatest of each ``"peak"``, the squares of each ``"square"``
    and the absolute values of each ``"abs"``. Every number of a ``"limit"`` must be <= 0.
    """

    role: str
    numbers: Floats


def unmasked(values: Any) -> np.ndarray:
    """Return an array with NaN for masked entries, where numpy would expose the hidden data."""
    if isinstance(values, list | tuple) and any(np.ma.isMaskedArray(item) for item in values):
        return np.array([unmasked(item) for item in values])
    if np.ma.is_masked(values):
        return np.asarray(np.ma.filled(values.astype(float), np.nan))
    return np.asarray(values)


def as_output(value: Any) -> Output | None:
    """Convert a value to a number or a read-only 1-D array; return None if it is neither.

    An array with one column counts as 1-D.
    """
    if isinstance(value, complex):
        return complex(value)
    if isinstance(value, bool | str | bytes | bytearray | Mapping | None):
        return None
    try:
        if isinstance(value, numbers.Number) and not isinstance(value, np.complexfloating):
            return float(value)  # type: ignore[arg-type]
        if hasattr(value, "detach"):  # A tensor, which may have a gradient or be on a GPU.
            value = value.detach().tolist()
        array = unmasked(value)
    except Exception:
        return None
    array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
    if array.ndim > 1 or array.dtype.kind not in "iufc":
        return None
    kind = complex if array.dtype.kind == "c" else float
    if array.ndim == 0:
        return kind(array)
    if array.dtype != kind or array.flags.writeable or not array.flags.owndata:
        array = array.astype(kind)
        array.setflags(write=False)
    return array


def split(returned: Mapping[Any, Any]) -> tuple[dict[str, Output], dict[Any, Any]]:
    """Split a returned dict into its numeric outputs and the other entries, which are notes."""
    outputs, notes = {}, {}
    for name, value in returned.items():
        if isinstance(name, str) and (output := as_output(value)) is not None:
            outputs[name] = output
        else:
            notes[name] = value
    return outputs, notes


def as_json(value: Any) -> Any:
    """Stand in for what JSON lacks, as its ``default``: a list for an array, and otherwise text."""
    return value.tolist() if isinstance(value, np.ndarray) else str(value)


def rounded(number: float, digits: int = 2) -> str:
    """Return a number with few significant digits, and no exponent from 0.0001 to a million."""
    text = f"{number:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(float(text)) < 1e6 else text


def describe(output: Output, digits: int = 7) -> str:
    """Return an output as short text. A long array is given by its length and range."""
    if isinstance(output, float | complex):
        return rounded(output, digits) if isinstance(output, float) else f"{output:.{digits}g}"
    if len(output) <= _SHOWN:
        return f"[{', '.join(describe(it, digits) for it in output.tolist())}]"
    kind = "complex numbers of size" if np.iscomplexobj(output) else "numbers"
    known = (np.abs(output) if np.iscomplexobj(output) else output)[~np.isnan(output)]
    low, high = (known.min(), known.max()) if len(known) else (math.nan, math.nan)
    return f"{len(output):,} {kind} from {rounded(low, digits)} to {rounded(high, digits)}"
