"""Building `Goals` from the user's keywords, with every check that needs no result."""

import re
import reprlib
from collections.abc import Iterator, Mapping
from keyword import iskeyword
from typing import Any

import numpy as np

from fwask._checks import nearest
from fwask.expressions import ExpressionError, Node, evaluate, parse
from fwask.expressions.conditions import comparisons, is_condition
from fwask.goals.goals import VALUE, Goals
from fwask.outputs import MOST_NUMBERS, as_output
from fwask.space import Layout
from fwask.space.activity import check_choices

KEYWORDS = ("minimize", "maximize", "fit", "subject_to", "data")

_MOST_EXPRESSIONS, _MOST_OBJECTIVES = 1000, 4
# As libraries name their metrics: "valid binary_logloss-mean", "recall@5", "metrics/mAP50(B)".
_PLAIN_NAME = re.compile(r"[^\W\d]\w*(?:[ /@:.-]\w+)+")
_NAME_WITH_SIGNS = re.compile(r"[^\W\d][\w /@:.-]*(?:\([\w%/]+\)|\[[\w%/]+\])?")


def read_goals(
    space: Layout,
    direction: str = "minimize",
    *,
    minimize: Any = None,
    maximize: Any = None,
    fit: Any = None,
    subject_to: Any = None,
    data: Any = None,
) -> Goals:
    """Parse and check the user's goal keywords against a space.

    ``direction`` is for a run with none of ``minimize``, ``maximize`` and ``fit``.
    """
    if direction not in ("minimize", "maximize"):
        raise ValueError(f"direction must be 'minimize' or 'maximize', got {direction!r}")
    down, up, residuals = (
        _parse("minimize", minimize),
        _parse("maximize", maximize),
        _parse("fit", fit),
    )
    if residuals and (down or up):
        raise ValueError(
            "fit goes alone; for a trade-off, minimize sum(residual ** 2) and the rest"
        )
    if (count := len(down) + len(up)) > _MOST_OBJECTIVES:
        raise ValueError(
            f"at most {_MOST_OBJECTIVES} objectives can be traded off, not {count}; add some up, "
            "or put limits on them in subject_to"
        )
    if direction == "maximize" and (down or residuals):
        raise ValueError("direction='maximize' contradicts minimize or fit; leave it out")
    parameters = (*space.parameters, *([] if space.named else ["x"]))
    goals = Goals(
        parameters,
        "maximize" if up and not down else direction,
        down + up or residuals or (VALUE,),
        bool(residuals),
        _parse("subject_to", subject_to),
        _read_data({} if data is None else data),
        len(down),
    )
    for name in goals.data.keys() & parameters:
        raise ValueError(f"{name!r} is both a parameter and data; rename one of them")
    for term in goals.terms:
        if is_condition(term):
            raise term.error("an objective is a number; a comparison belongs in subject_to")
    for limit in goals.limits:
        _check_limit(limit, goals)
    _check_names(goals)
    for tree in (*(() if goals.by_value else goals.terms), *goals.limits):
        check_choices(tree, space.parameters)
        _try_known_parts(tree, goals, goals.scope(space.whole_point(space.lowest)))
    return goals


def _parse(keyword: str, given: Any) -> tuple[Node, ...]:
    texts = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if len(texts) > _MOST_EXPRESSIONS:
        raise ValueError(f"{keyword} can have at most {_MOST_EXPRESSIONS:,} expressions")
    for text in texts:
        if not isinstance(text, str):
            hint = "; a function of x goes in feasible=" if keyword == "subject_to" else ""
            raise TypeError(
                f"{keyword} takes expressions as strings, got {reprlib.repr(text)}"
                + (hint if callable(text) else "")
            )
    return tuple(_parse_goal(text, keyword) for text in texts)


def _parse_goal(text: str, keyword: str) -> Node:
    """Parse a goal. An objective that is no expression, but looks like a name, is that name."""
    try:
        return parse(text)
    except ExpressionError as error:
        name = text.strip()
        if keyword == "subject_to" or not _NAME_WITH_SIGNS.fullmatch(name):
            raise
        if _PLAIN_NAME.fullmatch(name) and not any(map(iskeyword, name.split())):
            return Node("name", name, (), name, 0, len(name))
        reason = f"{error.reason}; if all of it is an output's name, put it in backticks"
        raise ExpressionError(reason, error.source, error.start, error.end) from None


def _read_data(data: Any) -> dict[str, Any]:
    if not _is_table(data):
        raise TypeError(f"data must be a dict of numbers and arrays, got {reprlib.repr(data)}")
    flat = dict(_flatten(data, ""))
    if sum(np.size(value) for value in flat.values()) > MOST_NUMBERS:
        raise ValueError(f"data can have at most {MOST_NUMBERS:,} numbers")
    return flat


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def _flatten(table: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the data by name, with a table's numeric columns as ``name.column``.

    A table's other columns are left out.
    """
    for name, value in table.items():
        if _is_table(value) and not prefix:
            yield from _flatten(value, f"{name}.")
        elif (numbers := as_output(value)) is not None:
            yield f"{prefix}{name}", numbers
        elif not prefix:
            raise TypeError(
                f"data {name!r} must be a number, a 1-D array of numbers or a table of them; "
                f"got {reprlib.repr(value)}"
            )


def _check_limit(limit: Node, goals: Goals) -> None:
    if not is_condition(limit):
        raise limit.error("a limit is a comparison, such as stress <= 160")
    for node in comparisons(limit):
        if node.value == ("==",) and not all(map(goals.knows, node.names)):
            left, right = (part.text for part in node.parts)
            right = f"({right})" if node.parts[1].kind in ("arithmetic", "negative") else right
            output = next(name for name in node.names if not goals.knows(name))
            raise node.error(
                f"{output!r} is no parameter, and no trial would give an output exactly; write "
                f"abs({left} - {right}) <= 0.01, with the tolerance that you need"
            )


def _check_names(goals: Goals) -> None:
    for name, node in goals.needed.items():
        quoted = node.text.startswith("`") and node.text.count("`") == 2
        is_objective = not (goals.fit or goals.data) and node in goals.terms
        if "." in name and not (quoted or is_objective):
            columns = [it for it in (*goals.data, *goals.parameters) if "." in it]
            advice = nearest(name, columns) if columns else "an output's name can go in backticks"
            raise node.error(f"{name!r} is no column of a table in data; {advice}")
        if node is not VALUE and (
            columns := [it for it in goals.data if it.startswith(f"{name}.")]
        ):
            raise node.error(f"{name!r} is a table; its columns are {', '.join(columns)}")
    for node in (node for tree in (*goals.terms, *goals.limits) for node in tree.walk()):
        if node.kind == "name" and np.isinf(goals.data.get(node.value, 0)).any():
            raise node.error(f"the data {node.value!r} must be finite")
        if node.kind == "name" and (gaps := np.isnan(goals.data.get(node.value, 0))).any():
            where = f" at index {gaps.argmax()}" if gaps.ndim else ""
            raise node.error(f"the data {node.value!r} has no number{where}")


def _try_known_parts(node: Node, goals: Goals, scope: dict[str, Any]) -> None:
    """Evaluate the parts that need no output, so that a wrong index or length shows now."""
    if node.kind != "slice" and all(map(goals.knows, node.names)):
        evaluate(node, scope)
    elif node.kind not in ("and", "or"):
        for part in node.parts:
            _try_known_parts(part, goals, scope)
