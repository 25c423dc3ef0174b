"""The keys of a study file, and the checks of its tables that need nothing else."""

import json
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from fwask._checks import nearest
from fwask.evaluators import SlurmEvaluator
from fwask.space import Choice, Fidelity, Integer, Real

Table = dict[str, Any]
_NUMBER = (int, float)

# Each key, with the types that its value may have.
SEARCH: Table = {"budget": int, "seed": int, "strategy": str, "noisy": bool, "x0": (dict, list)}
RUN: Table = {"workers": int, "batch_size": int, "retries": int, "patience": int}
RUN |= dict.fromkeys(["timeout", "max_time"], _NUMBER) | {"target": (*_NUMBER, list)}
SEARCH |= {"tolerance": _NUMBER, "stop_early": bool, "warm_start": (list, str)}
GOALS: Table = dict.fromkeys(["minimize", "maximize", "fit", "subject_to"], (str, list))
GOALS |= {"data": dict, "sigma": (str, list, *_NUMBER), "cases": (dict, int, str)}
_TOP = SEARCH | RUN | GOALS | {"direction": str, "journal": str, "function": str}
_TOP |= dict.fromkeys(["parameters", "command", "ray", "slurm"], dict)
_PARAMETER: Table = {"type": str, "when": str, "log": bool, "ordered": bool, "choices": list}
_PARAMETER |= {"step": _NUMBER, "size": int, "fidelity": list, "cost": list} | dict.fromkeys(
    ["low", "high"], (list, *_NUMBER)
)
_COMMAND: Table = dict.fromkeys(["run", "templates", "files", "constraints"], list)
_COMMAND |= dict.fromkeys(["value", "output", "decimal", "workdir", "keep"], str)
_COMMAND |= {"info": dict, "env": dict, "outputs": dict, "new_session": bool}
_RAY: Table = {"address": str, "resources": dict, "runtime_env": dict}
_RAY |= dict.fromkeys(["num_cpus", "num_gpus", "wait_for_nodes"], _NUMBER)
_TYPE_NAMES = {
    int: "a whole number",
    _NUMBER: "a number",
    (*_NUMBER, list): "a number, or a list with one for each objective",
    (list, *_NUMBER): "a number, or a list with one for each element of a vector",
    (dict, int, str): "a table, a number of seeds or the name of a CSV file",
    (list, str): "a file's name in quotes, or a list of them",
    str: "a string",
    bool: "true or false",
    list: "a list",
    (str, list, *_NUMBER): "a number or an expression in quotes, or a list of them",
    (str, list): "an expression in quotes, or a list of them",
}
_ESCAPE, _ESCAPE_AFTER_DRIVE = re.compile("[\t\n\r\b\f]"), re.compile("^[A-Za-z]:[\t\n\r\b\f]")
_BACKSLASHES = (
    'in "double quotes" a backslash begins an escape, such as \\t for a tab. Put patterns and '
    "Windows paths in 'single quotes', as in 'C:\\models\\beam.exe', or write paths with /"
)


def read_table(text: str) -> Table:
    """Parse a study's TOML, and check its keys and the types of their values."""
    table = _parse(text)
    _check_keys(table, _TOP, "at the top")
    for name, keys in (("command", _COMMAND), ("ray", _RAY)):
        _check_keys(table.get(name, {}), keys, f"in [{name}]")
    _check_items(table.get("command", {}))
    _check_paths(table)
    if "command" in table and "function" in table:
        raise ValueError("give a [command] or a function, not both")
    _check_goals(table)
    _check_slurm(table)
    return table


def _parse(text: str) -> Table:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if "Unescaped" in str(error) or "hex value" in str(error):
            hint = f"; {_BACKSLASHES}"
        elif set(text) & set("\u201c\u201d\u2018\u2019\xa0\u2212"):
            hint = "; the file has typographic quotes, spaces or minus signs, which must be plain"
        raise ValueError(f"not valid TOML: {error}{hint}") from None


