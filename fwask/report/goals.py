"""Plots of what was asked for: the front, the limits, and a fit beside its data."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.expressions import ExpressionError, Node, as_numbers, evaluate
from fwask.goals import Goals
from fwask.record.active_set import excesses, limits_of
from fwask.record.history import History
from fwask.report.marks import BLUE, GREY, RED, Marks, Plot, axis, dots, line, some, value_axis

MOST_LIMITS = 12

_MOST_RESIDUALS = 3000


def front(marks: Marks) -> list[Plot]:
    """Return a plot for each pair of objectives, zoomed in on the Pareto front."""
    labels, values, plots = marks.history.goals.labels, marks.values, []
    for i, j in itertools.combinations(range(len(labels)), 2) if len(values) else ():
        traces, caption = (
            marks.traces(values[:, i], values[:, j]),
            f"{labels[j]} against {labels[i]}",
        )
        x, y = _round_front(marks, i), _round_front(marks, j)
        plots.append(Plot(caption, traces, x, y, marks.omitted(traces)))
    return plots


def _round_front(marks: Marks, objective: int) -> dict[str, Any]:
    own = marks.values[np.isin(marks.rows, marks.front), objective]
    if len(own) < 2 or not (extent := float(own.max()) - float(own.min())):
        return marks.objective_axis(objective)
    ends = [float(own.min()) - extent / 8, float(own.max()) + extent / 8]
    return axis(marks.history.goals.labels[objective], range=ends)


def limits(marks: Marks) -> tuple[list[Plot], str]:
    """Return plots of the first objective against each limited quantity, to show its cost.

    A sentence that counts the limits without a plot comes with them.
    """
    if marks.best is None:
        return [], ""
    history, plots = marks.history, []
    every = limits_of(history, marks.best)
    chosen = [i for i, it in enumerate(every) if it.measured][:MOST_LIMITS]
    table = excesses(history, marks.rows, max(chosen, default=0) + 1)
    for i in chosen:
        title, x, edges = "excess over the limit", table[:, i], [0.0]
        if i < len(history.goals.limits):
            title, x, edges = _quantity(marks, history.goals.limits[i]) or (title, x, edges)
        bars = [
            line([it, it], [0, 1.1], "limit", RED, dash="dash") | {"yaxis": "y2"} for it in edges
        ]
        traces = [*bars, *marks.traces(x, marks.values[:, 0])]
        across = value_axis(
            title, x, np.append(x[(marks.rows == marks.best) & np.isfinite(x)], edges)
        )
        valueless = np.isin(np.arange(history.count), marks.rows[~np.isfinite(x)])
        note = marks.omitted(traces, valueless)
        plots.append(Plot(every[i].label, traces, across, marks.objective_axis(), note))
    unmeasured = sum(not it.measured for it in every)
    counts = {
        "only true or false": unmeasured,
        f"after the first {MOST_LIMITS}": len(every) - unmeasured - len(plots),
    }
    rest = ", ".join(f"{count:,} {why}" for why, count in counts.items() if count)
    return plots, rest and f"Limits without a plot: {rest}."


def _quantity(marks: Marks, limit: Node) -> tuple[str, Floats, list[float]] | None:
    """Return the text and values of the quantity that a limit bounds, and the bounds.

    The result is None unless the limit compares one number with constants.
    """
    history = marks.history
    moving = [it for it in limit.parts if not history.goals.is_fixed(it)]
    if limit.kind != "compare" or len(moving) != 1:
        return None
    with contextlib.suppress(ExpressionError, KeyError, ValueError):
        fixed = history.goals.scope({})
        edges = [_numbers(it, fixed).item() for it in limit.parts if it is not moving[0]]
        found = [_numbers(moving[0], _scope(history, row)).item() for row in marks.rows.tolist()]
        return moving[0].text, np.array(found), edges
    return None


def fit(history: History, best: int | None) -> tuple[list[Plot], str]:
    """Return plots of a fit at the best trial: its curves beside the data, and its residuals.

    A sentence that counts the curves without a plot comes with them.
    """
    if best is None or not history.goals.fit:
        return [], ""
    scope = _scope(history, best)
    trees = history.goals.applied(history.point(best), history.as_returned(best))[0]
    terms = {term: _numbers(term, scope) for term in trees[: len(history.goals.terms)]}
    curves = [term for term, residuals in terms.items() if len(residuals) > 1]
    plots = [
        plot
        for term in curves[:MOST_LIMITS]
        for plot in _curve(history.goals, term, scope, terms[term], best)
    ]
    if single := [it[0] for it in terms.values() if len(it) == 1]:
        traces = [dots(np.arange(len(single)), single, "residual", BLUE)]
        caption = "Residuals that are one number each"
        plots.append(Plot(caption, traces, axis("index"), axis("residual")))
    rest = len(curves) - MOST_LIMITS
    return (
        plots,
        f"Curves without a plot: {rest:,} after the first {MOST_LIMITS}." if rest > 0 else "",
    )


def _curve(
    goals: Goals, term: Node, scope: dict[str, Any], residuals: Floats, best: int
) -> Iterator[Plot]:
    sides = _sides(goals, term, scope, len(residuals))
    title, x = _abscissa(goals, term, scope, len(residuals))
    order = some(np.argsort(x, kind="stable"), _MOST_RESIDUALS)
    x, across, rest = x[order], value_axis(title, x[:0], x), len(x) - len(order)
    note = f"Points not drawn: {rest:,} outside an even sample." if rest else ""
    if sides is not None:
        measured, simulated = (_numbers(side, scope)[order] for side in sides)
        traces = [dots(x, measured, "data", BLUE), line(x, simulated, "best trial", RED)]
        caption = f"Trial {best} beside {sides[0].label}"
        yield Plot(caption, traces, across, axis(sides[0].text), note, f"data of {term.label}")
    traces = [line(x[[0, -1]], [0, 0], "", GREY), dots(x, residuals[order], "residual", BLUE)]
    yield Plot(f"Residuals of {term.label}", traces, across, axis("residual"), note)


def _sides(goals: Goals, term: Node, scope: dict[str, Any], size: int) -> tuple[Node, Node] | None:
    """Return the data and the simulation, if the residuals are their difference; else None."""
    for node in term.walk():
        if node.kind == "arithmetic" and tuple(node.value) == ("-",):
            moving, fixed = sorted(node.parts, key=goals.is_fixed)
            apart = goals.is_fixed(fixed) and not goals.is_fixed(moving)
            if apart and all(len(_numbers(it, scope)) == size for it in node.parts):
                return fixed, moving
    return None


def _abscissa(goals: Goals, term: Node, scope: dict[str, Any], size: int) -> tuple[str, Floats]:
    """Return the title and values of the horizontal axis for a term's residuals.

    That is the first argument of ``interp``, or else the first column of the data's table, or else
    the index.
    """
    for node in term.walk():
        reads = (node.kind, node.value) == ("call", "interp")
        if reads and len(places := _numbers(node.parts[0], scope)) == size:
            return node.parts[0].text, places
    for table in (name.rpartition(".")[0] for name in term.names if name in goals.data):
        first = next((name for name in goals.data if table and name.startswith(f"{table}.")), "")
        places = np.atleast_1d(goals.data.get(first, np.nan))
        if first not in term.names and len(places) == size and (np.diff(places) > 0).all():
            return goals.cases.split(first)[1], places
    return "index", np.arange(size, dtype=float)


def _scope(history: History, row: int) -> dict[str, Any]:
    return history.goals.applied(history.point(row), history.as_returned(row))[1]


def _numbers(node: Node, scope: dict[str, Any]) -> Floats:
    """Return an expression's numbers to plot, which for complex ones are their sizes."""
    values = np.atleast_1d(as_numbers(node, evaluate(node, scope), complex_too=True))
    return np.abs(values) if np.iscomplexobj(values) else values
