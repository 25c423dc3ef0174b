"""Showing a study as it stands: in words, as JSON, or as a page."""

import codecs
import json
import math
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fwask.cli.saving import save_report
from fwask.cli.streams import command_line
from fwask.cli.study import Study
from fwask.goals import KEYWORDS
from fwask.journal.load import load
from fwask.optimizer.amending import differs
from fwask.record.result import Result, count_statuses, findings_of, history_of
from fwask.report import render
from fwask.run.files import with_files
from fwask.text.files import size_of

_PAUSE_SECONDS = 1.0
_RESTS = 4  # Pause so many times as long as a page took to write; the run needs the processor.
_SECRET = ("env", "env_vars", "export")  # A page is passed on, and these may hold passwords.


def say(text: str) -> None:
    """Print a message for the user on stderr."""
    print(f"fwask: {text}", file=sys.stderr)


class Source(NamedTuple):
    """Where a command reads results: a study, or a journal alone, as a run from Python leaves."""

    path: Path
    journal: Path
    study: Study | None

    @classmethod
    def at(cls, path: Path) -> "Source":
        """Return the source at a path, which is a journal or a study file."""
        if path.is_file():
            with path.open("rb") as file:
                if file.read(100).lstrip(codecs.BOM_UTF8).startswith(b"{"):  # TOML cannot.
                    return cls(path, path.resolve(), None)
        study = Study.read(path)
        return cls(path, study.journal, study)

    def result(self, quiet: bool = False) -> Result:
        """Load the result so far. Unless ``quiet``, say if the study has been changed since."""
        if (study := self.study) is None:
            return load(self.journal)
        if not size_of(self.journal):
            return study.campaign(journal=False).result()
        result = load(self.journal)
        if not quiet and differs(history_of(result), study.space, study.goals):
            amend = command_line("amend", study.path)
            say(f"this is the study as it was; to take on its changes: {amend}")
        return with_files(result, study.workdir)

    def is_over(self, result: Result) -> bool:
        """Return whether the run has ended, by the study's present budget if there is a study.

        That budget may have been raised since the journal was written.
        """
        if self.study is None or result.stop == "exhausted":
            return result.stop is not None
        return bool(result.nfev >= self.study.table.get("budget", math.inf))


def show(result: Result, as_json: bool) -> None:
    """Print a result, as text or as JSON."""
    print(json.dumps(_as_json(result), default=str) if as_json else result)


def write_page(source: Source, result: Result, output: Path, live: bool = False) -> None:
    """Write the HTML report of a result. A ``live`` page reloads itself."""
    table = {} if source.study is None else source.study.table
    own = {key: it for key, it in table.items() if key not in (*KEYWORDS, "parameters")}
    settings = dict(_flat(own, "")) | {"journal": str(source.journal)}
    page = render(result, source.path.stem, settings, live)
    save_report(output, page, [source.path, source.journal])


def keep_fresh(source: Source, result: Result, output: Path) -> None:
    """Write the page whenever the journal has grown, until the budget is spent or Ctrl-C."""
    size = -1
    try:
        while not source.is_over(result):
            began = time.monotonic()
            if size != (size := size_of(source.journal)):
                if source.is_over(result := source.result(quiet=True)):
                    break
                write_page(source, result, output, live=True)
            time.sleep(max(_PAUSE_SECONDS, _RESTS * (time.monotonic() - began)))
    finally:
        write_page(source, result, output)


def _flat(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if key in _SECRET and prefix and prefix != "command.outputs.":
            yield prefix + key, "(not shown)"
        elif isinstance(value, dict) and prefix != "command.outputs.":
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, _as_written(value)


def _as_written(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_as_written(item)}" for key, item in value.items())
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _as_json(result: Result) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "x": result.x if isinstance(result.x, dict | None) else result.x.tolist()
    }
    for name in ("fun", "stderr", "nfev", "success", "message", "stop"):
        value = getattr(result, name)
        fields[name] = None if isinstance(value, float) and math.isnan(value) else value
    fields |= count_statuses(result)
    findings, outputs = findings_of(result), {} if result.best is None else result.best.outputs
    fields["settled"], fields["directory"] = result.settled, findings.directory
    fields["importance"] = None if findings.sensitivities[0].doubt else result.importance()
    fields["edited"] = findings.edit and {
        **findings.edit._asdict(),
        "answer": findings.best in findings.edit.trials,
    }
    if history_of(result).goals.several:
        fields["values"] = result.best and result.best.values
        fields["front"] = [{"id": it.id, "x": it.x, "values": it.values} for it in result.front]
    if result.uncertainty is not None:
        errors = result.uncertainty.items()
        fields["uncertainty"] = {name: it if math.isfinite(it) else None for name, it in errors}
    fields["outputs"] = {
        name: np.where(np.isfinite(output), np.asarray(output, object), None).tolist()  # type: ignore[call-overload]
        for name, output in outputs.items()
    }
    return fields
