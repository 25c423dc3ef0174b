"""Telling a result where its best trial's files are."""

from pathlib import Path

from fwask.evaluators.command.directories import find_directory
from fwask.record.result import Result, findings_of


def with_files(result: Result, workdir: Path | None) -> Result:
    """Note in a result where its best trial's directory is, and return that result."""
    if workdir is not None and result.best is not None:
        findings = findings_of(result)
        findings.workdir, findings.directory = workdir, find_directory(workdir, result.best)
    return result
