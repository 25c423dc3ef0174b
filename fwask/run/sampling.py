"""Running a design of experiments."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fwask.evaluators.protocol import RETRIES, Evaluator, Objective
from fwask.journal.goals import keywords_in
from fwask.journal.lines import read_lines
from fwask.journal.load import Terms
from fwask.optimizer.designs import Design, DesignName
from fwask.record.result import Result
from fwask.run.driver import run_optimization
from fwask.run.monitor import Callbacks
from fwask.text.files import size_of


def sample(
    objective: Objective,
    space: Any,
    n: int,
    design: DesignName = "sobol",
    *,
    seed: int | None = None,
    workers: int = 1,
    evaluator: Evaluator | None = None,
    x0: Any = None,
    feasible: Callable[[Any], Any] | None = None,
    subject_to: str | Sequence[str] | None = None,
    data: Mapping[str, Any] | None = None,
    cases: Any = None,
    noisy: bool = False,
    timeout: float | None = None,
    retries: int = RETRIES,
    max_time: float | None = None,
    callback: Callbacks | None = None,
    journal: str | os.PathLike[str] | None = None,
    amend: bool | Mapping[str, Any] = False,
    progress: bool | None = None,
) -> Result:
    """Run a design of experiments, to see how the outputs depend on the parameters.

    It needs no goal, and its `Result` has no best point. A later run with goals can go on from its
    journal, and the samples then count toward that run's budget. If the journal has goals already,
    they stay. The arguments that are not listed here are those of `optimize`.

    Parameters
    ----------
    n
        The number of points. A grid or a one-at-a-time design is the finest with at most so many.
    design
        ``"sobol"``, which a larger ``n`` extends; ``"lhs"``, a Latin hypercube; ``"grid"``; or
        ``"one-at-a-time"``, which moves each parameter by itself.
    x0
        The centre of a one-at-a-time design; by default it is mid-range.

    Examples
    --------
    >>> result = sample(lambda x: {"area": x["a"] * x["b"]}, {"a": (1, 2), "b": (1, 3)}, 4, "grid")
    >>> [trial.outputs["area"] for trial in result.trials]
    [1.0, 3.0, 2.0, 6.0]
    """
    settings = {name: it for name, it in locals().items() if name not in ("n", "design")}
    if x0 is not None and design != "one-at-a-time":
        raise ValueError("in a sample, x0 is only the centre of the design 'one-at-a-time'")
    recorded = {} if journal is None else recorded_goals(Path(journal))
    given = {name: it for name, it in settings.items() if it is not None}
    return run_optimization(**(recorded or {"sampling": True}) | given, design=Design(design, n))


def recorded_goals(journal: Path) -> dict[str, Any]:
    """Return the goals that a journal has now, as keywords; none if it is empty or missing."""
    if not size_of(journal) or not (lines := read_lines(journal)):
        return {}
    return keywords_in(Terms.read(journal, lines).amendments[-1][1])
