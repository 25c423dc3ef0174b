"""Python values as strict JSON. Types that JSON lacks are tagged, so none comes back as another."""

import base64
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask.outputs import Output
from fwask.trial import Unsaved

Record = dict[str, Any]

_DEEPEST = 20
_LONGEST_LIST = 100  # A longer output is packed, which is exact, smaller and far quicker to read.


def describe(value: Any) -> str:
    """Return a description of an object that is the same in every process."""
    if isinstance(value, Unsaved):
        return value.description
    if hasattr(value, "__qualname__"):
        return str(value.__qualname__)
    try:
        return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))[:1000]
    except Exception:
        return type(value).__qualname__


def encode(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Convert a value to JSON data. An object that cannot be stored becomes its description.

    ``within`` has the ids of the enclosing containers, which reveal cycles and excessive depth.
    """
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    kind = type(value)
    if value is None or kind in (bool, str) or (kind is int and value.bit_length() < 10_000):
        return value
    if kind is float:
        return value if math.isfinite(value) else {"$float": str(value)}
    inner, opens = (*within, id(value)), len(within) < _DEEPEST and id(value) not in within
    if opens and kind in (list, tuple):
        items = [encode(item, inner) for item in value]
        return items if kind is list else {"$tuple": items}
    if opens and kind is dict:
        pairs = [[encode(key, inner), encode(item, inner)] for key, item in value.items()]
        plain = all(type(key) is str and not key.startswith("$") for key, _ in pairs)
        return dict(pairs) if plain else {"$dict": pairs}
    if kind is np.ndarray and value.dtype.kind in "biufU" and value.dtype.char != "g":
        return {"$array": [value.dtype.str, list(value.shape), encode(value.ravel().tolist())]}
    return {"$unsaved": describe(value)}


def encode_outputs(outputs: Mapping[str, Output]) -> Record:
    """Convert named outputs to JSON data, with long arrays packed in base 64."""

    def one(output: Output) -> Any:
        if np.iscomplexobj(output):
            return {"$complex": [one(output.real), one(output.imag)]}
        if np.size(output) <= _LONGEST_LIST:
            return encode(np.asarray(output).tolist())
        return {"$packed": base64.b64encode(np.asarray(output, "<f8").tobytes()).decode()}

    return {name: one(output) for name, output in outputs.items()}


def decode_outputs(record: Record) -> dict[str, Any]:
    return {name: decode(item) for name, item in record.items()}


def decode(value: Any) -> Any:
    """Convert JSON data from `encode` back to a value, with `Unsaved` for what was not stored."""
    match value:
        case list():
            return [decode(item) for item in value]
        case {"$float": text}:
            return float(text)
        case {"$tuple": items}:
            return tuple(decode(items))
        case {"$dict": pairs}:
            return dict(decode(pairs))
        case {"$array": [dtype, shape, items]}:
            return np.array(decode(items), dtype).reshape(shape)
        case {"$packed": text}:
            return np.frombuffer(base64.b64decode(text, validate=True), "<f8")
        case {"$complex": [real, imaginary]}:
            number = np.array(decode(real), dtype=complex)
            number.imag = decode(imaginary)
            return number[()]
        case {"$unsaved": description}:
            return Unsaved(description)
        case dict():
            return {key: decode(item) for key, item in value.items()}
    return value
