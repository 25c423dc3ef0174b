"""Where biased results come from: an earlier study, a rough level, or a few of the cases."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from fwask._data import Floats
from fwask.evidence.case_choice import failed_case
from fwask.evidence.imputation import Imputer
from fwask.evidence.readings import Reading, read
from fwask.record.columns import DONE, FAILED, ROUGH, STOPPED
from fwask.record.earlier import EarlierStudy
from fwask.record.history import History
from fwask.trial import Outcome

Cache = dict[Hashable, Reading | None]


class Observation(NamedTuple):
    """A biased result, at the point where a whole trial would check it.

    Results with the same ``view`` have the same bias. ``row`` is -1 if it is not this run's.
    """

    point: Floats
    row: int
    view: Hashable
    reading: Reading | None


class Source(ABC):
    """One source of biased results, as a history has them.

    Attributes
    ----------
    label
        What a message calls it.
    cost
        The share of a whole trial that one more result costs; None if no more can be had.
    """

    label: str
    cost: float | None = None

    def __init__(self, history: History, cache: Cache) -> None:
        self._history, self._cache = history, cache

    @abstractmethod
    def observations(self) -> list[Observation]:
        """Return its finished results, in the order of their trials."""

    def could_miss(self, view: Hashable, failed: int) -> bool:
        """Return whether a result of this view could succeed for all that a whole trial failed."""
        return True

    def twins(self, view: Hashable, observations: list[Observation]) -> dict[int, Reading]:
        """Return, by row, what it gives at the points of the whole trials where that is known."""
        history = self._history
        known = {key_of(it.point): it.reading for it in observations if it.reading is not None}
        rows = np.flatnonzero(history["status"] == DONE).tolist()
        keys = {
            row: key_of(history["numbers"][row])
            for row in rows
            if row not in history.outside_points
        }
        return {row: known[key] for row, key in keys.items() if key in known}

    def _read(
        self, key: Hashable, point: Floats, outcome: Callable[[], Outcome | None]
    ) -> Reading | None:
        if key not in self._cache:
            returned, history = outcome(), self._history
            x = history.space.point(point)
            self._cache[key] = None if returned is None else read(history.goals, x, returned)
        return self._cache[key]

    def whole(self, row: int) -> Reading | None:
        """Return the reading of a finished trial as it ran; None if it failed."""
        history = self._history
        if history["status"][row] not in (DONE, ROUGH):
            return None
        return self._read(row, history["numbers"][row], lambda: history.as_returned(row))


class Earlier(Source):
    """The results of an earlier study of a similar model."""

    def __init__(self, history: History, cache: Cache, study: EarlierStudy) -> None:
        super().__init__(history, cache)
        self._study, self.label = study, f"the warm start from {study.name}"

    def observations(self) -> list[Observation]:
        name = self._study.name
        return [
            Observation(point, -1, name, self._read((name, i), point, lambda it=outcome: it))  # type: ignore[misc]
            for i, (point, outcome) in enumerate(self._study.placed)
        ]


class RoughLevel(Source):
    """The trials at one of the cheaper levels of a `Fidelity`."""

    def __init__(self, history: History, cache: Cache, level: int) -> None:
        super().__init__(history, cache)
        self.level, self.cost = level, history.space.shares[level]
        name = history.space.fidelity or ""
        self.label = f"the level {name} = {history.space.value(name, level)}"

    def observations(self) -> list[Observation]:
        history = self._history
        status = history["status"]
        rows = np.flatnonzero(
            (history.levels == self.level) & ((status == ROUGH) | (status >= FAILED))
        )
        points = history.space.at_level(history["numbers"][rows], 0)
        return [
            Observation(point, row, self.level, self.whole(row))
            for row, point in zip(rows.tolist(), points, strict=True)
            if row not in history.outside_points
        ]


class FewCases(Source):
    """The trials that were run at only some of the cases. Their view is the set of those."""

    def __init__(self, history: History, cache: Cache, count: int) -> None:
        super().__init__(history, cache)
        self.cost = count / len(history.goals.cases)
        self._imputer, self.label = Imputer(history), "skipping cases"
        done = np.flatnonzero(history["status"] == DONE)
        self._donor = int(done[0]) if len(done) else None

    def could_miss(self, view: Hashable, failed: int) -> bool:
        assert isinstance(view, tuple)
        return failed_case(self._history, failed) not in view

    def observations(self) -> list[Observation]:
        history, found = self._history, []
        for row in sorted(history.case_results.wanted) if self._donor is not None else ():
            if history["status"][row] == STOPPED and row not in history.outside_points:
                view = tuple(sorted(history.case_results.wanted[row] & history.goals.cases.keys()))
                found.append(Observation(history["numbers"][row], row, view, self._seen(row, view)))
        return found

    def twins(self, view: Hashable, observations: list[Observation]) -> dict[int, Reading]:
        history = self._history
        rows = (
            set(np.flatnonzero(history["status"] == DONE).tolist()) - history.outside_points.keys()
        )
        return {row: it for row in sorted(rows) if (it := self._seen(row, view)) is not None}

    def _seen(self, row: int, view: Hashable) -> Reading | None:
        """Return the reading of a trial from just some cases, with the others imputed."""
        assert isinstance(view, tuple)
        point, donor = self._history["numbers"][row], self._donor
        return self._read(
            (row, view, donor), point, lambda: self._imputer.outcome(row, donor, view)
        )


def key_of(point: Floats) -> bytes:
    """Return a key that is the same for equal points."""
    return (point + 0.0).tobytes()
