"""Where each named output of a program is found: by a pattern, a JSON key or a table's column."""

import contextlib
import json
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fwask._advice import advise
from fwask._checks import nearest
from fwask.evaluators.command.output import all_numbers, compile_pattern, last_line, last_number
from fwask.evaluators.command.template import Template
from fwask.text.columns import Table
from fwask.text.files import read_text
from fwask.text.numbers import read_number
from fwask.text.tables import find_table

_KEYS: dict[str, Any] = {"file": str | os.PathLike, "pattern": str, "all": bool, "key": str}
_KEYS |= {"column": str | int, "count": int}


@dataclass(frozen=True)
class Source:
    """Where one named output is read: a file, and a pattern, a JSON key or a column in it."""

    file: Template
    pattern: re.Pattern[str] | None = None
    every: bool = False
    key: str | None = None
    column: str | int | None = None
    count: int | None = None  # How many numbers there must be.

    @classmethod
    def of(cls, name: str, given: Any, default: Template) -> "Source":
        """Check an entry of ``outputs``, and return its source. ``default`` is the usual file."""
        what = f"output {name!r}"
        fields: Any = {"pattern": given} if isinstance(given, str) else given
        if not isinstance(fields, Mapping):
            raise TypeError(f"{what} must be a pattern, or a table with a file; got {given!r}")
        for key, value in fields.items():
            if key not in _KEYS:
                raise ValueError(f"{what}: unknown key {key!r}; {nearest(key, _KEYS)}")
            if not isinstance(value, _KEYS[key]) or (
                key in ("column", "count") and _is_below_one(value)
            ):
                wanted = {"all": "true or false", "column": "a heading, or a number from 1"}
                wanted["count"] = "a whole number from 1"
                raise ValueError(
                    f"{what}: {key} must be {wanted.get(key, 'a string')}, got {value!r}"
                )
        if len(ways := fields.keys() & {"pattern", "key", "column"}) > 1:
            raise ValueError(f"{what} takes one of pattern, key and column; got {sorted(ways)}")
        if fields.get("all") and "pattern" not in fields:
            raise ValueError(f"{what}: all = true goes with a pattern")
        if "count" in fields and not (fields.get("all") or ways - {"pattern"}):
            raise ValueError(f"{what}: count goes with all = true, a column or a key")
        return cls(
            inside(what, fields["file"]) if "file" in fields else default,
            compile_pattern(what, fields["pattern"]) if "pattern" in fields else None,
            fields.get("all", False),
            fields.get("key"),
            fields.get("column"),
            fields.get("count"),
        )

    def describe(self) -> list[Any]:
        """Return the source's settings as JSON data, for a digest."""
        pattern = self.pattern and self.pattern.pattern
        counted = [] if self.count is None else [self.count]
        return [self.file.text, pattern, self.every, self.key, self.column, *counted]

    def read(self, path: Path, decimal: str) -> Any:
        """Read the output from a file; a ValueError says why it is not there."""
        found = self._find(path, decimal)
        size = len(found) if isinstance(found, list | np.ndarray) else 1
        if self.count not in (None, size):
            raise ValueError(f"{path.name} has {size} numbers for it, and count is {self.count}")
        return found

    def _find(self, path: Path, decimal: str) -> Any:
        if self.pattern is not None:
            return (all_numbers if self.every else last_number)(path, self.pattern, decimal)
        if self.key is None and self.column is None:
            return read_number(last_line(path), decimal)
        text = _read_quietly(path)
        try:
            if self.column is None:
                return _find_key(text, self.key or "")
            table, index = self._find_column(text)
            numbers = table.numbers(index, table.decimal_mark("", decimal), decimal == ",")
        except ValueError as error:
            raise ValueError(f"{path.name}: {error}") from None
        for remark in table.remarks([index], lines=False):
            advise(f"{self.file.text}: {remark}; 'fwask check' shows what is read", stacklevel=1)
        return numbers

    def describe_column(self, path: Path) -> str:
        """Say which rows and which column of a file the output is read from."""
        table, index = self._find_column(_read_quietly(path))
        names = ", ".join(table.names(i)[0] for i in range(table.width))
        found = f"column {index + 1} of {table.extent} of {path.name}, whose columns are {names}"
        return "\n".join([found, *table.remarks([index])])

    def _find_column(self, text: str) -> tuple[Table, int]:
        table = find_table(text, self.column if isinstance(self.column, str) else None)
        return table, table.index(self.column or 1)


def _read_quietly(path: Path) -> str:
    with warnings.catch_warnings(action="ignore"):
        return read_text(path)


def inside(what: str, file: str | os.PathLike[str]) -> Template:
    """Return a file name as a template, after checking that it is inside a trial's directory."""
    if Path(file).anchor or ".." in Path(file).parts:
        raise ValueError(f"{what} must be inside the trial's directory, got {file}")
    return Template(what, os.path.normpath(file))


def _is_below_one(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, int) and value < 1)


def _find_key(text: str, key: str) -> Any:
    """Look up a key in a JSON text, or else in the last line of JSON that has it."""
    try:
        return _follow(json.loads(text), key)
    except (json.JSONDecodeError, RecursionError) as error:
        problem: Exception = ValueError(f"it is not JSON ({error})")
    for line in filter(lambda line: line.lstrip().startswith("{"), text.splitlines()[::-1]):
        with contextlib.suppress(json.JSONDecodeError, RecursionError):
            if line == line.lstrip():  # Else it is part of a larger document that is damaged.
                document = json.loads(line)
                try:
                    return _follow(document, key)
                except ValueError as error:
                    problem = error
    raise problem


def _follow(document: Any, key: str) -> Any:
    """Follow a dotted path into a JSON document. A key may hold dots; a number indexes a list."""
    words = re.sub(r"\[(-?\d+)\]", r".\1", key).strip(".").split(".")
    if isinstance(document, dict) and key in document:
        document, words = document[key], []
    while words:
        if isinstance(document, list) and re.fullmatch(r"-?\d+", words[0]):
            if not -len(document) <= (index := int(words.pop(0))) < len(document):
                raise ValueError(f"{key!r} is past the end of a list of {len(document)}")
            document = document[index]
            continue
        names = list(document) if isinstance(document, dict) else []
        taken = next((n for n in range(len(words), 0, -1) if ".".join(words[:n]) in names), 0)
        if not taken:
            advice = f"; {nearest(words[0], names[:50])}" if names else ""
            raise ValueError(f"there is no key {words[0]!r}{advice}")
        document, words = document[".".join(words[:taken])], words[taken:]
    if isinstance(document, str):
        with contextlib.suppress(ValueError):
            return read_number(document)
    return document
