"""Keeping the workers fed and recording what they find."""

import contextlib
import dataclasses
import time
import traceback
from collections import deque
from typing import Any

import numpy as np

from fwask._data import Floats, Ints
from fwask.evaluators.protocol import Dispatcher, Objective, can_kill
from fwask.evaluators.serial import SerialPool
from fwask.history import PENDING
from fwask.optimizer import Optimizer
from fwask.run.signals import Signals
from fwask.run.watch import Watch
from fwask.space import Space
from fwask.trial import Report, as_outcome

_TICK_SECONDS = 0.2  # The longest that a signal waits.


def run_trials(
    optimizer: Optimizer,
    dispatcher: Dispatcher,
    batch_size: int | None,
    watch: Watch,
    signals: Signals,
) -> None:
    """One trial to a worker: whenever one is free, or in batches."""
    history, pool = optimizer._history, dispatcher.pool
    serial = isinstance(pool, SerialPool)  # Its objective runs in this thread, inside `step`.
    resumed = deque(map(history.trial, _unfinished(optimizer).tolist()))
    more = True

    def step(wait: float) -> None:
        with signals.breakable() if serial else contextlib.nullcontext():
            reports = dispatcher.step(wait)
        _record(optimizer, watch, reports)
        watch.finished([report.id for report in reports])

    while signals.received is None:
        if watch.time_left <= 0:
            watch.stop = watch.stop or "max_time"
            dispatcher.waiting.clear()
            if can_kill(pool) or not dispatcher.running:
                return
        elif batch_size and resumed:
            dispatcher.waiting.extend(resumed)
            resumed.clear()
        elif batch_size and dispatcher.load:
            pass
        elif more and not watch.should_stop():
            room = batch_size or pool.free - len(dispatcher.waiting)
            trials = [resumed.popleft() for _ in range(min(room, len(resumed)))]
            if room > len(trials):
                trials += optimizer.ask(room - len(trials))
            dispatcher.waiting.extend(trials)
            more = len(trials) >= room and (
                bool(resumed) or history.spent < (optimizer._budget or 0)
            )
        if not dispatcher.load and (watch.stop or not more):
            return
        step(_TICK_SECONDS if watch.time_left <= 0 else min(_TICK_SECONDS, watch.time_left))
    if not serial:
        dispatcher.waiting.clear()
        step(0)  # Whatever finished in the last moment.


def run_arrays(
    optimizer: Optimizer,
    function: Objective,
    batch_size: int | None,
    watch: Watch,
    signals: Signals,
) -> None:
    """A whole generation or batch to each call of a vectorized objective."""
    history, ids = optimizer._history, _unfinished(optimizer)
    while len(ids) or (not watch.should_stop() and len(ids := optimizer._ask(batch_size))):
        x, started = as_array(history.space, history["numbers"][ids]), time.time()
        try:
            with signals.breakable():
                returned = function(x)
        except Exception as error:
            failure = Report(
                -1, as_outcome(error), exception=error, traceback=traceback.format_exc()
            )
            reports = [failure] * len(ids)
        else:
            values = as_values(returned, len(ids))
            reports = []
            if values.dtype.kind in "iuf" and np.isfinite(values).all():
                optimizer._record_many(ids, values.astype(float), started, time.time())
            else:
                reports = [Report(-1, as_outcome(value)) for value in values]
        where: dict[str, Any] = {"started": started, "finished": time.time(), "worker": 0}
        pairs = zip(ids.tolist(), reports, strict=False)
        _record(optimizer, watch, [dataclasses.replace(r, id=row, **where) for row, r in pairs])
        watch.finished(ids.tolist())
        ids = ids[:0]


def as_array(space: Space, numbers: Floats) -> Floats:
    """Points as a vectorized objective takes them: a column for each parameter."""
    if not space._box.discrete.any():
        return numbers
    return np.array([list(space._point(row).values()) for row in numbers], dtype=float)


def as_values(returned: object, n: int) -> np.ndarray:
    values = np.asarray(returned)
    if values.size != n or values.ndim > 2 or (n > 1 and len(values) != n):
        raise ValueError(
            f"a vectorized objective must return {n} values for {n} points, not {values.shape}"
        )
    return values.ravel()


def _unfinished(optimizer: Optimizer) -> Ints:
    """The trials that an earlier run left pending, as far as the budget goes."""
    history = optimizer._history
    left = (optimizer._budget or 0) - (history.finished - history.added)
    return np.flatnonzero(history["status"] == PENDING)[: max(left, 0)]


def _record(optimizer: Optimizer, watch: Watch, reports: list[Report]) -> None:
    for index, report in enumerate(reports):
        try:
            optimizer._record(report)
        except OSError:  # The journal cannot take them; the error's .result still can.
            for unwritten in reports[index:]:
                optimizer._history.finish(unwritten)
            raise
        if report.status != "done":
            watch.failed(report)
