"""What a command does for one trial."""

import contextlib
import hashlib
import itertools
import json
import os
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fwask._sharing import when_free
from fwask.evaluations import owner_of
from fwask.evaluators.command.directories import make_directory, tidy, write_point
from fwask.evaluators.command.execution import execute
from fwask.evaluators.command.formats import doubts, scopes_of_texts
from fwask.evaluators.command.inputs import Input, Program
from fwask.evaluators.command.output import Reader, last_line
from fwask.evaluators.command.sources import Source
from fwask.evaluators.command.template import Inactive, Template, scope_with_parts
from fwask.evaluators.process import describe_exit
from fwask.evaluators.system import STOP_CODES
from fwask.evaluators.system.batch import check_text, is_parsed_by_cmd
from fwask.evaluators.worker import whole_trial
from fwask.expressions import Scope
from fwask.goals import GoalError, Goals
from fwask.goals.mismatch import find_unknown
from fwask.outputs import as_output
from fwask.space import Layout
from fwask.trial import Outcome, Run, Terminated, Trial, run_of

_OPTION = re.compile(r"--?[^\W\d][\w.-]*")
_READING_SECONDS = 10.0  # For a virus scanner to let go of a result.


@dataclass(frozen=True)
class Step:
    """One program of a command, with the templates of its arguments."""

    program: Program
    arguments: list[Template]

    @property
    def text(self) -> list[str]:
        return [self.program.word, *(word.text for word in self.arguments)]

    def check_texts(self, scopes: Iterable[Scope]) -> None:
        """Raise ValueError if ``cmd`` would act on an argument, with one of these values."""
        if sys.platform == "win32" and is_parsed_by_cmd(
            str(self.program.path or self.program.word)
        ):
            for scope, word in itertools.product(scopes, self.arguments):
                for placeholder in word.placeholders(scope):
                    with contextlib.suppress(ArithmeticError):
                        if not placeholder.is_void(scope):
                            check_text(word.write(placeholder, scope)[1], is_filled_in=True)


