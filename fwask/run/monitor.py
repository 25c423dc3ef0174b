"""Following a run as results come in: its stop rules and its failures."""

import inspect
import itertools
import logging
import math
import time
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwask._checks import check_count, check_positive, check_range
from fwask._data import Floats
from fwask.evaluators.worker import synchronous
from fwask.goals import Goals, Mismatch
from fwask.optimizer.campaign import Campaign
from fwask.optimizer.closing import Closing
from fwask.record.columns import CANCELLED, PENDING
from fwask.record.front import front_of, last_gain, losses_of
from fwask.run.progress import Progress
from fwask.trial import Report, Trial, wrong_value

logger = logging.getLogger("fwask")

Callbacks = Callable[[Trial], Any] | Sequence[Callable[[Trial], Any]]

_MOST_MISMATCHES = 3  # Results that lack an output, where nothing suggests a misspelling.
_CAUTION = 0.8  # The share of the trials that should fit into the time left that are counted on.
_COSTLY_SECONDS = 0.5  # Far more than a proposal from models takes.
_NO_MODELS = (
    "for so large a budget the default strategy is DynFWA, which suits cheap functions, and this "
    "one is costly. strategy='surrogatefwa' needs far fewer evaluations."
)


@dataclass(frozen=True)
class StopRules:
    """The user's rules for ending a run before its budget is spent, as for `minimize`."""

    target: float | Sequence[float] | None
    max_time: float | None
    patience: int | None
    callback: Callbacks | None

    def __post_init__(self) -> None:
        for target in self.targets:
            check_range("target", target, -math.inf)
        if self.max_time is not None:
            check_positive("max_time", self.max_time)
        if self.patience is not None:
            check_count("patience", self.patience)
        for callback in filter(lambda it: not callable(it), self.callbacks):
            raise TypeError(f"callback must be a function of a trial, or a list, got {callback!r}")

    @property
    def callbacks(self) -> list[Any]:
        if self.callback is None or isinstance(self.callback, list | tuple):
            return list(self.callback or ())
        return [self.callback]

    @property
    def targets(self) -> list[Any]:
        if self.target is None or isinstance(self.target, list | tuple):
            return list(self.target or ())
        return [self.target]

    def check(self, goals: Goals) -> None:
        """Raise ValueError unless a target has one number for each objective."""
        if self.target is not None and len(self.targets) != len(goals.signs):
            raise ValueError(f"target needs one number for each of: {', '.join(goals.labels)}")


