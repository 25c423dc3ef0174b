"""Estimates of whole trials from a source's biased results, corrected where both are known."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fwask._data import Bools, Floats
from fwask.evidence.readings import Reading, Vectors, at_zero
from fwask.evidence.sources import Observation, Source, key_of
from fwask.models.discrepancy import Discrepancy, scales
from fwask.models.gp import Encoding
from fwask.record.columns import DONE
from fwask.record.history import History

# `benchmarks.evidence` measures the effect of these.
_MARGIN = 0.3  # The share of the last check's error by which estimates keep inside the limits.
_FIRST_MARGIN = 0.1  # The same after the first check, whose error is the whole bias.
_MOST_BIAS = 0.6  # A source is misleading if its bias varies by this share of what it does itself.

_FAILURE_RADIUS = 0.1  # In the unit cube. A failure says nothing of points further away.
_MOST_PAIRS = 60  # A limit on the cost.


class _Fit(NamedTuple):
    """The correction of one view, with the estimates that were asked of it."""

    estimates: list[Reading]
    tightened: dict[int, Reading]  # The paired whole trials, with the same margins.
    bias: float  # How much the discrepancy varies, over how much the biased results do.
    is_exact: bool


class Calibration:
    """A source's results as they stand, and their correction by the whole trials.

    ``checked`` is the whole trial that last checked an estimate, if any has. Its error sets the
    margin by which the estimates overstate the limits, so that the next check is likely to hold.
    ``allowed`` says which points meet the rules.
    """

    def __init__(
        self,
        history: History,
        source: Source,
        checked: int | None,
        noisy: bool,
        allowed: Callable[[Floats], Bools],
    ) -> None:
        self._history, self.source, self._checked, self._noisy = history, source, checked, noisy
        self._allowed = allowed
        self.observations = source.observations()
        self._successes = [it for it in self.observations if it.reading is not None]

    def estimates(self, wanted: Sequence[Observation]) -> list[Reading | None]:
        """Return the estimate of the whole trial for each of some results; None for a failure."""
        found: list[Reading | None] = [None] * len(wanted)
        views: dict[Hashable, list[int]] = {}
        for place, observation in enumerate(wanted):
            if observation.reading is not None and not self._would_fail(observation):
                views.setdefault(observation.view, []).append(place)
        for view, places in views.items():
            estimates = self._fit(view, [wanted[it] for it in places]).estimates
            for place, estimate in zip(places, estimates, strict=True):
                found[place] = estimate
        return found

    def _would_fail(self, observation: Observation) -> bool:
        """Return whether a result's nearest whole trial failed, for a cause that it could miss."""
        history = self._history
        if not self._failures:
            return False
        rows = [*self._failures, *np.flatnonzero(history["status"] == DONE).tolist()]
        distances = np.linalg.norm(
            features(history, history["numbers"][rows], observation.point), axis=1
        )
        nearest = int(distances.argmin())
        is_near = nearest < len(self._failures) and distances[nearest] < _FAILURE_RADIUS
        return bool(is_near) and self.source.could_miss(observation.view, rows[nearest])

    @cached_property
    def _failures(self) -> list[int]:
        """The whole trials that have failed."""
        history = self._history
        return np.flatnonzero(
            history.is_whole & (history["status"] > DONE) & (history["cost"] == 1)
        ).tolist()

    @cached_property
    def unchecked(self) -> list[Observation]:
        """The results at whose points a whole trial may be run, and none has been asked."""
        history = self._history
        taken = {*map(key_of, history["numbers"][history.is_whole])}
        found = [it for it in self.observations if key_of(it.point) not in taken]
        if found and (self.source.cost is None or history.amended_after):  # They had other rules.
            return [*itertools.compress(found, self._allowed(np.array([it.point for it in found])))]
        return found

    @cached_property
    def promising(self) -> list[Observation]:
        """Those of the `unchecked` results whose whole trials are expected to succeed."""
        return [it for it in self.unchecked if it.reading is not None and not self._would_fail(it)]

    @cached_property
    def latest(self) -> _Fit | None:
        """The correction of the latest view; None while no result has succeeded."""
        return self._fit(self._successes[-1].view, []) if self._successes else None

    @property
    def is_misleading(self) -> bool:
        """Whether the whole trials show that the source says little about the true model."""
        return self.latest is not None and self.latest.bias > _MOST_BIAS

    def _fit(self, view: Hashable, wanted: list[Observation]) -> _Fit:
        history = self._history
        twins = self.source.twins(view, self.observations)
        rows = sorted(twins, key=history.rank)[:_MOST_PAIRS]
        readings = [it.reading for it in wanted if it.reading is not None]
        if not rows:
            return _Fit(readings, {}, 0.0, False)
        # The first results are the most spread out, and show how much the outputs vary.
        spread = self._successes[: 2 * history.space.box.dimension + 2]
        true = [it for row in rows if (it := self.source.whole(row)) is not None]
        others = [it.reading for it in spread if it.reading is not None]
        zero = at_zero(history.goals, history.point(rows[0]), history.as_returned(rows[0]))
        paired = [*map(twins.__getitem__, rows), *true]
        vectors = Vectors(history.goals, [*paired, *others, *readings, *filter(None, [zero])])
        n, first_wanted = len(rows), 2 * len(rows) + len(others)
        unscaled, whole = vectors.values[:n], vectors.values[n : 2 * n]
        origin = vectors.values[-1] * vectors.is_limit * (zero is not None)
        values = origin + (vectors.values - origin) * scales(unscaled, whole, origin)
        cheap, _, around, asked, _ = np.split(
            values, [n, 2 * n, first_wanted, first_wanted + len(readings)]
        )
        points = [*history["numbers"][rows], *(it.point for it in (*spread, *wanted))]
        x, x_around, x_asked = np.split(
            features(history, np.array(points), points[0]), [n, first_wanted - n]
        )
        rates = _rates(np.vstack([x_around, x]), np.vstack([around, cheap]) - cheap[0])
        slopes = np.median(np.abs(rates), axis=0) if len(rates) else np.ones(cheap.shape[1])
        model = Discrepancy(x, cheap, whole, slopes, self._noisy)
        margins = np.zeros(len(slopes))
        if self._checked in rows and not self._noisy:
            errors = model.error(rows.index(self._checked)) if n > 1 else (whole - unscaled)[0]
            margins = (_MARGIN if n > 1 else _FIRST_MARGIN) * np.abs(errors) * vectors.is_limit
        estimates = model.corrected(x_asked, asked) + margins
        tightened = vectors.readings(np.arange(n, 2 * n), whole + margins)
        gaps = _rates(x, whole - cheap - (whole - cheap)[0])
        return _Fit(
            vectors.readings(first_wanted + np.arange(len(asked)), estimates),
            {
                row: it._replace(losses=own.losses)
                for row, it, own in zip(rows, tightened, true, strict=True)
            },
            max(_ratio(gaps[:, it], rates[:, it]) for it in (vectors.is_limit, ~vectors.is_limit)),
            _decides_alike(twins[rows[0]], true[0]),
        )


