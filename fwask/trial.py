"""A trial, and what can come of one."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from fwask._advice import advise
from fwask._copies import snapshot

Status = Literal["pending", "done", "failed", "timeout"]


class Times(NamedTuple):
    """Seconds since the epoch. ``started`` is known only where an evaluator ran the trial."""

    asked: float | None = None
    started: float | None = None
    finished: float | None = None


class Run(NamedTuple):
    """What a worker may need to know of the run that a trial is part of."""

    seed: int = 0
    sign: float = 1.0


@dataclass(frozen=True, eq=False)
class Trial:
    """One point, as things stood when this object was made; ``opt.trials[id]`` is current.

    Attributes
    ----------
    value
        In the user's sign; None unless ``status`` is ``"done"``.
    error
        Why it failed or timed out.
    kind
        What proposed it: an operator's name, ``"given"`` (``x0``), ``"added"``, ``"repeat"`` (of
        the answer of a noisy run) or ``"random"`` (the strategy found nothing new).
    worker
        The slot that ran it.
    seed
        For the objective's own randomness; it follows from the run's seed and ``id``.
    """

    id: int
    x: Any
    status: Status = "pending"
    value: float | None = None
    error: str | None = None
    info: dict[str, Any] = field(default_factory=dict)
    constraints: tuple[float, ...] = ()
    kind: str = field(default="given", repr=False)
    times: Times = field(default=Times(), repr=False)
    worker: int | None = field(default=None, repr=False)
    seed: int = field(default=0, repr=False)
    _run: Run = field(default=Run(), repr=False)

    @property
    def feasible(self) -> bool:
        """Whether it succeeded and every constraint holds."""
        return self.status == "done" and all(value <= 0 for value in self.constraints)

    def __eq__(self, other: object) -> bool:
        """The same point and result, whenever and wherever it ran."""
        if not isinstance(other, Trial):
            return NotImplemented
        names = ("id", "status", "value", "constraints", "x")
        return all(same(getattr(self, name), getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        return hash(self.id)


def run_of(trial: Trial) -> Run:
    return trial._run


@dataclass(frozen=True)
class Outcome:
    """What an objective may return in place of a bare number.

    Parameters
    ----------
    value
        None, NaN or an infinity makes a failure: ``value`` becomes None and ``error`` says why.
    constraints
        Numbers, each of which holds when it is <= 0.
    info
        Anything else worth keeping with the trial.
    error
        The reason for a failure.
    """

    value: float | None
    constraints: Sequence[float] = ()
    info: Mapping[str, Any] = field(default_factory=dict)
    error: str | None = None

    def __post_init__(self) -> None:
        value = None if self.value is None else _number(self.value, "the objective's value")
        listed: Any = () if self.constraints is None else self.constraints
        if isinstance(listed, Mapping) or not isinstance(self.info or {}, Mapping):
            raise TypeError(f"expected a list of constraints and a dict of info, got {self}")
        listed = list(listed) if np.iterable(listed) else [listed]
        if any(map(_is_truth, listed)):
            advise(
                "a constraint is True or False, and True counts as 1, which is broken. Give a "
                "number that holds when it is <= 0: stress - 160, not stress <= 160.",
                stacklevel=3,
            )
        constraints = tuple(_number(item, "a constraint") for item in listed)
        error = None if self.error is None else str(self.error)
        if error is None and (value is None or not math.isfinite(value)):
            error = f"the objective returned {value}"
        if error is None and any(map(math.isnan, constraints)):
            error = f"a constraint is NaN: {list(constraints)}"
        vars(self).update(
            value=value if error is None else None,
            constraints=constraints if error is None else (),
            info=dict(self.info or {}),
            error=error,
        )


@dataclass(frozen=True)
class Report:
    """A pool's word on one trial.

    Attributes
    ----------
    lost
        The worker died, so the trial may be tried again.
    exception, traceback
        What the objective raised, if anything.
    advice
        Warnings for the user about what it returned.
    """

    id: int
    outcome: Outcome
    started: float | None = None
    finished: float | None = None
    worker: int | None = None
    lost: bool = False
    timed_out: bool = False
    exception: BaseException | None = None
    traceback: str | None = None
    advice: tuple[str, ...] = ()

    @property
    def status(self) -> Status:
        if self.outcome.error is None:
            return "done"
        return "timeout" if self.timed_out else "failed"


class Unsaved:
    """Stands for an object that could not be stored or sent, and shows what it was."""

    def __init__(self, description: str) -> None:
        self.description = description

    def __repr__(self) -> str:
        return f"<unsaved {self.description}>"


class Terminated(Outcome):
    """The failure of a program that was told to stop from outside. Its point is not to blame."""


def as_outcome(returned: Any, keep: Iterable[Any] = ()) -> Outcome:
    """The outcome that a number, None, an exception or an `Outcome` stands for.

    Its ``info`` is a copy, but for the objects to ``keep``: the caller may reuse what it holds.
    """
    if isinstance(returned, BaseException):
        try:
            words = str(returned)
        except Exception:
            words = "(its message could not be made)"
        return Outcome(None, error=f"{type(returned).__name__}: {words}")
    if not isinstance(returned, Outcome):
        return Outcome(returned)
    info = {key: snapshot(value, keep) for key, value in returned.info.items()}
    return Outcome(returned.value, returned.constraints, info, returned.error)


def unmasked(values: Any) -> np.ndarray:
    """An array with NaN for whatever is masked. numpy itself would show what lies beneath."""
    if isinstance(values, list | tuple) and any(np.ma.isMaskedArray(item) for item in values):
        return np.array([unmasked(item) for item in values])
    if np.ma.is_masked(values):
        return np.asarray(np.ma.filled(values.astype(float), np.nan))
    return np.asarray(values)


def same(a: Any, b: Any) -> bool:
    """Equality that sees into arrays, wherever they lie."""
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        floats = np.asarray(a).dtype.kind == np.asarray(b).dtype.kind == "f"
        return np.array_equal(a, b, equal_nan=floats)
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and type(a) is type(b):
        return len(a) == len(b) and all(map(same, a, b))
    return a is b or bool(a == b)


def _is_truth(value: Any) -> bool:
    return isinstance(value, bool) or str(getattr(value, "dtype", "")).endswith("bool")


def _number(value: Any, what: str) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray):
        value = unmasked(value)
    if hasattr(value, "shape") and math.prod(value.shape) == 1 and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, numbers.Number) and not isinstance(value, complex):
        return float(value)  # type: ignore[arg-type]
    shape = f" of shape {value.shape}" if hasattr(value, "shape") else ""
    raise TypeError(
        f"{what} must be one number, got the {type(value).__name__}{shape} {reprlib.repr(value)}"
    )
