"""Reading a study file."""

import contextlib
import importlib
import json
import sys
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwask._checks import nearest
from fwask._lock import FileLock
from fwask.cli.data import read_data
from fwask.cli.streams import stdout_to_stderr
from fwask.evaluators import Command, RayEvaluator, SlurmEvaluator
from fwask.evaluators.command import recipe_of
from fwask.evaluators.protocol import Objective
from fwask.goals import Goals, read_goals
from fwask.journal.file import beside, stale_lock_advice
from fwask.optimizer.amending import Amend
from fwask.optimizer.campaign import Campaign
from fwask.run.digests import file_digests, source_digests
from fwask.space import Choice, Integer, Layout, Real, layout_of
from fwask.text.files import read_text, size_of

Table = dict[str, Any]
_NUMBER = (int, float)
_TURN_SECONDS = 20

# Each key, with the types that its value may have.
_SEARCH: Table = {"budget": int, "seed": int, "strategy": str, "noisy": bool, "x0": (dict, list)}
_RUN: Table = {"workers": int, "batch_size": int, "retries": int, "patience": int}
_RUN |= dict.fromkeys(["timeout", "max_time"], _NUMBER) | {"target": (*_NUMBER, list)}
_SEARCH |= {"tolerance": _NUMBER}
_GOALS: Table = dict.fromkeys(["minimize", "maximize", "fit", "subject_to"], (str, list))
_GOALS |= {"data": dict, "sigma": (str, list, *_NUMBER)}
_TOP = _SEARCH | _RUN | _GOALS | {"direction": str, "journal": str, "function": str}
_TOP |= dict.fromkeys(["parameters", "command", "ray", "slurm"], dict)
_PARAMETER: Table = {"type": str, "when": str, "log": bool, "ordered": bool, "choices": list}
_PARAMETER |= dict.fromkeys(["low", "high", "step"], _NUMBER)
_COMMAND: Table = dict.fromkeys(["run", "templates", "files", "constraints"], list)
_COMMAND |= dict.fromkeys(["value", "output", "decimal", "workdir", "keep"], str)
_COMMAND |= {"info": dict, "env": dict, "outputs": dict, "new_session": bool}
_RAY: Table = {"address": str, "resources": dict, "runtime_env": dict}
_RAY |= dict.fromkeys(["num_cpus", "num_gpus", "wait_for_nodes"], _NUMBER)
_TYPE_NAMES = {
    int: "a whole number",
    _NUMBER: "a number",
    (*_NUMBER, list): "a number, or a list with one for each objective",
    str: "a string",
    bool: "true or false",
    list: "a list",
    (str, list, *_NUMBER): "a number or an expression in quotes, or a list of them",
    (str, list): "an expression in quotes, or a list of them",
}


