"""The directories of an external program's trials, as far as the driver deals with them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fwask.evaluations import file_name
from fwask.evaluators.command.directories import find_directory, remove_case_directories
from fwask.evaluators.command.recipe import Recipe
from fwask.record.columns import DONE, ROUGH, STOPPED
from fwask.record.front import front_of
from fwask.record.history import History
from fwask.record.result import Result, findings_of


def with_files(result: Result, workdir: Path | None) -> Result:
    """Note in a result where its best trial's directory is, and return that result."""
    if workdir is not None and result.best is not None:
        findings = findings_of(result)
        findings.workdir, findings.directory = workdir, find_directory(workdir, result.best)
        if directory := findings.directory:
            cases = result.best.cases
            findings.cases_without_files = [
                it for it in cases if not (directory / file_name(it)).exists()
            ]
    return result


class CaseDirectories:
    """The remover of the directories that ``keep`` does not keep, in a run with cases.

    A worker cannot do that, since a trial's rank is known only when its last case has finished.
    """

    def __init__(self, recipe: Recipe, history: History) -> None:
        self._recipe, self._history = recipe, history
        self._kept = self._answers()

    def finished(self, ids: Sequence[int]) -> None:
        """Remove the directories of the newly finished trials, or of those that they displace."""
        history, keep = self._history, self._recipe.keep
        if keep == "all" or not len(ids):
            return
        rows = {row for row in ids if keep == "none" or history["status"][row] in (DONE, ROUGH)}
        before, self._kept = self._kept, self._answers()
        for row in (rows | before) - self._kept:
            remove_case_directories(self._recipe.workdir, history.trial(row))

    def remove_stopped(self) -> None:
        """Remove the directories of stopped trials, once the run can no longer complete them."""
        if self._recipe.keep != "all":
            for row in np.flatnonzero(self._history["status"] == STOPPED).tolist():
                remove_case_directories(self._recipe.workdir, self._history.trial(row))

    def _answers(self) -> set[int]:
        history = self._history
        if self._recipe.keep != "best" or history.best is None or history.goals.sampling:
            return set()
        return {history.best, *(front_of(history).tolist() if history.goals.several else ())}