def _check_paths(table: Table) -> None:
    """Refuse a path such as "C:\\temp\\new.exe", which is valid TOML with a tab and a line feed."""
    command, data = table.get("command", {}), table.get("data", {})
    run = command.get("run", [])
    steps = [it for it in run if isinstance(it, list)] or [run]
    sources = [*command.get("outputs", {}).values(), *data.values()]
    paths = [
        *(table.get(key) for key in ("journal", "function", "cases", "warm_start")),
        *(command.get(key) for key in ("templates", "files", "output", "workdir")),
        *(step[:1] for step in steps),
        *(it.get("file") for it in sources if isinstance(it, dict)),
        *data.values(),
    ]
    for texts, escape in ((paths, _ESCAPE), (table, _ESCAPE_AFTER_DRIVE)):
        for text in filter(escape.search, texts_in(texts, into_tables=texts is table)):
            raise ValueError(f"the path {text!r} has a control character; {_BACKSLASHES}")


def texts_in(value: Any, into_tables: bool = True) -> Iterator[str]:
    """Yield the strings in a TOML value, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list) or (into_tables and isinstance(value, dict)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item, into_tables)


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
    cases = table["cases"] if isinstance(table.get("cases"), dict) else {}
    for names in (cases, *(it for it in cases.values() if isinstance(it, dict))):
        for key in {*GOALS, "budget", "workers"}.intersection(names) - {"data", "sigma"}:
            raise ValueError(f"{key} is in [cases]; it belongs above the first [table]")


def slurm_evaluator(workers: int, table: Table) -> SlurmEvaluator:
    """Return the evaluator that a [slurm] table describes."""
    options = dict(table)
    return SlurmEvaluator(workers, options, options.pop("poll", None))


def _check_slurm(table: Table) -> None:
    if "slurm" in table and "ray" in table:
        raise ValueError("give a [slurm] or a [ray] table, not both")
    for key in table.get("slurm", {}).keys() & _TOP:
        raise ValueError(f"{key} is in [slurm]; it belongs above the first [table]")
    slurm_evaluator(1, table.get("slurm", {}))


def read_parameters(table: Table, prefix: str = "") -> Table:
    """Return the space that [parameters] describes, with its constants and nested tables."""
    space: Table = {}
    for name, item in table.items():
        if isinstance(item, dict) and any(isinstance(it, dict) for it in item.values()):
            space[name] = read_parameters(item, f"{prefix}{name}.")
        elif isinstance(item, str | int | float) and (prefix or name not in _TOP):
            space[name] = item
        else:
            space[name] = _read_parameter(prefix + name, item)
    return space


def _read_parameter(name: str, item: Any) -> Real | Integer | Choice:
    if not isinstance(item, dict):
        advice = ""
        if name in _TOP:
            advice = "; as a setting it belongs above the first [table], and a constant of this "
            advice += "name is written { choices = [...] }"
        raise ValueError(
            f"parameter {name!r} must be like {{ low = 0, high = 1 }} or {{ choices = [...] }}"
            + advice
        )
    _check_keys(item, _PARAMETER, f"in parameter {name!r}")
    if item.keys() & {"fidelity", "cost"}:
        if item.keys() != {"fidelity", "cost"}:
            raise ValueError(
                f"parameter {name!r} must be like {{ fidelity = [20, 200], cost = [1, 20] }}; "
                f"got {list(item)}"
            )
        return Fidelity(item["fidelity"], cost=item["cost"])
    kinds: Table = {"real": Real, "integer": Integer, "choice": Choice, "boolean": Choice}
    fields = dict(item)
    kind = fields.pop("type", "choice" if "choices" in item else "real")
    if kind not in kinds:
        raise ValueError(f"parameter {name!r}: unknown type {kind!r}; {nearest(kind, kinds)}")
    if kind == "boolean":
        if fields.keys() - {"when", "size"}:
            raise ValueError(f"parameter {name!r} is a boolean, and takes only when and size")
        return Choice([False, True], **fields)
    needed = {"choices"} if kind == "choice" else {"low", "high"}
    optional = {"when", "size", *(["ordered"] if kind == "choice" else ["log", "step"])}
    if not needed <= fields.keys() <= needed | optional:
        raise ValueError(
            f"parameter {name!r} takes either low and high, or choices; got {list(fields)}"
        )
    parameter: Real | Integer | Choice = kinds[kind](**fields)
    return parameter
