"""Running an objective that is a generator, and stopping it where its trial cannot win."""

import contextlib
import math
from collections.abc import Generator, Iterable
from typing import Any

from fwask.trial import Outcome, Stepped, Trial, as_outcome, run_of

_LONGEST_CURVE = 10_000  # Later steps are run, but neither recorded nor stopped.


def run_steps(steps: Generator[Any, Any, Any], trial: Trial, keep: Iterable[Any]) -> Outcome:
    """Return the last outcome that a generator yields or returns, and close the generator.

    If the trial has thresholds, the outcome has each step's loss, and is that of the first step
    whose loss is above its threshold. ``keep`` is as for `as_outcome`.
    """
    run, curve = run_of(trial), list[float]()
    outcome = Outcome(None, error="the objective is a generator, and yielded nothing")
    with contextlib.closing(steps):
        while True:
            try:
                outcome = as_outcome(next(steps), keep)
            except StopIteration as end:
                outcome = outcome if end.value is None else as_outcome(end.value, keep)
                break
            if run.thresholds is None or run.rank is None or len(curve) == _LONGEST_CURVE:
                continue
            rank = run.rank(trial.x, outcome)
            curve.append(math.nan if rank is None else rank[1])
            losses, usual_steps = run.thresholds
            if len(curve) <= len(losses) and curve[-1] > losses[len(curve) - 1]:
                return Stepped.of(outcome, curve, stopped=True, cost=len(curve) / usual_steps)
    return Stepped.of(outcome, curve) if curve else outcome
