"""``fwask check``: running one trial and showing it in full."""

import contextlib
import dataclasses
import shutil
from pathlib import Path
from typing import Any

from fwask._sharing import when_free
from fwask.cli.streams import shell_line, stdout_to_stderr
from fwask.cli.study import Study
from fwask.evaluations import evaluations_of, file_name
from fwask.evaluators import Command
from fwask.evaluators.command import recipe_of
from fwask.evaluators.command.formats import AWKWARD
from fwask.evaluators.command.recipe import Recipe, scope_for
from fwask.evaluators.command.template import Template
from fwask.evaluators.protocol import Objective
from fwask.evaluators.worker import evaluate, whole_trial
from fwask.expressions import Scope
from fwask.goals import GoalError
from fwask.goals.feasible_point import find_feasible_point
from fwask.goals.rules import Rules
from fwask.journal.load import load
from fwask.record.active_set import limit_lines
from fwask.record.case_findings import case_findings, case_table, output_summaries
from fwask.record.history import History
from fwask.record.result import history_of
from fwask.record.wording import aligned, output_lines
from fwask.run.driver import run_optimization
from fwask.text.encoding import encoding_of, wide_encoding
from fwask.trial import Outcome, Trial, abridged, run_of, trial_seed

_SHOWN = 4000
_MOST_CASES = 50


def try_one(study: Study, x: Any = None, again: int | None = None) -> int:
    """Run and show one trial without recording it, and return the exit code.

    It is at ``x``, or the first ``x0``, or else near mid-range. It runs on this machine whatever
    [ray] or [slurm] says. All its cases are run, and the files shown are the first's, or a failing
    one's. If it repeats the trial ``again``, it has that trial's id and seed.
    """
    table = study.table
    for summary in study.data_files:
        print(f"data {summary}")
    if "command" not in table and "function" not in table:
        print(
            f"{study.path} is valid. It has no [command] to try; use 'fwask ask' and 'fwask tell'."
        )
        return 0
    if study.has_end:
        study.run_settings()
    lacks_value = study.output_names and "value" not in (*study.output_names, *table["command"])
    if study.lacks_goal and (lacks_value or "function" in table):
        study = study.as_sample(True)
    workdir = (
        study.folder
        / f"{study.path.stem}.trials"
        / ("check" if again is None else f"check-{again}")
    )
    if workdir.exists():  # What is left of an earlier check would be shown as this one's.
        when_free(workdir / "trial-*", lambda: shutil.rmtree(workdir))
    objective = study.objective(workdir=workdir, keep="all")
    with stdout_to_stderr():
        x0 = x or table.get("x0") or _middle(study)
    mismatch = None
    try:
        result = run_optimization(
            objective if again is None else _AsTrial(objective, again),
            study.space,
            1,
            x0=x0,
            timeout=table.get("timeout"),
            progress=False,
            seed=None if again is None else load(study.journal).seed,
            direction=study.direction,
            **study.wanted,
        )
    except Exception as error:
        result = vars(error).get("result")  # type: ignore[assignment]
        if result is None or not result.nfev:  # Else it is the objective's, and the trial has it.
            raise
        mismatch = error if isinstance(error, GoalError) else None
    (trial,) = result.trials
    print(f"{study.path} is valid. One trial, at {abridged(trial.x)}")
    has_value = any("value" in it for it in (trial.outputs, *trial.cases.values()))
    if study.goals.sampling and trial.error is None and trial.value is None and not has_value:
        print("It has no goal, which 'fwask run' needs, except with --sample, --at or --points.")
    if not study.has_end:
        print("It has no budget, which 'fwask run' needs.")
    if isinstance(objective, Command):
        _show_command(recipe_of(objective), study, trial, history_of(result))
    _show_result(trial, history_of(result))
    if mismatch is not None:
        raise mismatch
    return int(trial.error is not None)


class _AsTrial:
    """An objective that runs as the trial with some id did, and so with the same seed."""

    def __init__(self, objective: Objective, number: int) -> None:
        self._objective, self._number = objective, number

    def __call__(self, x: Any) -> Outcome:
        trial = whole_trial()
        assert trial is not None
        run = run_of(trial)
        if run.case is None:
            trial = dataclasses.replace(
                trial, id=self._number, seed=trial_seed(run.seed, self._number)
            )
        else:  # A case has the same seed in every trial.
            trial = dataclasses.replace(trial, _run=run._replace(trial=self._number))
        return evaluate(self._objective, trial).outcome


