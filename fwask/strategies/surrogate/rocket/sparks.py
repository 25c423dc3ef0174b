"""The sparks of one rocket: steps, and probes of the directions that it knows least."""

import numpy as np

from fwask._data import Floats
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate.constants import CLOSE_TO_AWAITED, FULL_STEP
from fwask.strategies.surrogate.cube import Cube
from fwask.strategies.surrogate.rocket import constants as k
from fwask.strategies.surrogate.rocket.chart import Chart, Step
from fwask.strategies.surrogate.rocket.ground import Ground
from fwask.strategies.surrogate.rocket.rocket import Flight, Rocket, recentred
from fwask.strategies.surrogate.rocket.samples import Samples

_NOTHING = 1e-8  # A gain this small, relatively, is not worth a step.


def fire(
    rocket: Rocket,
    n: int,
    samples: Samples,
    awaited: Floats,
    first_id: int,
    cube: Cube,
    state: State,
    rng: np.random.Generator,
) -> tuple[Rocket, Sparks]:
    """``n`` sparks, or none if it finds that it is spent."""
    sparks = Sparks.of(awaited[:0], "")
    if not (samples.x == rocket.centre).all(axis=1).any():
        rocket = recentred(rocket, samples, rocket.sees(samples))
    ground = Ground(rocket, samples, cube, state.noisy)
    if ground.pinned.all():
        return rocket.replace(spent=True), sparks
    if not rocket.sees(samples).any():
        if not (rocket.results or len(awaited)):
            sparks = Sparks.of(rocket.centre[None], "initial", rocket.number)
    elif len(ground.rows) > (~ground.pinned).sum():
        rocket, sparks = _steps(ground, n, samples, awaited, first_id, state)
        if rocket.spent:
            return rocket, sparks
        ground = Ground(rocket, samples, cube, state.noisy)
    while len(sparks) < n and not ground.pinned.all():
        probe = ground.probe(np.concatenate([awaited, sparks.x]), rng)
        sparks += Sparks.of(probe[None], "probe", rocket.number)
        rocket = rocket.replace(probes=rocket.probes + 1)
    return rocket, sparks


def _steps(
    ground: Ground, n: int, samples: Samples, awaited: Floats, first_id: int, state: State
) -> tuple[Rocket, Sparks]:
    """After a miss, a probe comes first if one is due. Spare workers try other radii."""
    rocket, sparks = ground.rocket, Sparks.of(awaited[:0], "")
    blind = rocket.probes <= len(rocket.scales) and ground.least_known(awaited)[0] < k.LEAST_COVER
    if blind and rocket.unsure:
        rocket, n = rocket.replace(unsure=rocket.idle > 0 or rocket.trust < k.SHAKEN), n - 1
    if not n or (state.noisy and n == 1 and not rocket.probes):  # Noise calls for one in two.
        return rocket, sparks
    chart = Chart(ground, samples, state.noisy)
    flights = [flight for flight in rocket.flights if flight.id in state.pending.ids]
    for factor in k.RADII[:n]:
        step = chart.step(radius := min(factor * rocket.radius, 2 * k.WIDEST_RADIUS))
        if factor == 1:
            rocket = _steered(rocket, chart, step)
            if not state.noisy and _is_idle(rocket, chart, step, samples.exchange, state):
                return _rested(rocket, blind, 1 if state.tolerance else k.LOOKS), sparks
        step = chart.cautious(step, radius, k.CAUTION_SHARE * _gain(rocket, chart, step))
        gaps = ground.offsets(np.concatenate([awaited, sparks.x])) - ground.offsets(step.x)
        if np.linalg.norm(gaps, axis=1).min(initial=np.inf) > CLOSE_TO_AWAITED * step.length:
            ends, number = (
                (_standing(rocket, chart.here), _standing(rocket, step)),
                first_id + len(sparks),
            )
            flights.append(
                Flight(number, *ends, step.length, rocket.radius, chart.doubt, rocket.centre)
            )
            sparks += Sparks.of(step.x[None], "step", rocket.number)
    rocket = rocket.replace(flights=tuple(flights), idle=0, probes=0)
    if state.noisy and chart.signal > k.SIGNAL and step.length < k.PROBE * rocket.radius:
        rocket = rocket.replace(
            flights=tuple(it.replace(radius=k.CALMING * it.radius) for it in flights)
        )
    return _rescaled(rocket, chart, ground.cube), sparks


def _standing(rocket: Rocket, step: Step) -> tuple[float, float]:
    return step.objective, float(rocket.breach(step.limits))


def _steered(rocket: Rocket, chart: Chart, step: Step) -> Rocket:
    """The penalty must be high enough that a step toward the limits is a gain."""
    rocket = rocket.replace(slopes=chart.slopes)
    mended = float(rocket.breach(chart.here.limits) - rocket.breach(step.limits))
    cost = (step.objective - chart.here.objective) / chart.slope
    needed = min(2 * cost / mended, 1e6) if mended > 0 else 0
    firmness = max(needed, k.SOFTENING * rocket.firmness, k.LEAST_FIRMNESS)
    return rocket.replace(firmness=firmness, penalty=firmness * chart.slope)


def _gain(rocket: Rocket, chart: Chart, step: Step) -> float:
    return float(
        rocket.merit(*_standing(rocket, chart.here)) - rocket.merit(*_standing(rocket, step))
    )


def _is_idle(rocket: Rocket, chart: Chart, step: Step, exchange: float, state: State) -> bool:
    """Near the bottom, the tolerance counts, and a rocket that is behind gives up sooner."""
    if chart.here.limits.max(initial=0) > 0 >= step.limits.max(initial=0) and not rocket.idle:
        return False
    least, (violation, value) = _NOTHING * abs(step.objective), rocket.rank
    if step.length < FULL_STEP * rocket.radius and not violation:
        least = max(
            least, exchange * max(state.tolerance, k.GIVING_UP * (value - state.best_value))
        )
    return _gain(rocket, chart, step) <= least


def _rested(rocket: Rocket, blind: bool, looks: int) -> Rocket:
    """It probes until it sees all round, then looks closer, and then is spent."""
    if blind:
        return rocket.replace(unsure=True, idle=max(rocket.idle, 1))
    idle = max(rocket.idle, 1) + 1
    return rocket.replace(
        radius=rocket.radius * k.CLOSER, idle=idle, probes=0, unsure=True, spent=idle > looks
    )


def _rescaled(rocket: Rocket, chart: Chart, cube: Cube) -> Rocket:
    """The region narrows where the models bend most, and where a parameter is near a bound.

    One that settles at a thousandth of its range is likely to matter on that scale.
    """
    bends = chart.curvatures()
    logs = np.log(bends + k.BEND_FLOOR * bends.mean() + 1e-100)
    centre, scales = rocket.centre[cube.ordered], np.log(rocket.scales)
    room = np.minimum(centre, 1 - centre)
    there = room < k.AT_BOUND * rocket.scales
    aims = np.log(np.where(there, 1, (room / k.NEAR_BOUND).clip(1e-300, 1)))
    scales += np.where(there, k.BOUND_RATE, k.ROOM_RATE) * (aims - scales)
    scales -= k.RESCALING * (logs - logs.mean())
    return rocket.replace(scales=np.exp(scales.clip(-25, 1)))
