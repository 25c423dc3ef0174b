"""The protocols of evaluators and pools, and the deadlines and retries that all of them share."""

import dataclasses
import math
import time
import warnings
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

from fwask._checks import check_count, check_positive
from fwask.evaluations import ByCase, attributed, evaluations_of, owner_of
from fwask.trial import Outcome, Report, Trial, run_of, same

Objective = Callable[[Any], Any]

RETRIES = 2


class Evaluator(ABC):
    """Settings from which pools of workers are started. It holds no resource itself."""

    @abstractmethod
    def start(self, objective: Objective) -> "Pool":
        """Start workers that call ``objective``."""


class Pool(ABC):
    """Running workers, each with at most one trial. A context manager, for one thread.

    In a run with cases, each case comes as a trial with an id of its own.
    """

    @property
    @abstractmethod
    def free(self) -> int:
        """How many trials could start at once, right now."""

    @abstractmethod
    def submit(self, trial: Trial) -> None:
        """Give a trial to a free worker."""

    @abstractmethod
    def collect(self, timeout: float) -> list[Report]:
        """Return the reports that are ready, after waiting up to ``timeout`` seconds for news."""

    def cancel(self, trial_id: int) -> Report | None:
        """Kill a trial, and all it started, and make its slot free again.

        No report of it is collected afterwards. The return value may say where it ran. A pool
        that cannot kill leaves this method alone, and ``timeout`` is then refused.
        """
        raise NotImplementedError(f"{type(self).__name__} cannot kill an evaluation")

    @abstractmethod
    def close(self) -> None:
        """Stop the workers. Closing twice is harmless."""

    def map(
        self, trials: Iterable[Trial], timeout: float | None = None, retries: int = RETRIES
    ) -> list[Outcome]:
        """Evaluate the trials, and return their outcomes in the same order.

        A trial with cases is run at those that it lacks, and its outcome holds them all.
        """
        trials, reports = list(trials), list[Report]()
        by_id = {trial.id: trial for trial in trials}
        for trial in trials:
            if not same(trial.x, by_id[trial.id].x):
                raise ValueError(f"two trials have the id {trial.id}; map each optimizer's apart")
        dispatcher = Dispatcher(self, timeout, retries)
        dispatcher.add(by_id.values())
        cases = {row: dict[str, Any]() for row in by_id}
        for evaluation in dispatcher.waiting:
            if (case := run_of(evaluation).case) is not None:
                cases[owner_of(evaluation)][case.name] = None  # They may finish in any order.
        while dispatcher.load:
            reports += dispatcher.step(1.0)
        for advice in {advice for report in reports for advice in report.advice}:
            warnings.warn(advice, stacklevel=2)
        outcomes = {report.id: report.outcome for report in reports}
        for report in (report for report in reports if report.case is not None):
            cases[report.id][str(report.case)] = report
        outcomes |= {row: ByCase.of(found) for row, found in cases.items() if found}
        return [outcomes[trial.id] for trial in trials]

    def _wind_down(self) -> None:  # noqa: B027
        """Prepare for an early end, by waiting for any trial that `close` would wait for."""

    def _keep_time(self, timeout: float | None) -> bool:
        """Offer the pool the timeout, and return whether it will enforce that itself.

        A pool whose trials wait in a queue must, since only it knows when they start.
        """
        return False

    def _take_up(self, pending: Sequence[Trial]) -> list[Trial]:
        """Adopt and return those of an earlier run's trials that are still under way.

        They need no `submit`.
        """
        return []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def can_kill(pool: Pool) -> bool:
    """Return whether a pool can kill a running trial, that is, overrides `Pool.cancel`."""
    return type(pool).cancel is not Pool.cancel


def check_limits(timeout: float | None, retries: int) -> None:
    """Raise ValueError unless ``timeout`` and ``retries`` are valid."""
    check_count("retries", retries, 0)
    if timeout is not None:
        check_positive("timeout", timeout)


