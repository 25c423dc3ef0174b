"""What the plots share. A plot is plain data for Plotly; a trace's ``trials`` are for hovering."""

import html
from typing import Any, NamedTuple

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.record.columns import DONE, ROUGH, STATUSES
from fwask.record.findings import Findings
from fwask.record.timeline import Timeline, timeline_of

Spec = dict[str, Any]

# page.plots.js has a counterpart of each colour for a dark page.
BLUE, ORANGE, RED, GREEN, GREY = "#2b6cb0", "#dd8a1e", "#c53030", "#14866d", "#555"
MOST_IN_A_PANEL = 250  # Of each kind of trial, in a small plot.

_MOST_DRAWN = 800  # In a large one.
_LONGEST_LABEL = 32
_WIDE = 200  # A ratio of values that calls for a logarithmic axis.


class Plot(NamedTuple):
    """One plot as data for Plotly: its caption, its traces and its two axes.

    ``note`` says what the plot leaves out. ``key`` identifies the plot from one update of the page
    to the next, if its caption changes as the run goes on.
    """

    caption: str
    traces: list[Spec]
    x: Spec
    y: Spec
    note: str = ""
    key: str = ""


def label(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Shorten a text in its middle and escape it, since Plotly interprets some HTML in any text."""
    whole, half = str(text), longest // 2
    short = whole if len(whole) <= longest else f"{whole[:half]}…{whole[1 - half :]}"
    return html.escape(short, quote=False)


def axis(title: str, **settings: Any) -> Spec:
    return {"title": {"text": label(title)}, **settings}


def value_axis(title: str, values: Floats, kept: Floats) -> Spec:
    """Return an axis on which a few outliers do not flatten the rest; ``kept`` stays in view."""
    values = np.append(values[np.isfinite(values)], kept)
    if not len(values):
        return axis(title)
    if values.min() > 0 and values.max() / _WIDE > values.min():
        return axis(title, type="log")
    # Halved, so that the differences cannot overflow.
    low, high = np.quantile(values / 2, [0.1, 0.9])
    usual = values[np.abs(values / 2 - np.clip(values / 2, low, high)) / 3 <= high - low]
    least, most = float(min([*usual, *kept])), float(max([*usual, *kept]))
    if len(usual) == len(values) or least == most:
        return axis(title)
    return axis(title, range=[least - (most - least) / 20, most + (most - least) / 20])


def line(x: Any, y: Any, name: str, colour: str = GREY, **style: Any) -> Spec:
    """Return a Plotly trace of a line. Without a ``name`` it is left out of the legend."""
    trace = {"x": x, "y": y, "name": label(name), "mode": "lines", "hoverinfo": "skip"}
    return trace | {"line": {"color": colour, "width": 2, **style}, "showlegend": bool(name)}


def dots(x: Any, y: Any, name: str, colour: str, **style: Any) -> Spec:
    """Return a Plotly trace of markers. Without a ``name`` it is left out of the legend."""
    marker = {"color": colour, "size": 7 if len(x) < 300 else 4, **style}
    trace = {"x": x, "y": y, "name": label(name), "mode": "markers", "marker": marker}
    return trace | {"showlegend": bool(name)}


class Marks:
    """The sample of trials that the plots draw.

    ``rows`` are the successes, and ``values`` their objectives. ``leaders`` are the trials that
    were a new best, of which the run has ``improvements`` in all, and ``latest`` those on the
    workers' ``timeline``.
    """

    def __init__(self, findings: Findings) -> None:
        self.history, self.best = history, best = findings.history, findings.best
        usable = np.flatnonzero(history["violation"] < np.inf)
        failed = np.flatnonzero(history["status"] > DONE)
        self.front = some(findings.front)
        losses = np.where(history["violation"] == 0, history["loss"], np.inf)
        bar = np.minimum.accumulate(np.append(np.inf, losses))[:-1]
        self.leaders = some(np.flatnonzero(losses < bar), _MOST_DRAWN // 4)
        self.improvements = int((losses < bar).sum())
        special = [self.front, self.leaders, usable[usable == best]]
        self.rows, self.failed = np.union1d(some(usable), np.hstack(special)), some(failed)
        self.timeline = Timeline._make(it[-_MOST_DRAWN // 2 :] for it in timeline_of(history))
        self.latest = np.unique(self.timeline.trial)
        self.values = np.reshape(
            [history.losses.get(row, history["loss"][row]) for row in self.rows.tolist()],
            (-1, len(history.goals.signs)),
        )
        self.values = self.values * history.goals.signs

    def objective_axis(self, objective: int = 0) -> Spec:
        """Return an axis for an objective, with the best trial and the front in view."""
        values, chosen = self.values[:, objective], [*self.front, self.best]
        kept = values[np.isin(self.rows, [it for it in chosen if it is not None])]
        return value_axis(self.history.goals.labels[objective], values, kept)

    def traces(self, x: Floats | Ints, y: Floats, most: int = _MOST_DRAWN) -> list[Spec]:
        """Return a scatter trace for each kind of successful trial.

        ``x`` and ``y`` have an entry for each of ``rows``; NaN leaves that trial out.
        """
        best, front = self.rows == self.best, np.isin(self.rows, self.front)
        feasible = self.history["violation"][self.rows] == 0
        plain = "dominated" if len(self.front) else "trial" if feasible.all() else "feasible"
        kinds: list[tuple[Any, str, str, Spec]] = [
            (~feasible & ~best, "infeasible", ORANGE, {"symbol": "circle-open"}),
            (feasible & ~front & ~best, plain, BLUE, {"opacity": 0.55}),
            (front & ~best, "front", GREEN, {}),
            (best, "compromise" if front.any() else "best", "#111", {"symbol": "star", "size": 13}),
            # Plotly hovers on the smallest mark. This unseen one wins over those beneath the star.
            (best, "", "#111", {"opacity": 0, "size": 1}),
        ]
        known = np.isfinite(x) & np.isfinite(y)
        return [
            dots(x[shown], y[shown], name, colour, **style) | {"trials": self.rows[shown]}
            for chosen, name, colour, style in kinds
            if len(shown := some(np.flatnonzero(chosen & known), most))
        ]

    def failures(self, x: Floats | Ints) -> list[Spec]:
        """Return crosses along the top of a plot; ``x`` has an entry for each of ``failed``."""
        if not (known := np.isfinite(x)).any():
            return []
        crosses = dots(x[known], np.ones(known.sum()), "failed", RED, symbol="x")
        return [crosses | {"trials": self.failed[known], "yaxis": "y2"}]

    def omitted(self, traces: list[Spec], valueless: Bools | None = None) -> str:
        """Return a sentence that counts, by reason, the trials that a scatter plot does not draw.

        ``valueless`` marks the trials of the run that have no position on the plot's axes.
        """
        status, left = self.history["status"], np.ones(self.history.count, dtype=bool)
        for trace in traces:
            left[trace.get("trials", [])] = False
        has_crosses = any(it["name"] == "failed" for it in traces)
        reasons: dict[str, Bools] = {
            name: status % len(STATUSES) == code
            for code, name in enumerate(STATUSES)
            if name != "done" and not (has_crosses and name in ("failed", "timeout"))
        }
        reasons["at a rough level"] = status == ROUGH
        reasons["outside the space"] = (status == DONE) & (self.history["violation"] == np.inf)
        if valueless is not None:
            reasons["without a value here"] = valueless
        reasons["outside an even sample"] = left.copy()
        counts = []
        for reason, chosen in reasons.items():
            if count := int((left & chosen).sum()):
                counts.append(f"{count:,} {reason}")
            left &= ~chosen
        return f"Trials not drawn: {', '.join(counts)}." if counts else ""


def some(rows: Ints, most: int = _MOST_DRAWN) -> Ints:
    """Return at most ``most`` of the rows, evenly spaced, with the first and the last."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
