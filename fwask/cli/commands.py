"""What each command does. Results go to stdout, and all else to stderr."""

import contextlib
import io
import json
import logging
import sys
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from fwask.cli.check import try_one
from fwask.cli.chosen import point_at, point_of_trial, points_in, show_chosen, trials_at
from fwask.cli.predicting import show_predictions
from fwask.cli.reconciling import carry_out, plan, summary
from fwask.cli.reconciling_cases import carry_out_cases, plan_cases
from fwask.cli.saving import make_way, save_table, write_whole
from fwask.cli.showing import Source, say, show, write_page
from fwask.cli.streams import command_line, stdout_to_stderr
from fwask.cli.study import Study
from fwask.cli.watching import keep_fresh
from fwask.estimate import Estimate
from fwask.evaluations import evaluations_of, owner_of, told_reports
from fwask.evaluators.slurm import cancel_jobs
from fwask.goals import GoalError
from fwask.goals.mismatch import find_unknown
from fwask.optimizer import telling
from fwask.optimizer.designs import Design
from fwask.outputs import as_json as json_default
from fwask.record.columns import PENDING, STOPPED
from fwask.record.result import history_of
from fwask.run import Interrupted
from fwask.run.driver import run_optimization
from fwask.sheets.cells import read_assignment, read_result
from fwask.sheets.export import export_text, sheet_text
from fwask.sheets.importing import read_rows
from fwask.text.files import read_text, size_of
from fwask.trial import Outcome, run_of


def init(path: Path) -> int:
    """Write a commented study file."""
    if path.exists():
        raise FileExistsError(f"{path} exists already")
    write_whole(path, resources.files("fwask.cli").joinpath("study.toml").read_bytes())
    say(f"wrote {path}; edit it, then try: {command_line('check', path)}")
    return 0


def check(path: Path, at: list[str] | None, trial: int | None) -> int:
    """Validate a study, and show one trial's input, output and value without recording it."""
    study = Study.read(path)
    if trial is not None:
        return try_one(study, point_of_trial(study, trial), trial)
    return try_one(study, at and point_at(study, at))


def run(
    path: Path,
    as_json: bool,
    sample: int | None,
    design: str | None,
    at: list[str] | None,
    points: Path | None,
) -> int:
    """Run a study, or resume it. Or run just a sample, or some points of your choice."""
    study, code = Study.read(path), None
    if design is not None and sample is None:
        raise ValueError("--design is for --sample N")
    chosen = [point_at(study, at)] if at else points_in(study, points) if points else []
    plan = Design() if chosen else None if sample is None else Design(design or "sobol", sample)
    if plan is None or not size_of(study.journal):
        study = study.as_sample(plan is not None and study.lacks_goal)
    with stdout_to_stderr(), _logging_progress():
        objective, settings = study.objective(), study.run_settings(plan)
        settings |= {"x0": chosen} if chosen else {}
        with study.turn():  # Let commands that are under way finish.
            pass
        try:
            result = run_optimization(objective, study.space, sources=study.sources(), **settings)
        except Interrupted as stop:
            result, code = stop.result, 128 + stop.signal
        except Exception as error:
            found = vars(error).get("result")
            if found is None or found.stop is None or isinstance(error, GoalError):
                raise
            result = found
    trials = trials_at(study, result, chosen) if chosen else []
    if chosen and not as_json:
        show_chosen(result, trials)
    show(result, as_json)
    have_all_failed = bool(chosen) and all(it.status != "done" for it in trials)
    return code or int(have_all_failed or not result.success)


def ask(path: Path, n: int, output: Path | None, pending: bool) -> int:
    """Print new trials, one JSON line each, or write a sheet of them, to evaluate elsewhere."""
    study = Study.read(path).as_sample(False)
    with study.open() as campaign:
        history = campaign.history
        earlier = np.flatnonzero(history["status"] == PENDING).tolist()
        if output is not None:
            make_way(output, sheet_text(history, earlier), study, history)
        new = campaign.trials(n)
        trials = [*map(history.trial, earlier if pending else []), *new]
    if output is not None and (trials or not n):  # An empty sheet must not replace a full one.
        try:
            save_table(output, sheet_text(history, [trial.id for trial in trials]))
        except OSError as error:
            again = command_line("ask", path, "-n", "0", "--pending", "-o", output)
            raise OSError(f"{error}. The trials are pending; list them with: {again}") from None
        say(f"wrote {output}; fill it in, then: {command_line('import', path, output)}")
        if earlier and not pending:
            say(f"{len(earlier)} earlier trials are still pending; --pending lists them too")
    for run in (run for trial in trials if output is None for run in evaluations_of(trial)):
        case = {"case": own.name, "seed": run.seed} if (own := run_of(run).case) else {}
        print(json.dumps({"id": owner_of(run), **case, "x": run.x}, default=json_default))
    if new and all(it.id in history.reopened for it in new):
        say("these are earlier trials, which lack some cases; ask again when they have them")
    elif len(new) < n:
        say(f"{len(new)} of {n} trials: the budget or the space is used up")
    return int(n > 0 and not new)


