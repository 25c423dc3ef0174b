"""What happens in a worker: building the objective, calling it, and sending back the result."""

import copy
import dataclasses
import pickle
import time
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from fwask.trial import Outcome, Report, Trial, Unsaved, as_outcome


@dataclass(frozen=True)
class RunningTrial:
    id: int
    seed: int
    worker: int
    _trial: Trial = field(repr=False)


_current: ContextVar[RunningTrial | None] = ContextVar("fwask_trial", default=None)


def current_trial() -> RunningTrial | None:
    """Inside an objective, its trial's ``id``, a ``seed`` for it and the ``worker`` slot.

    The seed is the same on every evaluator and on every retry. Elsewhere the result is None.
    """
    return _current.get()


class PerWorker:
    """An objective that each worker builds once, as ``factory(*args, **kwargs)``.

    Use it for what is slow to make or cannot be sent: a mesh, a licence, a model. The object's
    ``close()``, if it has one, is called when its worker stops, unless the worker is killed.
    """

    def __init__(self, factory: Callable[..., Callable[[Any], Any]], /, *args: Any, **kwargs: Any):
        self._factory, self._args, self._kwargs = factory, args, kwargs

    def __call__(self, x: Any) -> Any:
        """Build the objective, call it once and close it."""
        built = Built(self)
        try:
            return built.function(x)
        finally:
            built.close()


class Built:
    """An objective, ready to call in this worker."""

    def __init__(self, objective: Callable[[Any], Any]) -> None:
        self.function = objective
        self._close = None
        if isinstance(objective, PerWorker):
            self.function = objective._factory(*objective._args, **objective._kwargs)
            self._close = getattr(self.function, "close", None)
        if not callable(self.function):
            raise TypeError(f"the objective must be callable, got {self.function!r}")

    def close(self) -> None:
        close, self._close = self._close, None
        if close is not None:
            close()


def evaluate(objective: Callable[[Any], Any], trial: Trial, worker: int = 0) -> Report:
    """Call the objective for a trial, as every evaluator does. Its errors become the report's."""
    token = _current.set(RunningTrial(trial.id, trial.seed, worker, trial))
    started, exception, trace = time.time(), None, None
    try:
        outcome = as_outcome(objective(copy.copy(trial.x)))
    except (Exception, SystemExit) as error:
        outcome, trace = as_outcome(error), traceback.format_exc()
        exception = error if isinstance(error, Exception) else None
    finally:
        _current.reset(token)
    return Report(
        trial.id, outcome, started, time.time(), worker, exception=exception, traceback=trace
    )


def pack_objective(objective: Callable[[Any], Any]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(objective))
    except Exception as error:
        raise TypeError(
            f"the objective cannot be pickled for the workers ({error}). Build what it holds in "
            "each worker, with fwask.PerWorker, or evaluate serially."
        ) from error


def answer(built: Built, job: bytes, worker: int) -> bytes:
    """Evaluate a pickled trial. What cannot travel back is described instead of lost."""
    report = evaluate(built.function, pickle.loads(job), worker)
    info = {
        key: value if _travels(value) else Unsaved(type(value).__qualname__)
        for key, value in report.outcome.info.items()
    }
    outcome = Outcome(report.outcome.value, report.outcome.constraints, info, report.outcome.error)
    exception = report.exception if _travels(report.exception) else None
    return bytes(
        cloudpickle.dumps(dataclasses.replace(report, outcome=outcome, exception=exception))
    )


def _travels(value: Any) -> bool:
    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return False
    return True
