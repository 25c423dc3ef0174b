"""A study file, and the campaign, the objective and the run that it describes."""

import contextlib
import importlib
import json
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fwask._checks import nearest
from fwask._lock import FileLock
from fwask.cli.cases import study_cases
from fwask.cli.data import read_data
from fwask.cli.keys import RUN, SEARCH, Table, read_parameters, read_table, slurm_evaluator
from fwask.cli.streams import stdout_to_stderr
from fwask.evaluators import Command, RayEvaluator
from fwask.evaluators.command import recipe_of
from fwask.evaluators.protocol import Objective
from fwask.goals import KEYWORDS, Goals, read_goals
from fwask.journal.file import beside, stale_lock_advice
from fwask.optimizer.amending import Amend
from fwask.optimizer.campaign import Campaign
from fwask.optimizer.designs import Design
from fwask.run.digests import file_digests, source_digests
from fwask.run.sampling import recorded_goals
from fwask.space import Layout, layout_of
from fwask.text.files import read_text, size_of

_TURN_SECONDS = 20


@dataclass(frozen=True)
class Study:
    """A checked study file: its path, its TOML table and its space."""

    path: Path
    table: Table
    space: Layout
    data_files: list[str]  # What was read from each file of data, in words.

    @classmethod
    def read(cls, path: Path) -> "Study":
        if not path.is_file():
            has_twin = Path(f"{path}.txt").is_file()  # As Notepad saves it.
            advice = f"rename {path}.txt" if has_twin else "'fwask init' writes one"
            raise FileNotFoundError(f"there is no study file {path}; {advice}")
        if (text := read_text(path)).startswith('{"format"'):
            raise ValueError(f"{path} is a journal, and this command needs its study file")
        try:
            table = read_table(text)
            summaries: list[str] = []
            if "data" in table:
                uses = json.dumps(table, ensure_ascii=False, default=str)
                table["data"], summaries = read_data(table["data"], path.absolute().parent, uses)
            if "cases" in table:
                table["cases"], more = study_cases(table, path.absolute().parent)
                summaries += more
            if "warm_start" in table:
                files = (
                    table["warm_start"]
                    if isinstance(table["warm_start"], list)
                    else [table["warm_start"]]
                )
                table["warm_start"] = [
                    path.absolute().parent / it if isinstance(it, str) else it for it in files
                ]
            space = layout_of(read_parameters(table.get("parameters", {})))
            study = cls(path, table, space, summaries)
            if study.lacks_goal and recorded_goals(study.journal).get("sampling"):
                study = study.as_sample(True)
            study.campaign(journal=False)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None
        return study

    @property
    def lacks_goal(self) -> bool:
        """Whether the study names no objective, so that it is the output ``value`` by default."""
        return not self.table.keys() & {"minimize", "maximize", "fit", "direction"}

    def as_sample(self, sampling: bool) -> "Study":
        """Return the study with no objective at all; or else with its own, or the default one."""
        return replace(self, table=self.table | {"sampling": sampling})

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
        return {key: self.table[key] for key in KEYWORDS if key in self.table}

    @cached_property
    def goals(self) -> Goals:
        return read_goals(self.space, self.direction, **self.wanted)

    @property
    def has_end(self) -> bool:
        """Whether the study says when a run ends."""
        return bool(self.table.keys() & {"budget", "max_time", "target", "patience"})

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs that [command.outputs] declares."""
        return list(self.table.get("command", {}).get("outputs", {}))

    def campaign(self, journal: bool = True, amend: Amend = False) -> Campaign:
        """Return a new `Campaign` for the study, on its journal unless ``journal`` is false."""
        settings = {key: self.table[key] for key in SEARCH if key in self.table} | self.wanted
        if not journal and size_of(self.journal):  # Only a run needs the earlier study's files.
            settings.pop("warm_start", None)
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

    def run_settings(self, design: Design | None = None) -> Table:
        """Return the keywords for `run_optimization`. The rules that end a search skip a design."""
        if not self.has_end and design is None:
            raise ValueError(
                f"{self.path}: a run needs a budget, or else max_time, target or patience, above "
                "the first [table]"
            )
        settings = {key: self.table[key] for key in SEARCH | RUN if key in self.table} | self.wanted
        if "ray" in self.table:
            settings["evaluator"] = RayEvaluator(settings.pop("workers", 1), **self.table["ray"])
        if "slurm" in self.table:
            settings["evaluator"] = slurm_evaluator(settings.pop("workers", 1), self.table["slurm"])
        if design is not None:
            unused = "budget", "target", "patience", "warm_start"
            settings = {key: it for key, it in settings.items() if key not in unused}
        return settings | {"design": design, "journal": self.journal, "direction": self.direction}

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
