"""The questions that a run leaves, answered in words."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fwask._data import Ints
from fwask.record.active_set import bound_findings, limit_findings, limits_of
from fwask.record.convergence import convergence_findings
from fwask.record.front import front_of
from fwask.record.history import History
from fwask.record.sensitivity import Sensitivity
from fwask.record.settling import Settling, settling

_IDLE = 1e-3  # As a share of the variation.


@dataclass(eq=False)
class Findings:
    """For a program, ``workdir`` has the trials' directories, and ``directory`` is the best's."""

    history: History
    best: int | None
    noisy: bool
    tolerance: float | None
    exhausted: bool
    workdir: Path | None = None
    directory: Path | None = None

    @cached_property
    def front(self) -> Ints:
        """Its rows; none, with one objective."""
        return front_of(self.history) if self.history.goals.several else np.zeros(0, np.int64)

    @cached_property
    def settling(self) -> Settling | None:
        unknown = self.noisy or self.history.goals.several
        return None if unknown else settling(self.history, self.tolerance)

    @cached_property
    def sensitivities(self) -> list[Sensitivity]:
        """One for each objective."""
        return [Sensitivity(self.history, i) for i in range(len(self.history.goals.signs))]

    @cached_property
    def idle(self) -> list[str]:
        """The parameters that seem to do nothing. Limits or a close fit may need any of them."""
        history, sensitivities = self.history, self.sensitivities
        if self.best is None or history.goals.fit or limits_of(history, self.best):
            return []
        if any(sensitivity.doubt for sensitivity in sensitivities):
            return []
        names = history.space.parameters
        return [it for it in names if all(each.shares[it] < _IDLE for each in sensitivities)]

    def answers(self) -> dict[str, list[str]]:
        """Lines for each question that applies."""
        if (best := self.best) is None:
            return {}
        history, front = self.history, self.front
        limits = limit_findings(history, best, front)
        rows = front if len(front) else np.array([best])
        found = {
            "matters": self._matters(limited=bool(limits)),
            "limits": limits,
            "bounds": bound_findings(history, rows, self.idle),
            "settled": ["yes: every point has been tried"]
            if self.exhausted
            else convergence_findings(history, self.settling, self.noisy, self.tolerance),
            "files": self._files(),
        }
        return {name: lines for name, lines in found.items() if lines}

    def _matters(self, limited: bool) -> list[str]:
        goals, lines = self.history.goals, []
        if (self.history.space.box.side > 0).sum() < 2:
            return []
        for label, sensitivity in zip(goals.labels, self.sensitivities, strict=True):
            first, *rest = sensitivity.describe()
            named = goals.several or (limited and sensitivity.doubt is None)
            lines += [f"for {label}: " * named + first, *("  " * goals.several + it for it in rest)]
        return lines

    def _files(self) -> list[str]:
        if self.workdir is None or self.history["kind"][self.best] == "added":
            return []
        missing = f'those of trial {self.best} are not in {self.workdir}; keep = "all" keeps more'
        return [str(self.directory or missing)]
