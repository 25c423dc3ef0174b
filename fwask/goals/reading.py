"""Building `Goals` from the user's keywords, with every check that needs no result."""

import dataclasses
import itertools
import re
import reprlib
from collections.abc import Iterator
from keyword import iskeyword
from typing import Any

import numpy as np

from fwask._checks import is_number, nearest
from fwask.cases import Cases, is_table, read_cases
from fwask.expressions import ExpressionError, Node, as_numbers, evaluate, parse
from fwask.expressions.conditions import comparisons, is_condition
from fwask.goals.expansion import Expander, arrays_of, is_each, is_over_cases
from fwask.goals.goals import NO_GOAL, VALUE, Goals
from fwask.goals.residuals import skipping_gaps, weighted
from fwask.outputs import MOST_NUMBERS, as_output
from fwask.space import Layout
from fwask.space.activity import check_choices

KEYWORDS = ("minimize", "maximize", "fit", "subject_to", "data", "sigma", "cases", "sampling")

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
    sigma: Any = None,
    cases: Any = None,
    sampling: bool = False,
) -> Goals:
    """Parse and check the user's goal keywords against a space.

    ``direction`` is for a run with none of ``minimize``, ``maximize`` and ``fit``. With
    ``sampling``, such a run has no objective at all.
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
        down + up or residuals or (NO_GOAL if sampling else VALUE,),
        bool(residuals),
        _parse("subject_to", subject_to),
        _read_data({} if data is None else data),
        len(down),
        nesting=space.nesting,
        sampling=sampling,
    )
    for name in goals.data.keys() & {*parameters, *space.names}:
        raise ValueError(f"{name!r} is both a parameter and data; rename one of them")
    for term in goals.terms:
        if is_condition(term):
            raise term.error("an objective is a number; a comparison belongs in subject_to")
    goals = _weighted(goals, sigma)
    goals = goals.with_trees(
        [it if it is VALUE else space.nesting.expand(it) for it in goals.trees]
    )
    goals = _over_cases(goals, read_cases(cases), space)
    goals = _ready_to_fit(goals) if goals.fit else goals
    for limit in goals.in_case(None).limits:
        _check_limit(limit, goals.in_case(None))
    _check_names(goals)
    lowest = goals.scope(space.whole_point(space.lowest))
    for tree in (*(() if goals.by_value else goals.terms), *goals.limits):
        check_choices(tree, space.parameters)
        _try_known_parts(tree, goals, lowest)
    return goals


def _over_cases(goals: Goals, cases: Cases, space: Layout) -> Goals:
    """Return goals that are read in each of the cases, if there are any."""
    if not cases:
        for call in (node for tree in goals.trees for node in tree.walk() if is_each(node)):
            raise call.error("each(...) gathers a number from all cases, and this run has no cases")
        return goals
    _check_case_names(goals, cases, space)
    for node in (node for tree in goals.trees for node in tree.walk() if node.kind == "name"):
        _check_name_in_cases(node, goals, cases)
    # The objective "value" is an output, even if a parameter has that name too.
    of_terms = Expander(cases, (lambda _: False) if goals.by_value else goals.knows)
    if goals.fit:
        terms = [term for written in goals.terms for term in of_terms.residuals(written)]
    else:
        terms = [*map(of_terms.objective, goals.terms)]
    return dataclasses.replace(
        goals,
        terms=tuple(terms),
        limits=tuple(map(Expander(cases, goals.knows).limit, goals.limits)),
        data={**goals.data, **arrays_of(cases)},
        cases=cases,
        written=goals,
    )


def _check_case_names(goals: Goals, cases: Cases, space: Layout) -> None:
    """Refuse a case, or a value of the cases, whose name already means something."""
    taken = {name.partition(".")[0]: "data" for name in goals.data}
    taken |= dict.fromkeys([*goals.parameters, *space.names, *space.nesting.groups], "a parameter")
    for name in taken.keys() & cases.value_names:
        raise ValueError(f"{name!r} is both {taken[name]} and a value of the cases; rename one")
    taken |= dict.fromkeys(cases.value_names, "a value of the cases")
    for name in taken.keys() & cases.keys():
        raise ValueError(f"{name!r} is both {taken[name]} and the name of a case; rename one")
    if "value" in cases.value_names and goals.by_value:
        raise ValueError(
            "'value' is both the objective and a value of the cases; rename the second"
        )


def _check_name_in_cases(node: Node, goals: Goals, cases: Cases) -> None:
    """Refuse a name that refers to an unknown case, or to what some case does not have."""
    if goals.knows(node.value):
        return
    owner, name = cases.split(node.value)
    if owner is None and name in cases:
        raise node.error(f"{name!r} is a case; name one of its outputs, as in {name}.cost")
    if owner is not None and goals.knows(name):
        raise node.error(f"{name!r} is the same in all cases; write it without the case")
    table, is_dotted = name.partition(".")[0], "." in name and not _is_quoted(node)
    for case in cases.values() if owner is None else [cases[owner]]:
        if name not in case.scope and (name in cases.value_names or table in case.values):
            columns = [it for it in case.scope if it.startswith(f"{table}.")]
            advice = nearest(name, columns) if columns else f"its {table!r} is no table of numbers"
            raise node.error(f"case {case.name!r} has no {name!r}; {advice}")
    if is_dotted and owner is None and name not in cases.value_names:
        known = [it for it in (*goals.data, *goals.parameters) if it.startswith(f"{table}.")]
        if known:
            raise node.error(f"there is no {name!r}; {nearest(name, known)}")
        case_name = name.rpartition(".")[0]
        raise node.error(
            f"there is no case {case_name!r}; {cases.advice(case_name)} (an output's name that "
            "has a dot goes in backticks)"
        )


def _is_quoted(node: Node) -> bool:
    """Return whether the whole of a name is in backticks."""
    return re.fullmatch("`[^`]*`", node.text) is not None


def _ready_to_fit(goals: Goals) -> Goals:
    """Check a fit's measurement errors, and make its residuals ready for gaps in the data."""
    scope = goals.scope({})
    for term in goals.terms if goals.sigmas else ():
        if (
            goals.is_fixed(node := term.parts[1])
            and (as_numbers(node, evaluate(node, scope)) <= 0).any()
        ):
            raise node.error("a measurement error must be positive")
    terms = [skipping_gaps(term, goals.is_fixed, scope) for term in goals.terms]
    return dataclasses.replace(goals, terms=tuple(terms))


