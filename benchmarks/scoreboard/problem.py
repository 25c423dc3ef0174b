"""The description of a problem and of a family, which every solver and every score reads."""

import functools
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.store import Row
from fwask import Choice, Integer, Real

Parameter = Real | Integer | Choice
Space = dict[str, Parameter]
Point = dict[str, Any]
Outputs = dict[str, Any]
Rng = np.random.Generator

EQUALITY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class PerCase:
    """A problem's ``count`` cases. ``simulate(x, case)`` gives one's ``f``, and perhaps its ``g``.

    The objective is the greatest ``f`` if it is the ``worst`` case that counts, and else the mean.
    """

    count: int
    simulate: Callable[[Point, int], Outputs]
    worst: bool


@dataclass(frozen=True)
class Problem:
    """A minimization problem.

    Attributes
    ----------
    space
        The parameters by name.
    simulate
        The function from a point to its outputs. It returns either ``f``, which is the objective
        or an array of objectives, or ``r``, the residuals of a least-squares fit. It may add the
        arrays ``g``, for constraints ``g <= 0``, and ``h``, for ``|h| <= EQUALITY_TOLERANCE``.
    start
        The point that a user would give as ``x0``. If it is None, a random point serves.
    hint
        A point near the optimum. It is used only to compute the reference value.
    known
        The entries of the reference that are known without a search, such as ``best``.
    noise
        The standard deviation of the noise on the objective, as a share of the reference's scale.
    per_case
        The same problem as one run for each case, if it has cases.
    at
        The function from a point and a level of fidelity to the outputs, if it has rough models.
    """

    space: Space
    simulate: Callable[[Point], Outputs]
    start: Point | None = None
    hint: Point | None = None
    known: Row | None = None
    noise: float = 0.0
    per_case: PerCase | None = None
    at: Callable[[Point, int], Outputs] | None = None


Builders = dict[str, Callable[[], Problem]]


@dataclass(frozen=True)
class Family:
    """A set of problems that are run and scored in the same way.

    Attributes
    ----------
    development, report
        The problems of each part, as functions that build them, by name.
    checkpoints
        The numbers of trials at which a run is scored. The last is the budget.
    per_parameter
        Whether the checkpoints are multiplied by the number of parameters.
    reference
        The function that computes what ``score`` needs to know of a problem. Its result is cached.
    score
        The function from the outputs of some trials, and the reference, to a score from 0 to 1.
    batch
        The batch size of the runs that are not serial.
    always_start
        Whether every run is given ``x0``. Otherwise half of them are.
    """

    development: Builders
    report: Builders
    checkpoints: tuple[int, ...]
    reference: Callable[[Problem], Row]
    score: Callable[[Sequence[Outputs], Row], float]
    per_parameter: bool = True
    batch: int = 4
    always_start: bool = False

    def build(self, name: str) -> Problem:
        """Build the problem of this name, from either part."""
        return (self.development | self.report)[name]()


def seed_of(text: str) -> int:
    """Return a seed that depends only on ``text``, and is the same in every process."""
    return zlib.crc32(text.encode())


def generated(kinds: Sequence[Callable[[Rng], Problem]], seeds: Iterable[int]) -> Builders:
    """Return one problem of each kind for each seed, named by the kind and the seed."""

    def build(kind: Callable[[Rng], Problem], name: str) -> Problem:
        return kind(np.random.default_rng(seed_of(name)))

    names = {f"{kind.__name__} {seed}": kind for seed in seeds for kind in kinds}
    return {name: functools.partial(build, kind, name) for name, kind in names.items()}


def on_box(
    function: Callable[[np.ndarray], Outputs],
    low: ArrayLike,
    high: ArrayLike,
    *,
    log: ArrayLike = False,
    start: ArrayLike | None = None,
    hint: ArrayLike | None = None,
    known: Row | None = None,
) -> Problem:
    """Make a problem of a function of an array. The bounds and ``log`` are broadcast together."""
    ranges = zip(*np.broadcast_arrays(low, high, log), strict=True)
    space: Space = {
        f"x{i}": Real(float(a), float(b), log=bool(c)) for i, (a, b, c) in enumerate(ranges)
    }

    def named(x: ArrayLike | None) -> Point | None:
        return None if x is None else dict(zip(space, np.asarray(x, float).tolist(), strict=True))

    def simulate(x: Point) -> Outputs:
        return function(np.array([x[name] for name in space], float))

    return Problem(space, simulate, named(start), named(hint), known)


def levels(parameter: Parameter) -> list[Any]:
    """List the values of a discrete parameter. The list is empty for a continuous one."""
    if isinstance(parameter, Choice):
        return list(parameter.choices)
    if parameter.step is None:
        return []
    count = int((parameter.high - parameter.low) / parameter.step + 1e-9) + 1
    return [parameter.low + i * parameter.step for i in range(count)]


def point_at(space: Space, shares: np.ndarray) -> Point:
    """Map a point of the unit cube to the space. Inactive parameters get values too."""
    pairs = zip(space.items(), shares.tolist(), strict=True)
    return {name: _value_at(parameter, share) for (name, parameter), share in pairs}


def share_of(parameter: Real, value: float) -> float:
    """Return where in its range a continuous parameter's value lies, from 0 to 1."""
    ends = np.array([parameter.low, parameter.high, value])
    low, high, value = np.log(ends) if parameter.log else ends
    return float(np.clip((value - low) / (high - low), 0, 1))


def _value_at(parameter: Parameter, share: float) -> Any:
    if not isinstance(parameter, Choice) and (parameter.log or parameter.step is None):
        low, high = parameter.low, parameter.high
        value = low * (high / low) ** share if parameter.log else low + share * (high - low)
        return round(value) if isinstance(parameter, Integer) else min(max(value, low), high)
    values = levels(parameter)
    return values[min(int(share * len(values)), len(values) - 1)]


def objective(outputs: Outputs) -> Any:
    """Return the objective or objectives. For a fit that is the sum of the squared residuals."""
    return float(outputs["r"] @ outputs["r"]) if "r" in outputs else outputs["f"]


def constraints(outputs: Outputs) -> np.ndarray:
    """Return all constraints in the form ``c <= 0``, with two for each equality."""
    h = np.asarray(outputs.get("h", ()))
    return np.concatenate([outputs.get("g", ()), h - EQUALITY_TOLERANCE, -h - EQUALITY_TOLERANCE])


def is_feasible(outputs: Outputs, tolerance: float = 0.0) -> bool:
    """Say whether the objective is finite and every constraint holds."""
    return bool(np.isfinite(objective(outputs)).all() and (constraints(outputs) <= tolerance).all())


def rotation(rng: Rng, dimension: int) -> np.ndarray:
    """Draw a random orthogonal matrix."""
    q, r = np.linalg.qr(rng.normal(size=(dimension, dimension)))
    return q * np.sign(np.diag(r))


def log_uniform(rng: Rng, low: float, high: float, size: int | None = None) -> Any:
    """Draw numbers whose logarithms are uniform between those of ``low`` and ``high``."""
    return low * (high / low) ** rng.random(size)
