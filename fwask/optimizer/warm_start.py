"""Reading ``warm_start``: journals, tables and results of earlier studies."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fwask.cases import Cases
from fwask.evaluations import joined, outputs_of
from fwask.goals import Goals
from fwask.journal.earlier import read_study, write_result
from fwask.journal.load import load
from fwask.journal.values import Record
from fwask.record.columns import DONE
from fwask.record.result import Result, history_of
from fwask.record.wording import listed
from fwask.sheets.cells import Unlisted
from fwask.sheets.importing import first_cells, read_rows
from fwask.space import Layout
from fwask.text.files import read_text
from fwask.text.sheet import fold
from fwask.trial import Outcome, Report

MOST_STUDIES, MOST_RESULTS = 10, 400  # Of a longer study, the first and the best results are kept.

_Results = list[tuple[Mapping[str, Any], Outcome]]


def read_warm_start(
    given: Any, space: Layout, goals: Goals, journal: Path | None
) -> list[Record] | None:
    """Return each earlier study as the journal will hold it; raise if one is of no use here.

    The result is None if a file is gone, and the journal has its own copy of a warm start.
    """
    items = list(given) if isinstance(given, list | tuple) else [given]
    if len(items) > MOST_STUDIES:
        raise ValueError(f"warm_start takes at most {MOST_STUDIES} studies, not {len(items)}")
    paths = [Path(it) for it in items if isinstance(it, str | os.PathLike)]
    if journal is not None and not all(map(Path.exists, paths)) and _has_warm_start(journal):
        return None
    records: list[Record] = []
    for number, item in enumerate(items, 1):
        is_file = isinstance(item, str | os.PathLike)
        if not (is_file or isinstance(item, Result) or hasattr(item, "to_csv")):
            raise TypeError(
                "warm_start takes a journal's or a CSV file's path, a Result, a pandas DataFrame, "
                f"or a list of those; got a {type(item).__name__}"
            )
        kind = "result" if isinstance(item, Result) else "table"
        name = Path(item).name if is_file else f"{kind} {number}"
        name += f" ({number})" if any(it["name"] == name for it in records) else ""
        try:
            if is_file:
                results = _of_file(Path(item), space, goals, journal)
            elif isinstance(item, Result):
                results = _of_result(item, goals.cases)
            else:
                results = _of_csv(item.to_csv(index=False), space, goals)
            records.append(_checked(name, results, space, goals))
        except ValueError as error:
            raise ValueError(f"warm_start: {name}: {error}") from None
    return records


def _has_warm_start(journal: Path) -> bool:
    if not journal.is_file():
        return False
    with journal.open("rb") as file:
        return any(line.startswith(b'{"event": "warm_start"') for line in file)


def _of_file(path: Path, space: Layout, goals: Goals, journal: Path | None) -> _Results:
    if not path.is_file():
        raise FileNotFoundError(f"warm_start: there is no file {path}")
    if journal is not None and journal.exists() and path.samefile(journal):
        raise ValueError("it is this run's own journal; give the new run another")
    with path.open("rb") as file:
        is_journal = file.read(10).startswith(b'{"format"')
    if not is_journal:
        return _of_csv(read_text(path), space, goals)
    with warnings.catch_warnings(action="ignore"):  # What JSON could not hold is of no use here.
        return _of_result(load(path), goals.cases)


def _of_result(result: Result, cases: Cases) -> _Results:
    """Return a run's whole trials. If its model was edited, those are all the more biased."""
    history = history_of(result)
    rows = np.flatnonzero(history.is_whole & (history["status"] >= DONE)).tolist()
    by_values = {repr(it.settings): name for name, it in cases.items() if it.settings}
    names = {key: by_values.get(repr(it.settings), key) for key, it in history.goals.cases.items()}
    results: _Results = []
    for row in rows:
        reports = history.case_results.reports(row) if names else {}
        outcomes = {names[key]: it.outcome for key, it in reports.items()}
        outcome = _at_cases(outcomes or {None: history.as_returned(row)}, cases)
        results.append((history.space.by_name(history.point(row)), outcome))
    return results


def _of_csv(text: str, space: Layout, goals: Goals) -> _Results:
    headings = set(map(fold, first_cells(text)))
    shared = {name: it for name, it in space.parameters.items() if fold(name) in headings}
    if not shared.keys() - space.constants.keys():
        raise ValueError(f"it has no column for any of the parameters, {listed(space.names)}")
    trials: dict[Any, tuple[dict[str, Any], dict[Any, Outcome]]] = {}
    truth = {space.fidelity: space.constants[space.fidelity]} if space.fidelity else {}
    for row in read_rows(text, space, goals, None, required=[*shared]).rows:
        x = {name: it.value if isinstance(it, Unlisted) else it for name, it in row.x.items()}
        is_whole = row.cost == 1 and all(x.get(name, it) == it for name, it in truth.items())
        if row.outcome is not None and is_whole and row.status not in ("stopped", "cancelled"):
            trials.setdefault((row.id, repr(x)), (x, {}))[1][row.case or row.line] = row.outcome
    return [(x, _at_cases(outcomes, goals.cases)) for x, outcomes in trials.values()]


def _at_cases(outcomes: Mapping[Any, Outcome], cases: Cases) -> Outcome:
    """Return an earlier trial's outcome at this run's cases, given those at its own.

    The mean of those stands in for a case that it lacks, and for a run without cases.
    """
    first, *others = outcomes.values()
    if failure := next((it for it in outcomes.values() if it.error is not None), None):
        return failure
    mean = first
    if others:
        every = [outputs_of(it) | {"": np.array(it.constraints)} for it in outcomes.values()]
        means = {
            name: np.mean([own[name] for own in every], axis=0)
            for name, it in every[0].items()
            if all(name in own and np.shape(own[name]) == np.shape(it) for own in every)
        }
        mean = Outcome(None, means.pop("", ()), outputs=means)
    reports = {name: Report(-1, outcomes.get(name, mean)) for name in cases}
    return joined(reports).outcome if cases else mean


def _checked(name: str, results: _Results, space: Layout, goals: Goals) -> Record:
    """Return the record of a study's results, unless this run can use none of them."""
    if not results:
        raise ValueError("it has no results")
    names = list(dict.fromkeys(key for x, _ in results for key in x))
    if not (space.parameters.keys() - space.constants.keys()).intersection(names):
        raise ValueError(
            f"it has no parameter in common with this run: its own are {listed(names)}, and this "
            f"run's are {listed(space.names)}"
        )
    record = {"name": name, "results": [write_result(*it) for it in results]}
    placed = read_study(record, space).placed
    if not placed:
        raise ValueError("each of its results has a choice or a value that this run's space lacks")
    judged = [goals.judge(space.point(point), outcome)[0] for point, outcome in placed]
    if all(it.error is not None for it in judged):
        raise ValueError(f"this run's goals can use none of its results: {judged[0].error}")
    if len(results) > MOST_RESULTS:
        x = [{**space.by_name(space.point(placed[0][0])), **x} for x, _ in results]
        ranks = [
            goals.rank(point, outcome) or (np.inf,)
            for point, (_, outcome) in zip(x, results, strict=True)
        ]
        first = MOST_RESULTS // 4
        best = sorted(range(first, len(results)), key=ranks.__getitem__)[: MOST_RESULTS - first]
        record["results"] = [record["results"][it] for it in (*range(first), *sorted(best))]
    return record
