"""A program as an objective."""

import os
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fwask._checks import nearest
from fwask.evaluators.command.directories import DEFAULT_PARENT, KEEP
from fwask.evaluators.command.inputs import Input, PathLike, Program, read_inputs
from fwask.evaluators.command.output import Reader, compile_pattern
from fwask.evaluators.command.recipe import Recipe, Step
from fwask.evaluators.command.sources import Source, inside
from fwask.evaluators.command.template import Template
from fwask.trial import Outcome


class Command:
    """An objective that runs a program, without a shell, in a fresh directory for each trial.

    ``{{name}}``, ``{{name / 2}}`` or ``{{name:10.4f}}`` in an argument, a template or a variable of
    ``env`` is filled in; with plain bounds the names are ``x0``, ``x1`` and so on. The directory
    also gets ``params.json``, ``stdout.txt`` and ``stderr.txt``. Whatever goes wrong is a failed
    trial that names the cause.

    Parameters
    ----------
    run
        The program and its arguments; or a list of such lists, which run in turn. The program
        ``{{python}}`` is the interpreter that runs fwask.
    outputs
        By name, a pattern for stdout; or a dict of ``file`` and one of ``pattern`` (with ``all``
        for every match), ``key`` (in JSON) and ``column`` (a heading, or a number from 1).
    templates, files
        Files or folders to copy into the directory, with and without filling in. They are read
        now, and travel with the objective.
    value
        A regular expression with one group; its last match is the value. Without this or
        ``outputs``, the last non-empty line is a number, or a JSON object of outputs.
    constraints, info
        Such expressions for constraints (each holds when <= 0) and, by name, for notes.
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
        Which of them stay: ``"best"`` (or the front; and the failed),
        ``"failed"``, ``"all"`` or ``"none"``.
    new_session
        Start the program in a session, or on Windows a hidden console, of its own. Some MPI
        launchers need this off.
    """

    def __init__(
        self,
        run: Sequence[PathLike] | Sequence[Sequence[PathLike]],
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
        outputs: Mapping[str, str | Mapping[str, Any]] | None = None,
    ) -> None:
        lists = {"run": run, "templates": templates, "files": files, "constraints": constraints}
        for name, given in lists.items():
            if isinstance(given, str | os.PathLike | Mapping):
                raise TypeError(f"{name} must be a list of strings, got {given!r}")
        if not isinstance(outputs or {}, Mapping):
            raise TypeError(
                f"outputs must be a dict of patterns or tables by name, got {outputs!r}"
            )
        if keep not in KEEP:
            raise ValueError(f"unknown keep {keep!r}; {nearest(keep, KEEP)}")
        if decimal not in (".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
        default = inside("output", output or "stdout.txt")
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
            _steps(run, base, inputs, (env or {}).get("PATH")),
            inputs,
            {name: Template(f"env {name}", str(text)) for name, text in (env or {}).items()},
            default,
            reader,
            {name: Source.of(name, given, default) for name, given in (outputs or {}).items()},
            base / (Path(DEFAULT_PARENT, unique) if workdir is None else workdir),
            keep,
            new_session,
        )

    def __repr__(self) -> str:
        return f"Command({self._recipe.text})"

    def __call__(self, x: Any) -> Outcome:
        return self._recipe.run(x)


def _steps(
    run: Sequence[Any], base: Path, inputs: dict[str, Input], search: str | None
) -> list[Step]:
    nested = [isinstance(item, list | tuple) for item in run]
    if any(nested) and not all(nested):
        raise TypeError(f"run is a list of words, or a list of such lists; got {run!r}")
    steps: list[Step] = []
    for words in run if any(nested) else [run]:
        if not len(words):
            raise ValueError("run is empty: it needs at least a program")
        where = f"step {len(steps) + 1}, " if any(nested) else ""
        arguments = [Template(f"{where}argument {i}", str(it)) for i, it in enumerate(words[1:], 1)]
        steps.append(
            Step(Program.find(str(words[0]), base, inputs, search, made=bool(steps)), arguments)
        )
    return steps


def recipe_of(command: Command) -> Recipe:
    return command._recipe
