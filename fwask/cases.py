"""The cases at which each design is run: corners, load cases, experiments, folds or seeds."""

import itertools
import math
import numbers
import os
import reprlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fwask._checks import check_count, is_number, nearest
from fwask.outputs import as_output
from fwask.text.records import read_records

MOST_CASES = 5000

_LONGEST_NAME = 80  # Of a name that is made from a case's values.
_NAME_COLUMNS = ("case", "name")
_FORMS = (
    'cases is a dict of named cases, as {"hot": {"temp": 85}, ...}; a dict of lists to combine, as '
    '{"temp": [-40, 85], ...}; a table with a row for each case; or a number of seeds'
)


@dataclass(frozen=True, eq=False)
class Case:
    """One case: its name, the values that are added to ``x``, and columns that were read for it."""

    name: str
    values: Mapping[str, Any]
    read: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The numeric columns of its tables, as ``table.column``. They may be corrected later."""
        found = {
            f"{name}.{heading}": column
            for name, table in self.values.items()
            if is_table(table)
            for heading, cells in table.items()
            if isinstance(column := as_output(cells), np.ndarray)
        }
        return found | dict(self.read)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Its other values, by flat names. A result holds only for the settings that it had."""
        found = {}
        for name, value in self.values.items():
            if not is_table(value):
                array = as_output(value)
                found[name] = array if isinstance(array, np.ndarray) else value
            else:
                cells = value.items()
                found |= {f"{name}.{key}": it for key, it in cells if is_plain(it)}
        return {name: it.item() if isinstance(it, np.generic) else it for name, it in found.items()}

    @cached_property
    def scope(self) -> dict[str, Any]:
        """The names that an expression or a template can read in this case, with their values."""
        return self.settings | self.columns


class Cases(Mapping[str, Case]):
    """A run's cases by name, in order. It is empty for a run without cases."""

    def __init__(self, cases: Iterable[Case] = ()) -> None:
        listed = list(cases)
        self._by_name = {case.name: case for case in listed}
        if len(self._by_name) < len(listed):
            twice = Counter(case.name for case in listed).most_common(1)[0][0]
            raise ValueError(f"two cases have the name {twice!r}")
        for case in listed:
            if not case.name.strip() or not case.name.isprintable():
                raise ValueError(f"a case cannot have the name {case.name!r}")
        self.places = {name: place for place, name in enumerate(self._by_name)}

    def __getitem__(self, name: str) -> Case:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    @cached_property
    def value_names(self) -> list[str]:
        """The names of the values that the cases have, flat ones included."""
        names = (name for case in self.values() for name in (*case.values, *case.scope))
        return list(dict.fromkeys(names))

    @cached_property
    def plain_names(self) -> list[str]:
        """The names of the values that are one number or word in each case, and so fit a cell."""
        return [
            name
            for name in self.value_names
            if all(is_plain(case.settings.get(name, ())) for case in self.values())
        ]

    def named(self, name: object) -> str:
        """Return the name of the case that a user means, or raise ValueError."""
        if not self:
            raise ValueError(f"there is no case {name!r}, since this run has no cases")
        if str(name) not in self._by_name:
            raise ValueError(f"there is no case {name!r}; {self.advice(str(name))}")
        return str(name)

    def advice(self, name: str) -> str:
        """Return a hint about an unknown case: the nearest name, or else the first few."""
        hint = nearest(name, self)
        if hint.startswith("did you mean"):
            return hint
        first = ", ".join(map(repr, itertools.islice(self, 12)))
        return f"the cases are {first}" + (", ..." if len(self) > 12 else "")

    def split(self, name: str) -> tuple[str | None, str]:
        """Split a name such as ``hot.gain`` into a case and the rest; None if it names no case."""
        for dot in reversed([i for i, letter in enumerate(name) if letter == "."]):
            if name[:dot] in self._by_name:
                return name[:dot], name[dot + 1 :]
        return None, name


def qualified(case: str, name: object) -> str:
    """Return the name under which a trial has one case's output, such as ``hot.gain``."""
    return f"{case}.{name}"


def is_table(value: Any) -> bool:
    """Return whether a value is a dict or a DataFrame."""
    return isinstance(value, Mapping) or hasattr(value, "columns")


def is_plain(value: Any) -> bool:
    """Return whether a value is one number, a string, a bool or None."""
    return is_number(value) or isinstance(value, str | bool | np.bool_ | None)