@dataclass(frozen=True)
class Study:
    """A checked study file: its path, its TOML table and its space."""

    path: Path
    table: Table
    space: Layout
    data_files: list[str]  # What was read from each file of [data], in words.

    @classmethod
    def read(cls, path: Path) -> "Study":
        if not path.is_file():
            raise FileNotFoundError(f"there is no study file {path}; 'fwask init' writes one")
        if (text := read_text(path)).startswith('{"format"'):
            raise ValueError(f"{path} is a journal, and this command needs its study file")
        try:
            table = _parse(text)
            _check_keys(table, _TOP, "at the top")
            for name, keys in (("command", _COMMAND), ("ray", _RAY)):
                _check_keys(table.get(name, {}), keys, f"in [{name}]")
            _check_items(table.get("command", {}))
            if "command" in table and "function" in table:
                raise ValueError("give a [command] or a function, not both")
            _check_goals(table)
            _check_slurm(table)
            summaries: list[str] = []
            if "data" in table:
                uses = json.dumps(table, ensure_ascii=False, default=str)
                table["data"], summaries = read_data(table["data"], path.absolute().parent, uses)
            listed = table.get("parameters", {}).items()
            space = layout_of({name: _parameter(name, item) for name, item in listed})
            study = cls(path, table, space, summaries)
            study.campaign(journal=False)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None
        return study

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent

    @property
    def journal(self) -> Path:
        return (self.folder / str(self.table.get("journal", f"{self.path.stem}.jsonl"))).resolve()

    @property
    def workdir(self) -> Path | None:
        """The folder of the trials' directories; None if the study has no command to run."""
        name = self.table.get("command", {}).get("workdir", f"{self.path.stem}.trials")
        return self.folder / name if "run" in self.table.get("command", {}) else None

    @property
    def direction(self) -> str:
        return str(self.table.get("direction", "minimize"))

    @property
    def wanted(self) -> Table:
        """The study's goals, as keywords for `read_goals`."""
        return {key: self.table[key] for key in _GOALS if key in self.table}

    @property
    def goals(self) -> Goals:
        return read_goals(self.space, self.direction, **self.wanted)

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs that [command.outputs] declares."""
        return list(self.table.get("command", {}).get("outputs", {}))

    def campaign(self, journal: bool = True, amend: Amend = False) -> Campaign:
        """Return a new `Campaign` for the study, on its journal unless ``journal`` is false."""
        settings = {key: self.table[key] for key in _SEARCH | _GOALS if key in self.table}
        with stdout_to_stderr():
            return Campaign(
                self.space,
                direction=self.direction,
                journal=self.journal if journal else None,
                amend=amend,
                timed="max_time" in self.table,
                **settings,
            )

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Hold the lock for which commands that change the journal queue.

        The wait goes on for as long as the journal keeps growing; otherwise it raises TimeoutError.
        """
        self.journal.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(beside(self.journal, ".turn"))
        size = size_of(self.journal)
        while not lock.acquire(_TURN_SECONDS):
            before, size = size, size_of(self.journal)
            if size == before:
                raise TimeoutError(
                    f"another command has held {self.journal} for {_TURN_SECONDS} s without "
                    f"writing, so nothing was done; try again. {stale_lock_advice(lock)}, and "
                    f"{beside(self.journal, '.lock')} if it is there"
                )
        try:
            yield
        finally:
            lock.release()

    @contextlib.contextmanager
    def open(self, amend: Amend = False) -> Iterator[Campaign]:
        """Wait for the study's `turn`, yield its campaign, and close that afterwards.

        Meanwhile stdout goes to stderr, since a solver that the search calls may print.
        """
        with (
            self.turn(),
            stdout_to_stderr(),
            contextlib.closing(self.campaign(amend=amend)) as campaign,
        ):
            yield campaign

    def run_settings(self) -> Table:
        """Return the keywords for `run_optimization`."""
        if "budget" not in self.table:
            raise ValueError(f"{self.path}: a run needs a budget, above the first [table]")
        settings = {key: self.table[key] for key in _SEARCH | _RUN | _GOALS if key in self.table}
        if "ray" in self.table:
            settings["evaluator"] = RayEvaluator(settings.pop("workers", 1), **self.table["ray"])
        if "slurm" in self.table:
            settings["evaluator"] = _slurm(settings.pop("workers", 1), self.table["slurm"])
        return settings | {"journal": self.journal, "direction": self.direction}

    def objective(self, **overrides: Any) -> Objective:
        """Return the study's function, or its `Command` with ``overrides`` of its settings."""
        if "function" in self.table:
            return self._function(self.table["function"])
        if "run" not in self.table.get("command", {}):
            raise ValueError(f"{self.path} needs a [command] with run = [...], or a function")
        settings = self.table["command"] | {"workdir": self.workdir} | overrides
        command = Command(base=self.folder, **settings)
        recipe_of(command).check(self.space, self.goals)
        return command

    def sources(self) -> dict[str, str]:
        """Return digests of the files from which `objective` has imported the study's function."""
        if "function" not in self.table:
            return {}
        folder, module = self._home()
        name = self.table["function"].rpartition(":")[2]
        return {"the choice of function": f"{module}:{name}", **file_digests(folder)}

    def inputs_now(self, recorded: Mapping[str, str]) -> dict[str, str]:
        """Return a run's ``recorded`` digests of the model as they are now, running none of it."""
        if "function" in self.table:
            files = [name for name in recorded if name.endswith(".py")]
            return {**recorded, **source_digests(self._home()[0], files)}
        with contextlib.suppress(ValueError, TypeError, OSError):
            if isinstance(command := self.objective(), Command):
                return recipe_of(command).digests()
        return dict(recorded)

    def _home(self) -> tuple[Path, str]:
        """Return the folder from which the function's module is imported, and the module's name."""
        module = self.table["function"].rpartition(":")[0]
        if module.endswith(".py"):
            return (self.folder / module).parent, Path(module).stem
        return self.folder, module

    def _function(self, reference: str) -> Objective:
        module, _, name = reference.rpartition(":")
        if not module:
            raise ValueError(
                f"{self.path}: function must be like 'model:simulate', got {reference!r}"
            )
        folder, module = self._home()
        sys.path.insert(0, str(folder))
        try:
            names = vars(importlib.import_module(module))
        except Exception as error:
            raise ValueError(f"cannot import {module}: {type(error).__name__}: {error}") from None
        if not callable(names.get(name)):
            known = [key for key, item in names.items() if callable(item)]
            raise ValueError(f"{module} has no function {name!r}; {nearest(name, known)}")
        function: Objective = names[name]
        return function


