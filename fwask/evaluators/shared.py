"""Objects that a driver and a worker both have, and so can name to each other in a pickle."""

import contextlib
import io
import pickle
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import cloudpickle

Home = tuple[str, str, str | int | None]  # A module, a name in it, and maybe an item of that.

_LARGEST_TABLE = 1000


class Shared:
    """A table of the objects that driver and worker both hold, by number.

    The objective's objects have the numbers of its pickle's memo.
    """

    def __init__(self, objects: Mapping[int, Any], namespaces: dict[int, Any]) -> None:
        self.objects: dict[int, Any] = {}
        self.numbers: dict[int, int] = {}  # By id.
        self._namespaces = namespaces  # So that all the script's functions share their globals.
        for number, item in objects.items():
            if type(item) not in (str, bytes, bytearray, tuple, pickle.PickleBuffer):
                self.add(number, item)

    @classmethod
    def pack(cls, objective: Any) -> tuple["Shared", bytes]:
        """Pickle an objective; return the table of its objects, and the pickle."""
        pickler = cloudpickle.Pickler(file := io.BytesIO())
        pickler.dump(objective)
        return cls(dict(pickler.memo.copy().values()), pickler.globals_ref), file.getvalue()

    @classmethod
    def unpack(cls, data: bytes) -> tuple["Shared", Any]:
        """Load what `pack` pickled; return the table of its objects, and the objective."""
        unpickler = pickle.Unpickler(io.BytesIO(data))
        objective = unpickler.load()
        return cls(unpickler.memo.copy(), {}), objective

    def add(self, number: int, item: Any) -> None:
        self.objects[number], self.numbers[id(item)] = item, number

    def dumps(self, value: Any, by_name: Callable[[int, Any], bool]) -> bytes:
        """Pickle a value, with the shared objects that pass ``by_name`` as just their numbers."""
        numbers = self.numbers

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            """A pickler that writes the chosen shared objects as their numbers."""

            def persistent_id(self, item: Any) -> int | None:
                number = numbers.get(id(item))
                return number if number is not None and by_name(number, item) else None

        pickler = Pickler(file := io.BytesIO())
        pickler.globals_ref = dict(self._namespaces)
        pickler.dump(value)
        return file.getvalue()

    def loads(self, data: bytes) -> Any:
        objects = self.objects

        class Unpickler(pickle.Unpickler):
            """An unpickler that looks up shared objects by their numbers."""

            def persistent_load(self, number: int) -> Any:
                return objects[number]

        return Unpickler(io.BytesIO(data)).load()


def homes_of(item: Any) -> list[Home]:
    """Return the places where loaded modules hold this very object.

    A worker that imports such a module makes its own instance, which `at_home` finds.
    """
    homes: list[Home] = []
    for name, module in list(sys.modules.items()):
        if name in ("__main__", "__mp_main__") or not issubclass(type(module), ModuleType):
            continue
        for key, value in list(object.__getattribute__(module, "__dict__").items()):
            if value is item:
                homes.append((name, key, None))
            elif type(value) in (list, tuple, dict) and len(value) <= _LARGEST_TABLE:
                entries = list(value.items()) if type(value) is dict else enumerate(value)
                homes += [
                    (name, key, i) for i, it in entries if it is item and type(i) in (str, int)
                ]
    return homes


def at_home(copy: Any, homes: list[Home]) -> Any:
    """Return this process's own instance of an object from ``homes``, or else the ``copy``.

    The instance is used only if it pickles alike, since the driver's may have been changed.
    """
    for module, name, index in homes:
        with contextlib.suppress(Exception):
            found = vars(sys.modules[module])[name]
            found = found if index is None else found[index]
            if found is copy or _contents(found) == _contents(copy):
                return found
    return copy


def _contents(item: Any) -> bytes:
    return bytes(cloudpickle.dumps(pickle.loads(cloudpickle.dumps(item))))
