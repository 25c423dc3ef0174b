"""Evaluation in the calling process."""

from dataclasses import dataclass

from fwask.evaluators.protocol import Evaluator, Objective, Pool
from fwask.evaluators.worker import Built, evaluate
from fwask.trial import Report, Trial


@dataclass(frozen=True)
class SerialEvaluator(Evaluator):
    """An evaluator that runs one trial at a time in the calling thread.

    A debugger can follow it there. It cannot kill a trial.
    """

    def start(self, objective: Objective) -> Pool:
        return SerialPool(objective)


class SerialPool(Pool):
    """A pool of one slot, whose trial is evaluated inside `collect`."""

    def __init__(self, objective: Objective) -> None:
        self._built = Built(objective)
        self._trial: Trial | None = None

    @property
    def free(self) -> int:
        return int(self._trial is None)

    def submit(self, trial: Trial) -> None:
        self._trial = trial

    def collect(self, timeout: float) -> list[Report]:
        trial, self._trial = self._trial, None
        return [] if trial is None else [evaluate(self._built.function, trial)]

    def close(self) -> None:
        self._built.close()
