"""Each spark takes a stretch of the front, fits models round it, and searches them."""

import math

import numpy as np

from fwask._data import Floats
from fwask.models.gp import length_scales_of
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.atlas import Atlas, Fitter
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.front import constants as k
from fwask.strategies.surrogate.front.field import Field
from fwask.strategies.surrogate.front.outlook import Outlook
from fwask.strategies.surrogate.launch import scattered
from fwask.strategies.surrogate.survey import MOST_AWAITED, explode, survey

_MOST_MODELLED = 256  # Sparks of one ask.


def front_sparks(
    field: Field, n: int, pending: Floats, cube: Cube, noisy: bool, rng: np.random.Generator
) -> tuple[Field, Sparks]:
    archive, sparks = field.archive, Sparks.of(pending[:0], "")
    if (archive.values < np.inf).sum() < cube.opening:
        x = scattered(n, np.concatenate([archive.x, pending]), archive, cube, rng)
        return field, Sparks.of(x, "initial")
    for _ in range(min(n, _MOST_MODELLED)):
        field, spark = _one(field, np.concatenate([pending, sparks.x]), cube, noisy, rng)
        sparks += spark
    centres = archive.x[rng.choice(field.front(), n - len(sparks))]
    return field, sparks + Sparks.of(explode(centres, 0.1, cube, rng), "explosion")


def _one(
    field: Field, pending: Floats, cube: Cube, noisy: bool, rng: np.random.Generator
) -> tuple[Field, Sparks]:
    """Or none, if the search finds nothing that is new and allowed."""
    rounds, rest = divmod(field.turn, k.END_TURN)
    end, front = None if rest else rounds % field.losses.shape[1], field.front()
    stretch = field.stretch(front, end, rng)
    lengths = np.min([*map(length_scales_of, field.logs)], axis=0) if field.logs else 1.0
    x = cube.plain(field.archive.x) / lengths
    seen = field.round(x, stretch[0], rng)
    fit = Fitter(Atlas(field.archive[seen], field.logs, field.unfitted), cube)
    outlook = Outlook(field, seen, front, stretch, cube, fit, noisy)
    distances = np.square(cube.plain(pending) / lengths - x[stretch[0]]).sum(axis=1)
    awaited, found = pending[np.argsort(distances, kind="stable")[:MOST_AWAITED]], pending[:0]
    if end is not None:
        outlook.end = end
        found, awaited = (
            survey(outlook, 1, awaited, cube, rng, math.log(k.LEAST_END_GAIN))[0],
            awaited[:0],
        )
    if not len(found):
        outlook.end = end = None
        found = survey(outlook, 1, awaited, cube, rng)[0]
    field = field.replace(logs=fit.atlas.logs, unfitted=fit.atlas.unfitted, turn=field.turn + 1)
    return field, Sparks.of(found, "front" if end is None else "end")
