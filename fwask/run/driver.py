"""A whole run, from its arguments to its result."""

import contextlib
import inspect
import signal
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fwask._checks import check_count, is_number
from fwask.evaluators import Command, Evaluator, Pool, ProcessEvaluator, SerialEvaluator
from fwask.evaluators.command import recipe_of
from fwask.evaluators.protocol import RETRIES, Dispatcher, Objective, check_limits
from fwask.evaluators.slurm import SlurmEvaluator, folder_of, start_lasting
from fwask.evaluators.worker import Built, PerWorker, synchronous
from fwask.goals import KEYWORDS, GoalError, Goals, read_goals
from fwask.optimizer.campaign import Campaign
from fwask.record.result import Result
from fwask.run.digests import code_digests
from fwask.run.files import CaseDirectories, with_files
from fwask.run.loop import as_values, has_cases_left, run_arrays, run_trials
from fwask.run.monitor import Callbacks, Monitor, StopRules
from fwask.run.signals import Interrupted, Signals
from fwask.space import Choice, Layout, layout_of
from fwask.space.nesting import Nesting


def run_optimization(
    objective: Objective,
    space: Any,
    budget: int | None = None,
    *,
    workers: int = 1,
    evaluator: Evaluator | None = None,
    batch_size: int | None = None,
    vectorized: bool = False,
    timeout: float | None = None,
    retries: int = RETRIES,
    target: float | Sequence[float] | None = None,
    max_time: float | None = None,
    patience: int | None = None,
    callback: Callbacks | None = None,
    progress: bool | None = None,
    sources: Mapping[str, str] | None = None,
    **settings: Any,
) -> Result:
    """Run an optimization to its end, and return its `Result`.

    The arguments are those of `minimize`; ``settings`` are the ones for a `Campaign`. ``sources``
    are digests of the files from which a Python objective was imported.
    """
    space = layout_of(space)
    if all(it is None for it in (budget, max_time, target, patience, settings.get("design"))):
        raise ValueError("give a budget, or let max_time, target or patience end the run")
    check_limits(timeout, retries)
    if batch_size is not None:
        check_count("batch_size", batch_size)
    wanted = {name: settings[name] for name in KEYWORDS if name in settings}
    _check_objective(objective, space, goals := read_goals(space, **wanted), vectorized)
    if vectorized and (settings.get("stop_early") or space.fidelity):
        raise ValueError("vectorized=True cannot be combined with stop_early or a Fidelity")
    settings["cases"] = goals.cases  # A file of them is read just once.
    rules = StopRules(target, max_time, patience, callback)
    rules.check(goals)
    evaluator = _choose_evaluator(evaluator, workers, timeout)
    with (
        contextlib.closing(
            Campaign(
                space,
                budget=budget,
                inputs=_digests(objective, sources) if settings.get("journal") else None,
                for_program=isinstance(objective, Command),
                timed=max_time is not None and not vectorized,
                **settings,
            )
        ) as campaign,
        contextlib.closing(Monitor(campaign, _total(campaign), rules, progress)) as monitor,
        Signals() as signals,
    ):
        history = campaign.history
        workdir = recipe_of(objective).workdir if isinstance(objective, Command) else None
        directories = None
        if isinstance(objective, Command) and goals.cases:
            directories = CaseDirectories(recipe_of(objective), history)
            monitor.observers.append(directories.finished)
        lasting = campaign.journal if isinstance(evaluator, SlurmEvaluator) else None
        try:
            is_dry = history.stop in ("exhausted", "stalled") and campaign.design_points is None
            if not (is_dry or monitor.should_stop()):  # Its first ask may be long in coming.
                campaign.note_stop(None)
            has_jobs = lasting and folder_of(lasting).exists()
            if history.is_used_up(budget) and not (
                has_jobs or has_cases_left(campaign, batch_size)
            ):
                pass
            elif vectorized and isinstance(evaluator, SerialEvaluator):
                with contextlib.ExitStack() as stack:
                    with signals.breakable():
                        built = stack.enter_context(contextlib.closing(Built(objective)))
                    run_arrays(campaign, built.function, batch_size, monitor, signals)
            else:
                job = PerWorker(_RowByRow, objective, space.nesting) if vectorized else objective
                with contextlib.ExitStack() as stack:
                    with signals.breakable():
                        pool = stack.enter_context(_start(evaluator, job, campaign.journal))
                    run_trials(
                        campaign, Dispatcher(pool, timeout, retries), batch_size, monitor, signals
                    )
                    signals.check()
            signals.check()
            result = _conclude(campaign, monitor, budget)
            campaign.note_stop(result.stop)
            if directories is not None:
                directories.remove_stopped()
            return with_files(result, workdir)
        except KeyboardInterrupt:
            campaign.note_stop("interrupted")
            result = with_files(campaign.result("interrupted"), workdir)
            raise Interrupted(result, signals.received or signal.SIGINT) from None
        except Exception as error:
            campaign.note_stop(monitor.stop)
            vars(error).setdefault("result", campaign.result(monitor.stop))
            raise