class Dispatcher:
    """A queue of evaluations before a pool, which kills overdue ones and retries lost ones.

    It takes trials, and gives a report for each of their evaluations, under the trial's id.
    """

    def __init__(self, pool: Pool, timeout: float | None, retries: int) -> None:
        check_limits(timeout, retries)
        if timeout is not None and not can_kill(pool):
            raise ValueError(
                f"timeout is enforced by killing the evaluation, which {type(pool).__name__} "
                "cannot do; use ProcessEvaluator or RayEvaluator"
            )
        self.pool, self.retries = pool, retries
        self.timeout = math.inf if pool._keep_time(timeout) else timeout or math.inf
        self.waiting: deque[Trial] = deque()
        self.running: dict[int, tuple[Trial, float]] = {}  # By its own id, with its deadline.
        self._losses: Counter[int] = Counter()

    @property
    def load(self) -> int:
        """The number of evaluations that are waiting or running."""
        return len(self.waiting) + len(self.running)

    @property
    def running_trials(self) -> set[int]:
        """The ids of the trials that have an evaluation running."""
        return {owner_of(evaluation) for evaluation, _ in self.running.values()}

    def add(self, trials: Iterable[Trial]) -> None:
        """Queue the evaluations that these trials lack, but for those that are running."""
        for trial in trials:
            self.waiting.extend(it for it in evaluations_of(trial) if it.id not in self.running)

    def drop(self, row: int) -> None:
        """Remove those of a trial's evaluations that have not started."""
        self.waiting = deque(it for it in self.waiting if owner_of(it) != row)

    def take_up(self, pending: Sequence[Trial]) -> list[Trial]:
        """Go on with the trials that the pool still has from an earlier run; return the others."""
        evaluations = [evaluation for trial in pending for evaluation in evaluations_of(trial)]
        self.running |= {it.id: (it, math.inf) for it in self.pool._take_up(evaluations)}
        begun = self.running_trials
        self.add(trial for trial in pending if trial.id in begun)
        return [trial for trial in pending if trial.id not in begun]

    def step(self, wait: float) -> list[Report]:
        """Start what can start, wait up to ``wait`` seconds, and return the final reports."""
        while self.waiting and self.pool.free:
            trial = self.waiting.popleft()
            self.pool.submit(trial)
            self.running[trial.id] = trial, time.monotonic() + self.timeout
        now = time.monotonic()
        wait = min([wait, *(deadline - now for _, deadline in self.running.values())])
        reports = [self._settle(report) for report in self.pool.collect(max(wait, 0))]
        # Only what was overdue before collecting: it had its last chance to report.
        overdue = [row for row, (_, deadline) in self.running.items() if deadline <= now]
        return [*filter(None, reports), *map(self._expire, overdue)]

    def last_reports(self) -> list[Report]:
        """Start nothing more, and return what has finished. The other trials stay unreported."""
        self.waiting.clear()
        if not self.running:
            return []
        self.pool._wind_down()
        ended = [report for report in self.pool.collect(0) if not report.lost]
        return list(filter(None, map(self._settle, ended)))

    def _settle(self, report: Report) -> Report | None:
        if report.id not in self.running:  # A queue that delivers twice.
            return None
        trial, _ = self.running.pop(report.id)
        report = attributed(report, trial)
        if not report.lost:
            return report
        self._losses[trial.id] += 1
        if self._losses[trial.id] <= self.retries:
            self.waiting.appendleft(trial)
            return None
        error = f"{report.outcome.error} (attempts: {self._losses[trial.id]})"
        return dataclasses.replace(report, outcome=Outcome(None, error=error))

    def _expire(self, row: int) -> Report:
        evaluation, _ = self.running.pop(row)
        outcome = Outcome(None, error=f"timed out after {self.timeout:g} s")
        report = self.pool.cancel(row) or Report(row, outcome, finished=time.time())
        return attributed(dataclasses.replace(report, outcome=outcome, timed_out=True), evaluation)