def tell(
    path: Path,
    trial: int,
    results: list[str],
    constraints: list[str],
    failed: str | None,
    replace: bool,
    case: str | None,
    stopped: bool,
    cost: float | None,
) -> int:
    """Record the result of a trial: a value, or outputs such as yield=85.3 purity=99+-0.2."""
    if bool(results) == (failed is not None):
        raise ValueError("give either a VALUE or --failed")
    study = Study.read(path)
    decimal = study.table.get("command", {}).get("decimal", ".")
    named: dict[str, Any] = {}
    for name, _, text in (result.rpartition("=") for result in results):
        if (name := name.strip() or "value") in named:
            raise ValueError(f"{name} is given twice; give each output once, as NAME=VALUE")
        named[name] = read_result(text, decimal)
    for name in named.keys() & study.space.parameters.keys() - {"value", *study.output_names}:
        say(
            f"{name} is a parameter, and is recorded here as an output. If the trial ran at "
            "another setting, import a row with its id and that setting."
        )
    goals = study.goals.in_case(case and study.goals.cases.named(case))
    unknown = find_unknown(goals, named, named) if results else None
    bare = named.get("value")
    is_number = isinstance(bare.mean if isinstance(bare, Estimate) else bare, float)
    value = named.pop("value") if is_number else None
    own = [read_result(text, decimal) for text in constraints]
    reports = told_reports(
        study.goals.cases, Outcome(value, own, error=failed, outputs=named), case, stopped, cost
    )
    with study.open() as campaign:
        history, row = campaign.history, campaign.row(trial)
        is_new = (
            history["status"][row] in (PENDING, STOPPED) and case not in history.case_results[row]
        )
        if unknown and is_new:
            advice = "Nothing was recorded; give it, as nan if it is lost."
            raise ValueError(f"{unknown.message}\n{advice}")
        telling.tell(campaign, trial, reports, replace=replace)
    return 0


def cancel(path: Path, trials: list[int], jobs: bool) -> int:
    """Withdraw trials, pending or finished. They free their budget, and teach nothing."""
    if not (trials or jobs):
        raise ValueError("give the ID of each trial to cancel, or --jobs")
    study = Study.read(path)
    with study.open() as campaign:
        for row in [*map(campaign.row, trials)]:
            campaign.cancel(row)
        if jobs:
            cancel_jobs(study.journal)
    return 0


def amend(path: Path, so_far: list[str]) -> int:
    """Accept the study's changed parameters or goals, and judge its results anew."""
    study = Study.read(path)
    of_cases = study.goals.cases.value_names
    given = dict(read_assignment(study.space, text, of_cases) for text in so_far)
    with warnings.catch_warnings(record=True, action="always") as said:
        if study.journal.exists():
            with study.open(amend=given):
                pass
    print("\n".join(str(it.message) for it in said or ()) or "there is nothing to amend")
    return 0


def status(path: Path, as_json: bool) -> int:
    """Say what has been found so far, even while a run is going."""
    show(Source.at(path).result(), as_json)
    return 0


def predict(path: Path, settings: list[str], expression: str | None, as_json: bool) -> int:
    """Predict the objective and the outputs at a point. What is not named is as at the best."""
    result = Source.at(path).result()
    x = dict(read_assignment(history_of(result).space, text) for text in settings)
    if len(x) < len(settings):
        raise ValueError("a parameter is given twice")
    show_predictions(result, x, expression, as_json)
    return 0


def export(path: Path, output: Path | None) -> int:
    """Write the trials as CSV."""
    study = Study.read(path)
    history = history_of(Source(path, study.journal, study).result())
    text = export_text(history)
    if output is not None:
        make_way(output, text, study, history)
        save_table(output, text)
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):  # As an import expects, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
    sys.stdout.write(text)
    return 0


def import_(
    path: Path, file: Path, decimal: str | None, encoding: str | None, replace: bool
) -> int:
    """Take in results from a CSV file with the value or outputs, and the ids or the parameters."""
    study, text = Study.read(path), read_text(file, encoding)
    planner = plan_cases if study.goals.cases else plan
    with _blaming(file):
        found = read_rows(text, study.space, study.goals, decimal, study.output_names)
        if not study.journal.exists():  # Lest a file that is refused should start one.
            planner(study.campaign(journal=False).history, found, replace)
    with study.open() as campaign:
        with _blaming(file):
            steps = planner(campaign.history, found, replace)
        if study.goals.cases:
            carry_out_cases(campaign, steps)
        else:
            steps = [carry_out(campaign, step) for step in steps]
    print(*summary(steps), sep="\n")
    foreign = not found.exported and [it.row.id for it in steps if it.row.id is not None]
    if foreign and not any(it.trial == it.row.id for it in steps if it.trial is not None):
        print("the ids are not this study's, so the rows went by their settings")
    if found.ignored:
        print(f"columns ignored: {', '.join(map(repr, found.ignored))}")
    return int(any(step.verb == "contradicting" for step in steps))


def report(path: Path, output: Path | None, watch: bool) -> int:
    """Write one HTML page of answers, plots and trials, which works offline."""
    source = Source.at(path)
    output, result = output or path.with_suffix(".html"), source.result()
    if watch:
        say(f"keeping {output} fresh until the run ends; Ctrl-C ends that")
        keep_fresh(source, result, output)
    else:
        write_page(source, result, output)
    say(f"wrote {output}")
    return 0


@contextlib.contextmanager
def _logging_progress() -> Iterator[None]:
    """Send progress lines, with their time, to stderr; a run writes them if it has no bar."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("fwask: %(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logger = logging.getLogger("fwask.progress")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers, logger.propagate = [], True
        logger.setLevel(logging.NOTSET)


@contextlib.contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{file}: {error}. Nothing was imported.") from None
