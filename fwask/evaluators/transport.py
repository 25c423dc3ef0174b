"""The objective, its trials and their reports, as bytes between a driver and its workers.

Whatever cannot be pickled or loaded costs one trial at most, or one value of its ``info``.
"""

import dataclasses
import pickle
import time
import traceback
from pathlib import Path
from types import FunctionType
from typing import Any

from fwask._copies import objects_in
from fwask.evaluators.protocol import Objective
from fwask.evaluators.shared import Home, Shared, at_home, homes_of
from fwask.evaluators.worker import Built, evaluate
from fwask.evaluators.world import World
from fwask.trial import Outcome, Report, Trial, Unsaved, as_outcome

Piece = tuple[bytes | None, str]  # A pickle, if one could be made, and the name of the type.


class Sender:
    """The driver's end of the transport, which pickles trials and reads reports.

    ``cargo`` holds the pickled objective and `World`, from which each worker starts.
    """

    def __init__(self, objective: Objective) -> None:
        try:
            self._shared, packed = Shared.pack(objective)
        except Exception as error:
            raise TypeError(
                f"the objective cannot be pickled for the workers ({error}). Build what it holds "
                "in each worker, with fwask.PerWorker, or evaluate serially."
            ) from error
        self.cargo = pickle.dumps((World.here(), packed))
        # Choices that the objective does not hold. They are numbered from -1 down.
        self._guests: dict[int, tuple[bytes, list[Home]]] = {}

    def job(self, trial: Trial) -> bytes | Report:
        """Return a trial pickled for a worker, or a failed report if it cannot be pickled."""
        try:
            numbers = {self._number(item) for item in objects_in(trial.x)}
            guests = {number: self._guests[number] for number in numbers if number < 0}
            packed = self._shared.dumps(trial, lambda number, _: number >= 0 or number in guests)
        except Exception as error:
            return _undelivered(trial.id, None, "cannot be pickled for the workers", error)
        return pickle.dumps((trial.id, guests, packed))

    def report(self, reply: bytes) -> Report:
        """Return the report in a worker's reply."""
        return _read(reply, self._shared)

    def _number(self, item: Any) -> int:
        if id(item) not in self._shared.numbers:
            guest = self._shared.dumps(item, lambda number, _: number >= 0), homes_of(item)
            self._shared.add(-1 - len(self._guests), item)
            self._guests[-1 - len(self._guests)] = guest
        return self._shared.numbers[id(item)]


def earlier_report(reply: bytes, cargo: Path) -> Report:
    """Read the reply of a worker that an earlier driver started from the file ``cargo``."""
    try:
        shared, _ = Shared.unpack(pickle.loads(cargo.read_bytes())[1])
    except (Exception, SystemExit):  # That costs only the notes that name its objects.
        shared = Shared({}, {})
    return _read(reply, shared)


def _read(reply: bytes, shared: Shared) -> Report:
    parts: tuple[Report, list[tuple[Piece, Piece]], Piece] = pickle.loads(reply)
    report, info, exception = parts
    outcome, raised = report.outcome, _open(exception, shared)
    opened = {_open(key, shared): _open(value, shared) for key, value in info}
    return dataclasses.replace(
        report,
        outcome=dataclasses.replace(outcome, info=opened),
        exception=raised if isinstance(raised, BaseException) else None,
    )


def _open(piece: Piece, shared: Shared) -> Any:
    data, name = piece
    try:
        return Unsaved(name) if data is None else shared.loads(data)
    except (Exception, SystemExit):  # Its class may be one that only the worker can import.
        return Unsaved(name)


class Receiver:
    """A worker's end of the transport, which loads the objective and evaluates jobs.

    ``own_process`` says that fwask started the process, and so may change its settings.
    """

    def __init__(self, cargo: bytes, own_process: bool) -> None:
        self._world: World
        self._world, packed = pickle.loads(cargo)
        self._world.before_loading()
        self._shared, objective = Shared.unpack(packed)
        self._world.share_script(self._shared.objects.values())
        if own_process:
            self._world.take_over()
        self._built = Built(objective)
        self.close = self._built.close

    def answer(self, job: bytes, worker: int) -> bytes:
        """Evaluate a job, and return the report for the driver."""
        row, guests, packed = pickle.loads(job)
        try:
            for number in guests.keys() - self._shared.objects.keys():
                data, homes = guests[number]
                guest = at_home(self._shared.loads(data), homes)
                self._shared.add(number, guest)
                self._world.share_script([guest, type(guest)])
            trial = self._shared.loads(packed)
        except (Exception, SystemExit) as error:
            report = _undelivered(row, worker, "cannot be loaded in the worker", error)
        else:
            report = evaluate(self._built.function, trial, worker)
        outcome = report.outcome
        info = [(self._piece(key), self._piece(value)) for key, value in outcome.info.items()]
        plain = dataclasses.replace(outcome, info={})
        bare = dataclasses.replace(report, outcome=plain, exception=None)
        return pickle.dumps((bare, info, self._piece(report.exception)))

    def _piece(self, value: Any) -> Piece:
        """Pickle one value for the driver, with None for the pickle if that fails.

        Shared code and choices go back by number: a class that came by value would replace the
        methods of the driver's.
        """
        try:
            data = self._shared.dumps(
                value, lambda number, item: number < 0 or isinstance(item, type | FunctionType)
            )
        except Exception:
            data = None
        return data, type(value).__qualname__


def _undelivered(row: int, worker: int | None, fault: str, cause: BaseException) -> Report:
    error = RuntimeError(
        f"a choice of this trial {fault} ({as_outcome(cause).error}). Use a class that the workers "
        "can import or that is in the main script, or choose among names and build the object "
        "in the objective."
    )
    trace, now = "".join(traceback.format_exception(cause)) + f"{error}\n", time.time()
    failure = Outcome(None, error=str(error))
    return Report(row, failure, now, now, worker, exception=error, traceback=trace)
