"""When, and on which worker, each evaluation ran."""

from typing import Any, NamedTuple

import numpy as np

from fwask._data import Floats, Ints
from fwask.record.columns import CANCELLED, DONE, PENDING, STATUSES
from fwask.record.history import History


class Timeline(NamedTuple):
    """The finished evaluations whose times and worker are known, with an entry each in order."""

    trial: Ints
    status: Ints
    worker: Ints
    started: Floats
    finished: Floats


def timeline_of(history: History, by_hand: bool = False) -> Timeline:
    """Return the evaluations of a run: its trials or, if it has cases, each trial's cases.

    With ``by_hand``, those that were told span from ask to tell, on the worker -1.
    """
    columns: list[Any] = [
        np.arange(history.count),
        *(history[name] for name in Timeline._fields[1:]),
    ]
    if history.goals.cases:
        runs = [
            (row, STATUSES.index(it.status), it.worker, it.started, it.finished)
            for row in range(history.count)
            for it in history.case_results.reports(row).values()
        ]
        columns = [*np.array(runs, dtype=float).reshape(-1, len(columns)).T]
    trial, status, worker = (np.nan_to_num(it, nan=-1).astype(np.int64) for it in columns[:3])
    started, finished, is_shown = *columns[3:], worker >= 0
    if by_hand:
        started = np.where(np.isnan(started), history["asked"][trial], started)
        is_shown = history["kind"][trial] != "added"
    timed = is_shown & np.isfinite(finished - started) & ~np.isin(status, (PENDING, CANCELLED))
    status = np.maximum(status, DONE)
    return Timeline(*(it[timed] for it in (trial, status, worker, started, finished)))
