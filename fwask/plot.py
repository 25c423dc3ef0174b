"""Pictures of a run. Each function draws on ``ax``, or on a new figure, and returns the figure."""

import functools
import importlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fwask._extras import needs_extra
from fwask.journal.values import describe
from fwask.record.columns import DONE, FAILED, TIMEOUT
from fwask.record.front import answer, front_of, losses_of
from fwask.record.history import History
from fwask.record.result import Result, history_of
from fwask.record.timeline import timeline_of
from fwask.space import Choice, layout_of
from fwask.strategies import Sparks

with needs_extra("plotting", "plot", "matplotlib"):
    from matplotlib import pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Rectangle
    from matplotlib.ticker import MaxNLocator

__all__ = ["convergence", "front", "landscape", "parameters", "timeline"]

_BLUE, _ORANGE, _RED, _GREY = "#3274a1", "#e1812c", "#c03d3e", "#aaaaaa"
_MOST_PANELS = 24


def convergence(result: Result, ax: Axes | None = None) -> Any:
    """Plot each trial's value and the best feasible value so far, for the first objective."""
    history, ax = history_of(result), ax or _figure(9, 3.6).subplots()
    ids = np.arange(history.count)
    _scatter_values(ax, history, ids)
    best = np.minimum.accumulate(np.where(history["violation"] == 0, history["loss"], np.inf))
    shown = np.isfinite(best)
    ax.step(
        ids[shown], _values(history, best[shown]), where="post", color=_ORANGE, label="best so far"
    )
    ax.set_xlabel("trial")
    ax.set_ylabel(_label(history), parse_math=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(ax)
    return ax.figure


def front(result: Result, ax: Axes | None = None) -> Any:
    """Plot each pair of objectives, with the Pareto front marked and its compromise starred.

    On ``ax`` it draws the first two alone.
    """
    history = history_of(result)
    if not history.goals.several:
        raise ValueError("a front needs several objectives; for one, see convergence")
    pairs = list(itertools.combinations(range(len(history.goals.signs)), 2))
    shape = math.ceil(len(pairs) / 3), min(len(pairs), 3)
    size = (6.5, 4.5) if len(pairs) == 1 else (11, 0.4 + 3.4 * shape[0])
    axes = [ax] if ax else _figure(*size).subplots(*shape, squeeze=False).ravel()
    rows, on = np.flatnonzero(history["status"] == DONE), front_of(history)
    values = (losses_of(history, rows) * history.goals.signs).clip(-1e150, 1e150)
    feasible, marked = history["violation"][rows] == 0, np.isin(rows, on)
    for panel, pair in zip(axes, pairs, strict=False):
        for chosen, style, colour, size_, label in (
            (~feasible, "x", _GREY, 4, "infeasible"),
            (feasible & ~marked, "o", _GREY, 4, "dominated"),
            (marked, "o", _BLUE, 5, "front"),
            (marked & (rows == answer(history)), "*", _ORANGE, 14, "compromise"),
        ):
            if chosen.any():
                panel.plot(*values[chosen][:, pair].T, style, color=colour, ms=size_, label=label)
        for axis, limit, column in zip(
            (panel.xaxis, panel.yaxis), (panel.set_xlim, panel.set_ylim), pair, strict=True
        ):
            axis.set_label_text(history.goals.labels[column], parse_math=False)
            _zoom_to_front(limit, values[:, column], values[marked, column])
    _legend(axes[0])
    return axes[0].figure


def _zoom_to_front(
    limit: Callable[[float, float], Any], every: np.ndarray, own: np.ndarray
) -> None:
    """Zoom an axis in on the front, if far worse trials would squeeze it into a corner."""
    if len(own) and 0 < (extent := np.ptp(own)) < np.ptp(every) / 2:
        low, high = (
            max(every.min(), own.min() - extent / 2),
            min(every.max(), own.max() + extent / 2),
        )
        limit(low - extent / 20, high + extent / 20)


def parameters(result: Result) -> Any:
    """Plot the value against each parameter (the first 24), with the best point starred."""
    history = history_of(result)
    named = list(history.space.parameters.items())[:_MOST_PANELS]
    columns = min(3, len(named))
    rows = math.ceil(len(named) / columns)
    figure = _figure(9, 2.5 * rows + 0.3)
    for index, (name, parameter) in enumerate(named):
        ax, x = figure.add_subplot(rows, columns, index + 1), history["numbers"][:, index]
        if isinstance(parameter, Choice):
            x = x + np.random.default_rng(0).uniform(-0.15, 0.15, len(x))
            labels = [c if isinstance(c, str) else describe(c) for c in parameter.choices]
            labels = [label if len(label) <= 14 else label[:13] + "…" for label in labels]
            ax.set_xticks(range(len(labels)), labels, parse_math=False, rotation=30, ha="right")
        else:
            x = np.array([history.space.value(name, number) for number in x.tolist()], dtype=float)
            if parameter.log:
                ax.set_xscale("log")
                ax.tick_params(axis="x", which="minor", labelbottom=False)
            ax.update_datalim([(parameter.low, 1), (parameter.high, 1)], updatey=False)
        x = np.where(history.space.active(history["numbers"])[:, index], x, np.nan)
        _scatter_values(ax, history, x)
        if result.best is not None:
            best = [result.best.id]
            ax.plot(x[best], _values(history, history["loss"][best]), "*", color=_ORANGE, ms=13)
        ax.set_xlabel(name, parse_math=False)
        ax.set_ylabel("" if index % columns else _label(history), parse_math=False)
    return figure


def timeline(result: Result, ax: Axes | None = None) -> Any:
    """Plot when each worker ran each trial, or each of its cases.

    Trials told by hand span from ask to tell, on row -1.
    """
    runs = timeline_of(history_of(result), by_hand=True)
    ax = ax or _figure(9, min(8, 1.6 + 0.25 * len(np.unique(runs.worker)))).subplots()
    origin = runs.started.min(initial=np.inf)
    span = runs.finished.max(initial=0) - origin
    unit, name = (
        (3600, "hours") if span > 7200 else (60, "minutes") if span > 300 else (1, "seconds")
    )
    for status, label, colour in (
        (DONE, "done", _BLUE),
        (FAILED, "failed", _RED),
        (TIMEOUT, "timed out", _ORANGE),
    ):
        if (rows := runs.status == status).any():
            left, right = ((times[rows] - origin) / unit for times in (runs.started, runs.finished))
            low, high = runs.worker[rows] - 0.4, runs.worker[rows] + 0.4
            corners = np.transpose(
                [[left, low], [left, high], [right, high], [right, low]], (2, 0, 1)
            )
            edge = "white" if status == DONE and len(runs.trial) < 300 else colour
            ax.add_collection(
                PolyCollection(list(corners), fc=colour, ec=edge, lw=0.4, label=label)
            )
    ax.autoscale_view()
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel=name, ylabel="worker")
    _legend(ax)
    return ax.figure


