"""The loops that hand trials to the workers and record their results."""

import contextlib
import dataclasses
import time
import traceback
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask._data import Floats, Ints
from fwask.estimate import Estimate, unpacked
from fwask.evaluators.protocol import Dispatcher, Objective, can_kill
from fwask.evaluators.serial import SerialPool
from fwask.journal.lines import JournalError
from fwask.optimizer.campaign import Campaign
from fwask.outputs import unmasked
from fwask.record.columns import PENDING
from fwask.run.monitor import Monitor
from fwask.run.signals import Signals
from fwask.space import Layout
from fwask.trial import Report, as_outcome

_TICK_SECONDS = 0.2  # The longest that a signal waits.
_SIGNAL_SPREAD_SECONDS = 0.05  # By which the driver may see SIGTERM later than a worker.


def run_trials(
    campaign: Campaign,
    dispatcher: Dispatcher,
    batch_size: int | None,
    monitor: Monitor,
    signals: Signals,
) -> None:
    """Evaluate trials on a pool until the run ends: as workers become free, or in batches.

    However the run ends, what the workers have finished by then is recorded.
    """
    try:
        _feed(campaign, dispatcher, batch_size, monitor, signals)
    except BaseException:
        with contextlib.suppress(Exception):  # The first error is the one to tell.
            _record(campaign, monitor, _last_reports(dispatcher, signals))
        raise
    if signals.received is not None:
        reports = _last_reports(dispatcher, signals)
        _record(campaign, monitor, reports)
        monitor.finished([report.id for report in reports])


def _last_reports(dispatcher: Dispatcher, signals: Signals) -> list[Report]:
    """Return the `_unharmed` reports that the workers have finished when a run is cut short."""
    if isinstance(dispatcher.pool, SerialPool):
        return []
    return _unharmed(dispatcher.last_reports(), signals)


def _unharmed(reports: list[Report], signals: Signals) -> list[Report]:
    """Return the reports that the end of a run cannot have affected. The others stay pending.

    A failure may be due to it. So may a success since SIGTERM, which a scheduler sends to every
    process, and on which an objective may return early.
    """
    latest = signals.terminated_at - _SIGNAL_SPREAD_SECONDS
    return [it for it in reports if it.status == "done" and (it.finished or 0) < latest]


def _feed(
    campaign: Campaign,
    dispatcher: Dispatcher,
    batch_size: int | None,
    monitor: Monitor,
    signals: Signals,
) -> None:
    history, pool = campaign.history, dispatcher.pool
    serial = isinstance(pool, SerialPool)  # Its objective runs in this thread, inside `step`.
    resumed = deque(dispatcher.take_up([*map(history.trial, _unfinished(campaign).tolist())]))
    more = True

    def step(wait: float) -> None:
        with signals.breakable() if serial else contextlib.nullcontext():
            reports = dispatcher.step(wait)
        if signals.received is not None:
            reports = _unharmed(reports, signals)
        _record(campaign, monitor, reports)
        monitor.finished([report.id for report in reports], dispatcher.running)

    while signals.received is None:
        if monitor.time_left <= 0:
            monitor.stop = monitor.stop or "max_time"
            dispatcher.waiting.clear()
            if can_kill(pool) or not dispatcher.running:
                return
        elif batch_size and resumed:
            dispatcher.waiting.extend(resumed)
            resumed.clear()
        elif batch_size and dispatcher.load:
            pass
        elif more and not monitor.should_stop():
            room = batch_size or pool.free - len(dispatcher.waiting)
            trials = [resumed.popleft() for _ in range(min(room, len(resumed)))]
            if room > len(trials):
                trials += map(
                    history.trial,
                    campaign.ask(count := room - len(trials), monitor.horizon(count)).tolist(),
                )
            dispatcher.waiting.extend(trials)
            more = len(trials) >= room and (bool(resumed) or history.spent < (campaign.budget or 0))
        if not dispatcher.load and (monitor.stop or not more):
            return
        step(_TICK_SECONDS if monitor.time_left <= 0 else min(_TICK_SECONDS, monitor.time_left))