def _total(campaign: Campaign) -> int | None:
    """Return the cost, in whole trials, at which the run will end; None if that is open."""
    if campaign.design_points is None:
        return campaign.budget
    return int(campaign.history.spent) + campaign.starts_left


def _digests(objective: Objective, sources: Mapping[str, str] | None) -> dict[str, str]:
    if isinstance(objective, Command):
        return recipe_of(objective).digests()
    return {**(sources or {}), **code_digests(objective)}


def _start(evaluator: Evaluator, objective: Objective, journal: Path | None) -> Pool:
    if isinstance(evaluator, SlurmEvaluator) and journal is not None:
        return start_lasting(evaluator, objective, journal)
    return evaluator.start(objective)


def _conclude(campaign: Campaign, monitor: Monitor, budget: int | None) -> Result:
    history, failure = campaign.history, monitor.first_failure
    monitor.should_stop()
    if history.is_used_up(budget) and monitor.stop not in ("target", "callback"):
        monitor.stop = None  # No rule cut it short.
    if history.best is None and monitor.mismatch is not None:
        raise GoalError(monitor.mismatch)
    if history.best is None and monitor.wrong_type is not None:
        failure = monitor.wrong_type
    if history.best is None and failure is not None and failure.exception is not None:
        failure.exception.add_note(f"fwask stopped: none of {history.finished} trials succeeded.")
        if failure.exception.__traceback__ is None:
            failure.exception.add_note(f"In the worker:\n{failure.traceback}")
        raise failure.exception
    return campaign.result(monitor.stop or (None if campaign.design_points is None else "design"))


def _check_objective(objective: Objective, space: Layout, goals: Goals, vectorized: bool) -> None:
    if not callable(objective):
        raise TypeError(f"the objective must be callable, got {objective!r}")
    if isinstance(objective, Command):
        for doubt in recipe_of(objective).check(space, goals):
            warnings.warn(doubt, stacklevel=4)
    if vectorized and goals.cases:
        raise ValueError(
            "vectorized=True cannot be combined with cases, each of which is a call of its own; "
            "return an array with an element for each case"
        )
    for name, parameter in space.parameters.items():
        if vectorized and parameter.when is not None:
            raise ValueError(f"parameter {name!r}: vectorized=True has no way to leave it out")
        if (
            vectorized
            and isinstance(parameter, Choice)
            and not all(map(is_number, parameter.choices))
        ):
            raise ValueError(f"parameter {name!r}: with vectorized=True, choices must be numbers")


def _choose_evaluator(
    evaluator: Evaluator | None, workers: int, timeout: float | None
) -> Evaluator:
    check_count("workers", workers)
    if evaluator is None:
        return SerialEvaluator() if workers == 1 and timeout is None else ProcessEvaluator(workers)
    if workers != 1:
        raise ValueError("give workers or evaluator, not both")
    if isinstance(evaluator, type) or not hasattr(evaluator, "start"):
        raise TypeError(f"evaluator must be an instance such as RayEvaluator(4), got {evaluator!r}")
    if isinstance(evaluator, SerialEvaluator) and timeout is not None:
        raise ValueError("timeout is enforced by killing, which SerialEvaluator cannot do")
    return evaluator


class _RowByRow:
    """An adapter that calls a vectorized objective on one point, as a worker must."""

    def __init__(self, objective: Objective, nesting: Nesting) -> None:
        self._built, self._nesting = Built(objective), nesting
        self.close = self._built.close

    def __call__(self, x: Any) -> Any:
        x = self._nesting.flatten(x)
        row = np.array([list(x.values()) if isinstance(x, dict) else x], dtype=float)
        returned = self._built.function(row)
        return as_values(synchronous(returned) if inspect.isawaitable(returned) else returned, 1)[0]
