"""Immutable records of numbers and arrays, which go to JSON and back without pickle."""

import base64
import json
from dataclasses import dataclass
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@dataclass_transform(frozen_default=True, eq_default=False)
class Data:
    """A frozen dataclass of numbers, strings, arrays, tuples, dicts and other ``Data``.

    Declare the fields in a subclass; no decorator is needed. Arrays become read-only.
    """

    _types: ClassVar[dict[str, type["Data"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclass(frozen=True, eq=False)(cls)
        Data._types[_name(cls)] = cls

    def __post_init__(self) -> None:
        _freeze(vars(self))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _pack(self) == _pack(other)

    __hash__ = None  # type: ignore[assignment]

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        if not changes.keys() <= vars(self).keys():
            raise TypeError(f"unknown fields: {sorted(changes.keys() - vars(self).keys())}")
        copy = object.__new__(type(self))  # A frozen __init__ is slow, and this is called often.
        vars(copy).update(vars(self), **changes)
        _freeze(changes)
        return copy

    def to_json(self) -> str:
        """Return the record as JSON text, exactly. The layout may change between releases."""
        return json.dumps(_pack(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Return the record that ``to_json`` wrote as ``text``."""
        record = _unpack(json.loads(text))
        if not isinstance(record, cls):
            raise ValueError(f"expected a {cls.__name__}, got {type(record).__name__}")
        return record


def _freeze(fields: dict[str, Any]) -> None:
    for value in fields.values():
        if type(value) is np.ndarray:
            value.setflags(write=False)


def _name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def _pack(value: Any) -> Any:
    if isinstance(value, Data):
        return [_name(type(value)), {key: _pack(item) for key, item in vars(value).items()}]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return ["array", [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]]
    if isinstance(value, tuple):
        return ["tuple", [_pack(item) for item in value]]
    if isinstance(value, dict):
        return ["dict", [[_pack(key), _pack(item)] for key, item in value.items()]]
    if isinstance(value, float):
        return ["float", value.hex()]
    if isinstance(value, np.generic):
        return _pack(value.item())
    if value is None or isinstance(value, int | str):
        return value
    raise TypeError(f"a state holds plain data, and a {type(value).__name__} is not")


def _unpack(packed: Any) -> Any:
    match packed:
        case ["array", [dtype, shape, text]]:
            return np.frombuffer(base64.b64decode(text), dtype).reshape(shape)
        case ["tuple", items]:
            return tuple(_unpack(item) for item in items)
        case ["dict", items]:
            return {_unpack(key): _unpack(item) for key, item in items}
        case ["float", text]:
            return float.fromhex(text)
        case [name, fields]:
            if name not in Data._types:
                raise ValueError(f"unknown record type {name}; import the module that defines it")
            return Data._types[name](**{key: _unpack(item) for key, item in fields.items()})
    return packed
