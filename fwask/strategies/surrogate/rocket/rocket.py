"""A centre and a trust radius, and how results move them."""

import math
from dataclasses import field

import numpy as np

from fwask._data import Bools, Data, Floats, Ints
from fwask.strategies.surrogate.archive import SHARED, Archive
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.firework import UNRANKED, Rank
from fwask.strategies.surrogate.rocket import constants as k
from fwask.strategies.surrogate.rocket.samples import Samples

_LEAST_RADIUS = 1e-11


class Flight(Data):
    """A step that is pending, and what was expected of it. Pairs are objective and breach."""

    id: int
    start: tuple[float, float]
    promised: tuple[float, float]
    length: float
    radius: float
    doubt: float  # Of the merit, from noise.
    centre: Floats


class Rocket(Data):
    """Results are compared by their merit: the objective, plus ``penalty`` times the breach.

    The breach is the sum of the distances to the broken limits, by the slopes of the last models.
    """

    number: int
    centre: Floats
    radius: float
    scales: Floats  # Of the ordered coordinates.
    wary: Floats  # (2, d): the share of its distance that it keeps from each low and high bound.
    inherits: bool = False  # Shared results can become its centre.
    rank: Rank = UNRANKED  # Of the best of its own.
    slopes: Floats = field(default_factory=lambda: np.ones(1))
    penalty: float = math.inf
    firmness: float = 0.0  # The penalty, in slopes of the objective.
    flights: tuple[Flight, ...] = ()
    trust: float = 1.0  # The recent share of its steps that gained.
    baffled: bool = False  # That share has been very low, as it is on rugged ground.
    unsure: bool = False  # A step has missed, so the directions that it knows least are due.
    probes: int = 0  # Since its last step.
    idle: int = 0  # Times in a row that its models promised nothing.
    results: int = 0
    spent: bool = False
    course: tuple[float, ...] = ()  # Its best feasible value after each of its latest results.

    @classmethod
    def at(cls, number: int, centre: Floats, radius: float, cube: Cube) -> "Rocket":
        return cls(number, centre, radius, np.ones(d := cube.ordered.sum()), np.zeros((2, d)))

    @property
    def yielding(self) -> float:
        """The part of its share that the wide model gets: little while the steps gain, at first."""
        age = self.results / (k.YOUTH * (len(self.centre) + 2))
        return max(math.pow(1 - self.trust, k.TRUST_POWER), min(age**2, 1) / 2, k.LEAST_YIELD)

    @property
    def crawls(self) -> bool:
        """Whether its latest results have gained little, for a sum of squares."""
        full = len(self.course) > _window(self)
        return full and self.course[0] - self.course[-1] < k.CRAWL * abs(self.course[-1])

    def sees(self, samples: Samples) -> Bools:
        seen: Bools = (samples.source == self.number) | (self.inherits & (samples.source == SHARED))
        seen |= (samples.x == self.centre).all(axis=1)
        return seen

    def breach(self, limits: Floats) -> Floats:
        slopes = self.slopes if limits.shape[-1:] == self.slopes.shape else 1.0
        breach: Floats = (limits / slopes).clip(0, 1e100).sum(axis=-1)
        return breach

    def merit(self, objective: Floats | float, breach: Floats | float) -> Floats:
        return np.asarray(objective + min(self.penalty, 1e150) * breach)


def landed(
    rocket: Rocket, ids: Ints, new: Archive, samples: Samples | None, cube: Cube, noisy: bool
) -> Rocket:
    """Take in its own results. Those that succeeded are among the samples."""
    told = dict(zip(ids.tolist(), new.x, strict=True))
    flights = [flight for flight in rocket.flights if flight.id in told]
    rocket = rocket.replace(
        flights=tuple(flight for flight in rocket.flights if flight.id not in told),
        rank=min(rocket.rank, new.best()[1]),
        results=rocket.results + len(new),
    )
    if samples is not None and "square" in samples.roles and not (noisy or rocket.rank[0]):
        course = (*rocket.course, *[rocket.rank[1]] * len(new))
        rocket = rocket.replace(course=course[-_window(rocket) - 1 :])
    if flights and samples is not None:
        rocket = _judged(rocket, [(it, told[it.id]) for it in flights], samples, cube, noisy)
    elif (new.values == np.inf).all():
        rocket = rocket.replace(
            radius=rocket.radius * k.FAILURE_SHRINKAGE, trust=rocket.trust * (1 - k.TRUST_RATE)
        )
    if samples is not None and not noisy:
        fresh = (samples.x[:, None] == [rocket.centre, *new.x]).all(axis=2).any(axis=1)
        rocket = recentred(rocket, samples, fresh)
    lost = rocket.rank == UNRANKED and not rocket.inherits and rocket.results > len(rocket.centre)
    return rocket.replace(spent=rocket.spent or lost or rocket.radius < _LEAST_RADIUS)