class Monitor:
    """An observer of a run, which applies the stop rules and reports failures and progress.

    ``stop`` names the rule that has fired, if any.
    """

    def __init__(
        self, campaign: Campaign, budget: int | None, rules: StopRules, progress: bool | None
    ) -> None:
        self.stop: str | None = None
        self.first_failure: Report | None = None
        self.mismatch: str | None = None  # Why the goals cannot be met by what the objective gives.
        self.wrong_type: Report | None = None  # The first that is neither number nor outputs.
        self.observers: list[Callable[[Sequence[int]], None]] = []  # Of newly finished trials.
        self._mismatches, self._most_mismatches = (
            0,
            min(_MOST_MISMATCHES, _MOST_MISMATCHES if budget is None else budget),
        )
        self._campaign, self._history, self._rules = campaign, campaign.history, rules
        self._advised: set[str] = set()
        self._lacks_models = campaign.lacks_models
        self._closing_at: int | None = None  # The number of trials by which the time will be up.
        self._began = time.monotonic()
        self._deadline = self._began + (rules.max_time or math.inf)
        self._earlier = self._history.finished
        self._hopeless = min(max((budget or 0) // 5, 10), 30)
        self._progress = Progress(self._history, budget, self._deadline, progress)

    @property
    def time_left(self) -> float:
        return self._deadline - time.monotonic()

    def horizon(self, n: int) -> int | None:
        """Return how many more trials fit into ``max_time``, once the run has to close; else None.

        ``n`` are about to be asked for. The horizon goes by the pace so far, and once it has been
        given it only counts down.
        """
        history, finished = self._history, self._history.finished - self._earlier
        spent = int(history.spent)
        if self._closing_at is None and self._rules.max_time is not None and finished:
            pace = finished / max(time.monotonic() - self._began, 1e-9)
            ahead = int(_CAUTION * pace * self.time_left) - (history.count - history.finished)
            feasibility, noisy = self._campaign.search.feasibility, self._campaign.noisy
            ahead = int(ahead * (history.charged / history.evaluated if history.evaluated else 1))
            closing = Closing(history, feasibility, max(spent + ahead, 0), noisy)
            needed = closing.repeats + closing.most_probes
            if (
                needed
                and ahead - n < needed
                and spent + ahead < (self._campaign.budget or math.inf)
            ):
                self._closing_at = spent + ahead
        return None if self._closing_at is None else max(self._closing_at - spent, 1)

    def recorded(self, reports: Sequence[Report]) -> None:
        """Note the failures among newly recorded reports, and issue each new warning once."""
        for report in reports:
            if report.outcome.error is not None:
                self._failed(report)
        advised = {advice for report in reports for advice in report.advice}
        if self._lacks_models and any(map(_is_costly, reports)):
            advised.add(_NO_MODELS)
        for advice in advised - self._advised:
            self._advised.add(advice)
            warnings.warn(advice, stacklevel=2)

    def _failed(self, report: Report) -> None:
        if returned := self._history.returned.get(report.id):
            self._note(self._campaign.mismatch(self._history.trial(report.id).x, returned))
        if self.wrong_type is None and wrong_value(report.exception):
            self.wrong_type = report
        if self.first_failure is None and self.mismatch is None:
            self.first_failure = report
            later = "" if self._progress.logs else " (later failures are only recorded)"
            if report.traceback or later:
                cause = (report.traceback or str(report.outcome.error)).rstrip()
                logger.warning("trial %d failed%s: %s", report.id, later, cause)

    def _note(self, mismatch: Mismatch | None) -> None:
        self._mismatches += mismatch is not None
        if mismatch is not None and (mismatch.certain or self._mismatches >= self._most_mismatches):
            self.mismatch = self.mismatch or mismatch.message

    def finished(self, ids: Sequence[int], running: Collection[int] = ()) -> None:
        """Pass newly recorded trials to the progress display and to the user's callback."""
        history = self._history
        self._progress.finished(ids, running)
        for observer in self.observers:
            observer(ids)
        for row, callback in itertools.product(ids, self._rules.callbacks):
            try:
                stop = callback(history.trial(int(row)))
                stop = synchronous(stop) if inspect.isawaitable(stop) else stop
            except StopIteration:
                stop = True
            if stop:
                self.stop = self.stop or "callback"

    def should_stop(self) -> bool:
        """Apply the stop rules, and return whether one has fired, now or earlier."""
        self.stop = self.stop or self._rule_that_fires()
        return self.stop is not None

    def close(self) -> None:
        self._progress.close()

    def _rule_that_fires(self) -> str | None:
        history, rules, best = self._history, self._rules, self._history.best
        if self.time_left <= 0:
            return "max_time"
        if best is None and (self.mismatch or self.wrong_type):
            return "failures"
        if best is None:
            # A rough level, or a stopped trial, does not show whether a whole trial can succeed.
            rows = history["arrival"][self._earlier : history.finished]
            failures = np.count_nonzero(
                (history["status"] >= CANCELLED)[rows] & (history.levels[rows] == 0)
            )
            return "failures" if failures >= self._hopeless else None
        if rules.target is not None and self._is_on_target(history.goals.signs * rules.targets):
            return "target"
        if rules.patience is not None:
            best = last_gain(history) or 0
            status, kinds, costs = (history[it][best + 1 :] for it in ("status", "kind", "cost"))
            since = (status != PENDING) & (status != CANCELLED) & (kinds != "added")
            if math.fsum(costs[since]) >= rules.patience:
                return "patience"
        return None

    def _is_on_target(self, aims: Floats) -> bool:
        history = self._history
        if history.goals.several:
            return bool((losses_of(history, front_of(history)) <= aims).all(axis=1).any())
        if history.best is None or history.rank(history.best)[:2] > (0, aims[0]):
            return False
        if not self._campaign.noisy:
            return True
        result = self._campaign.result()
        return result.success and bool(history.sign * result.fun <= aims[0])


def _is_costly(report: Report) -> bool:
    return (report.finished or 0) - (report.started or math.inf) > _COSTLY_SECONDS
