"""The [data] table of a study, whose strings name CSV files."""

from pathlib import Path
from typing import Any

from fwask._checks import nearest
from fwask.text.columns import Table
from fwask.text.files import read_text

_KEYS = ("file", "decimal", "encoding")


def read_data(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a study's [data], with each CSV file replaced by its numeric columns."""
    data = dict(table)
    for name, item in table.items():
        if isinstance(item, str) or (isinstance(item, dict) and isinstance(item.get("file"), str)):
            try:
                data[name] = _columns(folder, {"file": item} if isinstance(item, str) else item)
            except (ValueError, OSError) as error:
                raise ValueError(f"data {name!r}: {error}") from None
    return data


def _columns(folder: Path, given: dict[str, Any]) -> dict[str, Any]:
    for key in given.keys() - _KEYS:
        raise ValueError(f"unknown key {key!r}; {nearest(key, _KEYS)}")
    if given.get("decimal", ".") not in (".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {given['decimal']!r}")
    text = read_text(folder / given["file"], given.get("encoding"))
    try:
        table = Table.parse(text)
        remedy = f'write {{{{ file = "{given["file"]}", decimal = "{{mark}}" }}}}'
        decimal = given.get("decimal") or table.decimal_mark(remedy)
        if not (headings := table.headings()):
            raise ValueError("its columns need headings")
        return {name: table.numbers(index, decimal) for name, index in headings.items()}
    except ValueError as error:
        raise ValueError(f"{given['file']}: {error}") from None