def landscape(
    function: Callable[[Any], float], space: Any, sparks: Sparks, ax: Axes | None = None
) -> Any:
    """Plot one ``ask``'s sparks over the contours of a cheap function of two parameters.

    A dashed box spans each firework's explosion sparks, which shows its amplitude. The function
    is called 3,600 times, and the axes are search coordinates.
    """
    space, ax = layout_of(space), ax or _figure(5.5, 5).subplots()
    if space.box.dimension != 2:
        raise ValueError(f"a landscape needs 2 parameters, got {space.box.dimension}")
    xs, ys = np.linspace(space.box.lower, space.box.upper, 60).T
    heights = np.array(
        [[function(space.decode(np.array([x, y]))) for x in xs] for y in ys], dtype=float
    )
    levels = np.unique(np.nanquantile(heights, np.linspace(0, 1, 15)))
    ax.contour(xs, ys, heights, levels, colors=_GREY, linewidths=0.6)
    for kind in np.unique(sparks.kind):
        ax.plot(*sparks.x[sparks.kind == kind].T, ".", label=kind)
    exploded = sparks[sparks.kind == "explosion"]
    for source in np.unique(exploded.source):
        x = exploded.x[exploded.source == source]
        width, height = np.ptp(x, axis=0)
        ax.add_patch(
            Rectangle(tuple(x.min(axis=0)), width, height, fill=False, ls="--", color=_ORANGE)
        )
    first, second = space.parameters
    ax.set_xlabel(first, parse_math=False)
    ax.set_ylabel(second, parse_math=False)
    _legend(ax)
    return ax.figure


def _label(history: History) -> str:
    return history.goals.labels[0] if history.goals.several else "value"


def _figure(width: float, height: float) -> Any:
    figure = plt.figure(figsize=(width, height), layout="constrained")
    if "inline" in plt.get_backend():
        vars(figure)["_ipython_display_"] = functools.partial(_display_once, figure)
    return figure


def _display_once(figure: Any) -> None:
    """Show a figure in a notebook, which would else draw it as a result and at the cell's end."""
    del vars(figure)["_ipython_display_"]
    plt.close(figure)
    importlib.import_module("IPython.display").display(figure)


def _legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)


def _values(history: History, losses: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(history.sign * losses, -1e150, 1e150))


def _scatter_values(ax: Axes, history: History, x: np.ndarray) -> None:
    done, feasible = history["status"] == DONE, history["violation"] == 0
    values, size = _values(history, history["loss"]), 4 if history.count < 1000 else 1.5
    for rows, colour, label in ((done & ~feasible, _GREY, "infeasible"), (feasible, _BLUE, "done")):
        if rows.any():
            ax.plot(
                x[rows], values[rows], "o", color=colour, ms=size, alpha=0.7, mew=0, label=label
            )
    if (failed := history["status"] > DONE).any():
        top = np.full(failed.sum(), 0.98)
        ax.plot(x[failed], top, "|", color=_RED, transform=ax.get_xaxis_transform(), label="failed")
    sizes = np.abs(values[done & (values != 0)])
    if len(sizes) and sizes.max() > 100 * np.quantile(sizes, 0.1):
        if (values[done] > 0).all():
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=max(np.quantile(sizes, 0.1), sizes.max() * 1e-8))
