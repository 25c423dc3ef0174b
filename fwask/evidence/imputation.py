"""Trials that lack some cases: estimates of their results, and which of them to complete.

The estimate of a missing case is its result in the nearest complete trial, shifted by the
difference between the two trials in the most similar case that both have. Such estimates guide the
search and rank the trials. They are never reported.
"""

import functools
import itertools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.estimate import is_std
from fwask.evaluations import joined, outputs_of
from fwask.record.columns import DONE, PENDING, STOPPED
from fwask.record.front import front_of
from fwask.record.history import History
from fwask.trial import Outcome, Report

_MOST_COMPARED = 32  # Cases among which the most similar is sought. It limits the cost.

_Rank = tuple[float, ...]


class Imputer:
    """An estimator of the outcomes that stopped trials would have with all their cases."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._complete = np.flatnonzero(history["status"] == DONE)
        self._places = history.fractions(self._complete)
        self._numbers = functools.cache(self._read)
        self.distance = functools.cache(self._measure_distance)

    def outcome(
        self, row: int, donor: int | None = None, cases: Collection[str] | None = None
    ) -> Outcome | None:
        """Return a trial's outcome with estimates for the missing cases; None if it has no case.

        While no trial is complete, a missing case is taken to be like one that the trial has.
        The complete trial to go by, and the ``cases`` to count as known, may be given.
        """
        history, results = self._history, self._history.case_results[row]
        if cases is not None:
            results = {key: results[key] for key in cases if key in results}
        known = [key for key, it in results.items() if it.report.status == "done"]
        if not known:
            return None
        known.sort()  # They may have finished in any order.
        if donor is None and len(self._complete):
            squares = np.square(self._places - history.fractions(np.array([row]))).sum(axis=1)
            donor = int(self._complete[squares.argmin()])
        reports = {}
        for case in history.goals.cases:
            if case in results or donor is None:
                reports[case] = results[case if case in results else known[0]].report
            else:
                reports[case] = Report(row, self._shifted(row, donor, case, known))
        return joined(reports).outcome

    def _shifted(self, row: int, donor: int, case: str, known: list[str]) -> Outcome:
        """Return the donor's outcome of a case, moved by the trial's difference from the donor."""
        results, numbers = self._history.case_results[donor], dict(self._numbers(donor, case))
        shared = (it for it in known if it in results and results[it].report.status == "done")
        if candidates := list(itertools.islice(shared, _MOST_COMPARED)):
            like = min(candidates, key=lambda it: self.distance(donor, case, it))
            here, there = self._numbers(row, like), self._numbers(donor, like)
            for name in _comparable(numbers, here, there):
                numbers[name] = numbers[name] + (here[name] - there[name])
        info = results[case].report.outcome.info
        return Outcome(None, numbers.pop(None), info, None, numbers)

    def _read(self, row: int, case: str) -> dict[Any, Any]:
        """Return one case's outputs, and its constraints under the key None."""
        outcome = self._history.case_results[row][case].report.outcome
        proper = {name: it for name, it in outputs_of(outcome).items() if not is_std(name)}
        return {**proper, None: np.array(outcome.constraints)}

    def _measure_distance(self, row: int, case: str, other: str) -> float:
        """Return the sum of the relative differences between two cases' outputs in one trial."""
        a, b = self._numbers(row, case), self._numbers(row, other)
        names, total = _comparable(a, b), 0.0
        for name in names:
            size = np.abs(a[name]).sum() + np.abs(b[name]).sum()
            total += float(np.nan_to_num(np.abs(a[name] - b[name]).sum() / (size or 1.0), nan=1.0))
        return total + len(a) - len(names)


def _comparable(first: Mapping[Any, Any], *others: Mapping[Any, Any]) -> list[Any]:
    """Return the names that all these have, with values of one shape."""
    return [
        name
        for name, value in first.items()
        if all(name in it and np.shape(it[name]) == np.shape(value) for it in others)
    ]


def to_complete(history: History, allowed: Callable[[Floats], Bools]) -> Ints:
    """Return the stopped trials whose missing cases should be run next, the best first.

    First comes a single one, without which there are no estimates, or more after failures.
    Then come the best, until there are enough complete trials for a linear model. After that, a
    trial is completed only if its estimate beats the answer. Each round waits for the one before.
    ``allowed`` says which points may be run.
    """
    status, goals = history["status"], history.goals
    is_paid = (status == STOPPED) & (history["cost"] == 1)  # The others were stopped on purpose.
    rows = np.setdiff1d(np.flatnonzero(is_paid), [*history.outside_points]).tolist()
    if rows:
        rows = [*itertools.compress(rows, allowed(history["numbers"][rows]))]
    if not rows or any(status[it] == PENDING for it in history.reopened):
        return np.arange(0)
    imputer, ranks = Imputer(history), {}
    for row in rows:
        outcome = imputer.outcome(row)
        if outcome and (rank := goals.rank(history.point(row), outcome)) is not None:
            ranks[row] = rank
    ranked = sorted(ranks, key=ranks.__getitem__)
    enough = int((history.space.box.side > 0).sum()) + 1
    if history.best is None:
        failures = np.count_nonzero(status[[*history.reopened]] > DONE)
        return np.array([*dict.fromkeys([*ranked, *rows[::-1]])][: int(failures) + 1])
    answers = front_of(history).tolist() if goals.several else []
    bars = [
        goals.rank(history.point(it), history.as_returned(it)) for it in answers or [history.best]
    ]
    better = [row for row in ranked if not any(bar and _dominates(bar, ranks[row]) for bar in bars)]
    lacking = max(enough - int((status == DONE).sum()), 0)
    return np.array([*dict.fromkeys([*better[:enough], *ranked[:lacking]])], dtype=np.int64)


def _dominates(one: _Rank, other: _Rank) -> bool:
    """Return whether one ``(violation, *losses)`` is at least as good as another."""
    if one[0] or other[0]:
        return one <= other
    return all(a <= b for a, b in zip(one, other, strict=True))
