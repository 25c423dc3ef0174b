"""Showing how a run goes: as a bar on a terminal, or else as lines in a log."""

import logging
import math
import sys
import time
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fwask.outputs import describe
from fwask.record.columns import DONE
from fwask.record.front import front_of
from fwask.record.history import History

logger = logging.getLogger("fwask.progress")

_STEPS = 10  # Lines of progress in a budget, as far as the pauses allow.
_LEAST_PAUSE, _MOST_PAUSE = 1.0, 900.0  # Seconds between two lines.
_LONGEST_ERROR = 500


class Pace:
    """An estimate of the time left, from the rate since the first trial began.

    The time that the workers took to start is left out.
    """

    def __init__(self, history: History, budget: float, deadline: float) -> None:
        self._history, self._budget, self._deadline = history, budget, deadline
        self._began, self._end, self._count, self._work = math.inf, math.inf, 0.0, 0.0

    def note(self, ids: Sequence[int], running: Collection[int]) -> None:
        """Update the estimate with newly finished trials and those still running.

        Only durations are taken from the workers, whose clocks may differ from the driver's.
        """
        history, now = self._history, time.monotonic()
        lengths = np.nan_to_num(history["finished"][ids] - history["started"][ids]).clip(0)
        self._count += float(history["cost"][ids].sum())
        self._work += float(lengths.sum())
        self._began = min(self._began, now - float(lengths.max()))
        ages = np.minimum(time.time() - history["asked"][[*running]], now - self._began)
        partly = float(np.nansum((ages / (self._work / self._count + 1e-9)).clip(0, 1)))
        rest = max(self._budget - history.charged - partly, 0)
        self._end = now + rest * (now - self._began) / (self._count + partly)

    def left(self) -> str:
        return _clock(min(self._end, self._deadline) - time.monotonic())


class Progress:
    """The display of a run's progress, as a bar or as lines in a log.

    ``wanted`` is the keyword ``progress``. False turns off the lines too.
    """

    def __init__(
        self, history: History, budget: int | None, deadline: float, wanted: bool | None
    ) -> None:
        self._history = history
        self._budget = math.inf if budget is None else max(budget, int(history.charged))
        self._pace, self._best = Pace(history, self._budget, deadline), history.best
        self._failures = int((history["status"] > DONE).sum())
        self._started = self._said = time.monotonic()
        self._count_said = int(history.charged)
        self._bar = self._new_bar() if (_has_screen() if wanted is None else wanted) else None
        self.logs = wanted is None and self._bar is None and logger.isEnabledFor(logging.INFO)
        if self.logs:
            of_budget = "" if budget is None else f" of {self._budget}"
            logger.info("starting with %d%s trials finished", history.charged, of_budget)

    def finished(self, ids: Sequence[int], running: Collection[int]) -> None:
        """Update the display with the trials just recorded, ``ids``, which may be empty."""
        if self._bar is None and not self.logs:
            return
        if len(ids):
            self._pace.note(ids, running)
            self._failures += int((self._history["status"][ids] > DONE).sum())
        if self._bar is None:
            self._log_news(ids)
            self._log_standing()
        elif len(ids):
            self._bar.set_postfix_str(self._standing(), refresh=False)
            self._bar.update(int(self._history.charged) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _log_news(self, ids: Sequence[int]) -> None:
        history, goals = self._history, self._history.goals
        front = front_of(history) if goals.several and len(ids) else ()
        for row in ids:
            if history["status"][row] > DONE:
                words = "".join(it if it.isprintable() else " " for it in _error(history, row))
                logger.info("trial %d failed: %s", row, words)
            elif len(front):
                if row in front:
                    logger.info("trial %d joins the front: %s", row, _values(history, row))
            elif history["status"][row] != DONE or goals.sampling:
                pass
            elif self._best is None or history.rank(row) < history.rank(self._best):
                self._best = row
                logger.info("trial %d is the new best: %s", row, _values(history, row))

    def _log_standing(self) -> None:
        now, count = time.monotonic(), int(self._history.charged)
        due = (
            count - self._count_said
            >= (self._budget if self._budget < math.inf else count + 100) / _STEPS
        )
        if now - self._said >= (_LEAST_PAUSE if due else _MOST_PAUSE):
            self._said, self._count_said = now, count
            spent = _clock(now - self._started)
            of_budget = f"/{self._budget}" if self._budget < math.inf else ""
            unit = "whole trials' worth" if self._history.has_shares else "trials"
            logger.info("%d%s %s, %s so far, %s", count, of_budget, unit, spent, self._standing())

    def _standing(self) -> str:
        history = self._history
        if history.goals.sampling:
            return f"{self._pace.left()} left, {self._failures} failed"
        if (best := history.best) is None:
            found = "best -"
        elif history.goals.several:
            found = f"front of {len(front_of(history))}"
        else:
            found = f"best {history.sign * history['loss'][best]:.6g}{_mark(history, best)}"
        return f"{self._pace.left()} left, {found}, {self._failures} failed"

    def _new_bar(self) -> Any:
        from tqdm import tqdm

        layout = "{n_fmt}/{total_fmt} |{bar}| {elapsed} so far{postfix}"
        if self._budget == math.inf:
            layout = "{n_fmt} trials, {elapsed} so far{postfix}"
        stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr  # There stderr is red.
        counts = {"total": self._budget, "initial": self._count_said, "miniters": 1}
        return tqdm(bar_format=layout, file=stream, **counts)  # type: ignore[call-overload]


def _has_screen() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _clock(seconds: float) -> str:
    if seconds == math.inf:
        return "?"
    minutes, rest = divmod(round(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"


def _error(history: History, row: int) -> str:
    error = str(history.outcomes[row].error)
    return error[:_LONGEST_ERROR] + ("..." if len(error) > _LONGEST_ERROR else "")


def _values(history: History, row: int) -> str:
    pairs = zip(history.goals.labels, history.trial(row).values, strict=True)
    return ", ".join(f"{label} = {describe(value)}" for label, value in pairs) + _mark(history, row)


def _mark(history: History, row: int) -> str:
    return " (infeasible)" if history["violation"][row] else ""