def features(history: History, points: Floats, centre: Floats) -> Floats:
    """Return the offsets of points from a centre in the unit cube, with categories one-hot."""
    box, x = history.space.box, history.space.fractions(np.vstack([centre, points]))
    encoded = Encoding(x, box.categorical[box.side > 0])(x)
    offsets: Floats = encoded[1:] - encoded[0]
    return offsets


def _rates(x: Floats, changes: Floats) -> Floats:
    """Return each row's changes over its distance from the origin, where that is not 0."""
    distances = np.linalg.norm(x, axis=1)
    rates: Floats = changes[distances > 0] / distances[distances > 0, None]
    return rates


def _ratio(gaps: Floats, rates: Floats) -> float:
    """Return the typical size of the rows of ``gaps`` over that of ``rates``, or 0 if unknown.

    One row is weak evidence, and counts half.
    """
    if not (len(gaps) and len(rates)):
        return 0.0
    of_gaps, of_rates = (np.median(np.linalg.norm(it, axis=1)) for it in (gaps, rates))
    return float(of_gaps / (of_rates + 1e-100)) * min(len(gaps) / 2, 1)


def _decides_alike(cheap: Reading, true: Reading) -> bool:
    """Return whether two readings have the same losses, and the same limit closest to binding."""
    a, b = (np.append(it.losses, it.constraints.max(initial=-1e300)) for it in (cheap, true))
    return bool(np.allclose(a, b, rtol=1e-9, atol=0))
