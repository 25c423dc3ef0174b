"""Plots of what each parameter does."""

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.record.sensitivity import Sensitivity
from fwask.report.marks import (
    BLUE,
    GREY,
    MOST_IN_A_PANEL,
    Marks,
    Plot,
    Spec,
    axis,
    dots,
    label,
    line,
)
from fwask.space import Choice, Layout

MOST_PANELS = 24

_STEPS, _MOST_BARS, _MOST_TICKS, _MOST_FOR_AN_OUTPUT = 61, 20, 20, 6
_JITTER = 0.3  # So that trials with the same choice do not hide each other.


def importance(sensitivities: list[Sensitivity], labels: list[str]) -> list[Plot]:
    """Return a bar chart of total Sobol indices for each objective whose model is reliable."""
    plots = []
    for sensitivity, objective in zip(sensitivities, labels, strict=True):
        if sensitivity.doubt is None and len(sensitivity.shares) > 1:
            names, shares = zip(*list(sensitivity.shares.items())[:_MOST_BARS], strict=True)
            places, ticks = list(range(len(names))), [label(name, 24) for name in names]
            bars = {"type": "bar", "orientation": "h", "x": shares, "y": places, "hoverinfo": "x"}
            rest = len(sensitivity.shares) - len(names)
            plots.append(
                Plot(
                    f"The share of the variation of {objective} in which each has a part",
                    [bars | {"marker": {"color": BLUE}, "showlegend": False}],
                    axis("total Sobol index", range=[0, 1], tickformat=".0%"),
                    {"tickvals": places, "ticktext": ticks, "autorange": "reversed"},
                    f"{rest:,} parameters with smaller shares are not drawn." if rest else "",
                )
            )
    return plots


def effects(marks: Marks, sensitivities: list[Sensitivity]) -> list[Plot]:
    """Return plots of each objective against the parameters that matter most to it.

    If their shares are unreliable, those with the greatest effect near the answer come first.
    """
    space, plots = marks.history.space, []
    free = [name for name, side in zip(space.parameters, space.box.side, strict=True) if side]
    active = space.active(marks.history["numbers"])
    for objective, sensitivity in enumerate(sensitivities):
        ranked = sensitivity.nearby if sensitivity.doubt else sensitivity.shares
        names = [it for it in dict.fromkeys([*ranked, *free]) if it in free]
        plots += [_effect(marks, sensitivity, objective, it, active) for it in names[:MOST_PANELS]]
    return plots


def main_effects(marks: Marks, outputs: dict[str, Sensitivity]) -> list[Plot]:
    """Return plots of each output of a sample against the parameters that matter most to it."""
    space, plots = marks.history.space, []
    free = [name for name, side in zip(space.parameters, space.box.side, strict=True) if side]
    for output, sensitivity in outputs.items():
        model, ranked = sensitivity.model, free if sensitivity.doubt else sensitivity.shares
        rows, values = model.rows[:MOST_IN_A_PANEL], model.values[:MOST_IN_A_PANEL]
        for name in [it for it in ranked if it in free][:_MOST_FOR_AN_OUTPUT]:
            traces = [
                dots(_places(marks, name, rows), values, "trials", BLUE) | {"hoverinfo": "x+y"}
            ]
            if sensitivity.doubt is None:
                numbers, means = sensitivity.main_effect(name)
                traces.append(line(_positions(space, name, numbers), means, "model"))
            plots.append(
                Plot(f"{output} against {name}", traces, _parameter_axis(space, name), axis(output))
            )
    return plots


