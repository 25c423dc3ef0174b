"""Putting the page together: the answers first, and then the evidence."""

import hashlib
import json
import math
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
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

# The page's script, in parts that share one scope.
_SCRIPTS = ("cells", "filters", "table", "plots", "print", "place", "watch", "start")
# A page gives its content only to an earlier page of the same process; see page.probe.js.
_TOKEN = secrets.token_hex(16)
_TABLE = """<p class="tools aside">Click a heading to sort. Filter by text, or by numbers:
<code>7.1</code> (begins so), <code>=3</code>, <code>!=3</code>, <code>&gt;7 &lt;8</code>,
<code>2..4</code> or <code>..3</code>.</p>
<p class="tools"><label><input type="checkbox" id="distinct" checked>
Hide near-duplicates of better trials</label></p>
<div role="status"><p id="count"></p><ul id="filters"></ul></div>
<div class="scroll" id="rows" tabindex="0" role="group" aria-label="The table of trials">
<table id="trials" class="trials"></table></div>
<p class="tools"><button id="more">Show more</button> <button id="all">Show all</button></p>
<div id="printed"></div>"""


class _Gallery:
    """A collector of plots, which when called returns the HTML placeholders for them."""

    def __init__(self) -> None:
        self.plots: dict[str, Plot] = {}

    def __call__(self, plots: Iterable[Plot], note: str = "", style: str = "") -> str:
        cells = ""
        for plot in plots:
            name = f"plot-{_digest(plot.key or plot.caption)}"
            while name in self.plots:
                name += "-again"
            cells += f'<figure id="{name}"><figcaption>{escape(plot.caption)}</figcaption>'
            cells += '<div class="plot"></div><p class="aside omitted"></p></figure>\n'
            self.plots[name] = plot
        lead = words.paragraph(note) if note else ""
        return lead + (cells and f'<div class="plots {style}">\n{cells}</div>\n')


def render(
    result: Result,
    title: str,
    settings: Mapping[str, str],
    live: bool = False,
    *,
    watched: bool = False,
    recorded: Mapping[str, str] | None = None,
    notices: Sequence[str] = (),
) -> str:
    """Return a result as a self-contained HTML page.

    A ``live`` page follows its file while a watcher rewrites it. One that was ``watched`` and is
    no longer live says so. The section on the set-up shows what the journal has ``recorded``, and
    apart from that the study file's ``settings``. The ``notices`` come before the answers.
    """
    from plotly.offline import get_plotlyjs

    history, findings, gallery = history_of(result), findings_of(result), _Gallery()
    with np.errstate(all="ignore"):  # What overflows is left out of its plot.
        marks = Marks(findings)
        sections = _evidence(result, findings, marks, gallery) if history.finished else {}
        table = trials.table(findings, np.hstack([marks.rows, marks.failed, marks.latest]))
    if history.count:
        noise = "The run is noisy, and each row is one sample."
        sections["Trials"] = (words.paragraph(noise) if findings.noisy else "") + _TABLE
    sections["Set-up"] = words.set_up(result, recorded or {}, settings)
    plots = {name: it._asdict() for name, it in gallery.plots.items()}
    data = {"plots": plots, "table": table, "live": live}
    content = {
        "title": escape(title),
        "summary": escape(words.summary(result)),
        "state": _state(result, live) if live or watched else "",
        "notices": "".join(f'<p class="notice">{escape(it)}</p>\n' for it in notices),
        "answers": words.answers(result),
        **_outline({name: it for name, it in sections.items() if it}),
        "data": json.dumps(_plain(data), separators=(",", ":")).replace("<", "\\u003c"),
    }
    return Template(_read("page.html")).substitute(
        content,
        about=f"Written at {time.strftime('%Y-%m-%d %H:%M:%S')} by fwask {__version__}.",
        edition=_digest("".join(content.values())),
        token=_TOKEN,
        style=_read("page.css"),
        probe=_read("page.probe.js"),
        script="\n".join(_read(f"page.{it}.js") for it in _SCRIPTS),
        plotly=get_plotlyjs(),
    )


def _state(result: Result, live: bool) -> str:
    """Return the sentence that says whether a watched page still follows its run."""
    if result.stop is None:
        if live:
            return "This page is updated as results arrive."
        return "The watcher has ended, so this page no longer follows the run."
    if live:
        return "The run has ended. This page is updated if it is resumed."
    return "The run has ended, and this page is no longer updated."


def _outline(sections: Mapping[str, str]) -> dict[str, str]:
    """Return the HTML of the list of contents, and of the sections that it links to."""
    contents, bodies = "", ""
    for heading, body in sections.items():
        short = heading.partition(":")[0]
        name = f"section-{short.lower()}"
        contents += f'<li><a href="#{name}">{short}</a></li>\n'
        bodies += f'<section id="{name}" tabindex="-1"><h2>{heading}</h2>\n{body}</section>\n'
    return {"contents": contents, "sections": bodies}


def _evidence(result: Result, findings: Findings, marks: Marks, show: _Gallery) -> dict[str, str]:
    history, best, outputs = marks.history, marks.best, findings.output_sensitivities
    means = "Each line is the model's mean over the other parameters. The dots are trials."
    by_output = show(effects.importance([*outputs.values()], [*outputs]))
    by_output += show(effects.main_effects(marks, outputs), means if outputs else "", "small")
    if history.goals.sampling:
        workers = show(progress.timeline(marks))
        return {"Outputs": by_output, "Failures": words.failures(history), "Workers": workers}
    sensitivities = findings.sensitivities
    slices = (
        "Each line is what the model expects as one parameter moves and the others stay as in the "
        "best trial, limits aside. The band is two standard deviations. The dots are trials, in "
        "which the others moved too."
    )
    if obstacle := sensitivities[0].model.obstacle:
        slices = f"There are no curves, since {obstacle}. The dots are trials."
    slices += " Rings are infeasible, crosses failed, and the star is the best."
    if (free := int((history.space.box.side > 0).sum())) > effects.MOST_PANELS:
        slices += f" Of the {free:,} parameters, {free - effects.MOST_PANELS:,} have no plot."
    return {
        f"Best: trial {best}": words.best_trial(result),
        "Cases": words.cases(result),
        "Front": show(goals.front(marks)),
        "Fit": show(*goals.fit(history, best)),
        "Limits": show(*goals.limits(marks)),
        "Parameters": show(effects.importance(sensitivities, history.goals.labels))
        + show(effects.effects(marks, sensitivities), slices if free else "", "small"),
        "Outputs": by_output,
        "Convergence": show(progress.convergence(marks, findings.noisy)),
        "Failures": words.failures(history),
        "Workers": show(progress.timeline(marks)),
    }


def _read(name: str) -> str:
    return resources.files("fwask.report").joinpath(name).read_text("utf-8")


def _digest(text: str) -> str:
    return hashlib.blake2s(text.encode(errors="replace"), digest_size=8).hexdigest()


def _plain(value: Any) -> Any:
    """Convert a value for strict JSON: arrays to lists, and non-finite floats to None."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
