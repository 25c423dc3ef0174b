"""Putting the page together: the answers first, and then the evidence."""

import json
import math
import time
from collections.abc import Iterable, Mapping
from html import escape
from importlib import resources
from string import Template
from typing import Any

import numpy as np

from fwask._version import __version__
from fwask.record.findings import Findings
from fwask.record.result import Result, findings_of, history_of
from fwask.report import effects, goals, progress, trials, words
from fwask.report.marks import Marks, Plot

SIGN = ": fwask report</title>"  # In the first few kilobytes of a page.

_TABLE = """<p class="tools"><label><input type="checkbox" id="distinct" checked>
Hide near-duplicates of better trials</label> <span id="count"></span></p>
<div class="scroll"><table id="trials"></table></div>
<p class="tools"><button id="more">Show more</button></p>"""


class _Gallery:
    """A collector of plots, which when called returns the HTML placeholders for them."""

    def __init__(self) -> None:
        self.plots: list[Plot] = []

    def __call__(self, plots: Iterable[Plot], note: str = "", style: str = "") -> str:
        cells = ""
        for plot in plots:
            cells += f"<figure><figcaption>{escape(plot.caption)}</figcaption>"
            cells += f'<div class="plot" data-plot="{len(self.plots)}"></div></figure>\n'
            self.plots.append(plot)
        lead = words.paragraph(note) if note else ""
        return cells and f'{lead}<div class="plots {style}">\n{cells}</div>\n'


def render(result: Result, title: str, settings: Mapping[str, str], live: bool = False) -> str:
    """Return a result as a self-contained HTML page. A ``live`` page reloads itself.

    ``settings`` are shown in the section on the set-up, beside what the journal knows.
    """
    from plotly.offline import get_plotlyjs

    history, findings, gallery = history_of(result), findings_of(result), _Gallery()
    with np.errstate(all="ignore"):  # What overflows is left out of its plot.
        marks = Marks(findings)
        sections = _evidence(result, findings, marks, gallery) if history.finished else {}
        table = trials.table(findings, np.hstack([marks.rows, marks.failed, marks.latest]))
    if history.count:
        cut = f"The best {table['listed']:,}; 'fwask export' has them all. "
        advice = "Click a heading to sort. Filter by text, or by numbers: >3, <=0.5 or 2..4."
        is_cut = table["listed"] < history.count
        sections["Trials"] = words.paragraph(cut + advice if is_cut else advice)
        sections["Trials"] += _TABLE
    sections["Set-up"] = words.set_up(result, settings)
    about = f"Written at {time.strftime('%Y-%m-%d %H:%M:%S')} by fwask {__version__}."
    if live:
        about += " It reloads as the run goes on."
    if marks.is_sample:
        about += " The plots may draw only an even sample of the trials."
    data = {"plots": [it._asdict() for it in gallery.plots], "table": table, "live": live}
    files = resources.files("fwask.report")
    return Template(files.joinpath("page.html").read_text("utf-8")).substitute(
        title=escape(title),
        summary=escape(words.summary(result)),
        about=about,
        answers=words.answers(result),
        sections="".join(f"<h2>{name}</h2>\n{it}\n" for name, it in sections.items() if it),
        data=json.dumps(_plain(data), separators=(",", ":")).replace("<", "\\u003c"),
        style=files.joinpath("page.css").read_text("utf-8"),
        script=files.joinpath("page.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )


def _evidence(result: Result, findings: Findings, marks: Marks, show: _Gallery) -> dict[str, str]:
    history, best, sensitivities = marks.history, marks.best, findings.sensitivities
    slices = (
        "Each line is what the model expects as one parameter moves and the others stay as in the "
        "best trial, limits aside. The band is two standard deviations. The dots are trials, in "
        "which the others moved too."
    )
    if all(sensitivity.doubt for sensitivity in sensitivities):
        slices = f"There are no curves, since {sensitivities[0].doubt}. The dots are trials."
    slices += " Rings are infeasible, crosses failed, and the star is the best."
    if (history.space.box.side > 0).sum() > effects.MOST_PANELS:
        slices += f" At most {effects.MOST_PANELS} parameters are shown."
    return {
        f"Best: trial {best}": words.best_trial(result),
        "Front": show(goals.front(marks)),
        "Fit": show(() if best is None else goals.fit(history, best)),
        "Limits": show(goals.limits(marks)),
        "Parameters": show(effects.importance(sensitivities, history.goals.labels))
        + show(effects.effects(marks, sensitivities), slices, "small"),
        "Convergence": show(progress.convergence(marks, findings.noisy)),
        "Failures": words.failures(history),
        "Workers": show(progress.timeline(marks)),
    }


def _plain(value: Any) -> Any:
    """Convert a value for strict JSON: arrays to lists, and non-finite floats to None."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
