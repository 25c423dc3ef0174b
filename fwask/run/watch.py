"""Following a run as results come in: stop rules, failures, and the progress bar."""

import logging
import math
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwask._checks import check_count, check_positive, check_range
from fwask._data import Floats
from fwask.goals import Goals, Misfit
from fwask.optimizer.campaign import Campaign
from fwask.record.columns import DONE
from fwask.record.front import front_of, last_gain, losses_of
from fwask.record.history import History
from fwask.trial import Report, Trial

logger = logging.getLogger("fwask")

_MOST_MISFITS = 3  # Results that lack an output, where nothing suggests a misspelling.


@dataclass(frozen=True)
class Rules:
    target: float | Sequence[float] | None
    max_time: float | None
    patience: int | None
    callback: Callable[[Trial], Any] | None

    def __post_init__(self) -> None:
        for target in self.targets:
            check_range("target", target, -math.inf)
        if self.max_time is not None:
            check_positive("max_time", self.max_time)
        if self.patience is not None:
            check_count("patience", self.patience)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of a trial, got {self.callback!r}")

    @property
    def targets(self) -> list[Any]:
        if self.target is None or isinstance(self.target, list | tuple):
            return list(self.target or ())
        return [self.target]

    def check(self, goals: Goals) -> None:
        if self.target is not None and len(self.targets) != len(goals.signs):
            raise ValueError(f"target needs one number for each of: {', '.join(goals.labels)}")


class Watch:
    def __init__(
        self, campaign: Campaign, budget: int, rules: Rules, progress: bool | None
    ) -> None:
        self.stop: str | None = None
        self.first_failure: Report | None = None
        self.misfit: str | None = None  # Why the goals cannot be met by what the objective gives.
        self._misfits, self._most_misfits = 0, min(_MOST_MISFITS, budget)
        self._campaign, self._history, self._rules = campaign, campaign.history, rules
        self._advised: set[str] = set()
        self._deadline = time.monotonic() + (rules.max_time or math.inf)
        self._earlier = self._history.finished
        self._failures = int((self._history["status"] > DONE).sum())
        self._hopeless = min(max(budget // 5, 10), 30)
        self._bar = _progress_bar(progress, budget, self._history.evaluated)

    @property
    def time_left(self) -> float:
        return self._deadline - time.monotonic()

    def recorded(self, reports: Sequence[Report]) -> None:
        for report in reports:
            if report.status != "done":
                self._failed(report)
        for advice in {advice for report in reports for advice in report.advice} - self._advised:
            self._advised.add(advice)
            warnings.warn(advice, stacklevel=2)

    def _failed(self, report: Report) -> None:
        self._failures += 1
        if returned := self._history.returned.get(report.id):
            self._note(self._campaign.misfit(self._history.trial(report.id).x, returned))
        if self.first_failure is None and self.misfit is None:
            self.first_failure = report
            logger.warning(
                "trial %d failed (later failures are only recorded): %s",
                report.id,
                (report.traceback or str(report.outcome.error)).rstrip(),
            )

    def _note(self, misfit: Misfit | None) -> None:
        self._misfits += misfit is not None
        if misfit is not None and (misfit.certain or self._misfits >= self._most_misfits):
            self.misfit = self.misfit or misfit.message

    def finished(self, ids: Sequence[int]) -> None:
        """Show these trials, which have just been recorded, to the user."""
        history = self._history
        if self._bar is not None:
            self._bar.set_postfix_str(
                f"{_standing(history)}, {self._failures} failed", refresh=False
            )
            self._bar.update(len(ids))
        if self._rules.callback is not None:
            for row in ids:
                try:
                    stop = self._rules.callback(history.trial(int(row)))
                except StopIteration:
                    stop = True
                if stop:
                    self.stop = self.stop or "callback"

    def should_stop(self) -> bool:
        self.stop = self.stop or self._rule_that_fires()
        return self.stop is not None

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _rule_that_fires(self) -> str | None:
        history, rules, best = self._history, self._rules, self._history.best
        if self.time_left <= 0:
            return "max_time"
        if best is None and self.misfit is not None:
            return "failures"
        if best is None:
            return "failures" if history.finished - self._earlier >= self._hopeless else None
        if rules.target is not None and self._is_on_target(history.goals.signs * rules.targets):
            return "target"
        if rules.patience is not None:
            best = last_gain(history) or 0
            since = (history["status"][best + 1 :] >= DONE) & (
                history["kind"][best + 1 :] != "added"
            )
            if np.count_nonzero(since) >= rules.patience:
                return "patience"
        return None

    def _is_on_target(self, aims: Floats) -> bool:
        history = self._history
        if history.goals.several:
            return bool((losses_of(history, front_of(history)) <= aims).all(axis=1).any())
        if history.best is None or history.rank(history.best)[:2] > (0, aims[0]):
            return False
        return not self._campaign.noisy or bool(
            history.sign * self._campaign.result().fun <= aims[0]
        )


def _standing(history: History) -> str:
    if (best := history.best) is None:
        return "best -"
    if history.goals.several:
        return f"front of {len(front_of(history))}"
    note = " (infeasible)" if history["violation"][best] else ""
    return f"best {history.sign * history['loss'][best]:.6g}{note}"


def _progress_bar(progress: bool | None, total: int, done: int) -> Any:
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not progress:
        return None
    from tqdm import tqdm

    layout = "{n_fmt}/{total_fmt} |{bar}| {elapsed} so far, {remaining} left{postfix}"
    return tqdm(total=max(total, done), initial=done, bar_format=layout, smoothing=0.05, miniters=1)
