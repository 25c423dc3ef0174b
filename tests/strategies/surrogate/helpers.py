"""Observations, contexts and results for calling a searcher directly, in the unit cube."""

import numpy as np

from fwask.space import layout_of
from fwask.strategies import Sparks
from fwask.strategies.surrogate.cube import UnitCube
from fwask.strategies.surrogate.observations import SHARED, UNRANKED, Observations
from fwask.strategies.surrogate.searcher import Context, Results


def rows(x, values, constraints=None, losses=None, source=SHARED, first=0):
    x, n = np.array(x, dtype=float, ndmin=2), len(values)
    columns = [np.empty((n, 0)) if it is None else np.array(it) for it in (constraints, losses)]
    sources = np.broadcast_to(source, n).copy()
    return Observations(first + np.arange(n), x, np.array(values, dtype=float), *columns, sources)


def stored(new, parts=None, store=None, needed=(), centres=()):
    store = Observations.empty(new.x.shape[1]) if store is None else store
    return store.extend(new, parts or [()] * len(new), np.array(needed, dtype=int), centres)


def context_of(observations, space=None, advice=None, **changes):
    d = observations.x.shape[1]
    fields = {
        "cube": UnitCube(layout_of(space or [(0, 1)] * d).box, advice),
        "number": 0,
        "observations": observations.inside(),
        "all_observations": observations,
        "pending": Sparks.of(np.empty((0, d)), ""),
        "incumbent": observations.best()[1] if len(observations) else UNRANKED,
        "noisy": False,
        "tolerance": 0.0,
        "value_scale": 1.0,
        "length_scales": np.ones(d),
        "searched_basins": (),
    }
    return Context(**fields | changes)


class Solo:
    """One search, driven by hand with no portfolio.

    The function maps a point to a value, or to the keywords of `rows` and ``parts`` for it.
    """

    def __init__(self, searcher, function, x, rng, **settings):
        self.searcher, self.function, self.rng, self.settings = searcher, function, rng, settings
        self.number = SHARED if searcher.role == "global" else 0
        self.store, self.kinds = Observations.empty(x.shape[1]), []
        if len(x):
            self.evaluate(x, SHARED)

    def context(self, **changes):
        return context_of(self.store, **self.settings | {"number": self.number} | changes)

    @property
    def status(self):
        return self.searcher.status(self.state, self.context())

    def start(self, origin):
        self.state = self.searcher.start(self.context(), origin)
        return self

    def evaluate(self, x, source):
        found = [it if isinstance(it, dict) else {"values": it} for it in map(self.function, x)]
        columns = {key: [it[key] for it in found] for key in found[0]}
        parts = columns.pop("parts", None)
        new = rows(x, **columns, source=source, first=self.store.count)
        self.store = stored(new, parts, self.store)
        return new

    def tell(self, sparks, source, steps=()):
        before = self.context().incumbent
        steps = tuple(dict(steps).get(row) for row in range(len(sparks)))
        results = Results(self.evaluate(sparks.x, source), sparks.kind, steps)
        self.state = self.searcher.update(self.state, self.context(incumbent=before), results)

    def run(self, trials, batch=1):
        while len(self.kinds) < trials and not self.status.finished:
            proposal = self.searcher.propose(self.state, self.context(), batch, self.rng)
            self.state = proposal.state
            self.kinds += proposal.sparks.kind.tolist()
            if len(proposal.sparks):
                self.tell(proposal.sparks, self.number, proposal.steps)
        return self
