"""The loops that hand trials to the workers and record their results."""

import contextlib
import dataclasses
import inspect
import math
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
from fwask.evaluators.worker import synchronous
from fwask.journal.lines import JournalError
from fwask.optimizer.campaign import Campaign
from fwask.outputs import unmasked
from fwask.record.columns import DONE, PENDING, STOPPED
from fwask.run.monitor import Monitor
from fwask.run.signals import Signals
from fwask.space import Layout
from fwask.trial import Report, Trial, as_outcome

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
        monitor.finished(_record(campaign, monitor, _last_reports(dispatcher, signals)))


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
    return [it for it in reports if it.outcome.error is None and (it.finished or 0) < latest]


def _feed(
    campaign: Campaign,
    dispatcher: Dispatcher,
    batch_size: int | None,
    monitor: Monitor,
    signals: Signals,
) -> None:
    pool, supply = dispatcher.pool, _Supply(campaign, dispatcher, batch_size, monitor)
    serial = isinstance(pool, SerialPool)  # Its objective runs in this thread, inside `step`.
    while signals.received is None:
        if monitor.time_left <= 0:
            monitor.stop = monitor.stop or "max_time"
            dispatcher.waiting.clear()
            if can_kill(pool) or not dispatcher.running:
                return
        else:
            supply.refill()
        if not dispatcher.load and (monitor.stop or not supply.has_more):
            return
        wait = _TICK_SECONDS if monitor.time_left <= 0 else min(_TICK_SECONDS, monitor.time_left)
        with signals.breakable() if serial else contextlib.nullcontext():
            reports = dispatcher.step(wait)
        if signals.received is not None:
            reports = _unharmed(reports, signals)
        ended = _record(campaign, monitor, reports)
        supply.finished(ended)
        monitor.finished(ended, dispatcher.running_trials)


class _Supply:
    """The source of a dispatcher's trials: those left pending, those to complete, then new ones."""

    def __init__(
        self, campaign: Campaign, dispatcher: Dispatcher, batch_size: int | None, monitor: Monitor
    ) -> None:
        self._campaign, self._dispatcher, self._history = campaign, dispatcher, campaign.history
        self._batch_size, self._monitor = batch_size, monitor
        rows = [*_unfinished(campaign).tolist(), *_cut_short_in_batch(campaign, batch_size)]
        self._resumed = deque(dispatcher.take_up([*map(campaign.to_run, sorted(rows))]))
        self._is_completing = bool((self._history["status"] == STOPPED).any())
        self._is_completing &= campaign.design_points is None
        self.has_more = True

    def refill(self) -> None:
        """Queue as many trials as keep the workers busy; or a batch, once the last has finished."""
        dispatcher, history = self._dispatcher, self._history
        if self._is_completing and self._complete_earlier_trials():
            return
        if self._batch_size and self._resumed:
            dispatcher.add(self._take_resumed(len(self._resumed)))
        if (
            (self._batch_size and dispatcher.load)
            or not self.has_more
            or self._monitor.should_stop()
        ):
            return
        idle = dispatcher.pool.free - len(dispatcher.waiting)
        room = self._batch_size or math.ceil(idle / (len(history.goals.cases) or 1))
        trials = self._take_resumed(room)
        if (count := room - len(trials)) > 0:
            rows = self._campaign.ask(count, self._monitor.horizon(count))
            trials += map(self._campaign.to_run, rows.tolist())
        dispatcher.add(trials)
        has_budget = self._campaign.budget is None or history.spent <= self._campaign.budget - 1
        self.has_more = len(trials) >= room and (bool(self._resumed) or has_budget)

    def finished(self, ids: list[int]) -> None:
        """Skip the remaining cases of trials that have just failed.

        A batch runs them all, since which had started would depend on the number of workers.
        """
        self.has_more |= bool(ids) and self._history.has_shares  # Budget may have been kept back.
        if self._history.goals.cases and not self._batch_size:
            for row in (row for row in ids if self._history["status"][row] > DONE):
                self._dispatcher.drop(row)

    def _take_resumed(self, most: int) -> list[Trial]:
        return [self._resumed.popleft() for _ in range(min(most, len(self._resumed)))]

    def _complete_earlier_trials(self) -> bool:
        """Queue the next round of stopped trials to complete; return whether one is under way."""
        if self._monitor.stop:
            return False
        self._dispatcher.add(self._take_resumed(len(self._resumed)))
        if not self._dispatcher.load:
            self._dispatcher.add(map(self._history.trial, self._campaign.reopen().tolist()))
        self._is_completing = bool(self._dispatcher.load)
        return self._is_completing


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
                if inspect.isawaitable(returned):
                    returned = synchronous(returned)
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
    rows = np.flatnonzero(history["status"] == PENDING)
    if campaign.design_points is not None:
        return np.intersect1d(rows, history.index.find(history.index.keys(campaign.design_points)))
    left = math.inf if campaign.budget is None else campaign.budget - history.charged
    affordable = history["cost"][rows].cumsum() <= left + 1e-9
    kept: Ints = rows[affordable | np.isin(rows, [*history.reopened])]
    return kept


def _cut_short_in_batch(campaign: Campaign, batch_size: int | None) -> list[int]:
    """Return the failed trials of the last batch that an earlier run left without some cases."""
    history = campaign.history
    if not (batch_size and history.goals.cases and history.count):
        return []
    rows = np.flatnonzero((history["status"] > DONE) & (history["asked"] == history["asked"][-1]))
    results = history.case_results
    return [it for it in rows.tolist() if results.reports(it) and not results.is_whole(it)]


def has_cases_left(campaign: Campaign, batch_size: int | None) -> bool:
    """Return whether there may be cases of earlier trials to run, though the budget is spent."""
    history = campaign.history
    is_open = ((history["status"] == STOPPED) & (history["cost"] == 1)).any() or any(
        history["status"][[*history.reopened]] == PENDING
    )
    return bool((history.goals.cases and is_open) or _cut_short_in_batch(campaign, batch_size))


def _record(campaign: Campaign, monitor: Monitor, reports: list[Report]) -> list[int]:
    """Record the reports of evaluations, and return the ids of the trials that end with them."""
    judged, ended, history = [], [], campaign.history
    for index, report in enumerate(reports):
        try:
            before = history.finished
            judged.append(campaign.record(report))
            ended += [report.id] * (history.finished - before)
        except (OSError, JournalError):  # The error's .result can still have them.
            for unwritten in reports[index:]:
                campaign.history.finish(unwritten)
            raise
    monitor.recorded(judged)
    return ended
