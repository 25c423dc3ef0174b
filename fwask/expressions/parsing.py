"""Parsing an expression into a tree of `Node`, by way of Python's parser."""

import ast
import dataclasses
import re
import warnings
from typing import Any

import numpy as np

from fwask._checks import nearest
from fwask.expressions.evaluation import evaluate
from fwask.expressions.functions import FUNCTIONS
from fwask.expressions.tree import ExpressionError, Node

LONGEST = 5000  # Characters.
DEEPEST = 50

_WORDS = ("and", "or", "not", "in", "True", "False", "None")
_TOKEN = re.compile(
    r"""(?P<string>'[^']*'|"[^"]*")
    | (?P<number>(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d+)?j?)
    | (?P<name>`[^`]+`|[^\W\d]\w*) | (?P<space>\s) | (?P<sign>[-+*/%<>=!()\[\],:.]) | .""",
    re.VERBOSE,
)
_HINTS = {"^": "; write ** for a power", "&": "; write and", "|": "; write or, or abs()"}
_HINTS |= dict.fromkeys("'\"`", "; it is not closed")
_HINTS |= {"\u2264": "; write <=", "\u2265": "; write >=", "\u2212": "; write a plain -"}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//"}
_OPERATORS |= {ast.Mod: "%", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}
_COMPARISONS |= {ast.NotEq: "!=", ast.In: "in", ast.NotIn: "not in"}
_FAMILIES = ({ast.Add, ast.Sub}, {ast.Mult, ast.Div, ast.FloorDiv, ast.Mod})


def parse(source: str) -> Node:
    """Parse an expression. Whatever is not in the language raises `ExpressionError`.

    >>> parse("max(abs(stress)) / `yield strength`").names
    ['stress', 'yield strength']
    """
    if len(source) > LONGEST:
        reason = f"an expression can have at most {LONGEST:,} characters"
        raise ExpressionError(reason, source[: 2 * LONGEST], LONGEST, LONGEST + 1)
    source = source.strip()
    plain = _TOKEN.sub(_disguise, source)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(plain, mode="eval").body
    except SyntaxError as error:
        place = error.offset - 1 if error.offset else len(source)
        reason = "the expression cannot be read here"
        if re.search("parenthes|closed|unmatched", error.msg):
            reason = error.msg
        elif sign := re.search("(?<![<>=!])=(?!=)", plain):
            reason, place = "write <=, >= or ==, not =", sign.start()
        raise ExpressionError(reason, source, place, place + 1) from None
    except (RecursionError, MemoryError):
        raise _too_deep(source, 0) from None
    node = _convert(tree, source, 0)
    _check_constants(node)
    return dataclasses.replace(node, start=0, end=len(source))


def _disguise(token: re.Match[str]) -> str:
    """Return an ASCII stand-in for a token, of the same length, in which no name is a keyword.

    Python parses the stand-ins; names and strings are then read from the source by position.
    """
    text = token[0]
    match token.lastgroup:
        case "string":
            return "'" + "s" * (len(text) - 2) + "'"
        case "name":
            return text if text in _WORDS else "n" * len(text)
        case "space":
            return " "
        case "number" | "sign" if text.isascii():
            return text
    reason = f"{text!r} has no meaning in an expression{_HINTS.get(text, '')}"
    raise ExpressionError(reason, token.string, *token.span())


def _too_deep(source: str, place: int) -> ExpressionError:
    return ExpressionError(f"an expression can be at most {DEEPEST} deep", source, place, place + 1)


def _convert(tree: ast.expr, source: str, depth: int) -> Node:
    start, end = tree.col_offset, tree.end_col_offset or len(source)
    if depth > DEEPEST:
        raise _too_deep(source, start)

    def node(kind: str, value: Any = None, *parts: ast.expr) -> Node:
        converted = tuple(_convert(part, source, depth + 1) for part in parts)
        return Node(kind, value, converted, source, start, end)

    here = node("constant")
    match tree:
        case ast.Constant():
            return node("constant", _constant(tree, here))
        case ast.Name() | ast.Attribute():
            return node("name", _name(tree, here))
        case ast.List(items) | ast.Tuple(items) if here.text[0] in "[(" and depth | len(items):
            return node("list", None, *items)
        case ast.UnaryOp(ast.UAdd(), operand):
            return _convert(operand, source, depth + 1)
        case ast.UnaryOp() | ast.BinOp() | ast.Compare() | ast.BoolOp():
            kind, operators, operands = _operation(tree, here)
            return node(kind, operators, *operands)
        case ast.Call(function, arguments, []):
            return _checked_call(node("call", _function(function, source), *arguments))
        case ast.Subscript(array, index):
            return node("index", None, array, index)
        case ast.Slice(lower, upper, step):
            ends = [it and _convert(it, source, depth + 1) for it in (lower, upper, step)]
            return dataclasses.replace(here, kind="slice", parts=tuple(it or here for it in ends))
    raise _not_allowed(tree, here)


