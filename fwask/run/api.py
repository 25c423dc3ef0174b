"""minimize() and maximize()."""

import contextlib
import functools
import inspect
import os
import signal
import warnings
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

import numpy as np

from fwask._checks import check_count, is_number
from fwask.evaluators import Command, Evaluator, ProcessEvaluator, SerialEvaluator
from fwask.evaluators.protocol import RETRIES, Dispatcher, Objective, check_limits
from fwask.evaluators.worker import Built, PerWorker
from fwask.optimizer.campaign import Campaign
from fwask.record.result import Result
from fwask.run.loop import as_values, run_arrays, run_trials
from fwask.run.signals import Interrupted, Signals
from fwask.run.watch import Rules, Watch
from fwask.space import Choice, Space
from fwask.strategies import Strategy
from fwask.trial import Trial

P = ParamSpec("P")


def _optimize(
    direction: str,
    /,
    objective: Objective,
    space: Any,
    budget: int,
    *,
    strategy: Strategy | str | None = None,
    seed: int | None = None,
    workers: int = 1,
    evaluator: Evaluator | None = None,
    batch_size: int | None = None,
    vectorized: bool = False,
    x0: Any = None,
    feasible: Callable[[Any], Any] | None = None,
    noisy: bool = False,
    timeout: float | None = None,
    retries: int = RETRIES,
    target: float | None = None,
    max_time: float | None = None,
    patience: int | None = None,
    callback: Callable[[Trial], Any] | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the point of ``space`` at which ``objective(x)`` is least.

    Parameters
    ----------
    objective
        Returns a number or an `Outcome`. An exception, None, NaN or an infinity fails the trial.
    space
        A dict of parameters (``x`` is a dict), or bounds (``x`` is an array); see `Space`.
    budget
        The number of trials, exactly. Failed ones count; retries and added results do not.
    strategy
        An instance or a name. The default is `SurrogateFWA`, or `DynFWA` for more than 20,000
        trials or 200 parameters.
    seed
        Without one, a seed is drawn and recorded in the result.
    workers, evaluator
        A number of local processes (1 is the calling process), or any evaluator.
    batch_size
        Unset, a worker gets a new trial the moment it is free. Set, trials go out in batches, and
        the run depends on the seed and the batch size alone.
    vectorized
        The objective takes an ``(n, d)`` array and returns ``n`` values. In the calling process it
        gets a whole generation or batch; a worker gets one row.
    x0
        A point, or several, to evaluate first and to search around.
    feasible
        A cheap predicate on ``x``. No trial is spent where it is false.
    noisy
        Repeats are allowed, and the result is an estimate with a standard error.
    timeout, retries
        Seconds before an evaluation is killed (so it runs in a worker process); new attempts
        after a worker is lost.
    target, patience, callback
        Stop at this value; after this many trials without a new best; when ``callback(trial)``,
        called for each finished trial, returns true. Trials that are running still finish.
    max_time
        Stop after this many seconds. Trials that can be killed are, and stay pending.
    journal
        A path. The same call again resumes the run, and a larger budget extends it.
    progress
        A bar on stderr; by default on in a terminal or a notebook.

    Raises
    ------
    Interrupted
        On Ctrl-C or SIGTERM. Like any exception that ends a run, it has the ``result`` so far.
    Exception
        The objective's own, if it raised and nothing succeeded in the first 10 to 30 trials.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [(-5, 5)] * 2, 40, seed=0)
    >>> result.x.round(3)
    array([ 1., -2.])
    """
    space = Space(space)
    check_count("budget", budget, 0)
    check_limits(timeout, retries)
    if batch_size is not None:
        check_count("batch_size", batch_size)
    _check_objective(objective, space, vectorized)
    rules = Rules(target, max_time, patience, callback)
    evaluator = _choose_evaluator(evaluator, workers, timeout)
    settings: dict[str, Any] = {"strategy": strategy, "seed": seed, "noisy": noisy, "x0": x0}
    with (
        contextlib.closing(
            Campaign(
                space,
                budget=budget,
                direction=direction,
                feasible=feasible,
                journal=journal,
                inputs=objective._digests() if isinstance(objective, Command) else None,
                **settings,
            )
        ) as campaign,
        contextlib.closing(Watch(campaign, budget, rules, progress)) as watch,
        Signals() as signals,
    ):
        history = campaign.history
        try:
            if history.finished - history.added >= budget:
                pass
            elif vectorized and isinstance(evaluator, SerialEvaluator):
                with contextlib.ExitStack() as stack:
                    with signals.breakable():
                        built = stack.enter_context(contextlib.closing(Built(objective)))
                    run_arrays(campaign, built.function, batch_size, watch, signals)
            else:
                job = PerWorker(_RowByRow, objective) if vectorized else objective
                with contextlib.ExitStack() as stack:
                    with signals.breakable():
                        pool = stack.enter_context(evaluator.start(job))
                    run_trials(
                        campaign, Dispatcher(pool, timeout, retries), batch_size, watch, signals
                    )
                    signals.check()
            signals.check()
            return _conclude(campaign, watch, budget)
        except KeyboardInterrupt:
            result = campaign.result("interrupted")
            raise Interrupted(result, signals.received or signal.SIGINT) from None
        except Exception as error:
            vars(error).setdefault("result", campaign.result(watch.stop))
            raise


def _bind(run: Callable[Concatenate[str, P], Result], direction: str) -> Callable[P, Result]:
    """A public function with the signature of ``run``, less its first parameter."""

    @functools.wraps(run)
    def bound(*args: P.args, **kwargs: P.kwargs) -> Result:
        return run(direction, *args, **kwargs)

    vars(bound)["__signature__"] = inspect.signature(functools.partial(run, direction))
    bound.__name__ = bound.__qualname__ = direction
    return bound


minimize = _bind(_optimize, "minimize")
maximize = _bind(_optimize, "maximize")
maximize.__doc__ = "`minimize`, upward: it takes the same arguments and reports in the user's sign."


def _conclude(campaign: Campaign, watch: Watch, budget: int) -> Result:
    history, failure = campaign.history, watch.first_failure
    watch.should_stop()
    if history.finished - history.added >= budget and watch.stop not in ("target", "callback"):
        watch.stop = None  # No rule cut it short.
    if history.best is None and failure is not None and failure.exception is not None:
        failure.exception.add_note(f"fwask stopped: none of {history.finished} trials succeeded.")
        if failure.exception.__traceback__ is None:
            failure.exception.add_note(f"In the worker:\n{failure.traceback}")
        raise failure.exception
    return campaign.result(watch.stop)


def _check_objective(objective: Objective, space: Space, vectorized: bool) -> None:
    if not callable(objective):
        raise TypeError(f"the objective must be callable, got {objective!r}")
    if isinstance(objective, Command):
        for doubt in objective._check(space):
            warnings.warn(doubt, stacklevel=4)
    for name, parameter in space.parameters.items():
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
    """A vectorized objective, for a worker that has one trial at a time."""

    def __init__(self, objective: Objective) -> None:
        self._built = Built(objective)
        self.close = self._built.close

    def __call__(self, x: Any) -> Any:
        row = np.array([list(x.values()) if isinstance(x, dict) else x], dtype=float)
        return as_values(self._built.function(row), 1)[0]
