"""Warm starts as a journal holds them, and their place in the space of the run that reads them.

The journal keeps each earlier result with the settings that it had. So a run does not depend on the
earlier study's files, and an amended space places the results anew.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask._checks import is_number
from fwask._data import Floats
from fwask.journal import values
from fwask.journal.values import Record
from fwask.record.earlier import EarlierStudy
from fwask.space import Choice, Layout
from fwask.space.placing import place
from fwask.trial import Outcome


def write_result(x: Mapping[str, Any], outcome: Outcome) -> Record:
    """Return the record of one earlier result, given its flat point."""
    flags = {
        name: float(it) for name, it in outcome.info.items() if isinstance(it, bool | np.bool_)
    }
    return {
        "x": {name: values.encode(it) for name, it in x.items()},
        "value": outcome.value,
        "outputs": values.encode_outputs({**flags, **outcome.outputs}),
        "constraints": values.encode(list(outcome.constraints)),
    } | ({} if outcome.error is None else {"error": outcome.error[:200]})


def digest_of(record: Record) -> str:
    """Return a text that is the same for equal records of a study."""
    return hashlib.sha256(json.dumps(record).encode()).hexdigest()


def read_study(record: Record, space: Layout) -> EarlierStudy:
    """Return a study's results at the nearest points of a space.

    What a result does not name is mid-range. One outside the bounds is kept only while too few are
    inside for a linear model, and one with a choice that the space lacks is left out.
    """
    box = space.box
    inside: list[tuple[Floats, Outcome, float]] = []
    outside = inside.copy()
    middle = space.by_name(space.whole_point(space.middle()))
    choices = {
        name: {json.dumps(values.encode(choice)): choice for choice in it.choices}
        for name, it in space.parameters.items()
        if isinstance(it, Choice)
    }
    for result in record["results"]:
        if (found := _place(result["x"], space, middle, choices)) is not None:
            outputs, limits = (
                values.decode_outputs(result["outputs"]),
                values.decode(result["constraints"]),
            )
            outcome = Outcome(result["value"], limits, {}, result.get("error"), outputs)
            (outside if found[1] else inside).append((found[0], outcome, found[1]))
    spare = max(2 * box.dimension + 2 - len(inside), 0)
    kept = [*inside, *sorted(outside, key=lambda it: it[2])[:spare]]
    distinct = {(point + 0.0).tobytes(): (point, outcome) for point, outcome, _ in kept[::-1]}
    return EarlierStudy(record["name"], digest_of(record), [*distinct.values()][::-1])


def _place(
    x: Record, space: Layout, middle: Mapping[str, Any], choices: Mapping[str, Mapping[str, Any]]
) -> tuple[Floats, float] | None:
    """Return a result's nearest point in the space, if any, and how far outside it lies."""
    point = dict(middle)
    for name in x.keys() & space.parameters.keys() - space.constants.keys():
        value = values.decode(x[name])
        point[name] = choices.get(name, {}).get(json.dumps(x[name]), value)
        if not (
            space.has(name, point[name])
            if name in choices
            else is_number(value) and np.isfinite(value)
        ):
            return None
    found = place(space, point if space.named else np.array([*point.values()], dtype=float))
    numbers, box = space.shorten(found.numbers[None])[0], space.box
    if found.outside is None:
        return numbers, 0.0
    beyond = np.nan_to_num(found.outside.coordinates, nan=np.inf)
    return numbers, float((np.abs(beyond - box.clip(beyond)) / (box.side + 1e-300)).max())
