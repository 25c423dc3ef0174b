"""Diagnostics of a run in words: influential parameters, active constraints and convergence."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fwask._data import Ints
from fwask.record.active_set import bound_findings, limit_findings, limits_of
from fwask.record.caveats import Edit, edit_findings, edit_of, length_findings
from fwask.record.convergence import convergence_findings
from fwask.record.front import front_of
from fwask.record.history import History
from fwask.record.sensitivity import Sensitivity
from fwask.record.settling import Settling, settling
from fwask.record.uncertainty import FitStatistics

_IDLE = 1e-3  # A parameter with a smaller total Sobol index has no effect.


@dataclass(eq=False)
class Findings:
    """The diagnostics of one result, each computed when it is first needed.

    For an external program, ``workdir`` holds the trials' directories, and ``directory`` is that of
    the best trial.
    """

    history: History
    best: int | None
    fun: float
    noisy: bool
    tolerance: float | None
    exhausted: bool
    workdir: Path | None = None
    directory: Path | None = None

    @cached_property
    def front(self) -> Ints:
        """The rows of the Pareto front; empty if there is one objective."""
        return front_of(self.history) if self.history.goals.several else np.zeros(0, np.int64)

    @cached_property
    def edit(self) -> Edit | None:
        """The results that predate an edit of the model; None if there are none."""
        return edit_of(self.history)

    @cached_property
    def fit(self) -> FitStatistics | None:
        """The statistics of a fit at its answer; None if the run is no fit, or has no answer."""
        if self.best is None or not self.history.goals.fit:
            return None
        return FitStatistics(self.history, self.best, self.noisy)

    @cached_property
    def settling(self) -> Settling | None:
        """The run's final plateau; None if it has none, is noisy or has several objectives."""
        unknown = self.noisy or self.history.goals.several
        return None if unknown else settling(self.history, self.tolerance)

    @cached_property
    def sensitivities(self) -> list[Sensitivity]:
        """The `Sensitivity` of each objective."""
        return [Sensitivity(self.history, i) for i in range(len(self.history.goals.signs))]

    @cached_property
    def idle(self) -> list[str]:
        """The parameters that seem to have no effect on any objective.

        It is empty for a run with limits or a fit, since those may need any parameter.
        """
        history, sensitivities = self.history, self.sensitivities
        if self.best is None or history.goals.fit or limits_of(history, self.best):
            return []
        if any(sensitivity.doubt for sensitivity in sensitivities):
            return []
        names = history.space.parameters
        return [it for it in names if all(each.shares[it] < _IDLE for each in sensitivities)]

    def answers(self) -> dict[str, list[str]]:
        """Return the lines of each finding that applies, by its heading."""
        if (best := self.best) is None:
            return {}
        history, front = self.history, self.front
        limits = limit_findings(history, best, front)
        rows = front if len(front) else np.array([best])
        found = {
            "edited": edit_findings(self.edit, [best, *front[front != best].tolist()]),
            "lengths": length_findings(history, best),
            "errors": self.fit.error_lines() if self.fit else [],
            "chi2": self.fit.chi_square_lines(self.fun) if self.fit else [],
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
            lines.append(f"for {label}: {first}" if named else first)
            lines += [f"  {it}" if goals.several else it for it in rest]
        return lines

    def _files(self) -> list[str]:
        if self.workdir is None or self.history["kind"][self.best] == "added":
            return []
        missing = f'those of trial {self.best} are not in {self.workdir}; keep = "all" keeps more'
        return [str(self.directory or missing)]
