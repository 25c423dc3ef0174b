"""What happens in a worker: building the objective, and calling it for a trial."""

import contextlib
import functools
import inspect
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NoReturn

from fwask._advice import advise, holding_advice
from fwask._copies import objects_in, own_copy
from fwask.cases import Case
from fwask.evaluations import owner_of
from fwask.evaluators.steps import run_steps
from fwask.trial import Outcome, Report, Terminated, Trial, as_outcome, run_of, wrong_value

_NO_STEPS = (
    "stop_early has no effect, since this run has no cases and its objective is no generator; "
    "yield the outputs after each step"
)


class CaseValues(dict[str, Any]):
    """The values of the case that is being run, as a dict that also has the case's ``name``."""

    def __init__(self, case: Case) -> None:
        super().__init__(own_copy(dict(case.values)))
        self.name = case.name


@dataclass(frozen=True)
class RunningTrial:
    """What `current_trial` tells an objective: its trial's id and seed, and the worker's slot."""

    id: int
    seed: int
    worker: int
    _trial: Trial = field(repr=False)

    @functools.cached_property
    def case(self) -> CaseValues | None:
        """The values of the case that is being run, and its ``name``; None without cases."""
        case = run_of(self._trial).case
        return None if case is None else CaseValues(case)


_current: ContextVar[RunningTrial | None] = ContextVar("fwask_trial", default=None)


def current_trial() -> RunningTrial | None:
    """Return, inside an objective, its trial's ``id``, ``seed`` and ``case``, and ``worker`` slot.

    The seed is the same on every evaluator and on every retry. With cases it is the case's, and the
    same in every trial but a noisy run's closing repeats. Outside an objective the result is None.
    """
    return _current.get()


def whole_trial() -> Trial | None:
    """Return the `Trial` that is being evaluated in this context, or None."""
    running = _current.get()
    return None if running is None else running._trial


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


def made_by(objective: PerWorker) -> Callable[[], Any]:
    """Return the call by which a worker builds an objective."""
    return functools.partial(objective._factory, *objective._args, **objective._kwargs)


class Built:
    """An objective, ready to call in this worker."""

    def __init__(self, objective: Callable[[Any], Any]) -> None:
        self.function = objective
        self._close = None
        if isinstance(objective, PerWorker):
            self.function = made_by(objective)()
            self._close = getattr(self.function, "close", None)
        if not callable(self.function):
            raise TypeError(f"the objective must be callable, got {self.function!r}")

    def close(self) -> None:
        close, self._close = self._close, None
        if close is not None:
            close()


def evaluate(objective: Callable[[Any], Any], trial: Trial, worker: int = 0) -> Report:
    """Call the objective for a trial, as every evaluator does. Its errors become the report's."""
    token = _current.set(RunningTrial(owner_of(trial), trial.seed, worker, trial))
    started, pid, exception, trace, lost = time.time(), os.getpid(), None, None, False
    try:
        with holding_advice() as advice:
            returned = objective(own_copy(trial.x))
            if inspect.isawaitable(returned) or inspect.isasyncgen(returned):
                returned = synchronous(returned)
            if inspect.isgenerator(returned):
                outcome = run_steps(returned, trial, objects_in(trial.x))
            else:
                outcome = as_outcome(returned, keep=objects_in(trial.x))
                if run_of(trial).thresholds is not None:
                    advise(_NO_STEPS, stacklevel=1)
        lost = isinstance(returned, Terminated)
    except BaseException as error:
        if os.getpid() != pid:
            _end_forked_child(error)
        if isinstance(error, KeyboardInterrupt):
            raise
        outcome, trace = as_outcome(error), traceback.format_exc()
        exception = error if isinstance(error, Exception) else None
        if isinstance(error, TypeError) and (kept := wrong_value(error)):
            outcome = Outcome(None, info=kept, error=outcome.error)
    finally:
        _current.reset(token)
    when = started, time.time()
    return Report(trial.id, outcome, *when, worker, lost, False, exception, trace, tuple(advice))


def synchronous(returned: Any) -> Any:
    """Return an awaitable's result, or an asynchronous generator as a plain one."""
    from fwask.evaluators.awaiting import awaited, steps_of  # Importing asyncio takes time.

    return steps_of(returned) if inspect.isasyncgen(returned) else awaited(returned)


def _end_forked_child(error: BaseException) -> NoReturn:
    """Exit a child that the objective forked, lest it go on as a second worker or driver."""
    code = error.code or 0 if isinstance(error, SystemExit) else 1
    with contextlib.suppress(Exception):
        if not isinstance(error, SystemExit):
            traceback.print_exc()
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(code if isinstance(code, int) else 1)
