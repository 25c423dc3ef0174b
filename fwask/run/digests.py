"""Digests of a Python objective, by which a resumed run notices that it has been edited."""

import contextlib
import dis
import functools
import hashlib
import io
import os
import platform
import site
import sys
import sysconfig
import tokenize
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from fwask._checks import is_number
from fwask.evaluators.worker import PerWorker, made_by

_MOST_FOLLOWED = 500  # Functions and classes.
_CODE = (FunctionType, staticmethod, classmethod)


def code_digests(objective: Any) -> dict[str, str]:
    """Return a digest, by name, of each piece of the user's own code that an objective refers to.

    The pieces are its compiled code, and in turn the functions, classes and constant numbers that
    this names. Comments and layout do not count, and nor do installed packages or other data.
    """
    found: dict[str, list[str]] = {}
    left, seen = [("the objective's arguments", objective)], set[int]()
    while left and len(seen) < _MOST_FOLLOWED:
        name, item = left.pop()
        if _is_constant(item):
            found.setdefault(name, []).append(repr(item))
        elif id(item) not in seen:
            seen.add(id(item))
            if isinstance(item, FunctionType) and _is_own(item.__code__.co_filename):
                found.setdefault(item.__qualname__, []).append(_describe(item.__code__))
            left += _references(name, item)
    python = platform.python_version()  # Each compiles in its own way.
    return {name: f"{python}/{_digest(repr(sorted(parts)))}" for name, parts in found.items()}


def file_digests(folder: Path) -> dict[str, str]:
    """Return a digest of each module that has been imported from a folder, less its comments."""
    names = []
    for module in list(sys.modules.values()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not (isinstance(file, str) and file.endswith(".py") and _is_own(file)):
            continue
        with contextlib.suppress(ValueError):
            names.append(Path(file).resolve().relative_to(folder.resolve()).as_posix())
    return source_digests(folder, names)


def source_digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Return a digest of each of these Python files in a folder that can be read."""
    found = {}
    for name in names:
        with (
            contextlib.suppress(ValueError, OSError, SyntaxError, tokenize.TokenError),
            tokenize.open(folder / name) as source,
        ):
            found[name] = _digest(_without_comments(source.read()))
    return found


def _references(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """Yield, with names for messages, what decides the behaviour of a callable."""
    if isinstance(item, PerWorker):
        item = made_by(item)
    if isinstance(item, functools.partial):
        yield from ((name, it) for it in (item.func, *item.args))
        yield from item.keywords.items()
    elif isinstance(item, MethodType):
        yield from ((name, it) for it in (item.__func__, item.__self__))
    elif isinstance(item, FunctionType):
        yield from _named_in(item)
    elif isinstance(item, staticmethod | classmethod):
        yield name, item.__func__
    elif isinstance(item, type):
        module = getattr(sys.modules.get(item.__module__), "__file__", None)
        if item.__module__ == "__main__" or (module and _is_own(module)):
            members = vars(item).items()
            yield from ((name, it) for _, it in members if isinstance(it, _CODE))
            yield from ((name, base) for base in item.__bases__)
    elif callable(item):
        yield name, type(item)
        if "__wrapped__" in getattr(item, "__dict__", ()):
            yield name, item.__wrapped__


def _named_in(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield a function's closure, defaults and globals, but for those that it assigns."""
    code, cells = function.__code__, {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It has no value yet.
            cells[name] = cell.cell_contents
    if not _is_own(code.co_filename):  # A library's decorator may hold the user's function.
        yield from (item for item in cells.items() if isinstance(item[1], FunctionType))
        return
    defaults = (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    yield from ((function.__qualname__, it) for it in defaults)
    steps = [step for inner in _code_objects(code) for step in dis.get_instructions(inner)]
    assigned = {it.argval for it in steps if it.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    loaded = {it.argval for it in steps if it.opname == "LOAD_GLOBAL"}
    named = cells | {
        it: function.__globals__[it] for it in sorted(loaded & {*function.__globals__})
    }
    attributes = sorted({name for inner in _code_objects(code) for name in inner.co_names})
    for name, item in named.items():
        if isinstance(item, ModuleType):
            members = vars(item) if _is_own(vars(item).get("__file__")) else {}
            yield from ((it, members[it]) for it in attributes if it in members)
        elif name not in assigned:
            yield name, item


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _describe(code: CodeType) -> str:
    """Return compiled code as text, without line numbers or a docstring."""
    steps = []
    for step in dis.get_instructions(code):
        if isinstance(value := step.argval, CodeType):
            value = _describe(value)
        elif isinstance(value, frozenset):  # Its order differs between processes.
            value = sorted(map(repr, value))
        if step.opname != "NOP":
            steps.append(f"{step.opname} {value!r}")
    return "\n".join(steps)


def _is_constant(item: Any) -> bool:
    return is_number(item) or (type(item) is tuple and bool(item) and all(map(is_number, item)))


def _is_own(file: str | None) -> bool:
    """Return whether code is the user's own, and not Python's, fwask's or a package's."""
    return file is not None and not file.startswith(_installed())


@functools.cache
def _installed() -> tuple[str, ...]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders = [
        *paths,
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    ]
    return "<frozen", *(os.path.join(folder, "") for folder in folders)


def _without_comments(source: str) -> str:
    lines = source.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            lines[token.start[0] - 1] = lines[token.start[0] - 1][: token.start[1]]
    return "\n".join(line.rstrip() for line in lines if line.strip())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
