"""The first line of a journal: the problem, and the settings of the search."""

import dataclasses
import json
import warnings
from dataclasses import dataclass
from typing import Any

from fwask import operators
from fwask._version import __version__
from fwask.goals import Goals
from fwask.journal import values
from fwask.journal.goals import write_goals
from fwask.journal.values import Record
from fwask.space import Choice, Fidelity, Integer, Layout, Real, layout_of
from fwask.space.parameters import Parameter
from fwask.strategies.base import Strategy
from fwask.strategies.catalogue import CATALOGUE

FORMAT, VERSION = "fwask-journal", 3


@dataclass(frozen=True)
class Settings:
    """The settings of a search, which may change from one opening of a journal to the next."""

    strategy: Record
    seed: int
    budget: int | None
    noisy: bool
    inputs: dict[str, str] | None  # A digest of each thing that makes up the model.
    tolerance: float | None
    version: int = VERSION  # Of the format, which is raised when a later release writes.
    stop_early: bool = False

    @classmethod
    def read(cls, record: Record) -> "Settings":
        strategy, seed, budget, noisy = (record[k] for k in ("strategy", "seed", "budget", "noisy"))
        inputs, tolerance = record.get("inputs"), record.get("tolerance")
        version, stop_early = record.get("version", 2), record.get("stop_early", False)
        return cls(strategy, seed, budget, noisy, inputs, tolerance, version, stop_early)


def write_header(space: Layout, goals: Goals, settings: Settings) -> Record:
    """Return the record for a journal's first line."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "release": __version__,
        **write_space(space),
        **write_goals(goals),
        **vars(settings),
    }


def write_space(space: Layout) -> Record:
    """Return the fields ``named`` and ``space``, which describe a space in a record."""
    parameters = {name: _write_parameter(item) for name, item in space.parameters.items()}
    for name, path in space.nesting.paths.items():
        parameters[name]["path"] = list(path)
    return {"named": space.named, "space": parameters}


def read_space(header: Record) -> Layout:
    if not header["named"]:
        return layout_of([(item["low"], item["high"]) for item in header["space"].values()])
    items = header["space"].items()
    flat = layout_of({name: _read_parameter(item) for name, item in items})
    paths = {name: tuple(item["path"]) for name, item in items if "path" in item}
    return Layout(flat.parameters, True, paths) if paths else flat


def difference(old: Record, new: Record) -> str | None:
    """Say how the spaces of two headers differ, or return None if they do not."""
    if old["named"] != new["named"]:
        return "one space is a dict and the other a list of bounds"
    for name in old["space"] | new["space"]:
        there, here = (header["space"].get(name, "absent") for header in (old, new))
        if repr(there) != repr(here):
            return f"its space differs: parameter {name!r} is {there} there and {here} here"
    if list(old["space"]) != list(new["space"]):
        return f"its space lists the parameters in another order: {list(old['space'])}"
    return None


def doubt_choices(header: Record, where: object) -> None:
    """Warn of choices that are stored alike, so that `difference` cannot see them reordered."""
    for name, item in header["space"].items():
        written = [json.dumps(choice) for choice in item.get("choices", ())]
        if len(set(written)) < len(written):
            warnings.warn(
                f"parameter {name!r}: some choices cannot be told apart in {where}, so its results "
                "are matched to them by position. Keep their order; to be safe, use named "
                "functions, or objects with a repr.",
                stacklevel=5,
            )


def write_strategy(strategy: Strategy) -> Record:
    """Return a record of a strategy's class name and its settings that are not defaults."""
    settings = {
        field.name: values.encode(value)
        for field in dataclasses.fields(strategy)
        if values.encode(value := getattr(strategy, field.name)) != values.encode(field.default)
    }
    return {"name": type(strategy).__name__, "settings": settings}


def read_strategy(record: Record) -> Strategy | None:
    """Rebuild a strategy from its record; return None if that needs the user's own code."""
    classes = {type(strategy).__name__: type(strategy) for strategy in CATALOGUE.values()}
    settings = {}
    for name, value in record["settings"].items():
        if isinstance(value, dict) and "$unsaved" in value:
            if value["$unsaved"] not in operators.__all__:
                return None
            settings[name] = getattr(operators, value["$unsaved"])
        else:
            settings[name] = values.decode(value)
    try:
        return classes[record["name"]](**settings)
    except (KeyError, TypeError):
        return None


def _write_parameter(parameter: Parameter) -> Record:
    when = {} if parameter.when is None else {"when": parameter.when}
    if isinstance(parameter, Choice):
        choices = [values.encode(item) for item in parameter.choices]
        if isinstance(parameter, Fidelity):
            return {
                "type": "fidelity",
                "choices": choices,
                "cost": [*map(float, parameter.cost[::-1])],
            }
        order = {"ordered": True} if parameter.ordered else {}
        return {"type": "choice", "choices": choices, **order, **when}
    number, name = (int, "integer") if isinstance(parameter, Integer) else (float, "real")
    return {
        "type": name,
        "low": number(parameter.low),
        "high": number(parameter.high),
        "log": parameter.log,
        "step": None if parameter.step is None else number(parameter.step),
        **when,
    }


def _read_parameter(item: Record) -> Parameter:
    fields = {key: item[key] for key in ("log", "step", "ordered", "when") if key in item}
    if item["type"] == "fidelity":
        return Fidelity(values.decode(item["choices"])[::-1], cost=item["cost"][::-1])
    if item["type"] == "choice":
        return Choice(values.decode(item["choices"]), **fields)
    kind: Any = {"integer": Integer, "real": Real}[item["type"]]
    parameter: Parameter = kind(item["low"], item["high"], **fields)
    return parameter