def _weighted(goals: Goals, sigma: Any) -> Goals:
    """Return goals with a fit's residuals divided by ``sigma``."""
    if sigma is not None and not goals.fit:
        raise ValueError("sigma gives the measurement errors of a fit, and there is no fit")
    if not goals.fit:
        return goals
    given = [] if sigma is None else sigma if isinstance(sigma, list | tuple) else [sigma]
    if sigma is not None and len(given) not in (1, len(goals.terms)):
        raise ValueError(
            f"sigma has {len(given)} expressions, and fit has {len(goals.terms)}. For an error of "
            "each measurement, put them in data, and give sigma their name."
        )
    sigmas = _parse("sigma", [repr(float(it)) if is_number(it) else it for it in given])
    terms = [*map(weighted, goals.terms, itertools.cycle(sigmas))] or goals.terms
    return dataclasses.replace(goals, terms=tuple(terms), sigmas=sigmas)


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
        if keyword in ("subject_to", "sigma") or not _NAME_WITH_SIGNS.fullmatch(name):
            raise
        if _PLAIN_NAME.fullmatch(name) and not any(map(iskeyword, name.split())):
            return Node("name", name, (), name, 0, len(name))
        reason = f"{error.reason}; if all of it is an output's name, put it in backticks"
        raise ExpressionError(reason, error.source, error.start, error.end) from None


def _read_data(data: Any) -> dict[str, Any]:
    if not is_table(data):
        raise TypeError(f"data must be a dict of numbers and arrays, got {reprlib.repr(data)}")
    flat = dict(_flatten(data, ""))
    if sum(np.size(value) for value in flat.values()) > MOST_NUMBERS:
        raise ValueError(f"data can have at most {MOST_NUMBERS:,} numbers")
    return flat


def _flatten(table: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the data by name, with a table's numeric columns as ``name.column``.

    A table's other columns are left out.
    """
    for name, value in table.items():
        if is_table(value) and not prefix:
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
    written = goals.as_written
    for name, node in written.needed.items():
        is_objective = not (goals.fit or goals.data) and node in goals.terms
        if "." in name and not (_is_quoted(node) or is_objective or goals.cases):
            columns = [it for it in (*goals.data, *goals.parameters) if "." in it]
            advice = nearest(name, columns) if columns else "an output's name can go in backticks"
            raise node.error(f"{name!r} is no column of a table in data; {advice}")
        if node is not VALUE and (
            columns := [it for it in written.data if it.startswith(f"{name}.")]
        ):
            raise node.error(f"{name!r} is a table; its columns are {', '.join(columns)}")
    for place, tree in enumerate(goals.trees):
        for node in tree.walk():
            if node.kind == "name" and node.value in goals.data:
                _check_data(node, goals.data[node.value], goals.fit and place < len(goals.terms))


def _check_data(node: Node, values: Any, may_have_gaps: bool) -> None:
    if np.isinf(values).any():
        raise node.error(f"the data {node.value!r} must be finite")
    if (gaps := np.isnan(values)).any() and gaps.all():
        raise node.error(f"the data {node.value!r} has no number")
    if gaps.any() and not may_have_gaps:
        raise node.error(
            f"the data {node.value!r} has no number at index {gaps.argmax()}; only a fit can leave "
            "out a missing measurement"
        )


def _try_known_parts(node: Node, goals: Goals, scope: dict[str, Any]) -> None:
    """Evaluate the parts that need no output, so that a wrong index or length shows now."""
    if node.kind != "slice" and all(map(goals.knows, node.names)):
        evaluate(node, scope)
    elif node.kind not in ("and", "or") or is_over_cases(node):
        for part in node.parts:
            _try_known_parts(part, goals, scope)
