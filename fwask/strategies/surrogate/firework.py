"""One local search: a centre, an amplitude and a shape, and how each adapts."""

import math

import numpy as np

from fwask._data import Data, Floats

Rank = tuple[float, float]  # Violation, then value.
UNRANKED = (math.inf, math.inf)

_LARGEST_AMPLITUDE = 0.25


class Firework(Data):
    """Explosion sparks are spread as ``amplitude * shape @ z``, with z normal, in the unit cube."""

    number: int
    centre: Floats
    amplitude: float
    shape: Floats  # Over the ordered coordinates; its determinant is 1.
    weights: tuple[Floats, ...] = ()  # Of the kernels: value, failure, then each constraint.
    scattered: bool = False  # It opens with sparks all over the box, not round its centre.
    pace: float = 1.0  # Of adaptation.
    rank: Rank = UNRANKED  # Of the centre.
    hemmed: bool = False  # Some constraint is broken nearby.
    trust: float = 0.5  # The recent share of guiding sparks that improved.
    baffled: bool = False  # That share has been very low, as it is on rugged ground.
    reach: float = 1.0  # A factor on the radius within which the guiding spark lies.
    in_flight: int = 1  # Its pending sparks, when it last gave some.
    results: int = 0
    unfitted: int = 0  # Results since the last fit.
    credit: float = 1.0  # Toward the next guiding spark.
    spare: Floats | None = None  # Explosion sparks that are ready to hand out.
    ranks: tuple[Rank, ...] = ()  # Every d + 2 results, the latest last.

    @property
    def rate(self) -> float:
        """How much one result counts."""
        return self.pace / len(self.centre)

    @property
    def damped_rate(self) -> float:
        """For the amplitude, which would overshoot: pending sparks still tell of the old one."""
        return self.rate / (1 + 0.1 * self.rate * (self.in_flight - 1))

    @property
    def radius(self) -> float:
        """How far the guiding spark may go, in lengths of a typical explosion spark."""
        return 3 * self.reach

    @property
    def guided_share(self) -> float:
        """Of its sparks. With more parameters, the model needs more results between steps."""
        return 0.9 / math.pow(len(self.centre) + 2, 0.6)

    def scaled(self, change: float) -> "Firework":
        """With the logarithm of the amplitude changed by ``change``."""
        return self.replace(amplitude=min(_LARGEST_AMPLITUDE, self.amplitude * math.exp(change)))


def after_explosion(firework: Firework, held: int, worse: int) -> Firework:
    """The dynamic amplitude: steady when about one spark in six is no worse than the centre.

    It hardly shrinks against a constraint, where few sparks improve at any amplitude.
    """
    shrink = 0.17 * (0.1 if firework.hemmed else 1)
    change = firework.damped_rate * (0.9 * held - shrink * worse)
    return firework.scaled(min(max(change, -0.7), 0.7))


def after_guide(firework: Firework, improved: bool, step: float, round_size: int) -> Firework:
    """The amplitude moves toward the length of a guiding ``step`` that improved."""
    reach = firework.reach
    if improved:
        share = min(1.0, 0.35 * firework.damped_rate * max(2, round_size))
        change = share * math.log(min(max(step, 0.08), 2.4))
        reach *= math.exp(0.3) if step > 0.8 * firework.radius else 1
    else:
        change, reach = -0.24 * firework.damped_rate, reach * math.exp(-0.35)
    trust = firework.trust + 0.08 * (improved - firework.trust)
    return firework.scaled(change).replace(
        trust=trust, baffled=firework.baffled or trust < 0.165, reach=min(max(reach, 0.3), 2.6)
    )


def settled(firework: Firework, step: float) -> Firework:
    """When a trusted model's minimum is the centre itself, close in without waiting for misses."""
    if step > 0.01 or firework.trust <= 0.5:
        return firework
    return firework.scaled(-min(1.0, firework.rate * firework.unfitted))


def reshaped(firework: Firework, hessian: Floats) -> Firework:
    """Stretch the shape part of the way to where this Hessian, in its coordinates, is round."""
    curvatures, directions = np.linalg.eigh(hessian)
    logs = np.log(np.abs(curvatures) + 1e-300)
    logs = np.clip(logs - np.median(logs), -np.log(30), np.log(30))
    share = min(0.3, 0.135 * firework.rate * firework.unfitted)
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
