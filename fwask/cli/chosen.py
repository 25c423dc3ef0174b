"""The points that a command is told to run: by ``--at``, ``--points`` or ``--trial``."""

from pathlib import Path
from typing import Any

import numpy as np

from fwask.cli.showing import Source, say
from fwask.cli.study import Study
from fwask.goals.rules import Rules
from fwask.optimizer.starts import completed
from fwask.record.active_set import limit_lines
from fwask.record.result import Result, history_of
from fwask.record.wording import listed, output_lines
from fwask.sheets.cells import Unlisted, is_given, read_assignment, read_setting
from fwask.text.files import read_text
from fwask.text.sheet import Sheet
from fwask.trial import Trial, abridged

_MOST_SHOWN = 12


def point_at(study: Study, settings: list[str]) -> dict[str, Any]:
    """Return the point that some ``NAME=VALUE`` give. The rest is as at the best trial, if any."""
    space = study.space
    x = _listed_only(dict(read_assignment(space, text) for text in settings))
    if len(x) < len(settings):
        raise ValueError("a parameter is given twice")
    x = dict(space.by_name(x))
    best = Source(study.path, study.journal, study).result(quiet=True).best
    known = {} if best is None else space.by_name(best.x)
    known = {name: it for name, it in known.items() if name in space.parameters} | x
    point = _checked(study, known)
    for name in x.keys() - point.keys():
        raise ValueError(f"{name!r} is given, and is not active at this point")
    rest = [it for it in point if it not in x and it not in space.constants]
    for names, where in (
        ([it for it in rest if it in known], "as in the best trial"),
        ([it for it in rest if it not in known], "mid-range"),
    ):
        if names:
            say(f"not given, and so {where}: {listed(names)}")
    return point


def _checked(study: Study, x: dict[str, Any]) -> dict[str, Any]:
    """Return a point with all its active parameters; raise ValueError if it breaks a rule."""
    space, goals = study.space, study.goals
    numbers = completed(x, space, goals)
    point = dict(space.by_name(space.point(numbers)))
    if goals.rules and (rule := Rules(goals, space).broken(numbers)):
        raise ValueError(f"{abridged(point)} breaks {rule.text!r}")
    return point


def points_in(study: Study, path: Path) -> list[dict[str, Any]]:
    """Return the rows of a CSV file with a column for each parameter. Other columns are ignored."""
    space, points = study.space, []
    required = [it for it in space.parameters if it not in space.constants]
    try:
        sheet = Sheet.parse(read_text(path), required, [*space.constants])
        names = [it for it in space.parameters if it in sheet.columns]
        decimal = sheet.decimal_mark(names)
        for line, cells in sheet.rows:
            given = (it for it in names if is_given(space, it, cells[it]))
            try:
                x = _listed_only({it: read_setting(space, decimal, it, cells[it]) for it in given})
                space.numbers(x)
                _checked(study, x)
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
            points.append(x)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not points:
        raise ValueError(f"{path} has no points")
    return points


def point_of_trial(study: Study, trial: int) -> dict[str, Any]:
    """Return the point of a recorded trial."""
    history = history_of(Source(study.path, study.journal, study).result(quiet=True))
    if not 0 <= trial < history.count:
        raise ValueError(f"there is no trial {trial}; the study has {history.count}, from 0 on")
    return dict(history.space.by_name(history.point(trial)))


def trials_at(study: Study, result: Result, points: list[dict[str, Any]]) -> list[Trial]:
    """Return the latest trial at each of some points, which may have been run earlier."""
    history = history_of(result)
    numbers = np.array([completed(x, history.space, history.goals) for x in points])
    numbers = history.space.fit(numbers) if "command" in study.table else numbers
    latest = {(*point,): row for row, point in enumerate(history["numbers"].tolist())}
    wanted = dict.fromkeys(map(tuple, numbers.tolist()))
    return [history.trial(latest[point]) for point in wanted if point in latest]


def show_chosen(result: Result, trials: list[Trial]) -> None:
    """Print the results of the first of some trials."""
    history = history_of(result)
    labels = ["value"] if history.goals.sampling else history.goals.labels
    for trial in trials[:_MOST_SHOWN]:
        print(f"trial {trial.id}, {trial.status}, at {abridged(trial.x)}")
        lines = [f"{name} = {it:.10g}" for name, it in zip(labels, trial.values, strict=False)]
        lines += [
            it for it in output_lines(trial) if it.split(" = ")[0] not in history.goals.labels
        ]
        if trial.error:
            lines = [trial.error]
        else:
            lines = [*lines[:_MOST_SHOWN], *limit_lines(history, trial.id)]
        print(*(f"  {it}" for it in lines), sep="\n")
    print()


def _listed_only(x: dict[str, Any]) -> dict[str, Any]:
    """Return a point with plain values, so that the space can say what is wrong with one."""
    return {name: it.value if isinstance(it, Unlisted) else it for name, it in x.items()}
