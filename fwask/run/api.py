"""minimize(), maximize() and optimize()."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fwask.evaluators import Evaluator
from fwask.evaluators.protocol import RETRIES, Objective
from fwask.record.result import Result
from fwask.run.driver import run_optimization
from fwask.run.monitor import Callbacks
from fwask.strategies import Strategy


def minimize(
    objective: Objective,
    space: Any,
    budget: int | None = None,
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
    tolerance: float | None = None,
    max_time: float | None = None,
    patience: int | None = None,
    callback: Callbacks | None = None,
    journal: str | os.PathLike[str] | None = None,
    amend: bool | Mapping[str, Any] = False,
    cases: Any = None,
    warm_start: Any = None,
    stop_early: bool = False,
    progress: bool | None = None,
    subject_to: str | Sequence[str] | None = None,
) -> Result:
    """Find the point of ``space`` at which ``objective(x)`` is least.

    Parameters
    ----------
    objective
        Returns a number, an `Estimate` or an `Outcome`. An exception, None, NaN or an infinity
        fails the trial. A generator yields such a result after each step, and the last one counts.
        An ``async def`` function is awaited.
    space
        A dict of parameters (``x`` is a dict), or bounds (``x`` is an array); see `Space`.
    budget
        The number of trials, exactly. Failed ones count; retries and added results do not. A trial
        that is rough or stopped counts as its share of a whole one. It may be left out if
        ``max_time``, ``target`` or ``patience`` ends the run.
    strategy
        An instance or a name. The default is `SurrogateFWA`, or `DynFWA` for more than 500
        parameters, or for a budget above 20,000 with no ``max_time``.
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
        A point, several, or a DataFrame, to evaluate first and to search around. What a dict does
        not name starts mid-range.
    cases
        The corners, experiments or seeds at which each trial is run, each as an evaluation of its
        own: ``{"hot": {"temp": 85}, ...}``, lists to combine as in ``{"temp": [-40, 85], ...}``, a
        table or a CSV file with a row for each, or a number of seeds. A case's values are added to
        ``x``. The objective is the mean over the cases; see docs/cases.md.
    warm_start
        The results of an earlier, similar model, which guide the search and may be wrong: a
        `Result`, a DataFrame, the path of a journal or a CSV file, or a list of those.
    stop_early
        Skip the cases that cannot change the decision, or close a generator that will not win.
        Such a trial has the status ``"stopped"``; see docs/evidence.md.
    feasible
        A cheap predicate on ``x``. No trial is spent where it is false.
    subject_to
        Comparisons, as for `optimize`. No trial breaks one that names parameters alone.
    noisy
        Repeats are allowed, and the result is an estimate with a standard error.
    timeout, retries
        Seconds before an evaluation is killed (so it runs in a worker process); new attempts
        after a worker is lost.
    target, patience, callback
        Stop at this value; after this many trials without a new best; when ``callback(trial)``,
        called for each finished trial, returns true. Trials that are running still finish.
        ``callback`` may be a list of such functions.
    tolerance
        A gain in the objective that is too small to be worth a trial. The default strategy does
        not polish below it, and looks elsewhere.
    max_time
        Stop after this many seconds. Trials that can be killed are, and stay pending.
    journal
        A path. The same call again resumes the run, and a larger budget extends it.
    amend
        Accept a space or goals that differ from the journal's, and judge its results anew. True,
        or a dict with the value that each new parameter had so far.
    progress
        A bar on stderr; by default on in a terminal or a notebook. Elsewhere the default is
        lines at the level INFO, on the logger ``fwask.progress``.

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
    return run_optimization(**locals(), direction="minimize")


def maximize(
    objective: Objective,
    space: Any,
    budget: int | None = None,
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
    tolerance: float | None = None,
    max_time: float | None = None,
    patience: int | None = None,
    callback: Callbacks | None = None,
    journal: str | os.PathLike[str] | None = None,
    amend: bool | Mapping[str, Any] = False,
    cases: Any = None,
    warm_start: Any = None,
    stop_early: bool = False,
    progress: bool | None = None,
    subject_to: str | Sequence[str] | None = None,
) -> Result:
    """Find the point of ``space`` at which ``objective(x)`` is greatest.

    The arguments are those of `minimize`, and values are reported in the user's sign.
    """
    return run_optimization(**locals(), direction="maximize")


def optimize(
    objective: Objective,
    space: Any,
    budget: int | None = None,
    *,
    minimize: str | Sequence[str] | None = None,
    maximize: str | Sequence[str] | None = None,
    fit: str | Sequence[str] | None = None,
    subject_to: str | Sequence[str] | None = None,
    data: Mapping[str, Any] | None = None,
    sigma: str | float | Sequence[str | float] | None = None,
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
    target: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    max_time: float | None = None,
    patience: int | None = None,
    callback: Callbacks | None = None,
    journal: str | os.PathLike[str] | None = None,
    amend: bool | Mapping[str, Any] = False,
    cases: Any = None,
    warm_start: Any = None,
    stop_early: bool = False,
    progress: bool | None = None,
) -> Result:
    """Find the point whose named outputs best meet some goals.

    Parameters
    ----------
    objective
        Returns a dict. Its numbers and 1-D arrays are outputs, and the rest are kept as notes.
    minimize, maximize
        An expression in outputs, parameters and data; see docs/goals.md. Two to four in all ask for
        a trade-off, ``result.front``; ``target`` is then a list, with a number for each.
    fit
        An expression, or a list, whose values are residuals. Their sum of squares is minimized.
        A residual whose measurement is missing is left out.
    sigma
        The measurement errors of a fit: an expression, or one for each in ``fit``. Residuals are
        divided by them, and the standard errors are absolute.
    subject_to
        Comparisons. No trial breaks one that names parameters alone.
    data
        Named numbers, arrays and tables for the expressions.

    The other arguments are those of `minimize`.

    Examples
    --------
    >>> def beam(x):
    ...     return {"mass": 2 * x["depth"], "stress": 640 / x["depth"] ** 2}
    >>> goals = {"minimize": "mass", "subject_to": ["stress <= 160"]}
    >>> round(optimize(beam, {"depth": (1, 9)}, 25, seed=0, **goals).best.outputs["mass"], 2)
    4.0
    """
    return run_optimization(**locals())
