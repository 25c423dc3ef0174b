"""Diagnostics of a run in words: influential parameters, active constraints and convergence."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from fwask._checks import check_count
from fwask._data import Ints
from fwask.estimate import Estimate
from fwask.record.active_set import bound_findings, excesses, limit_findings, limits_of
from fwask.record.case_findings import case_findings, mean_summaries, output_summaries
from fwask.record.caveats import Edit, edit_findings, edit_of, length_findings
from fwask.record.convergence import STOPPED, convergence_findings
from fwask.record.front import answer, front_of
from fwask.record.history import History
from fwask.record.limit_models import Verdict
from fwask.record.noise import NoisyAnswer, compromise, estimate, mean_outputs
from fwask.record.prediction import Surrogate
from fwask.record.quantity import Quantity
from fwask.record.sampling import (
    importance_lines,
    output_names,
    output_sensitivities,
    sample_findings,
)
from fwask.record.sensitivity import Sensitivity
from fwask.record.settling import Settling, objection, plateau
from fwask.record.uncertainty import FitStatistics
from fwask.record.wording import listed, mean_output_lines, output_lines

_IDLE = 1e-3  # A parameter with a smaller total Sobol index has no effect.


@dataclass(eq=False)
class Findings:
    """The diagnostics of one result, each computed when it is first needed.

    For an external program, ``workdir`` holds the trials' directories, and ``directory`` is that of
    the best trial.
    """

    history: History
    noisy: bool
    tolerance: float | None
    exhausted: bool
    workdir: Path | None = None
    directory: Path | None = None
    cases_without_files: list[str] = field(default_factory=list)

    _models: dict[int | str, Surrogate] = field(default_factory=dict)

    @cached_property
    def noisy_answer(self) -> NoisyAnswer | None:
        """The answer as estimated through the noise; None without noise, or without a success."""
        if not self.noisy or self.history.best is None or self.history.goals.sampling:
            return None
        several = self.history.goals.several
        return compromise(self.history, self.front) if several else estimate(self.history)

    @cached_property
    def best(self) -> int | None:
        """The row of the answer."""
        if self.history.goals.sampling:
            return None
        return answer(self.history) if self.noisy_answer is None else self.noisy_answer.row

    @property
    def is_sample(self) -> bool:
        """Whether the run has no goal, and some trial has succeeded."""
        return self.history.goals.sampling and self.history.best is not None

    @cached_property
    def output_sensitivities(self) -> dict[str, Sensitivity]:
        """The `Sensitivity` of each output, if the run so far is a sample; else empty."""
        history = self.history
        is_sampled = history.count and history["kind"][-1] == "sample" and history.best is not None
        return (
            output_sensitivities(history, self.sensitivity) if self.is_sample or is_sampled else {}
        )

    @property
    def fun(self) -> float:
        """The objective at the answer, in the user's sign; NaN if there is none."""
        if self.noisy_answer is not None:
            return self.history.sign * self.noisy_answer.loss
        return (
            math.nan
            if self.best is None
            else self.history.sign * float(self.history["loss"][self.best])
        )

    @cached_property
    def standing(self) -> str | None:
        """Whether all limits hold at the answer: "holds", "broken", "unknown", or None if none."""
        if self.best is None:
            return None
        own = excesses(
            self.history, np.array([self.best]), len(limits_of(self.history, self.best))
        )[0]
        words = {i: "broken" if excess > 0 else "holds" for i, excess in enumerate(own.tolist())}
        words |= {i: it.word for i, it in self.verdicts.items()}
        return next((it for it in ("broken", "unknown") if it in words.values()), "holds")

    @property
    def verdicts(self) -> dict[int, Verdict]:
        """What is known at the answer of each limit on a noisy output, by its position."""
        return {} if self.noisy_answer is None else self.noisy_answer.verdicts

    def model(self, of: int | str) -> Surrogate:
        """Return the model of an objective, given by its index, or of an expression."""
        history = self.history
        if not isinstance(of, str):
            if history.goals.sampling and history.output_names.keys() == {"value"}:
                return self.model("value")
            if history.goals.sampling:
                raise ValueError(
                    f"a sample has no objective; name one of {listed(output_names(history))}"
                )
            check_count("objective", of, 0)
            if of >= len(labels := history.goals.labels):
                raise ValueError(f"objective is {of}, and counts from 0 in {labels}")
        if of not in self._models:
            self._models[of] = (
                Surrogate.of_quantity(history, Quantity(history, of), self.noisy, self.best)
                if isinstance(of, str)
                else Surrogate.of_objective(history, of, self.noisy, self.best)
            )
        return self._models[of]

    def sensitivity(self, of: int | str) -> Sensitivity:
        """Return the `Sensitivity` of an objective, given by its index, or of an expression."""
        model = self.model(of)
        if model.values.ndim > 1 or np.iscomplexobj(model.values):
            raise ValueError(f"{of} is not one real number; use max, abs, an index or the like")
        is_objective = not (isinstance(of, str) or self.history.goals.sampling)
        return self.sensitivities[int(of)] if is_objective else Sensitivity(model, self.best)

    def output_lines(self) -> list[str]:
        """Return a line for each output at the answer; in a noisy run, with its standard error."""
        if self.best is None:
            return []
        if self.history.goals.cases:
            return [f"{name} = {text}" for name, text in self.case_outputs().items()]
        if self.means is None:
            return output_lines(self.history.trial(self.best))
        return mean_output_lines(self.means)

    def case_outputs(self) -> dict[str, str]:
        """Describe each output at the answer by its extremes over the cases."""
        assert self.best is not None
        if self.noisy_answer is None or not len(rows := self.noisy_answer.repeats):
            return output_summaries(self.history.trial(self.best))
        return mean_summaries([*map(self.history.trial, rows.tolist())])

    @cached_property
    def means(self) -> dict[str, Estimate] | None:
        """Each output's mean at a noisy answer, with NaN as the error of one sample; else None."""
        if self.noisy_answer is None:
            return None
        rows = self.noisy_answer.repeats.tolist() or [self.noisy_answer.row]
        return mean_outputs([*map(self.history.trial, rows)])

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
        """The run's final plateau, if that shows it to have settled; else None."""
        return None if self._plateau is None or self._objection else self._plateau

    @cached_property
    def _plateau(self) -> Settling | None:
        unknown = self.noisy or self.history.goals.several or self.history.goals.sampling
        return None if unknown else plateau(self.history, self.tolerance)

    @cached_property
    def _objection(self) -> str | None:
        return None if self.exhausted else objection(self.model(0), self.tolerance)

    def _settled(self) -> list[str]:
        if self.exhausted:
            return ["yes: every point has been tried"]
        if self._plateau is None:
            return convergence_findings(self.history, self.noisy, self.tolerance)
        if self._objection:
            return [f"cannot tell: {self._plateau.describe()},", f"but {self._objection}"]
        return [f"yes: {self._plateau.describe()}", STOPPED]

    @cached_property
    def sensitivities(self) -> list[Sensitivity]:
        """The `Sensitivity` of each objective."""
        return [Sensitivity(self.model(i), self.best) for i in range(len(self.history.goals.signs))]

    @cached_property
    def idle(self) -> list[str]:
        """The parameters that seem to have no effect on any objective.

        It is empty for a run with limits or a fit, since those may need any parameter.
        """
        history = self.history
        if self.best is None or history.goals.fit or limits_of(history, self.best):
            return []
        sensitivities = self.sensitivities
        if any(sensitivity.doubt for sensitivity in sensitivities):
            return []
        names = history.space.parameters
        return [it for it in names if all(each.shares[it] < _IDLE for each in sensitivities)]

    def answers(self) -> dict[str, list[str]]:
        """Return the lines of each finding that applies, by its heading."""
        sampled = sample_findings(self.history, self.output_sensitivities)
        if (best := self.best) is None:
            return {name: lines for name, lines in sampled.items() if lines and self.is_sample}
        history, front = self.history, self.front
        limits = limit_findings(history, best, front, self.verdicts)
        rows = front if len(front) else np.array([best])
        found = {
            "edited": edit_findings(self.edit, [best, *front[front != best].tolist()]),
            "lengths": length_findings(history, best),
            "cases": case_findings(history, best),
            "noise": self._noise(),
            "errors": self.fit.error_lines() if self.fit else [],
            "chi2": self.fit.chi_square_lines(self.fun) if self.fit else [],
            "matters": self._matters(bool(limits or sampled["matters"])),
            "effects": sampled["effects"],
            "limits": limits,
            "bounds": bound_findings(history, rows, self.idle),
            "settled": self._settled(),
            "files": self._files(),
        }
        return {name: lines for name, lines in found.items() if lines}

    def _matters(self, limited: bool) -> list[str]:
        goals, lines, others = self.history.goals, [], self._others()
        if (self.history.space.box.side > 0).sum() < 2:
            return others
        for label, sensitivity in zip(goals.labels, self.sensitivities, strict=True):
            first, *rest = sensitivity.describe()
            named = goals.several or (limited and sensitivity.model.obstacle is None)
            lines.append(f"for {label}: {first}" if named else first)
            lines += [f"  {it}" if goals.several or others else it for it in rest]
        return [*lines, *others]

    def _others(self) -> list[str]:
        """Return the lines on what matters to those outputs of a sample that are no objectives."""
        labels = self.history.goals.labels
        others = {name: it for name, it in self.output_sensitivities.items() if name not in labels}
        return importance_lines(others)

    def _noise(self) -> list[str]:
        if self.noisy_answer is None:
            return []
        if self.history.goals.several:
            return ["the front goes by single samples, so its values are optimistic"]
        if count := len(self.noisy_answer.repeats):
            seeds = ", each with new seeds for its cases" if self.history.goals.cases else ""
            return [f"the objective is the mean of {count} fresh repeats at the answer{seeds}"]
        return [
            "the answer has no fresh repeats, so its estimate may be optimistic; a budget of 20 or "
            "more ends with them"
        ]

    def _files(self) -> list[str]:
        if self.workdir is None or self.history["kind"][self.best] == "added":
            return []
        missing = f'those of trial {self.best} are not in {self.workdir}; keep = "all" keeps more'
        lacking = self.cases_without_files
        remark = f"it lacks those of the cases {listed(lacking)}, which were not kept"
        return [str(self.directory or missing), *([remark] if lacking else [])]
