"""The wide model's share of the sparks: the opening, the best well, and its rivals."""

import math

import numpy as np

from fwask._data import Floats
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.atlas import Fitter
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.launch import scattered
from fwask.strategies.surrogate.outlook import Outlook
from fwask.strategies.surrogate.sky import Sky
from fwask.strategies.surrogate.survey import MOST_AWAITED, survey

KINDS = ("wide", "rival")
_NO_PROMISE = -99.0


def wide_sparks(
    sky: Sky, n: int, pending: Sparks, cube: Cube, state: State, rng: np.random.Generator
) -> tuple[Sky, Sparks]:
    """Its share of ``n``; or all of them, until the first firework is lit."""
    credit, archive, sparks = sky.ledger.credit + n * sky.share, sky.atlas.archive, pending[:0]
    wanted = min(n, int(credit)) if sky.launched else n
    sky = sky.replace(ledger=sky.ledger.replace(credit=credit % 1))
    ready = wanted and (archive.values < np.inf).sum() >= cube.opening
    if ready and (count := min(wanted, MOST_AWAITED - np.isin(pending.kind, KINDS).sum())) > 0:
        sky, sparks = _modelled(sky, int(count), pending.x, cube, state, rng)
    if wanted > len(sparks) and not (ready and sky.launched):
        known = np.concatenate([archive.x, pending.x, sparks.x])
        sparks += Sparks.of(scattered(wanted - len(sparks), known, archive, cube, rng), "initial")
    return sky, sparks


def _modelled(
    sky: Sky, n: int, pending: Floats, cube: Cube, state: State, rng: np.random.Generator
) -> tuple[Sky, Sparks]:
    """Once the best well has run dry it is taken to be full, and so is each rival in its turn."""
    fit = Fitter(atlas := sky.atlas.thinned(cube, state.noisy), cube)
    outlook = Outlook(atlas.archive, cube, fit, state.noisy, state.tolerance)
    feasible, atlas = not atlas.archive.violation.min(), fit.atlas
    to_spreads = math.log(outlook.unit) - math.log(sky.ledger.spread) if feasible else 0
    dry = math.log(k.DRY) - to_spreads if feasible else -math.inf
    x, promises = survey(outlook, n, pending, cube, rng, dry)
    sparks, promise = Sparks.of(x, "wide"), promises.max(initial=_NO_PROMISE)
    if len(x) < n and feasible:
        found = outlook.fill(np.array([outlook.leaders[0], *atlas.wells]))
        x, promises = survey(outlook, n - len(x), np.concatenate([pending, x]), cube, rng)
        sparks += Sparks.of(x, "rival" if found else "wide")
        promise = max(promise, promises.max(initial=_NO_PROMISE) + math.log(k.RIVAL_WORTH))
        atlas = atlas.replace(rival=outlook.leaders[0] if found else None)
        if promises.max(initial=_NO_PROMISE) < dry:
            atlas = atlas.without_rival()
    ledger = sky.ledger.replace(promise=math.exp(min(promise + to_spreads, 0)))
    return sky.replace(atlas=atlas, ledger=ledger), sparks
