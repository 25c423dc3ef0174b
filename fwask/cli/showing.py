"""Showing a study as it stands: in words, as JSON, or as a page."""

import codecs
import json
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fwask.cli.saving import save_report
from fwask.cli.streams import command_line
from fwask.cli.study import Study
from fwask.estimate import Estimate
from fwask.goals import KEYWORDS
from fwask.journal.lines import read_lines
from fwask.journal.load import Terms, load
from fwask.optimizer.amending import differs
from fwask.outputs import Output
from fwask.outputs import as_json as json_default
from fwask.record.case_findings import deciding_cases
from fwask.record.result import Result, count_statuses, findings_of, history_of
from fwask.report import render
from fwask.run.files import with_files
from fwask.text.files import size_of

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
        if (history := history_of(result)).inputs:
            history.note_inputs(study.inputs_now(history.inputs[-1][1]))
        if not quiet and _needs_amending(result, study):
            amend = command_line("amend", study.path)
            say(f"this is the study as it was; to take on its changes: {amend}")
        return with_files(result, study.workdir)

    def is_over(self, result: Result) -> bool:
        """Return whether the run has ended, for whatever reason.

        A study's present budget counts, since it may have been raised after the last run.
        """
        if self.study is None or result.stop not in (None, "budget"):
            return result.stop is not None
        return history_of(result).is_used_up(self.study.table.get("budget"))


def _needs_amending(result: Result, study: Study) -> bool:
    """Return whether a study differs from its journal, other than by giving a sample a goal."""
    history = history_of(result)
    is_first_goal = (
        history.goals.sampling and history.goals.cases.keys() == study.goals.cases.keys()
    )
    return differs(history, study.space, history.goals if is_first_goal else study.goals)


def show(result: Result, as_json: bool) -> None:
    """Print a result, as text or as JSON."""
    print(json.dumps(_as_json(result), default=json_default) if as_json else result)


def write_page(
    source: Source,
    result: Result,
    output: Path,
    live: bool = False,
    *,
    watched: bool = False,
    notices: Sequence[str] = (),
) -> None:
    """Write the HTML report of a result, with a notice if the study has been edited since.

    ``live``, ``watched`` and further ``notices`` are as for `render`.
    """
    study, recorded, notices = source.study, _recorded(source.journal), list(notices)
    table = {} if study is None else study.table
    hidden: tuple[str, ...] = (*KEYWORDS, "parameters")
    if study is not None and _needs_amending(result, study):
        hidden = ("data", "cases")
        notices.append(
            f"{study.path.name} has been edited, but not amended. This page judges the trials by "
            "the goals, limits, data and parameters as they were. To take on the changes: "
            + command_line("amend", study.path)
        )
    notices += [
        f"{source.path.name} now has {key} = {_as_written(table[key])}, but the run so far had "
        f"{'none' if was is None else _as_written(was)}."
        for key, was in recorded.items()
        if table.get(key, was) != was and not (key == "budget" and was is None)
    ]
    settings = dict(_flat({key: it for key, it in table.items() if key not in hidden}, ""))
    known = {key: _as_written(it) for key, it in recorded.items() if it}
    known["journal"] = str(source.journal)
    title = f"{source.path.absolute().parent.resolve().name}/{source.path.stem}"
    page = render(result, title, settings, live, watched=watched, recorded=known, notices=notices)
    save_report(output, page, [source.path, source.journal])


def _recorded(journal: Path) -> dict[str, Any]:
    """Return the settings of a journal's last run that a study file may set; none without a run."""
    if not size_of(journal) or not (lines := read_lines(journal)):
        return {}
    settings = Terms.read(journal, lines).settings
    return {key: getattr(settings, key) for key in ("budget", "seed", "noisy", "tolerance")}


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
    for name in ("fun", "stderr", "nfev", "success", "message", "stop", "spent"):
        value = getattr(result, name)
        fields[name] = None if isinstance(value, float) and math.isnan(value) else value
    fields |= count_statuses(result)
    findings, outputs = findings_of(result), {} if result.best is None else result.best.outputs
    fields["settled"], fields["directory"] = result.settled, findings.directory
    has_shares = not (history_of(result).goals.sampling or findings.sensitivities[0].doubt)
    fields["importance"] = result.importance() if has_shares else None
    if sampled := findings.output_sensitivities:
        fields["output_importance"] = {
            name: None if it.doubt else it.shares for name, it in sampled.items()
        }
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
        fields["chi_square"], fields["dof"] = result.chi_square, result.dof
    fields["outputs"] = {name: output_as_json(output) for name, output in outputs.items()}
    if (goals := history_of(result).goals).cases and result.best is not None:
        fields["cases"] = {
            case: {name: output_as_json(output) for name, output in outputs.items()}
            for case, outputs in result.best.cases.items()
        }
        pairs = zip(goals.trees, deciding_cases(history_of(result), result.best.id), strict=True)
        fields["deciding"] = {tree.text: case for tree, case in pairs if case is not None}
    if findings.means is not None:
        fields["means"] = {name: estimate_as_json(it) for name, it in findings.means.items()}
    return fields


def estimate_as_json(estimate: Estimate) -> dict[str, Any]:
    """Return an estimate as strict JSON data."""
    return {"mean": output_as_json(estimate.mean), "std": output_as_json(estimate.std)}


def output_as_json(output: Output) -> Any:
    """Return an output as strict JSON data, with null for what is not finite."""
    if np.iscomplexobj(output):
        return {"real": output_as_json(output.real), "imag": output_as_json(output.imag)}
    return np.where(np.isfinite(output), np.asarray(output, object), None).tolist()  # type: ignore[call-overload]
