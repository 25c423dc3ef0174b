"""What a command does for one trial."""

import hashlib
import json
import os
import signal
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fwask.evaluators.command.directories import make_directory, tidy
from fwask.evaluators.command.execution import execute
from fwask.evaluators.command.formats import doubts
from fwask.evaluators.command.inputs import Input, Program
from fwask.evaluators.command.output import Reader, last_line
from fwask.evaluators.command.template import Template
from fwask.evaluators.process import describe_exit
from fwask.evaluators.worker import whole_trial
from fwask.space import Layout
from fwask.trial import Outcome, Terminated, Trial

# Exit codes of a program that was told to stop, or of the shell that ran it.
_STOPPED = [code for n in (signal.SIGTERM, signal.SIGINT) for code in (-n, 128 + n)]


@dataclass(frozen=True)
class Recipe:
    """The arguments of a `Command`, checked and read."""

    program: Program
    arguments: list[Template]
    inputs: dict[str, Input]
    env: dict[str, Template]
    output: Template
    reader: Reader
    workdir: Path
    keep: str
    new_session: bool

    def run(self, x: Any) -> Outcome:
        trial = whole_trial()
        directory, outcome = make_directory(self.workdir, trial), None
        try:
            outcome = self._run(x, directory, trial)
        finally:
            tidy(directory, self.keep, trial, outcome)
        if outcome.error is not None and directory.exists():
            error = f"{outcome.error} (see {directory})"
            return type(outcome)(None, info=outcome.info, error=error)
        return outcome

    def templates(self) -> list[Template]:
        files = [it.content for it in self.inputs.values() if isinstance(it.content, Template)]
        return [*self.arguments, *self.env.values(), self.output, *files]

    def check(self, space: Layout) -> list[str]:
        """Raise now if some placeholder could not be filled; return warnings about the others."""
        return list(doubts(self.templates(), space))

    def digests(self) -> dict[str, str]:
        """Of all that decides a trial's result, by a name for messages."""
        reader = self.reader
        parts: dict[str, Any] = {
            "the command": [self.program.word, *(word.text for word in self.arguments)],
            "env": sorted((name, text.text) for name, text in self.env.items()),
            "the way to read the output": [
                self.output.text,
                reader.decimal,
                [pattern and pattern.pattern for pattern in (reader.value, *reader.constraints)],
            ],
        }
        own = {} if self.program.copy is None else {self.program.word: self.program.copy}
        for name, item in (own | self.inputs).items():
            parts[name] = item.content.text if isinstance(item.content, Template) else item.content
        return {name: _digest(part) for name, part in parts.items()}

    def words(self, values: Mapping[str, Any]) -> list[str]:
        return [word.render(values, self.reader.decimal) for word in self.arguments]

    def _run(self, x: Any, directory: Path, trial: Trial | None) -> Outcome:
        values, decimal = _by_name(x), self.reader.decimal
        for name, item in self.inputs.items():
            item.write(directory / name, values, decimal)
        (directory / "params.json").write_text(json.dumps(values, default=str))
        env = {**os.environ, "PWD": str(directory)}
        if trial is not None:
            env |= {"FWASK_TRIAL_ID": str(trial.id), "FWASK_TRIAL_SEED": str(trial.seed)}
        env |= {name: text.render(values, decimal) for name, text in self.env.items()}
        output = directory / self.output.render(values)
        if output.exists():  # It came with the inputs; the program has to write it anew.
            os.utime(output, (0, 0))
        words = [self.program.locate(directory), *self.words(values)]
        code = execute(words, directory, env, self.new_session)
        if code:
            said = last_line(directory / "stderr.txt") or last_line(directory / "stdout.txt")
            error = f"{self.program.word} {describe_exit(code)}"
            failure = Terminated if code in _STOPPED else Outcome
            return failure(None, error=f"{error}: {said[-300:]}" if said else error)
        if not output.is_file() or output.stat().st_mtime == 0:
            return Outcome(None, error=f"{self.program.word} did not write {output.name}")
        try:
            return self.reader.read(output)
        except ValueError as error:
            return Outcome(None, error=str(error))


def _by_name(x: Any) -> dict[str, Any]:
    if isinstance(x, Mapping):
        return dict(x)
    return {f"x{index}": value for index, value in enumerate(np.asarray(x).tolist())}


def _digest(part: Any) -> str:
    data = part if isinstance(part, bytes) else json.dumps(part).encode()
    return hashlib.sha256(data).hexdigest()[:16]