def _show_command(recipe: Recipe, study: Study, trial: Trial, history: History) -> None:
    reports = history.case_results.reports(trial.id)
    place = next((i for i, it in enumerate(reports.values()) if it.status != "done"), 0)
    shown = evaluations_of(dataclasses.replace(trial, cases={}))[place]
    scope, case = scope_for(shown.x, run_of(shown)), run_of(shown).case
    filled = (it for text in recipe.templates() for it in text.placeholders(scope))
    used = {name for placeholder in filled for name in placeholder.names}
    used |= {name.partition("[")[0] for name in used}
    in_goals = {name for tree in study.goals.as_written.trees for name in tree.names}
    in_goals |= {name.partition(".")[0] for name in (*in_goals, *used)}
    of_cases = [name for name in study.goals.cases.plain_names if name not in in_goals]
    for name in (name for name in (*study.space.names, *of_cases) if name not in used):
        print(f"No template or argument uses {name!r}: it is only in params.json.")
    directory = next(recipe.workdir.glob("trial-*"), recipe.workdir)
    _show_files(recipe, scope, directory if case is None else directory / file_name(case.name))


def _middle(study: Study) -> Any:
    space, goals = study.space, study.goals
    point = space.proposals(space.box.snap(space.box.lower[None] + AWKWARD[0] * space.box.side))
    if goals.rules and not (rules := Rules(goals, space)).holds(point)[0]:
        point = rules.repair(point)
        point = point if rules.holds(point)[0] else find_feasible_point(rules)[None]
    return space.point(point[0])


def _show_result(trial: Trial, history: History) -> None:
    goals = history.goals
    print("\n--- result ---")
    lines = output_lines(trial)
    if goals.cases:
        table = case_table(history, trial.id)
        lines = aligned(table[: _MOST_CASES + 1])
        if (rest := len(table) - _MOST_CASES - 1) > 0:
            lines.append(f"and {rest:,} more cases; over all of them:")
            lines += [f"{name} = {text}" for name, text in output_summaries(trial).items()]
    for line in [
        *lines,
        *(
            f"{name}: {note if isinstance(note, str) and len(note) < _SHOWN else abridged(note)}"
            for name, note in trial.info.items()
        ),
    ]:
        print(line)
    if trial.error is not None:
        print(f"{trial.status}: {trial.error}")
        return
    if own := trial.constraints[: len(trial.constraints) - len(goals.limits)]:
        print(f"constraints: {list(own)} ({'infeasible' if max(own) > 0 else 'feasible'})")
    for line in limit_lines(history, trial.id):
        print(line)
    for line in case_findings(history, trial.id)[1:]:
        print(line)
    if goals.sampling:
        print("" if trial.value is None else f"value: {trial.value}\n", end="")
        return
    print(f"{'value' if goals.by_value else goals.describe()}: {', '.join(map(str, trial.values))}")


def _show_files(recipe: Recipe, scope: Scope, directory: Path) -> None:
    print(f"\n--- in {directory} ---")
    for step in recipe.steps:
        print(shell_line([step.program.word, *recipe.words(step, scope)]))
    results = [file.render(scope) for file in recipe.results()]
    inputs = [name for name, item in recipe.inputs.items() if isinstance(item.content, Template)]
    for name in dict.fromkeys([*inputs, "stdout.txt", "stderr.txt", *results]):
        path = directory / name
        if path.is_file() and (size := path.stat().st_size):
            skipped = 0 if name in inputs else max(0, size - _SHOWN) // 4 * 4
            with path.open("rb") as file:
                wide = wide_encoding(file.read(2000))
                file.seek(skipped)
                data = file.read(_SHOWN + 4)
            text = data.decode(wide or encoding_of(data), "replace").rstrip()
            part = f" ({len(data)} of {size} bytes)" if len(data) < size else ""
            print(f"\n--- {name}{part} ---\n{text}")
    for name, source in recipe.sources.items():
        if source.column is not None:
            with contextlib.suppress(ValueError, OSError):  # The result says what is wrong.
                print(f"\n{name}: {source.describe_column(directory / source.file.render(scope))}")
