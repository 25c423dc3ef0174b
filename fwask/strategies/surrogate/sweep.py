"""A search of each parameter's whole range, for rugged objectives that are sums over parameters.

Every spark changes one parameter of the same base point. If two changes add up when they are made
together, the best value of each parameter can be sought alone, and the best ones combined.
"""

import numpy as np

from fwask._data import Data, Floats, Ints
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.line import count_dips, next_place

LARGEST_VALUE = 1e300  # Sums of differences between larger ones could overflow.

_MOST_SPARKS = 50  # On one axis,
_MOST_IN_ONE_DIP = 20  # and on one that shows a single minimum.
_FIRST_SLACK, _LATER_SLACK = 0.02, 0.1  # By which a combination may miss the sum of its effects.


class Sweep(Data):
    """An effect is a value less the base's value."""

    number: int  # The source of its sparks.
    base: Floats
    value: float
    best: Floats
    best_value: float
    axes: Ints  # For the base, then each result that changed one parameter: which one,
    places: Floats  # to what,
    effects: Floats  # and with what effect.
    additive: bool  # A combination has turned out as predicted.
    refuted: bool = False
    promised: float = 0.0  # The effect expected of the latest combination.
    turn: int = 0
    combined: int = 0  # The turn of the latest combination.

    @classmethod
    def about(cls, number: int, base: Floats, value: float) -> "Sweep":
        d = len(base)
        return cls(number, base, value, base, value, np.arange(d), base, np.zeros(d), d == 1)

    def along(self, axis: int) -> tuple[Floats, Floats]:
        """The places tried on an axis, in order, and their effects."""
        places, rows = np.unique(self.places[self.axes == axis], return_index=True)
        return places, self.effects[self.axes == axis][rows]

    def axes_of(self, sparks: Sparks) -> Ints:
        """The parameter that each spark changes, or -1 for a combination."""
        return np.where(sparks.kind == "axis", np.abs(sparks.x - self.base).argmax(axis=1), -1)

    def spark(self, axes: Ints | int, places: Floats | float) -> Sparks:
        x = self.base.copy()
        x[axes] = places
        return Sparks.of(x[None], "combined" if np.ndim(axes) else "axis", self.number)


def sweep_sparks(
    sweep: Sweep, n: int, pending: Sparks, rng: np.random.Generator
) -> tuple[Sweep, Sparks]:
    """Up to ``n`` sparks, taking the axes in turn and combining their best every second round."""
    if not sweep.additive:
        return sweep, _probes(sweep, pending, rng)[:n]
    d, sparks, idle = len(sweep.base), pending[:0], 0
    while len(sparks) < n:
        if idle == d or sweep.turn >= sweep.combined + 2 * d:
            places, effects = np.array([_least(*sweep.along(axis)) for axis in range(d)]).T
            if effects.sum() < sweep.promised and np.count_nonzero(effects) > 1:
                sweep = sweep.replace(promised=float(effects.sum()), combined=sweep.turn)
                sparks += sweep.spark(np.arange(d), places)
                continue
            if idle == d:
                break
            sweep = sweep.replace(combined=sweep.turn)
        axis = sweep.turn % d
        new = _on_axis(sweep, axis, pending + sparks)
        sparks, idle = sparks + new, 0 if len(new) else idle + 1
        sweep = sweep.replace(turn=sweep.turn + 1)
    return sweep, sparks


def swept(sweep: Sweep, sparks: Sparks, values: Floats) -> Sweep:
    """Take in results. A failure refutes the sweep, as does a combination that does not add up."""
    if np.abs(values).max() > LARGEST_VALUE:
        return sweep.replace(refuted=True)
    if values.min() < sweep.best_value:
        sweep = sweep.replace(best=sparks.x[values.argmin()], best_value=float(values.min()))
    axes, effects = sweep.axes_of(sparks), values - sweep.value
    single = axes >= 0
    sweep = sweep.replace(
        axes=np.append(sweep.axes, axes[single]),
        places=np.append(sweep.places, sparks.x[single, axes[single]]),
        effects=np.append(sweep.effects, effects[single]),
    )
    for x, effect in zip(sparks.x[~single], effects[~single], strict=True):
        parts = np.array([np.interp(place, *sweep.along(axis)) for axis, place in enumerate(x)])
        sizes = np.sort(np.abs(parts))
        # The first test is strict, and a large effect must not hide what became of the small one.
        slack = _LATER_SLACK * sizes.sum() if sweep.additive else _FIRST_SLACK * sizes[-2]
        if abs(effect - parts.sum()) >= slack:
            return sweep.replace(refuted=True)
        sweep = sweep.replace(additive=True)
    return sweep


def _probes(sweep: Sweep, pending: Sparks, rng: np.random.Generator) -> Sparks:
    """Two parameters are changed at random, first apart and then together."""
    d, sparks = len(sweep.base), pending[:0]
    if len(sweep.axes) == d + 2 and not len(pending):
        return sweep.spark(sweep.axes[d:], sweep.places[d:])
    taken = np.append(sweep.axes[d:], sweep.axes_of(pending))
    for axis in rng.permutation(np.setdiff1d(np.arange(d), taken))[: max(2 - len(taken), 0)]:
        sparks += sweep.spark(axis, rng.random())
    return sparks


def _on_axis(sweep: Sweep, axis: int, pending: Sparks) -> Sparks:
    """One spark, or none. Sparks that run side by side learn less, so more are allowed."""
    places, effects = sweep.along(axis)
    awaited = pending.x[sweep.axes_of(pending) == axis, axis]
    most = _MOST_SPARKS if count_dips(effects) > 1 else _MOST_IN_ONE_DIP
    if (sweep.axes == axis).sum() >= most + len(awaited) / 2:
        return pending[:0]
    return sweep.spark(axis, next_place(places, effects, awaited))


def _least(places: Floats, effects: Floats) -> tuple[float, float]:
    return places[effects.argmin()], effects.min()
