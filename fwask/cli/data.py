"""The [data] table of a study, whose strings name files that hold tables."""

import re
import warnings
from pathlib import Path
from typing import Any

from fwask._checks import nearest
from fwask.text.columns import Table
from fwask.text.files import read_text
from fwask.text.tables import find_table

_KEYS = ("file", "decimal", "encoding")


def read_data(table: dict[str, Any], folder: Path, uses: str) -> tuple[dict[str, Any], list[str]]:
    """Return a study's [data] with each file replaced by its columns, and a line on each file.

    ``uses`` is the text of the study's settings. A column that it names must be readable. Any
    other is there under its first name if it holds only numbers.
    """
    data, summaries = dict(table), []
    for name, item in table.items():
        if isinstance(item, str) or (isinstance(item, dict) and isinstance(item.get("file"), str)):
            given = {"file": item} if isinstance(item, str) else item
            try:
                data[name], summary = read_file(folder, given, name, uses.replace("`", ""))
            except (ValueError, OSError) as error:
                raise ValueError(f"data {name!r}: {error}") from None
            summaries.append(f"{name}: {summary}")
    return data, summaries


def read_file(
    folder: Path, given: dict[str, Any], name: str, uses: str
) -> tuple[dict[str, Any], str]:
    """Return the columns of the file that ``given`` describes, and a line on what was read."""
    for key in given.keys() - _KEYS:
        raise ValueError(f"unknown key {key!r}; {nearest(key, _KEYS)}")
    if given.get("decimal", ".") not in (".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {given['decimal']!r}")
    file = given["file"]
    text = read_text(folder / file, given.get("encoding"))
    try:
        prefix = rf"(?<![\w.]){re.escape(name)}\."
        table = find_table(text, next(iter(re.findall(rf"{prefix}(\w+)", uses)), None))
        remedy = f'write {{{{ file = "{file}", decimal = "{{mark}}" }}}}; else state the other mark'
        decimal = given.get("decimal") or table.decimal_mark(remedy)
        columns, remarks = _columns(table, decimal, "decimal" in given, prefix, uses)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    for remark in remarks:
        warnings.warn(f"{file}: {remark}", stacklevel=2)
    return columns, f"{table.extent} of {file}, with the columns {', '.join(columns)}"


def _columns(
    table: Table, decimal: str, stated: bool, prefix: str, uses: str
) -> tuple[dict[str, Any], list[str]]:
    """Return the readable columns by name, and what the user should be told of them."""

    def is_used(name: str) -> bool:
        return bool(re.search(rf"{prefix}{re.escape(name)}(?!\w)", uses))

    columns, used, remarks = dict[str, Any](), [], []
    headings = [cell for row in table.headers for cell in row if cell and is_used(cell)]
    # A word may differ from a heading in its case, or lack the heading's unit.
    words = [it for it in re.findall(rf"{prefix}(\w+)", uses) if table.has(it)]
    words = [
        it for it in words if not any(it != other and other.startswith(it) for other in headings)
    ]
    places = {name: table.index(name) for name in (*headings, *words)}
    for index in range(table.width):
        names = table.names(index)
        wanted = [*filter(is_used, names), *(name for name, i in places.items() if i == index)]
        used += [index] if wanted else []
        if not (wanted or index in table.numeric):
            continue
        try:
            columns |= dict.fromkeys([*names[:1], *wanted], table.numbers(index, decimal, stated))
        except ValueError as error:
            if wanted:
                raise ValueError(f"column {wanted[0]!r}: {error}") from None
            remarks.append(f"the column {names[0]!r} is left out: {error}")
    return columns, [*table.remarks(used), *remarks]