def _window(rocket: Rocket) -> int:
    return round(k.CRAWL_ROUNDS * (len(rocket.centre) + 2))


def recentred(rocket: Rocket, samples: Samples, among: Bools) -> Rocket:
    """On the result of least merit."""
    if not len(rows := np.flatnonzero(among)):
        return rocket
    merits = rocket.merit(samples.objective[rows], rocket.breach(samples.columns(rows, "limit")))
    return rocket.replace(centre=samples.x[rows[merits.argmin()]])


def _judged(
    rocket: Rocket, steps: list[tuple[Flight, Floats]], samples: Samples, cube: Cube, noisy: bool
) -> Rocket:
    """The radius follows the step that gained most, or else the shortest."""
    ratios = np.array([_ratio(rocket, flight, x, samples) for flight, x in steps])
    gains = ratios * [_promise(rocket, flight) for flight, _ in steps]
    best = gains.argmax() if gains.max() > 0 else np.argmin([flight.length for flight, _ in steps])
    rocket = _resized(rocket, steps[best][0], float(ratios[best]))
    for (flight, x), ratio in zip(steps, ratios, strict=True):
        rocket = _warned(rocket, flight.centre[cube.ordered], x[cube.ordered], ratio)
    return rocket.replace(centre=steps[best][1]) if noisy and ratios[best] > 0 else rocket


def _warned(rocket: Rocket, start: Floats, end: Floats, ratio: float) -> Rocket:
    """A bound may hide a pole. After a bad step toward one, it closes in by stages."""
    before, after = np.array([start, 1 - start]), np.array([end, 1 - end])
    closing = (after <= np.maximum(1.01 * rocket.wary, 0.1) * before) & (before > 1e-9)
    wary = rocket.wary ** (2 if ratio > k.POOR_RATIO else 1)
    if ratio <= -0.99 * k.DISASTER:
        wary = np.full_like(before, k.WARINESS)
    return rocket.replace(wary=np.where(closing, wary * (wary > 0.003), rocket.wary))


def _promise(rocket: Rocket, flight: Flight) -> float:
    return max(float(rocket.merit(*flight.start) - rocket.merit(*flight.promised)), 1e-300)


def _ratio(rocket: Rocket, flight: Flight, x: Floats, samples: Samples) -> float:
    """Of the gain to the promise. A step that noise leaves in doubt gets the benefit of it."""
    rows = np.flatnonzero((samples.x == x).all(axis=1))[-1:]
    if not len(rows):
        return -k.DISASTER
    merit = rocket.merit(samples.objective[rows], rocket.breach(samples.columns(rows, "limit")))
    gain, promise = float(rocket.merit(*flight.start) - merit[0]), _promise(rocket, flight)
    if abs(gain - promise) < flight.doubt:
        return 1.0
    return min(max(gain, -k.DISASTER * promise), 2 * promise) / promise


def _resized(rocket: Rocket, flight: Flight, ratio: float) -> Rocket:
    """From the radius at which the step was asked, so that late news is not counted twice."""
    length = flight.length
    least = flight.radius * (1 if flight.doubt and ratio > 0 else k.MOST_NARROWING)
    if ratio > k.GOOD_RATIO:
        radius = max(k.WIDENING * length, least, min(rocket.radius, flight.radius) * k.NARROWING)
    elif ratio > k.POOR_RATIO:
        radius = max(length, least)
    else:
        radius = min(rocket.radius, max(k.NARROWING * min(length, flight.radius), least))
    trust = rocket.trust + k.TRUST_RATE * ((ratio > 0) - rocket.trust)
    rocket = rocket.replace(trust=trust, baffled=rocket.baffled or trust < k.BAFFLED)
    return rocket.replace(radius=min(radius, k.WIDEST_RADIUS), unsure=ratio <= k.POOR_RATIO)
