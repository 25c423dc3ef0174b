"""A program as an objective."""

import os
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fwask._checks import nearest
from fwask.evaluators.command.directories import KEEP
from fwask.evaluators.command.inputs import PathLike, Program, read_inputs
from fwask.evaluators.command.output import Reader, compile_pattern
from fwask.evaluators.command.recipe import Recipe
from fwask.evaluators.command.template import Template
from fwask.trial import Outcome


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
        inputs = read_inputs(base, templates, files)
        reader = Reader(
            None if value is None else compile_pattern("value", value),
            [compile_pattern("a constraint", pattern) for pattern in constraints],
            {name: compile_pattern(f"info {name}", it) for name, it in (info or {}).items()},
            decimal,
        )
        unique = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        self._recipe = Recipe(
            Program.find(str(run[0]), base, inputs, (env or {}).get("PATH")),
            [Template(f"argument {i}", str(word)) for i, word in enumerate(run[1:], 1)],
            inputs,
            {name: Template(f"env {name}", str(text)) for name, text in (env or {}).items()},
            Template("output", os.path.normpath(output or "stdout.txt")),
            reader,
            base / (Path("fwask-trials", unique) if workdir is None else workdir),
            keep,
            new_session,
        )

    def __repr__(self) -> str:
        recipe = self._recipe
        return f"Command({[recipe.program.word, *(word.text for word in recipe.arguments)]})"

    def __call__(self, x: Any) -> Outcome:
        return self._recipe.run(x)


def recipe_of(command: Command) -> Recipe:
    return command._recipe