def read_cases(given: Any) -> Cases:
    """Return the cases that the keyword ``cases`` describes, in any of its forms."""
    if given is None or isinstance(given, Cases):
        return given or Cases()
    if isinstance(given, numbers.Integral):
        check_count("cases", given)
        _check_number(int(given))
        return Cases(Case(str(index), {}) for index in range(int(given)))
    named = _named_values(given)
    if not named:
        raise ValueError("cases is empty; leave it out, or give at least one case")
    _check_number(len(named))
    for name, values in named:
        for key in (key for key in values if not isinstance(key, str)):
            raise TypeError(f"case {name!r}: the names of its values are strings, got {key!r}")
        for key in sorted(values.keys() ^ named[0][1].keys()):
            has, lacks = (name, named[0][0]) if key in values else (named[0][0], name)
            raise ValueError(
                f"case {has!r} has a value for {key!r}, and case {lacks!r} has none; all cases "
                "need the same names"
            )
    return Cases(Case(name, dict(values)) for name, values in named)


def _named_values(given: Any) -> list[tuple[str, Mapping[str, Any]]]:
    if isinstance(given, str | os.PathLike):
        return _of_rows(read_records(Path(given), MOST_CASES, _NAME_COLUMNS))
    if hasattr(given, "columns"):
        return _of_dataframe(given)
    if isinstance(given, Mapping):
        if all(isinstance(it, Mapping) for it in given.values()):
            return [(str(name), values) for name, values in given.items()]
        return _named(_combinations(given))
    if isinstance(given, list | tuple) and all(isinstance(it, Mapping) for it in given):
        return _of_rows(given)
    raise TypeError(f"{_FORMS}; got {reprlib.repr(given)}")


def _combinations(axes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return every combination of the listed values. A single value is in all of them."""
    lists = {name: it.tolist() if hasattr(it, "tolist") else it for name, it in axes.items()}
    if any(map(is_table, lists.values())) or all(map(is_plain, lists.values())):
        raise TypeError(f"{_FORMS}; got {reprlib.repr(axes)}")
    lists = {name: [it] if is_plain(it) else it for name, it in lists.items()}
    for name, values in lists.items():
        if not isinstance(values, Sequence) or not len(values):
            raise ValueError(f"cases: {name!r} needs a list of values, got {reprlib.repr(values)}")
    sizes = [len(values) for values in lists.values()]
    if math.prod(sizes) > MOST_CASES:
        raise ValueError(
            f"cases has {' x '.join(map(str, sizes))} = {math.prod(sizes):,} combinations, and the "
            f"limit is {MOST_CASES:,}; name the cases that matter, or give a table of them"
        )
    for name, values in lists.items():
        if all(map(is_plain, values)) and len({(type(it), it) for it in values}) < len(values):
            raise ValueError(
                f"cases: {name!r} lists a value twice. These lists are combined in every way; for "
                "the columns of a table, give a list of dicts or a DataFrame"
            )
    return [dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())]


def _of_dataframe(table: Any) -> list[tuple[str, Mapping[str, Any]]]:
    for row, column in np.argwhere(table.isna().to_numpy())[:1].tolist():
        raise ValueError(f"cases: row {table.index[row]!r} has no {table.columns[column]!r}")
    rows = table.to_dict("records")
    if all(isinstance(label, str) for label in table.index):
        return list(zip(table.index, rows, strict=True))
    return _of_rows(rows)


def _of_rows(rows: Sequence[Mapping[str, Any]]) -> list[tuple[str, Mapping[str, Any]]]:
    """Name the rows of a table, by its column ``case`` or ``name`` if it has one."""
    for heading, key in itertools.product(_NAME_COLUMNS, rows[0] if rows else ()):
        if str(key).casefold() == heading and all(key in row for row in rows):
            return [(str(row[key]), {k: it for k, it in row.items() if k != key}) for row in rows]
    return _named(rows)


def _named(rows: Sequence[Mapping[str, Any]]) -> list[tuple[str, Mapping[str, Any]]]:
    """Name cases like ``temp=85,vcc=13.2``; or by position, unless that is short and distinct."""
    names = [
        ",".join(f"{key}={it}" if is_plain(it) else "\n" for key, it in row.items()) for row in rows
    ]
    if len(set(names)) < len(names) or not all(
        0 < len(name) <= _LONGEST_NAME and name.isprintable() for name in names
    ):
        names = [str(index) for index in range(len(rows))]
    return list(zip(names, rows, strict=True))


def _check_number(count: int) -> None:
    if count > MOST_CASES:
        raise ValueError(f"there can be at most {MOST_CASES:,} cases, not {count:,}")
