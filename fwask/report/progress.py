"""Plots of how the run went: its gains, and its workers' time."""

import numpy as np

from fwask.record.columns import DONE
from fwask.record.convergence import volumes
from fwask.report.marks import BLUE, GREY, RED, Marks, Plot, axis, dots, line, some

_FRONT_STEPS = 100
_UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def convergence(marks: Marks, noisy: bool) -> list[Plot]:
    """Return plots of each objective by trial, and of the hypervolume or the gap to the best."""
    history, rows, several = marks.history, marks.rows, marks.history.goals.several
    plots = []
    for i, name in enumerate(history.goals.labels):
        traces = [*marks.traces(rows, marks.values[:, i]), *marks.failures(marks.failed)]
        if len(marks.leaders) and not (several or noisy):
            ids = np.append(marks.leaders, history.count - 1)
            values = history.sign * history["loss"][np.append(marks.leaders, marks.leaders[-1])]
            traces.insert(0, line(ids, values, "best so far", shape="hv"))
        caption, y = f"{name}, trial by trial", marks.objective_axis(i)
        plots.append(Plot(caption, traces, axis("trial"), y, marks.omitted(traces)))
    if len(marks.front):
        plots.append(_growth(marks))
    elif len(marks.leaders) > 2 and not noisy:
        plots.append(_late_gains(marks))
    return plots


def _late_gains(marks: Marks) -> Plot:
    history, ids = marks.history, marks.leaders
    gaps = history["loss"][ids[:-1]] - history["loss"][ids[-1]]
    traces = [
        line(ids, np.append(gaps, gaps[-1]), "", shape="hv"),
        dots(ids[:-1], gaps, "a new best", BLUE) | {"trials": ids[:-1]},
    ]
    caption = f"What was still to gain, until the best was found at trial {ids[-1]}"
    trials = axis("trial", range=[-history.count / 50, history.count])
    distances = axis("distance from the best value", type="log")
    rest = marks.improvements - len(ids)
    note = f"New bests not drawn: {rest:,} outside an even sample." if rest else ""
    return Plot(caption, traces, trials, distances, note, "gains")


def _growth(marks: Marks) -> Plot:
    ids = some(np.arange(marks.history.count), _FRONT_STEPS)
    traces = [line(ids, volumes(marks.history, ids), "", shape="hv")]
    shares = axis("share of today's hypervolume", tickformat=".0%")
    return Plot("How the front grew", traces, axis("trial"), shares)


def timeline(marks: Marks) -> list[Plot]:
    """Return a plot of when each worker ran the latest evaluations; none if no times are known."""
    history, runs = marks.history, marks.timeline
    if not len(runs.trial):
        return []
    first = runs.started.min()
    span = runs.finished.max() - first
    unit = next((name for name, size in _UNITS.items() if span >= 3 * size), "seconds")
    traces, failed = [], runs.status > DONE
    for chosen, name, colour in ((~failed, "done", BLUE), (failed, "failed", RED)):
        starts, ends = ((it[chosen] - first) / _UNITS[unit] for it in (runs.started, runs.finished))
        ids = runs.trial[chosen]
        bars = {"type": "bar", "orientation": "h", "name": name, "trials": ids, "width": 0.7}
        # The outline keeps a very short trial visible.
        marker = {"color": colour, "line": {"color": GREY, "width": 0.5}}
        place = {"base": starts, "x": ends - starts, "y": runs.worker[chosen]}
        if len(ids):
            traces.append(bars | place | {"marker": marker, "textposition": "none"})
    workers = axis("worker", dtick=int(runs.worker.max()) // 8 + 1)
    noun = "evaluations of cases" if history.goals.cases else "trials"
    caption, rest = (
        f"The last {len(runs.trial)} {noun}, by worker",
        history.count - len(marks.latest),
    )
    note = f"Trials not drawn: {rest:,} that are earlier, or have no times." if rest else ""
    return [Plot(caption, traces, axis(unit), workers, note, f"timeline in {unit}")]
