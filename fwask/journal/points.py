"""Points as a journal holds them, in whichever space was in force at their line."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fwask._data import Floats
from fwask.journal import values
from fwask.journal.header import read_space, write_space
from fwask.journal.values import Record
from fwask.space import Choice, Layout
from fwask.space.choice import Level
from fwask.space.placing import Home, OutsidePoint, Place, place

EARLIER_ACTIVITY = "an earlier release read its condition the other way"


def write_point(space: Layout, numbers: Floats) -> Any:
    """Return a point, given as exact numbers, as JSON data."""
    return write_place(space, Place(numbers))


def write_place(space: Layout, where: Place) -> Any:
    """Return a place as JSON data. A choice that is no str, int or bool is written by index."""
    x = space.point(where.numbers) if where.outside is None else where.outside.x
    if not space.named:
        return x.tolist()
    written = dict(x)
    for (name, parameter), number in zip(space.parameters.items(), where.numbers, strict=True):
        if isinstance(parameter, Choice) and type(x.get(name, "")) not in (str, int, bool):
            gone = where.outside is not None and not space.has(name, x[name])
            written[name] = {"$gone": values.encode(x[name])} if gone else {"$choice": int(number)}
    return written


@dataclass(frozen=True)
class SpaceVersion:
    """One version of a journal's space, which reads its points into the last ``space``.

    A version holds for the lines between two amendments of the space.

    Attributes
    ----------
    home
        The parameters of those lines; None if they are the last.
    choices
        For each parameter whose choices have changed, what its old positions stand for.
    so_far
        Values for the parameters that those lines lack.
    conditional
        The parameters that a point may have or lack against their condition, because the journal
        began in format 1 or 2. There, a condition that named an inactive parameter was false.
    cases
        Today's key for each case of a line; empty if there are no cases today.
    """

    space: Layout
    home: Home | None
    choices: Mapping[str, list[Any]]
    so_far: Mapping[str, Any]
    conditional: frozenset[str]
    cases: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_early(self) -> bool:
        """Whether a point may have been asked under the earlier rule for conditions."""
        return bool(self.conditional)

    def read(self, x: Any, home: Home | None = None) -> Place:
        """Return the place in the last space of a point as a line of this version holds it."""
        if self.space.named:
            x = {name: self._value(name, it) for name, it in x.items()}
        elif self.home is not None:
            x = dict(zip(self.home, x, strict=True))
        if self.home is not None:
            known = {**self.so_far, **x}
            x = {name: known[name] for name in self.space.parameters if name in known}
            x = x if self.space.named else [*x.values()]
        home = self.home if home is None else home
        return self._as_it_ran(x, home) if self.conditional else place(self.space, x, home)

    def _as_it_ran(self, x: dict[str, Any], home: Home | None) -> Place:
        """Return a point's place, as outside the space if other parameters are active there now."""
        lowest = self.space.whole_point(self.space.lowest)
        found = place(self.space, {name: lowest[name] for name in self.conditional} | x, home)
        outside = found.outside
        now = self.space.point(found.numbers) if outside is None else outside.x
        if not (differing := sorted((now.keys() ^ x.keys()) & self.conditional)):
            return found
        given = {it: x[it] for it in differing if it in x}
        given = {
            it: self.space.value(it, v.index) if isinstance(v, Level) else v
            for it, v in given.items()
        }
        point = {it: v for it, v in now.items() if it not in differing} | given
        note = f"{', '.join(differing)}: {EARLIER_ACTIVITY}"
        if outside is not None:
            outside = outside._replace(x=point, note=f"{outside.note}; {note}")
        coordinates = self.space.coordinates(found.numbers[None])[0]
        return Place(found.numbers, outside or OutsidePoint(point, coordinates, note, False))

    def _value(self, name: str, item: Any) -> Any:
        if not isinstance(item, dict):
            return item
        if "$gone" in item:
            return _among(self.space, name, [item["$gone"]])[0]
        index = item["$choice"]
        return self.choices[name][index] if name in self.choices else Level(index)


def read_space_versions(
    space: Layout, amendments: Sequence[tuple[int, Record]]
) -> dict[int, SpaceVersion]:
    """Return each version of the space, by the line that begins it: the header or an amendment."""
    last, versions, so_far = (
        write_space(space)["space"],
        dict[int, SpaceVersion](),
        dict[str, Any](),
    )
    is_early = amendments[0][1]["version"] < 3
    for number, record in [it for it in amendments if "space" in it[1]][::-1]:
        own = record["space"]
        choices = {
            name: _among(space, name, item["choices"])
            for name, item in own.items()
            if "choices" in item
            and repr(item["choices"]) != repr(last.get(name, {}).get("choices"))
        }
        home = read_space(record).parameters if versions else None
        alike = all(own[it].get("when") == last[it].get("when") for it in own.keys() & last.keys())
        conditional = frozenset(own.keys() & space.conditions.keys() if is_early and alike else ())
        versions[number] = SpaceVersion(space, home, choices, dict(so_far), conditional)
        so_far |= {it: _among(space, it, [v])[0] for it, v in record.get("so_far", {}).items()}
    return versions


def _among(space: Layout, name: str, written: list[Any]) -> list[Any]:
    """Decode values, each as the `Level` of a present choice of the parameter if it is one."""
    parameter = space.parameters.get(name)
    now = parameter.choices if isinstance(parameter, Choice) else ()
    known = [json.dumps(values.encode(it)) for it in now]
    levels = {key: index for index, key in [*enumerate(known)][::-1]}
    keys = [*map(json.dumps, written)]
    if keys == known[: len(keys)]:  # Even where they cannot be told apart.
        return [*map(Level, range(len(keys)))]
    return [Level(levels[k]) if k in levels else values.decode(json.loads(k)) for k in keys]