def run_arrays(
    campaign: Campaign,
    function: Objective,
    batch_size: int | None,
    monitor: Monitor,
    signals: Signals,
) -> None:
    """Run a vectorized objective in this process, on a whole generation or batch per call."""
    history, ids = campaign.history, _unfinished(campaign)
    while len(ids) or (
        not monitor.should_stop()
        and len(ids := campaign.ask(batch_size, monitor.horizon(batch_size or 1)))
    ):
        x, started = as_array(history.space, history["numbers"][ids]), time.time()
        try:
            with signals.breakable():
                returned = function(x)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raised = error if isinstance(error, Exception) else None
            failure = Report(
                -1, as_outcome(error), exception=raised, traceback=traceback.format_exc()
            )
            reports = [failure] * len(ids)
        else:
            values, reports = as_values(returned, len(ids)), []
            if history.goals.plain and values.dtype.kind in "iuf" and np.isfinite(values).all():
                campaign.record_many(ids, values.astype(float), started, time.time())
            else:
                reports = [Report(-1, as_outcome(value)) for value in values]
        where: dict[str, Any] = {"started": started, "finished": time.time(), "worker": 0}
        pairs = zip(ids.tolist(), reports, strict=False)
        _record(campaign, monitor, [dataclasses.replace(r, id=row, **where) for row, r in pairs])
        monitor.finished(ids.tolist())
        ids = ids[:0]


def as_array(space: Layout, numbers: Floats) -> Floats:
    """Return points as a vectorized objective takes them, with a column for each parameter."""
    if not space.box.discrete.any():
        return numbers
    return np.array([list(space.point(row).values()) for row in numbers], dtype=float)


def as_values(returned: object, n: int) -> np.ndarray:
    """Split what a vectorized objective returned into one result for each of ``n`` points.

    In a dict, each output has a value or a row for each point, or one value for all.
    """
    if isinstance(returned, Estimate):
        means, stds = (as_values(it, n) for it in returned)
        return np.array([*map(Estimate, means, stds)])
    if isinstance(returned, Mapping):
        columns = {name: unmasked(column) for name, column in unpacked(returned).items()}
        for name, column in columns.items():
            if column.shape[:1] not in ((), (n,)):
                raise ValueError(
                    f"a vectorized objective must return {n} rows of {name!r}, not {column.shape}"
                )
        return np.array(
            [{name: it[i] if it.ndim else it[()] for name, it in columns.items()} for i in range(n)]
        )
    values = unmasked(returned)
    if values.size != n or values.ndim > 2 or (n > 1 and len(values) != n):
        raise ValueError(
            f"a vectorized objective must return {n} values for {n} points, not {values.shape}"
        )
    return values.ravel()


def _unfinished(campaign: Campaign) -> Ints:
    """Return the trials that an earlier run left pending, as far as the budget goes.

    Any that an amendment has ruled out is cancelled.
    """
    history, feasibility = campaign.history, campaign.search.feasibility
    for row in np.flatnonzero(history["status"] == PENDING).tolist():
        barred = (
            feasibility.rules is not None
            and not feasibility.rules.holds(history["numbers"][[row]])[0]
        )
        if barred or row in history.outside_points:
            campaign.cancel(row)
    left = (campaign.budget or 0) - history.evaluated
    return np.flatnonzero(history["status"] == PENDING)[: max(left, 0)]


def _record(campaign: Campaign, monitor: Monitor, reports: list[Report]) -> None:
    judged = []
    for index, report in enumerate(reports):
        try:
            judged.append(campaign.record(report))
        except (OSError, JournalError):  # The error's .result can still have them.
            for unwritten in reports[index:]:
                campaign.history.finish(unwritten)
            raise
    monitor.recorded(judged)
