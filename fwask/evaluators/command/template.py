"""``{{name}}``, ``{{expression}}`` and either with ``:format``, in arguments and input files."""

import difflib
import functools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwask._checks import nearest
from fwask.expressions import ExpressionError, Node, Scope, evaluate, parse
from fwask.expressions.inactive import without_inactive
from fwask.goals.goals import scope_of
from fwask.space.digits import fitting
from fwask.text.encoding import encoding_of

_BRACES = re.compile(r"\{\{([^{}\r\n]*)\}\}")
# What is meant as a name, so that a nested list such as {{1, 2}} is left alone.
_LIKE_A_NAME = re.compile(r"[^\W\d][^,]*")
_WHOLE = ("floor", "ceil", "round", "len", "argmin", "argmax")
_LINES = re.compile(r"[^\r\n]*(?:\r\n?|\n)?")
_DEEPEST = 10  # Dicts within dicts.
_DIGITS = 15  # Of a computed number, so that 0.1 * 3 is written as 0.3.


@dataclass(frozen=True)
class Inactive:
    """In a scope, the value of a parameter that the point lacks. It knows the names of the data."""

    constants: frozenset[str]


def scope_with_parts(x: Any, data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the names that a template can use at a user's point, with their values.

    They are those of the goals, and also ``optimizer.rate`` and ``upper[3]`` for what ``x`` nests.
    """
    scope = scope_of(x, data)
    left = list(x.items()) if isinstance(x, Mapping) else []
    while left:
        name, value = left.pop()
        scope.setdefault(name, value)
        if isinstance(value, Mapping) and name.count(".") < _DEEPEST:
            left += [(f"{name}.{key}", it) for key, it in value.items()]
        elif isinstance(value, np.ndarray) and value.ndim == 1:
            scope = {f"{name}[{i}]": it for i, it in enumerate(value.tolist())} | scope
    return scope


@dataclass(frozen=True)
class Placeholder:
    """One ``{{...}}`` in a template: its text, its name or expression, and its format."""

    text: str
    content: str | Node
    style: str

    @property
    def names(self) -> list[str]:
        return [self.content] if isinstance(self.content, str) else self.content.names

    def is_void(self, scope: Scope) -> bool:
        """Return whether the placeholder has no value, for want of an inactive parameter."""
        names = self.names if isinstance(self.content, str) else self._active_form(scope).names
        return any(isinstance(scope[name], Inactive) for name in names)

    def _active_form(self, scope: Scope) -> Node:
        """Return the expression as it reads where some parameters are inactive, as in the goals."""
        assert isinstance(self.content, Node)
        absent = [scope[name] for name in self.names if isinstance(scope[name], Inactive)]
        if not absent:
            return self.content
        active = {name: it for name, it in scope.items() if not isinstance(it, Inactive)}
        return without_inactive(self.content, active, absent[0].constants)

    def value(self, scope: Scope) -> Any:
        if isinstance(self.content, str):
            return scope[self.content]
        value = evaluate(form := self._active_form(scope), scope)
        if isinstance(value, list):
            raise self.content.error("a placeholder stands for a number or an array, not a list")
        if isinstance(value, np.ndarray) and value.ndim:
            return np.array([self._number(it, form, scope) for it in value.tolist()], dtype=object)
        return self._number(value.item() if isinstance(value, np.generic) else value, form, scope)

    def _number(self, value: Any, form: Node, scope: Scope) -> Any:
        """Return a computed number as an int where Python would, and else without its rounding."""
        if not isinstance(value, float) or form.kind == "name":
            return value
        if value.is_integer() and _is_whole(form, scope):
            return int(value)
        if form.kind == "index":
            return value
        if not math.isfinite(value):
            raise ArithmeticError(f"{self.text} is {value}")
        return float(f"{value:.{_DIGITS}g}")

    def write(self, value: Any) -> str:
        """Return a value as text. An array has spaces between its elements."""
        if isinstance(value, np.ndarray) and value.ndim == 1:
            return " ".join(map(self.write, value.tolist()))
        if isinstance(value, float) and not self.style:
            # YAML 1.1 reads 1e-05 as text, and 1.0e-05 as a number.
            return re.sub(r"^(-?\d)e", r"\1.0e", repr(fitting(float(value))))
        return format(value, self.style)


@dataclass(frozen=True)
class Template:
    """A text with placeholders: an argument, a variable, a file's name or an input file."""

    where: str  # For messages.
    text: str
    encoding: str = "utf-8"

    @classmethod
    def decode(cls, where: str, data: bytes) -> "Template":
        encoding = encoding_of(data)
        return cls(where, data.decode(encoding), encoding)

    def placeholders(self, names: Collection[str]) -> Iterator[Placeholder]:
        """Return the distinct placeholders. One with a name not in ``names`` is an error."""
        found = (self._read(braces, names) for braces in _BRACES.finditer(self.text))
        return iter(dict.fromkeys(filter(None, found)))

    def is_void(self, scope: Scope) -> bool:
        """Return whether the text has placeholders, and none has a value."""
        found = [it.is_void(scope) for it in self.placeholders(scope)]
        return bool(found) and all(found)

    def render(self, scope: Scope, decimal: str = ".") -> str:
        """Fill in the text in one pass, so a value that looks like a placeholder stays as is.

        A line in which no placeholder has a value is left out. On another line, a
        placeholder without one leaves a blank.
        """

        def fill(braces: re.Match[str]) -> str:
            if (placeholder := self._read(braces, scope)) is None:
                return braces[0]
            value, text = ("", "") if placeholder.is_void(scope) else self.write(placeholder, scope)
            items = value.tolist() if isinstance(value, np.ndarray) else [value]
            is_text = any(isinstance(it, str) for it in items)
            has_floats = any(isinstance(it, float) for it in items)
            return text.replace(".", decimal) if has_floats and not is_text else text

        def kept(line: re.Match[str]) -> str:
            return (
                "" if "{{" in line[0] and Template(self.where, line[0]).is_void(scope) else line[0]
            )

        lacking = any(isinstance(value, Inactive) for value in scope.values())
        return _BRACES.sub(fill, _LINES.sub(kept, self.text) if lacking else self.text)

    def write(self, placeholder: Placeholder, scope: Scope) -> tuple[Any, str]:
        """Return a placeholder's value and its text; ArithmeticError if it is not finite here."""
        try:
            value = placeholder.value(scope)
        except ExpressionError as error:
            raise ValueError(f"{self.where}: {error}") from None
        try:
            if isinstance(value, np.ndarray) and value.ndim != 1:
                raise ValueError("it is no 1-D array")
            text = placeholder.write(value)
            text.encode(self.encoding, "surrogateescape")
        except (ValueError, TypeError) as error:
            advice = "; save the template as UTF-8" if isinstance(error, UnicodeError) else ""
            raise ValueError(
                f"{self.where}: cannot write {value!r} as {placeholder.text}: {error}{advice}"
            ) from None
        return value, text

    def _read(self, braces: re.Match[str], names: Collection[str]) -> Placeholder | None:
        """Parse what is in a pair of braces; return None if it is not meant as a placeholder.

        Known names are tried first, since a parameter's name may hold any character, a colon too.
        """
        inside = braces[1]
        splits = [(inside, ""), inside.partition(":")[::2], inside.rpartition(":")[::2]]
        for name, style in splits:
            if name.strip() in names:
                return Placeholder(braces[0], name.strip(), style)
        parsed = [(_parse(text), style) for text, style in splits]
        for tree, style in parsed:
            if isinstance(tree, Node) and tree.kind != "list" and tree.names:
                if not (unknown := [name for name in tree.names if name not in names]):
                    return Placeholder(braces[0], tree, style)
                if len(unknown) < len(tree.names):
                    raise self._unknown(braces[0], unknown[0], names)
        name, error = splits[1][0].strip(), parsed[1][0]
        uses_one = any(word in names for word in re.findall(r"[^\W\d]\w*", name))
        if (
            isinstance(error, ExpressionError)
            and uses_one
            and "," not in re.sub(r"\(.*\)", "", name)
        ):
            raise ValueError(f"{self.where}: in {braces[0][:200]}, {error}")
        misspelt = "," not in name and difflib.get_close_matches(name, names, cutoff=0.75)
        if misspelt or _LIKE_A_NAME.fullmatch(name):
            first = error.names[0] if isinstance(error, Node) and error.names else name
            raise self._unknown(braces[0], first, names)
        return None

    def _unknown(self, text: str, name: str, names: Collection[str]) -> ValueError:
        elements = {it for it in names if "[" in it and it.partition("[")[0] in names}
        known = [name for name in names if name != "pi" and name not in elements]
        return ValueError(f"{self.where}: unknown parameter in {text}; {nearest(name, known)}")


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> Node | ExpressionError:
    try:
        return parse(text)
    except ExpressionError as error:
        return error


def _is_whole(node: Node, scope: Scope) -> bool:
    """Return whether Python would give an int for this expression."""
    if node.kind == "name":
        value = scope[node.value]
        return isinstance(value, int) or (isinstance(value, np.ndarray) and value.dtype.kind == "i")
    if node.kind == "index":
        return _is_whole(node.parts[0], scope)
    if node.kind == "constant":
        is_left_out = node.value == 0 and re.search(r"[^\W\deE]", node.text) is not None
        return node.text.isdigit() or is_left_out
    if node.kind == "compare" or (node.kind == "call" and node.value in _WHOLE):
        return True
    keeps = node.kind != "call" or node.value in (
        "abs",
        "min",
        "max",
        "where",
        "sum",
        "cumsum",
        "diff",
    )
    divides = node.kind == "arithmetic" and "/" in node.value
    return keeps and not divides and all(_is_whole(part, scope) for part in node.parts)
