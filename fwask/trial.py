"""A trial, and what can come of one."""

import math
import numbers
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

Status = Literal["pending", "done", "failed", "timeout"]


class Times(NamedTuple):
    """Seconds since the epoch. ``started`` is known only where an evaluator ran the trial."""

    asked: float | None = None
    started: float | None = None
    finished: float | None = None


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
    _sign: float = field(default=1.0, repr=False)
    _run: int = field(default=0, repr=False)

    @property
    def feasible(self) -> bool:
        """Whether it succeeded and every constraint holds."""
        return self.status == "done" and all(value <= 0 for value in self.constraints)

    def __eq__(self, other: object) -> bool:
        """The same point and result, whenever and wherever it ran."""
        if not isinstance(other, Trial):
            return NotImplemented
        same_x = self.x == other.x if isinstance(self.x, dict) else np.array_equal(self.x, other.x)
        names = ("id", "status", "value", "constraints")
        return bool(same_x) and all(getattr(self, name) == getattr(other, name) for name in names)

    def __hash__(self) -> int:
        return hash(self.id)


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
        listed = listed if np.iterable(listed) else [listed]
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


def as_outcome(returned: Any) -> Outcome:
    """The outcome that a number, None, an exception or an `Outcome` stands for."""
    if isinstance(returned, BaseException):
        return Outcome(None, error=f"{type(returned).__name__}: {returned}")
    return returned if isinstance(returned, Outcome) else Outcome(returned)


def _number(value: Any, what: str) -> float:
    if hasattr(value, "shape") and math.prod(value.shape) == 1 and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, numbers.Number) and not isinstance(value, complex):
        return float(value)  # type: ignore[arg-type]
    shape = f" of shape {value.shape}" if hasattr(value, "shape") else ""
    raise TypeError(
        f"{what} must be one number, got the {type(value).__name__}{shape} {reprlib.repr(value)}"
    )
