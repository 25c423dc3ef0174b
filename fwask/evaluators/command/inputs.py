"""The files that a program needs, read once so that they can travel with the objective."""

import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwask._sharing import when_free
from fwask.evaluators.command.template import Template

_LARGEST_INPUTS = 256 * 2**20
RESERVED = ("params.json", "stdout.txt", "stderr.txt")
PYTHON = "{{python}}"  # As a program, this is the interpreter that runs fwask.
_SUFFIXES = (".exe", ".com", ".bat", ".cmd")

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Input:
    """A file for each trial's directory, as bytes or as a template, with its permissions."""

    content: bytes | Template
    mode: int

    def write(self, path: Path, values: Mapping[str, Any], decimal: str) -> None:
        content = self.content
        if isinstance(content, Template):
            content = content.render(values, decimal).encode(content.encoding)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        path.chmod(self.mode | 0o600)


def read_inputs(
    base: Path, templates: Iterable[PathLike], files: Iterable[PathLike]
) -> dict[str, Input]:
    """Read the templates and files, keyed by their path in a trial's directory.

    A relative path below ``base`` is kept as given; any other is reduced to its last component.
    """
    sources: dict[str, tuple[Path, bool]] = {}
    for entry, is_template in [*((f, False) for f in files), *((t, True) for t in templates)]:
        path, given = base / entry, Path(entry)
        if not path.exists():
            raise FileNotFoundError(
                f"the {'template' if is_template else 'file'} {path} does not exist"
            )
        name = Path(path.resolve().name) if given.is_absolute() or ".." in given.parts else given
        for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
            target = str(name / file.relative_to(path))
            if target in RESERVED or not sources.get(target, (file,))[0].samefile(file):
                raise ValueError(f"two files would be called {target} in a trial's directory")
            sources[target] = file, is_template
    if sum(file.stat().st_size for file, _ in sources.values()) > _LARGEST_INPUTS:
        raise ValueError(
            "templates and files come to over 256 MB; have the program read large files by "
            "their absolute path"
        )
    return {name: _read(name, file, is_template) for name, (file, is_template) in sources.items()}


def _read(name: str, file: Path, is_template: bool) -> Input:
    data = when_free(file, file.read_bytes)
    return Input(Template.decode(name, data) if is_template else data, file.stat().st_mode & 0o777)


@dataclass(frozen=True)
class Program:
    """The first word of a command, found before the run starts."""

    word: str
    path: Path | None = None  # Where it is on this machine, unless it is among the inputs.
    copy: Input | None = None  # For nodes that do not have it there.

    @classmethod
    def find(
        cls, word: str, base: Path, inputs: Mapping[str, Input], search: str | None, made: bool
    ) -> "Program":
        """Find a program among the inputs, on the ``search`` path, or relative to ``base``.

        If ``made`` is set, it need not exist yet: an earlier step may make it, as a compiler does.
        """
        if word == PYTHON:
            return cls(word)
        name, has_folder = os.path.normpath(word), bool(os.path.dirname(word))
        own = next((it for it in _spellings(name) if it in inputs), None)
        if own is not None and (has_folder or not shutil.which(word, path=search)):
            _check_runnable(base / own, bool(inputs[own].mode & 0o100))
            return cls(os.path.join(".", own))
        path = _existing(base, word)
        if not has_folder and (found := shutil.which(word, path=search)):
            _check_runnable(Path(found), True)
            return cls(word, Path(found).absolute())
        if made and has_folder and not Path(word).is_absolute() and path is None:
            return cls(word)
        if path is None:
            hint = "; give the command as a list of words" if " " in word else ""
            raise FileNotFoundError(f"the program {word!r} is not on PATH or in {base}{hint}")
        _check_runnable(path, os.access(path, os.X_OK))
        travels = not Path(word).is_absolute() and path.stat().st_size <= _LARGEST_INPUTS
        return cls(word, path, _read(word, path, False) if travels else None)

    def locate(self, directory: Path) -> str:
        """Return the path to run in a trial, writing the copy if this node lacks the program."""
        if self.word == PYTHON:
            return sys.executable
        if os.path.dirname(self.word) and (made := _existing(directory, self.word)):
            return str(made)  # It is among the inputs, or an earlier step made it.
        if self.path is not None and self.path.exists():
            return str(self.path)
        if self.copy is None or self.path is None:
            return self.word
        self.copy.write(directory / self.path.name, {}, ".")
        return str(directory / self.path.name)


def _spellings(word: str) -> list[str]:
    """Return the names that a program's file may have. Windows lets its suffix be left out."""
    lacks_suffix = sys.platform == "win32" and not word.lower().endswith(_SUFFIXES)
    return [*(word + suffix for suffix in _SUFFIXES if lacks_suffix), word]


def _existing(folder: Path, word: str) -> Path | None:
    return next(filter(Path.is_file, (folder / it for it in _spellings(word))), None)


def _check_runnable(path: Path, has_permission: bool) -> None:
    if sys.platform == "win32" and not path.name.lower().endswith(_SUFFIXES):
        raise PermissionError(
            f"the program {path} is not executable: Windows runs only {', '.join(_SUFFIXES)} "
            f'files. Name its interpreter first, as in ["{PYTHON}", "model.py"]'
        )
    if not has_permission:
        raise PermissionError(f"the program {path} is not executable")
