"""A parsed expression, and errors that point into its text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

_SHOWN = 40  # Characters on either side of the place.


class ExpressionError(ValueError):
    """A fault in an expression, shown as the reason and then the text with the place marked."""

    def __init__(self, reason: str, source: str, start: int, end: int) -> None:
        super().__init__(reason, source, start, end)
        self.reason, self.source, self.start = reason, source, start
        self.end = min(end, start + 2 * _SHOWN)

    def __str__(self) -> str:
        first, last = max(0, self.start - _SHOWN), self.end + _SHOWN
        before = ("..." if first > 0 else "") + self.source[first : self.start]
        shown = before + self.source[self.start : last] + ("..." if last < len(self.source) else "")
        shown = "".join(letter if letter.isprintable() else " " for letter in shown)
        mark = " " * len(before) + "^" * max(1, self.end - self.start)
        return f"{self.reason}\n    {shown}\n    {mark}"

    @property
    def brief(self) -> str:
        """The reason and the offending text, on one line."""
        return f"{self.reason}, at {self.source[self.start : self.end]!r}"


@dataclass(frozen=True)
class Node:
    """A node of a parsed expression. Equality compares structure, and ignores the source text.

    ============  ====================  =========================================
    ``kind``      ``value``             ``parts``
    ============  ====================  =========================================
    constant      The constant
    name          The name
    list                                The items
    vector                              The elements of a vector parameter, or of ``each``
    negative                            The operand
    arithmetic    The operators         The operands, to be taken from the left
    compare       The operators         The operands
    and, or, not                        The operands
    call          The function's name   The arguments
    index                               The array, and an index or a slice
    slice                               Start, stop and step
    ============  ====================  =========================================

    A node that is read in one of a run's cases has that case's name as ``case``.
    """

    kind: str
    value: Any
    parts: tuple["Node", ...]
    source: str = field(compare=False, repr=False)
    start: int = field(compare=False, repr=False)
    end: int = field(compare=False, repr=False)
    exact: bool = field(default=False, compare=False, repr=False)  # It allows for no rounding.
    case: str | None = field(default=None, compare=False, repr=False)

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    @property
    def label(self) -> str:
        """The text, and the case in which it is read."""
        return self.text if self.case is None else f"{self.text} in case {self.case}"

    @cached_property
    def names(self) -> list[str]:
        """The names that the expression uses, in order of first use."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all its descendants, parents first."""
        yield self
        for part in self.parts:
            yield from part.walk()

    def substitute(self, replacement: Callable[["Node"], "Node | None"]) -> "Node":
        """Return the tree with each outermost node replaced for which there is a replacement."""
        if (other := replacement(self)) is not None:
            return other
        parts = tuple(part.substitute(replacement) for part in self.parts)
        unchanged = all(new is old for new, old in zip(parts, self.parts, strict=True))
        return self if unchanged else replace(self, parts=parts)

    def as_name(self, name: str) -> "Node":
        """Return a node for a name, with this node's text."""
        return replace(self, kind="name", value=name, parts=())

    def error(self, reason: str) -> ExpressionError:
        """Return an `ExpressionError` that points at this node's text."""
        reason = reason if self.case is None else f"in case {self.case}: {reason}"
        return ExpressionError(reason, self.source, self.start, self.end)