def _effect(
    marks: Marks, sensitivity: Sensitivity, objective: int, name: str, active: Bools
) -> Plot:
    history, space = marks.history, marks.history.space
    column, parameter = list(space.parameters).index(name), space.parameters[name]
    values, y = marks.values[:, objective], marks.objective_axis(objective)
    traces = marks.traces(_places(marks, name, marks.rows), values, MOST_IN_A_PANEL)
    traces += marks.failures(_places(marks, name, marks.failed))
    caption = name if parameter.when is None else f"{name} (when {parameter.when})"
    note = marks.omitted(traces, ~active[:, column])
    if marks.best is not None and not active[marks.best, column]:
        caption += ": not active at the best point"
    elif marks.best is not None and sensitivity.model.obstacle is None:
        numbers = _slice(space, history["numbers"][marks.best], column)
        means, stds = sensitivity.model.predict(numbers)
        x, band = _positions(space, name, numbers[:, column]), means + np.outer([-2, 0, 2], stds)
        y = _linear(y, values, band[1])
        traces = [*_model(x, band, isinstance(parameter, Choice)), *traces]
    return Plot(caption, traces, _parameter_axis(space, name), y, note, f"{objective} {name}")


def _linear(given: Spec, values: Floats, expected: Floats) -> Spec:
    """Return a linear axis that spans the model's curve and the trials not far from it."""
    seen = np.concatenate([expected, np.quantile(values, [0.25, 0.75])])
    low, high = float(seen.min()), float(seen.max())
    near = values[(values >= low - (high - low) / 2) & (values <= high + (high - low) / 2)]
    low, high = float(near.min(initial=low)), float(near.max(initial=high))
    return {"title": given["title"], "range": [low - (high - low) / 15, high + (high - low) / 10]}


def _slice(space: Layout, best: Floats, column: int) -> Floats:
    """Return copies of the best point in which one parameter runs over its range."""
    box = space.box
    line_across = box.snap(box.clip(np.linspace(box.lower, box.upper, _STEPS)))
    steps = np.unique(np.append(space.numbers_at(line_across)[:, column], best[column]))
    return np.where(np.arange(box.dimension) == column, steps[:, None], best)


def _model(x: Floats, band: Floats, apart: bool) -> list[Spec]:
    if apart:
        low, high = np.abs(np.diff(np.sort(band, axis=0), axis=0))
        bars = {"array": high, "arrayminus": low, "color": GREY}
        marked = dots(x, band[1], "model", GREY, symbol="line-ew-open", size=24)
        return [marked | {"error_y": bars, "hoverinfo": "skip"}]
    outline = line(np.append(x, x[::-1]), np.append(band[0], band[2][::-1]), "", width=0)
    return [outline | {"fill": "toself", "fillcolor": "#0002"}, line(x, band[1], "model")]


def _positions(space: Layout, name: str, numbers: Floats) -> Floats:
    if isinstance(space.parameters[name], Choice):
        return numbers
    return np.array([space.value(name, number) for number in numbers.tolist()], dtype=float)


def _places(marks: Marks, name: str, rows: Ints) -> Floats:
    """Return trials' positions on a parameter's axis; NaN where the parameter is inactive."""
    space, numbers = marks.history.space, marks.history["numbers"][rows]
    column = list(space.parameters).index(name)
    places = _positions(space, name, numbers[:, column])
    if isinstance(space.parameters[name], Choice):
        places = places + _JITTER * (rows * 0.618 % 1 - 0.5)
    return np.where(space.active(numbers)[:, column], places, np.nan)


def _parameter_axis(space: Layout, name: str) -> Spec:
    parameter = space.parameters[name]
    if isinstance(parameter, Choice):
        count = space.levels[name]
        levels = list(range(0, count, (count - 1) // _MOST_TICKS + 1))
        ticks = [label(space.value(name, level), 16) for level in levels]
        return axis(name, tickvals=levels, ticktext=ticks, range=[-0.6, count - 0.4])
    ends = np.array([parameter.low, parameter.high], dtype=float)
    ends = np.log10(ends) if parameter.log else ends
    ends += np.array([-0.04, 0.04]) * np.ptp(ends)
    return axis(name, type="log" if parameter.log else "linear", range=ends)