def _parse(text: str) -> Table:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if "Unescaped" in str(error) or "hex value" in str(error):
            hint = "; put patterns and Windows paths in 'single quotes'"
        elif set(text) & set("\u201c\u201d\u2018\u2019\xa0\u2212"):
            hint = "; the file has typographic quotes, spaces or minus signs, which must be plain"
        raise ValueError(f"not valid TOML: {error}{hint}") from None


def _check_keys(table: Mapping[str, Any], keys: Table, where: str) -> None:
    for key, value in table.items():
        if key not in keys:
            advice = "it belongs above the first [table]" if key in _TOP else nearest(key, keys)
            raise ValueError(f"unknown key {key!r} {where}; {advice}")
        if not isinstance(value, keys[key]) or (isinstance(value, bool) and keys[key] is not bool):
            raise ValueError(
                f"{key} {where} must be {_TYPE_NAMES.get(keys[key], 'a table')}, got {value!r}"
            )


def _check_items(command: Table) -> None:
    """Check that the items in [command] are strings; in run and env, numbers will do too."""
    for key, items in command.items():
        allowed = (str, int, float) if key in ("run", "env") else str
        items = list(items.values()) if isinstance(items, dict) and key != "outputs" else items
        if key == "run":
            items = [
                word for step in items for word in (step if isinstance(step, list) else [step])
            ]
        for item in items if isinstance(items, list) else ():
            if not isinstance(item, allowed):
                raise ValueError(f"each item of {key} in [command] must be a string, got {item!r}")


def _check_goals(table: Table) -> None:
    """Reject a direction that contradicts the goal, and a goal under the wrong table.

    TOML puts a key in whichever table is above it, where a goal would pass for a name.
    """
    if "direction" in table and table.keys() & {"minimize", "maximize", "fit"}:
        wanted = "minimize" if table.keys() & {"minimize", "fit"} else "maximize"
        if table["direction"] != wanted:
            raise ValueError(
                f"direction = {table['direction']!r} contradicts the goal; leave it out"
            )
    uses = json.dumps([table.get(key) for key in ("fit", "subject_to", "command")], default=str)
    if "fit" in table and "sigma" in table.get("data", {}).keys() - table and "sigma" not in uses:
        warnings.warn("sigma is in [data], where it weighs nothing; put it above", stacklevel=2)
    inner = {
        "[data]": table.get("data"),
        "[command.outputs]": table.get("command", {}).get("outputs"),
    }
    for where, names in inner.items():
        for key in {"minimize", "maximize", "subject_to"}.intersection(names or ()):
            raise ValueError(f"{key} is in {where}; it belongs above the first [table]")


def _slurm(workers: int, table: Table) -> SlurmEvaluator:
    options = dict(table)
    return SlurmEvaluator(workers, options, options.pop("poll", None))


def _check_slurm(table: Table) -> None:
    if "slurm" in table and "ray" in table:
        raise ValueError("give a [slurm] or a [ray] table, not both")
    for key in table.get("slurm", {}).keys() & _TOP:
        raise ValueError(f"{key} is in [slurm]; it belongs above the first [table]")
    _slurm(1, table.get("slurm", {}))


def _parameter(name: str, item: Any) -> Real | Integer | Choice:
    if not isinstance(item, dict):
        advice = "; as a setting it belongs above the first [table]" if name in _TOP else ""
        raise ValueError(
            f"parameter {name!r} must be like {{ low = 0, high = 1 }} or {{ choices = [...] }}"
            + advice
        )
    _check_keys(item, _PARAMETER, f"in parameter {name!r}")
    kinds: Table = {"real": Real, "integer": Integer, "choice": Choice, "boolean": Choice}
    fields = dict(item)
    kind = fields.pop("type", "choice" if "choices" in item else "real")
    if kind not in kinds:
        raise ValueError(f"parameter {name!r}: unknown type {kind!r}; {nearest(kind, kinds)}")
    if kind == "boolean":
        if fields.keys() - {"when"}:
            raise ValueError(f"parameter {name!r} is a boolean, and takes only when")
        return Choice([False, True], **fields)
    needed = {"choices"} if kind == "choice" else {"low", "high"}
    optional = {"when", "ordered"} if kind == "choice" else {"when", "log", "step"}
    if not needed <= fields.keys() <= needed | optional:
        raise ValueError(
            f"parameter {name!r} takes either low and high, or choices; got {list(fields)}"
        )
    parameter: Real | Integer | Choice = kinds[kind](**fields)
    return parameter
