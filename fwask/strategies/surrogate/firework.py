"""One local search: a centre, an amplitude and a shape, and how each adapts."""

import math
from dataclasses import field

import numpy as np

from fwask._data import Data, Floats
from fwask.strategies.surrogate import constants as k

Rank = tuple[float, float]  # Violation, then value.
UNRANKED = (math.inf, math.inf)


class Guidance(Data):
    """How the guiding sparks have fared."""

    trust: float = 0.5  # The recent share that improved.
    baffled: bool = False  # That share has been very low, as it is on rugged ground.
    reach: float = 1.0

    @property
    def radius(self) -> float:
        """How far the next may go, in lengths of a typical explosion spark."""
        return k.RADIUS * self.reach


class Tally(Data):
    """The results that a firework has had."""

    results: int = 0
    unfitted: int = 0  # Since the last fit.
    ranks: tuple[Rank, ...] = ()  # Of the centre, every d + 2 results, the latest last.
    barren: int = 0  # Since the centre last moved.


class Volley(Data):
    """What is left from the last time that it gave sparks."""

    in_flight: int = 1  # Its pending sparks then.
    credit: float = 1.0  # Toward the next guiding spark.
    spare: Floats | None = None  # Explosion sparks that are ready to hand out.
    weights: tuple[Floats, ...] = ()  # Of the kernels: value, failure, then each constraint.
    hemmed: bool = False  # Some constraint was broken nearby.


class Firework(Data):
    """Explosion sparks are spread as ``amplitude * shape @ z``, with z normal, in the unit cube."""

    number: int
    centre: Floats
    amplitude: float
    shape: Floats  # Over the ordered coordinates; its determinant is 1.
    rank: Rank = UNRANKED  # Of the centre.
    pace: float = 1.0  # Of adaptation.
    inherits: bool = False  # It took its centre from a shared result, and sees the others too.
    guidance: Guidance = field(default_factory=Guidance)
    tally: Tally = field(default_factory=Tally)
    volley: Volley = field(default_factory=Volley)

    @property
    def rate(self) -> float:
        """How much one result counts."""
        return self.pace / len(self.centre)

    @property
    def damped_rate(self) -> float:
        """For the amplitude, which would overshoot: pending sparks still tell of the old one."""
        return self.rate / (1 + k.DAMPING * self.rate * (self.volley.in_flight - 1))

    @property
    def guided_share(self) -> float:
        """Of its sparks. With more parameters, the model needs more results between steps."""
        return k.GUIDED_SHARE / math.pow(len(self.centre) + 2, k.GUIDED_POWER)

    def scaled(self, change: float) -> "Firework":
        """With the logarithm of the amplitude changed by ``change``."""
        return self.replace(amplitude=min(k.LARGEST_AMPLITUDE, self.amplitude * math.exp(change)))


def after_explosion(firework: Firework, held: int, worse: int) -> Firework:
    """The dynamic amplitude: steady when about one spark in six is no worse than the centre.

    It hardly shrinks against a constraint, where few sparks improve at any amplitude.
    """
    shrink = k.SHRINKAGE * (k.HEMMED_SHRINKAGE if firework.volley.hemmed else 1)
    change = firework.damped_rate * (k.GROWTH * held - shrink * worse)
    return firework.scaled(min(max(change, -k.LARGEST_CHANGE), k.LARGEST_CHANGE))


def after_guide(firework: Firework, improved: bool, step: float, round_size: int) -> Firework:
    """The amplitude moves toward the length of a guiding ``step`` that improved."""
    before, rate = firework.guidance, firework.damped_rate
    if improved:
        share = min(1.0, k.FOLLOWING * rate * max(2, round_size))
        change = share * math.log(min(max(step, k.SHORTEST_STEP), k.LONGEST_STEP))
        stretch = k.REACH_GROWTH if step > k.FULL_STEP * before.radius else 0
    else:
        change, stretch = -k.MISS_SHRINKAGE * rate, -k.REACH_SHRINKAGE
    trust = before.trust + k.TRUST_RATE * (improved - before.trust)
    reach = min(max(before.reach * math.exp(stretch), k.LEAST_REACH), k.MOST_REACH)
    guidance = Guidance(trust, before.baffled or trust < k.BAFFLED_TRUST, reach)
    return firework.scaled(change).replace(guidance=guidance)


def settled(firework: Firework, step: float) -> Firework:
    """When the model's minimum is the centre itself, close in without waiting for misses.

    The model must be trusted, or else borne out by a run of explosions that were all worse.
    """
    barren = firework.tally.barren >= k.BARREN * (len(firework.centre) + 2)
    trusted = firework.guidance.trust > k.TRUSTED
    if not (step < k.BARREN_STEP if barren else trusted and step < k.SETTLED_STEP):
        return firework
    haste = min(math.log(k.BARREN_STEP / (step + 1e-300)), k.MOST_HASTE)
    return firework.scaled(-haste * min(1.0, firework.rate * firework.tally.unfitted))


def reshaped(firework: Firework, hessian: Floats) -> Firework:
    """Stretch the shape part of the way to where this Hessian, in its coordinates, is round."""
    curvatures, directions = np.linalg.eigh(hessian)
    logs, widest = np.log(np.abs(curvatures) + 1e-300), np.log(k.WIDEST_CURVATURE)
    logs = np.clip(logs - np.median(logs), -widest, widest)
    share = min(k.MOST_RESHAPING, k.RESHAPING * firework.rate * firework.tally.unfitted)
    shape = firework.shape @ (directions * np.exp(-share / 2 * (logs - logs.mean()))) @ directions.T
    sides = np.linalg.norm(shape, axis=1, keepdims=True)
    if sides.max() > 1e30 * sides.min() or np.linalg.cond(shape / sides) > 1e9:
        return firework
    return firework.replace(shape=shape)


def confined(firework: Firework, least: Floats) -> Firework:
    """Hold each coordinate's spread within the box, and above ``least`` so that none freezes."""
    spreads = firework.amplitude * np.linalg.norm(firework.shape, axis=1)
    factors = np.clip(spreads, np.maximum(least, 1e-17), np.maximum(least, 1)) / spreads
    if (factors == 1).all():
        return firework
    mean = float(np.exp(np.log(factors).mean()))
    shape = firework.shape * (factors / mean)[:, None]
    return firework.replace(amplitude=firework.amplitude * mean, shape=shape)