def _constant(tree: ast.Constant, here: Node) -> Any:
    """Return a literal's value, as the source spells it."""
    match tree.value:
        case str() if re.fullmatch("'[^']*'|\"[^\"]*\"", here.text):
            return here.text[1:-1]
        case bool() | None:
            return tree.value
        case int() | float():
            return float(here.text)
        case complex():
            return tree.value
    raise _not_allowed(tree, here)


def _operation(tree: ast.expr, here: Node) -> tuple[str, Any, list[ast.expr]]:
    """Return the kind of node for an operation, its operators and its operands."""
    match tree:
        case ast.UnaryOp(ast.USub() | ast.Not() as operator, operand):
            return "not" if isinstance(operator, ast.Not) else "negative", None, [operand]
        case ast.BinOp() if type(tree.op) in _OPERATORS:
            return "arithmetic", *_flatten(tree)
        case ast.Compare(left, operators, rest):
            return "compare", tuple(_COMPARISONS[type(op)] for op in operators), [left, *rest]
        case ast.BoolOp(connective, operands):
            return "and" if isinstance(connective, ast.And) else "or", None, operands
    raise _not_allowed(tree, here)


def _not_allowed(tree: ast.expr, here: Node) -> ExpressionError:
    if isinstance(tree, ast.Tuple):
        return here.error("a comma belongs in a list or a call; give expressions one by one")
    return here.error("this is not allowed in an expression")


def _flatten(tree: ast.BinOp) -> tuple[tuple[str, ...], list[ast.expr]]:
    """Return the operators and operands of a chain of equal precedence, such as ``a + b - c``.

    A long sum thus becomes one node, and does not count against the limit on depth.
    """
    family = next((family for family in _FAMILIES if type(tree.op) in family), set())
    operators, operands = [_OPERATORS[type(tree.op)]], [tree.right]
    while isinstance(tree.left, ast.BinOp) and type(tree.left.op) in family:
        tree = tree.left
        operators.append(_OPERATORS[type(tree.op)])
        operands.append(tree.right)
    return tuple(operators[::-1]), [tree.left, *operands[::-1]]


def _name(tree: ast.Name | ast.Attribute, here: Node) -> str:
    """Return the name that a node spells. ``table.column`` is one name."""
    words = re.findall(r"`[^`]+`|[^\W\d]\w*", here.text)
    inner: ast.expr = tree
    while isinstance(inner, ast.Attribute):
        inner = inner.value
    if not isinstance(inner, ast.Name) or any(word.startswith("_") for word in words[1:]):
        raise here.error("there are no attributes; a dot stands only in table.column")
    return ".".join(word.strip("`") for word in words)


def _function(tree: ast.expr, source: str) -> str:
    start, end = tree.col_offset, tree.end_col_offset or len(source)
    if (name := source[start:end]) not in FUNCTIONS:
        reason = f"unknown function {name[:80]!r}; {nearest(name[:80], FUNCTIONS)}"
        raise ExpressionError(reason, source, start, end)
    return name


def _checked_call(call: Node) -> Node:
    function, count = FUNCTIONS[call.value], len(call.parts)
    if count != function.arguments and not (function.of_several and count > 1):
        raise call.error(f"{call.value} takes {function.arguments} argument(s), not {count}")
    return call


def _check_constants(node: Node) -> bool:
    """Return whether a node is free of names; evaluate such parts, so that faults show at once."""
    known = [_check_constants(part) for part in node.parts]
    if node.kind == "arithmetic":
        for part in node.parts:
            if part.kind == "constant" and isinstance(part.value, str | None):
                raise part.error("arithmetic is for numbers")
        plain = [it.kind != "list" and sure for it, sure in zip(node.parts, known, strict=True)]
        if "*" in node.value and any(plain) and any(it.kind == "list" for it in node.parts):
            raise node.error("a list cannot be repeated; write its numbers out, or put it in data")
    if node.kind == "name" or not all(known):
        return False
    if node.kind in ("constant", "arithmetic", "call", "index", "negative"):
        value = evaluate(node, {})
        if isinstance(value, float | np.ndarray) and not np.isfinite(value).all():
            raise node.error("this is too large, or no number")
    return True
