"""The driver's process-wide settings, for an objective to find again in its worker."""

import contextlib
import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_replaced: list[ModuleType] = []  # Code may still be running in them.
_is_driver = False


@dataclass(frozen=True)
class World:
    """The driver's process-wide settings, such as ``sys.argv`` and the warning filters."""

    argv: list[str]
    numpy_errors: dict[str, Any]
    warning_filters: list[tuple[Any, ...]]  # With each category by name, lest it be imported.
    recursion_limit: int
    start_method: str | None
    script: str | None  # If a spawned process may import it without starting the run again.
    script_module: str | None
    pid: int

    @classmethod
    def here(cls) -> "World":
        """Capture this process's settings, and mark it as a driver."""
        global _is_driver
        _is_driver = True
        main, script = sys.modules["__main__"], None
        with contextlib.suppress(AttributeError, OSError, TypeError):
            path = Path(main.__file__).absolute()  # type: ignore[arg-type]
            script = str(path) if b"__main__" in path.read_bytes() else None
        return cls(
            list(sys.argv),
            {name: how for name, how in np.geterr().items() if how not in ("call", "log")},
            [
                (action, message, (kind.__module__, kind.__name__), *where)
                for action, message, kinds, *where in warnings.filters
                for kind in (kinds if isinstance(kinds, tuple) else [kinds])
            ],
            sys.getrecursionlimit(),
            multiprocessing.get_start_method(allow_none=True),
            script,
            getattr(getattr(main, "__spec__", None), "name", None),
            os.getpid(),
        )

    @property
    def elsewhere(self) -> bool:
        """Whether this process is not the driver, where some executors run their workers."""
        return not (_is_driver and os.getpid() == self.pid)

    def before_loading(self) -> None:
        """Apply the settings that importing the objective's modules may depend on."""
        if self.elsewhere:
            sys.argv = list(self.argv)
            sys.setrecursionlimit(max(self.recursion_limit, sys.getrecursionlimit()))

    def take_over(self) -> None:
        """Apply the other settings in a process of fwask's own, once the objective is loaded."""
        np.seterr(**self.numpy_errors)
        multiprocessing.set_start_method(self.start_method, force=True)
        warnings.resetwarnings()
        for action, message, (module, name), *where in self.warning_filters:
            if category := getattr(sys.modules.get(module), name, None):
                warnings.filters.append((action, message, category, *where))  # type: ignore[attr-defined]

    def share_script(self, objects: Iterable[Any]) -> None:
        """Put the script's functions and classes where pickle looks for them.

        They came by value. Without this, an objective could not hand them to a pool of its own.
        """
        names = {
            item.__qualname__: item
            for item in objects
            if issubclass(type(item), FunctionType | type) and item.__module__ == "__main__"
        }
        if not (names and self.elsewhere):
            return
        _replaced.append(sys.modules["__main__"])
        main = ModuleType("__main__")
        vars(main).update(vars(_replaced[-1]) | names)
        if self.script is not None and os.path.exists(self.script):
            main.__file__ = self.script
            main.__spec__ = ModuleSpec(self.script_module, None) if self.script_module else None
        sys.modules["__main__"] = sys.modules["__mp_main__"] = main
