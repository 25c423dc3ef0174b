"""Running a program once for each trial."""

import hashlib
import json
import os
import signal
import subprocess
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fwask._checks import nearest
from fwask.evaluators import guard
from fwask.evaluators.command.directories import KEEP, make_directory, tidy
from fwask.evaluators.command.formats import doubts
from fwask.evaluators.command.inputs import PathLike, Program, read_inputs
from fwask.evaluators.command.output import Reader, compile_pattern, last_line
from fwask.evaluators.command.template import Template
from fwask.evaluators.process import describe_exit
from fwask.evaluators.worker import current_trial
from fwask.space import Space
from fwask.trial import Outcome, Terminated, Trial

# Exit codes of a program that was told to stop, or of the shell that ran it.
_STOPPED = [code for n in (signal.SIGTERM, signal.SIGINT) for code in (-n, 128 + n)]


class Command:
    """An objective that runs a program, without a shell, in a fresh directory for each trial.

    ``{{name}}`` or ``{{name:10.4f}}`` in an argument, a template or a variable of ``env`` becomes
    that parameter; with plain bounds the names are ``x0``, ``x1`` and so on. The directory also
    gets ``params.json``, ``stdout.txt`` and ``stderr.txt``. Whatever goes wrong is a failed trial
    that names the cause.

    Parameters
    ----------
    run
        The program and its arguments.
    templates, files
        Files or folders to copy into the directory, with and without filling in. They are read
        now, and travel with the objective.
    value
        A regular expression with one group; its last match is the value. Without one, the last
        non-empty line is a number, or a JSON object of ``value``, ``constraints`` and ``info``.
    constraints, info
        Such expressions for constraints (each holds when <= 0) and, by name, for extra outputs.
    output
        The file to read, in the trial's directory, in place of stdout.
    env
        Environment variables to add.
    decimal
        The decimal mark that the program reads and writes, ``"."`` or ``","``.
    base
        Where relative paths start; by default the current directory.
    workdir
        Where the trials' directories go; by default a new folder under ``fwask-trials``.
    keep
        Which of them stay: ``"best"`` (and the failed), ``"failed"``, ``"all"`` or ``"none"``.
    new_session
        Start the program in a session of its own. Some MPI launchers need this off.
    """

    def __init__(
        self,
        run: Sequence[PathLike],
        *,
        templates: Iterable[PathLike] = (),
        files: Iterable[PathLike] = (),
        value: str | None = None,
        constraints: Iterable[str] = (),
        info: Mapping[str, str] | None = None,
        output: PathLike | None = None,
        env: Mapping[str, Any] | None = None,
        decimal: str = ".",
        base: PathLike = ".",
        workdir: PathLike | None = None,
        keep: str = "best",
        new_session: bool = True,
    ) -> None:
        lists = {"run": run, "templates": templates, "files": files, "constraints": constraints}
        for name, given in lists.items():
            if isinstance(given, str | os.PathLike | Mapping):
                raise TypeError(f"{name} must be a list of strings, got {given!r}")
        if not run:
            raise ValueError("run is empty: it needs at least a program")
        if keep not in KEEP:
            raise ValueError(f"unknown keep {keep!r}; {nearest(keep, KEEP)}")
        if decimal not in (".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
        if output is not None and (Path(output).is_absolute() or ".." in Path(output).parts):
            raise ValueError(f"output must be inside the trial's directory, got {output}")
        base = Path(base).absolute()
        self._inputs = read_inputs(base, templates, files)
        self._output = Template("output", os.path.normpath(output or "stdout.txt"))
        self._env = {name: Template(f"env {name}", str(text)) for name, text in (env or {}).items()}
        self._program = Program.find(str(run[0]), base, self._inputs, (env or {}).get("PATH"))
        self._arguments = [
            Template(f"argument {i}", str(word)) for i, word in enumerate(run[1:], 1)
        ]
        self._reader = Reader(
            None if value is None else compile_pattern("value", value),
            [compile_pattern("a constraint", pattern) for pattern in constraints],
            {
                name: compile_pattern(f"info {name}", pattern)
                for name, pattern in (info or {}).items()
            },
            decimal,
        )
        unique = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        self._workdir = base / (Path("fwask-trials", unique) if workdir is None else workdir)
        self._keep, self._new_session = keep, new_session

    def __repr__(self) -> str:
        return f"Command({[self._program.word, *(word.text for word in self._arguments)]})"

    def __call__(self, x: Any) -> Outcome:
        running = current_trial()
        trial = None if running is None else running._trial
        directory, outcome = make_directory(self._workdir, trial), None
        try:
            outcome = self._run(x, directory, trial)
        finally:
            tidy(directory, self._keep, trial, outcome)
        if outcome.error is not None and directory.exists():
            error = f"{outcome.error} (see {directory})"
            return type(outcome)(None, info=outcome.info, error=error)
        return outcome

    def _templates(self) -> list[Template]:
        files = [it.content for it in self._inputs.values() if isinstance(it.content, Template)]
        return [*self._arguments, *self._env.values(), self._output, *files]

    def _check(self, space: Space) -> list[str]:
        """Raise now if some placeholder could not be filled; return warnings about the others."""
        return list(doubts(self._templates(), space))

    def _digests(self) -> dict[str, str]:
        """Of all that decides a trial's result, by a name for messages."""
        reader = self._reader
        parts: dict[str, Any] = {
            "the command": [self._program.word, *(word.text for word in self._arguments)],
            "env": sorted((name, text.text) for name, text in self._env.items()),
            "the way to read the output": [
                self._output.text,
                reader.decimal,
                [pattern and pattern.pattern for pattern in (reader.value, *reader.constraints)],
            ],
        }
        own = {} if self._program.copy is None else {self._program.word: self._program.copy}
        for name, item in (own | self._inputs).items():
            parts[name] = item.content.text if isinstance(item.content, Template) else item.content
        return {name: _digest(part) for name, part in parts.items()}

    def _words(self, values: Mapping[str, Any]) -> list[str]:
        return [word.render(values, self._reader.decimal) for word in self._arguments]

    def _run(self, x: Any, directory: Path, trial: Trial | None) -> Outcome:
        values, decimal = _by_name(x), self._reader.decimal
        for name, item in self._inputs.items():
            item.write(directory / name, values, decimal)
        (directory / "params.json").write_text(json.dumps(values, default=str))
        env = {**os.environ, "PWD": str(directory)}
        if trial is not None:
            env |= {"FWASK_TRIAL_ID": str(trial.id), "FWASK_TRIAL_SEED": str(trial.seed)}
        env |= {name: text.render(values, decimal) for name, text in self._env.items()}
        output = directory / self._output.render(values)
        if output.exists():  # It came with the inputs; the program has to write it anew.
            os.utime(output, (0, 0))
        words = [self._program.locate(directory), *self._words(values)]
        code = _execute(words, directory, env, self._new_session)
        if code:
            said = last_line(directory / "stderr.txt") or last_line(directory / "stdout.txt")
            error = f"{self._program.word} {describe_exit(code)}"
            failure = Terminated if code in _STOPPED else Outcome
            return failure(None, error=f"{error}: {said[-300:]}" if said else error)
        if not output.is_file() or output.stat().st_mtime == 0:
            return Outcome(None, error=f"{self._program.word} did not write {output.name}")
        try:
            return self._reader.read(output)
        except ValueError as error:
            return Outcome(None, error=str(error))


def _by_name(x: Any) -> dict[str, Any]:
    if isinstance(x, Mapping):
        return dict(x)
    return {f"x{index}": value for index, value in enumerate(np.asarray(x).tolist())}


def _digest(part: Any) -> str:
    data = part if isinstance(part, bytes) else json.dumps(part).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def _for_system(text: str) -> bytes:
    """In the locale's encoding, or else in UTF-8."""
    try:
        return os.fsencode(text)
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape")


def _execute(words: list[str], directory: Path, env: dict[str, str], new_session: bool) -> int:
    """Run a program to its end, and leave nothing of it behind."""
    mark, process = guard.new_mark(), None
    try:
        if not guard.is_guarded():
            guard.start_guardian(mark, [os.getpid()])
        with (
            (directory / "stdout.txt").open("wb") as out,
            (directory / "stderr.txt").open("wb") as err,
        ):
            process = subprocess.Popen(
                [_for_system(word) for word in words],
                cwd=directory,
                env={_for_system(k): _for_system(v) for k, v in (env | {mark: "1"}).items()},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=new_session,
            )
        return process.wait()
    finally:
        guard.reap(mark, process.pid if process is not None and new_session else None)
        if process is not None:
            process.kill()
            process.wait()