@dataclass(frozen=True)
class Recipe:
    """The arguments of a `Command`, checked and read."""

    steps: list[Step]
    inputs: dict[str, Input]
    env: dict[str, Template]
    output: Template
    reader: Reader
    sources: dict[str, Source]
    workdir: Path
    keep: str
    new_session: bool

    def run(self, x: Any) -> Outcome:
        """Run the command for a point in a new directory, which is then kept or removed."""
        trial = whole_trial()
        directory, rank = make_directory(self.workdir, trial), None
        # Which trial is the best is known only to the driver, once all its cases have finished.
        is_case = trial is not None and run_of(trial).case is not None
        try:
            outcome = self._run(x, directory, trial)
            is_unread = is_case and self.sources.keys() & outcome.info
            rank = None if is_unread else _rank(trial, outcome)
        finally:
            tidy(directory, "all" if is_case and self.keep != "none" else self.keep, trial, rank)
        if rank is not None or not directory.exists():
            return outcome
        see = f" (see {directory})"
        if outcome.error is not None:
            return replace(outcome, error=outcome.error + see)
        unread = {name: f"{outcome.info[name]}{see}" for name in self.sources.keys() & outcome.info}
        return replace(outcome, info={**outcome.info, **unread})

    def results(self) -> list[Template]:
        """Return the names, as templates, of the files from which results are read."""
        own = [self.output] if self.reader.is_used(bool(self.sources)) else []
        return [*own, *(source.file for source in self.sources.values())]

    def templates(self) -> list[Template]:
        """Return every template: arguments, variables, result files' names and input files."""
        files = [it.content for it in self.inputs.values() if isinstance(it.content, Template)]
        words = [word for step in self.steps for word in step.arguments]
        return [*words, *self.env.values(), *self.results(), *files]

    def check(self, space: Layout, goals: Goals) -> list[str]:
        """Raise now for a name that nothing fills or reads; return warnings about the formats."""
        names = [*self.sources] if self.reader.value is None else [*self.sources, "value"]
        if names and (
            unknown := find_unknown(goals.in_case(None), [*names, *self.reader.info], names)
        ):
            raise GoalError(unknown.message)
        for step in self.steps:
            step.check_texts(scopes_of_texts(space, goals))
        return list(doubts(self.templates(), space, goals))

    def digests(self) -> dict[str, str]:
        """Return a digest of each thing that decides a trial's result, by a name for messages."""
        reader = self.reader
        parts: dict[str, Any] = {
            "the command": self.text,
            "env": sorted((name, text.text) for name, text in self.env.items()),
            "the way to read the output": [
                self.output.text,
                reader.decimal,
                [pattern and pattern.pattern for pattern in (reader.value, *reader.constraints)],
            ],
        }
        parts |= {f"the output {name}": source.describe() for name, source in self.sources.items()}
        own = {step.program.word: step.program.copy for step in self.steps if step.program.copy}
        for name, item in (own | self.inputs).items():
            parts[name] = item.content.text if isinstance(item.content, Template) else item.content
        return {name: _digest(part) for name, part in parts.items()}

    @property
    def text(self) -> list[str] | list[list[str]]:
        return self.steps[0].text if len(self.steps) == 1 else [step.text for step in self.steps]

    def words(self, step: Step, scope: Scope) -> list[str]:
        """Return a step's arguments, filled in.

        One that names only inactive parameters is left out, and so is an option such as ``--depth``
        just before it.
        """
        void = [word.is_void(scope) for word in step.arguments]
        for i, (word, after) in enumerate(itertools.pairwise(step.arguments)):
            if void[i + 1] and _OPTION.fullmatch(word.text) and after.text.startswith("{{"):
                void[i] = True
        kept = (word for word, dropped in zip(step.arguments, void, strict=True) if not dropped)
        return [word.render(scope, self.reader.decimal) for word in kept]

    def _run(self, x: Any, directory: Path, trial: Trial | None) -> Outcome:
        scope, decimal = scope_for(x, run_of(trial) if trial else Run()), self.reader.decimal
        for name, item in self.inputs.items():
            item.write(directory / name, scope, decimal)
        write_point(directory, x)
        env = {**os.environ, "PWD": str(directory)}
        if trial is not None:
            env |= {"FWASK_TRIAL_ID": str(owner_of(trial)), "FWASK_TRIAL_SEED": str(trial.seed)}
            env |= {"FWASK_CASE": case.name} if (case := run_of(trial).case) else {}
        env |= {k: it.render(scope, decimal) for k, it in self.env.items() if not it.is_void(scope)}
        paths = {file: directory / file.render(scope) for file in self.results()}
        for path in filter(Path.exists, paths.values()):
            os.utime(path, (0, 0))  # It came with the inputs; the program has to write it anew.
        for number, step in enumerate(self.steps, 1):
            step.check_texts([scope])
            words = [step.program.locate(directory), *self.words(step, scope)]
            if code := execute(words, directory, env, self.new_session):
                return self._failure(number, code, directory)
        return self._read(paths)

    def _failure(self, number: int, code: int, directory: Path) -> Outcome:
        said = last_line(directory / "stderr.txt") or last_line(directory / "stdout.txt")
        error = f"{self.steps[number - 1].program.word} {describe_exit(code)}"
        error = f"step {number}: {error}" if len(self.steps) > 1 else error
        failure = Terminated if code in STOP_CODES else Outcome
        return failure(None, error=f"{error}: {said[-300:]}" if said else error)

    def _read(self, paths: dict[Template, Path]) -> Outcome:
        """Read a trial's outcome from its files.

        An output that cannot be read becomes a note that says why, since the goals may not need it.
        """
        outputs: dict[str, Any] = {}
        for name, source in self.sources.items():
            try:
                outputs[name] = source.read(self._written(paths[source.file]), self.reader.decimal)
            except (ValueError, PermissionError) as error:
                outputs[name] = str(error)
        try:
            if not self.reader.is_used(bool(self.sources)):
                return Outcome(None, outputs=outputs)
            return self.reader.read(self._written(paths[self.output]), outputs)
        except (ValueError, PermissionError) as error:
            read = {name: it for name, it in outputs.items() if as_output(it) is not None}
            return Outcome(None, error=str(error), outputs=read)

    def _written(self, path: Path) -> Path:
        if not path.is_file() or path.stat().st_mtime == 0:
            programs = dict.fromkeys(step.program.word for step in self.steps)
            raise ValueError(f"{' and '.join(programs)} did not write {path.name}")
        when_free(path, lambda: path.open("rb").close(), _READING_SECONDS)
        return path


def scope_for(x: Any, run: Run) -> Scope:
    """Return the values for a point's placeholders, with `Inactive` for absent parameters."""
    absent = dict.fromkeys(run.conditional, Inactive(frozenset({"pi", *run.data})))
    return absent | scope_with_parts(x, run.data)


def _rank(trial: Trial | None, outcome: Outcome) -> tuple[float, ...] | None:
    """Return an outcome's violation and losses, by the run's goals if any; None for a failure."""
    if trial is not None and (rank := run_of(trial).rank) is not None:
        return rank(trial.x, outcome)
    return None if outcome.error is not None else (0.0, outcome.value or 0.0)


def _digest(part: Any) -> str:
    data = part if isinstance(part, bytes) else json.dumps(part).encode()
    return hashlib.sha256(data).hexdigest()[:16]
