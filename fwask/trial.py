"""Trials, the outcomes that an objective returns for them, and evaluators' reports of those."""

import hashlib
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, SupportsFloat

import numpy as np

from fwask._advice import advise
from fwask._copies import objects_in, snapshot
from fwask.cases import Case, Cases
from fwask.estimate import STD_SUFFIX, Estimate, unpacked
from fwask.outputs import MOST_NUMBERS, Output, split, unmasked

Status = Literal["pending", "done", "failed", "timeout", "stopped", "cancelled"]

RETURNED = "returned"  # The key in ``info`` of what an objective returned, if its type is wrong.

_VALUE = "the objective's value"

_MOST_SHOWN, _MOST_KEYS, _LONGEST_TEXT = 30, 60, 500


class Times(NamedTuple):
    """When a trial was asked, started and finished, in seconds since the epoch.

    ``started`` is known only where an evaluator ran the trial.
    """

    asked: float | None = None
    started: float | None = None
    finished: float | None = None


class Thresholds(NamedTuple):
    """The loss at each step above which a trial is stopped, and a whole trial's usual steps."""

    losses: tuple[float, ...]
    steps: float


class Run(NamedTuple):
    """What a worker may need to know of the run that a trial is part of."""

    seed: int = 0
    rank: "Callable[[Any, Outcome], tuple[float, ...] | None] | None" = None  # `Goals.rank`.
    data: Mapping[str, Any] = {}
    conditional: tuple[str, ...] = ()  # The parameters that a point may lack.
    cases: Cases | None = None
    case: Case | None = None  # In an evaluation of one case, which is that,
    trial: int | None = None  # and the id of its trial.
    wanted: frozenset[str] | None = None  # The cases to run, if not all.
    thresholds: Thresholds | None = None  # For an objective that is a generator.
    revisions: int = 0  # Ranks can be compared only between trials with the same count.


class CaseOutputs(dict[str, dict[str, Output]]):
    """A trial's outputs by case. A case whose name is a number may be looked up by that number."""

    def __missing__(self, name: object) -> dict[str, Output]:
        if isinstance(name, str):
            raise KeyError(name)
        return self[str(name)]


@dataclass(frozen=True, eq=False)
class Trial:
    """A point and its result, as of when this object was made; ``opt.trials[id]`` is current.

    Attributes
    ----------
    status
        ``"pending"``, ``"done"``, ``"failed"``, ``"timeout"``, ``"cancelled"``, or ``"stopped"``
        for one that was cut short, or lacks some of its cases, and so cannot be the answer.
    value
        The (first) objective, in the user's sign; None unless ``status`` is ``"done"``.
    outputs
        The numbers and arrays that the objective returned, by name. The rest is in ``info``.
        With cases, the names are like ``hot.gain``.
    cases
        The outputs of each case that has been run, by its name. A bare number is ``value``.
    stds
        The standard errors that it stated with `Estimate`, by the names of their outputs.
    cost
        Its share of the cost of a whole trial at full fidelity.
    constraints
        Those of its `Outcome`, then the excess over each of ``subject_to``. Each holds when <= 0.
    error
        Why it failed or timed out.
    kind
        What proposed it: an operator's name, ``"given"`` (``x0``), ``"sample"``, ``"added"``,
        ``"repeat"`` (of the answer of a noisy run), ``"jacobian"`` (for a fit's standard errors),
        ``"check"`` or ``"calibration"`` (of cheaper evidence), or ``"random"`` (the strategy found
        nothing new).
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
    outputs: dict[str, Output] = field(default_factory=dict)
    stds: dict[str, Output] = field(default_factory=dict, repr=False)
    _run: Run = field(default=Run(), repr=False)
    _others: tuple[float, ...] = field(default=(), repr=False)
    cases: Mapping[Any, dict[str, Output]] = field(default_factory=dict, repr=False)
    cost: float = field(default=1.0, repr=False)

    def __repr__(self) -> str:
        shown = (it.name for it in fields(self) if it.repr)
        return f"Trial({', '.join(f'{name}={abridged(getattr(self, name))}' for name in shown)})"

    @property
    def values(self) -> tuple[float, ...]:
        """The objectives' values, in the user's sign; empty unless the trial succeeded."""
        return () if self.value is None else (self.value, *self._others)

    @property
    def feasible(self) -> bool:
        """Whether the trial succeeded and every constraint holds."""
        return self.status == "done" and all(value <= 0 for value in self.constraints)

    def __eq__(self, other: object) -> bool:
        """Compare the id, point and result, ignoring when and where the trials ran."""
        if not isinstance(other, Trial):
            return NotImplemented
        names = ("id", "status", "values", "constraints", "x", "outputs", "stds")
        return all(same(getattr(self, name), getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        return hash(self.id)


def abridged(value: Any) -> str:
    """Return a value's ``repr``, with most of each long array, list, dict or text left out."""
    if isinstance(value, np.ndarray):
        with np.printoptions(threshold=_MOST_SHOWN, edgeitems=3, linewidth=10**6):
            return repr(value)
    if type(value) is dict:
        items = [f"{key!r}: {abridged(it)}" for key, it in [*value.items()][:_MOST_KEYS]]
        more = [f"and {len(value) - len(items):,} more"] if len(value) > len(items) else []
        return "{" + ", ".join([*items, *more]) + "}"
    if isinstance(value, list | tuple) and len(value) > _MOST_SHOWN:
        return f"[{', '.join([*map(abridged, value[:3]), '...', *map(abridged, value[-3:])])}]"
    text = repr(value)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 23]}...{text[-20:]}"


def trial_seed(run_seed: int, trial: int) -> int:
    """Return the seed of the trial with some id, which has 31 bits."""
    digest = hashlib.blake2s(f"{run_seed} {trial}".encode(), digest_size=4).digest()
    return int.from_bytes(digest) >> 1


def run_of(trial: Trial) -> Run:
    """Return the information about its run that a trial carries to the worker."""
    return trial._run


def with_thresholds(trial: Trial, thresholds: Thresholds) -> Trial:
    """Return a trial that carries these thresholds to its worker."""
    return replace(trial, _run=trial._run._replace(thresholds=thresholds))


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an objective may return in place of a bare number.

    Parameters
    ----------
    value
        A number or an `Estimate`, as each constraint and output may be too. None, NaN or an
        infinity makes a failure: ``value`` becomes None and ``error`` says why.
    constraints
        Numbers, each of which holds when it is <= 0.
    info
        Anything else worth keeping with the trial.
    error
        The reason for a failure.
    outputs
        Named numbers and arrays, as an objective may also return them in a bare dict. With these,
        ``value`` may be None: the goals make the value.
    """

    value: float | None
    constraints: Sequence[float] = ()
    info: Mapping[str, Any] = field(default_factory=dict)
    error: str | None = None
    outputs: Mapping[str, Any] = field(default_factory=dict)

    if TYPE_CHECKING:  # It takes more kinds of number than it keeps.

        def __init__(
            self,
            value: SupportsFloat | Estimate | None,
            constraints: Iterable[SupportsFloat | Estimate] = (),
            info: Mapping[str, Any] = ...,
            error: str | None = None,
            outputs: Mapping[str, Any] = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        given: Any = self.value
        named = unpacked(self.outputs) if len(self.outputs) else {}
        if isinstance(given, Estimate):
            given, named["value" + STD_SUFFIX] = given
        value = None if given is None else _number(given, _VALUE)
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
        if any(isinstance(item, Estimate) for item in listed):
            stds = [item.std if isinstance(item, Estimate) else math.nan for item in listed]
            named["constraints" + STD_SUFFIX] = stds
            listed = [item.mean if isinstance(item, Estimate) else item for item in listed]
        constraints = tuple(_number(item, "a constraint") for item in listed)
        error = None if self.error is None else str(self.error)
        outputs, notes = split(named)
        if outputs and (size := sum(map(np.size, outputs.values()))) > MOST_NUMBERS:
            outputs = {name: item for name, item in outputs.items() if isinstance(item, float)}
            error = error or f"the outputs have {size:,} numbers; the limit is {MOST_NUMBERS:,}"
        if error is None and value is None and notes and not outputs:
            error = "no output is a number: " + "; ".join(map(_show_note, notes.items()))[:1000]
        if error is None and (not outputs if value is None else not math.isfinite(value)):
            error = f"the objective returned {value}"
        if error is None and any(map(math.isnan, constraints)):
            error = f"a constraint is NaN: {list(constraints)}"
        vars(self).update(
            value=value if error is None else None,
            constraints=constraints if error is None else (),
            info={**notes, **(self.info or {})},
            error=error,
            outputs=outputs,
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and same(vars(self), vars(other))


@dataclass(frozen=True, eq=False)
class Stepped(Outcome):
    """The outcome of a trial that ran in steps, with the loss after each as its ``curve``.

    If it was ``stopped`` before its end, ``cost`` is its share of a whole trial.
    """

    curve: tuple[float, ...] = ()
    stopped: bool = False
    cost: float = 1.0

    @classmethod
    def of(
        cls, outcome: Outcome, curve: Iterable[float] = (), stopped: bool = False, cost: float = 1.0
    ) -> "Stepped":
        """Return an outcome together with what is known of its steps."""
        own = outcome.value, outcome.constraints, outcome.info, outcome.error, outcome.outputs
        return cls(*own, tuple(curve), stopped, cost)


def is_stopped(outcome: Outcome) -> bool:
    """Return whether an outcome is that of a trial that was cut short, and has not failed."""
    return isinstance(outcome, Stepped) and outcome.stopped and outcome.error is None


@dataclass(frozen=True)
class Report:
    """The outcome of one evaluation as a pool reports it, with when and where it ran.

    Attributes
    ----------
    lost
        The worker died, so the trial may be tried again.
    exception, traceback
        What the objective raised, if anything.
    advice
        Warnings for the user about what it returned.
    case
        The case that was run. A pool leaves this alone.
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
    case: str | None = None

    @property
    def status(self) -> Status:
        if self.outcome.error is None:
            return "stopped" if is_stopped(self.outcome) else "done"
        return "timeout" if self.timed_out else "failed"


class Unsaved:
    """A placeholder that describes an object which could not be stored or sent."""

    def __init__(self, description: str) -> None:
        self.description = description

    def __repr__(self) -> str:
        return f"<unsaved {self.description}>"


class Terminated(Outcome):
    """The failure of a program that was told to stop from outside. Its point is not to blame."""


def as_outcome(returned: Any, keep: Iterable[Any] = ()) -> Outcome:
    """Convert a number, a dict of outputs, None, an exception or an `Outcome` to an `Outcome`.

    Its ``info`` is a copy, but for the objects to ``keep``: the caller may reuse what it holds.
    """
    if isinstance(returned, BaseException):
        try:
            words = str(returned)
        except Exception:
            words = "(its message could not be made)"
        return Outcome(None, error=f"{type(returned).__name__}: {words}")
    if isinstance(returned, Mapping):
        returned = Outcome(
            None, outputs=returned, error=None if returned else "there are no outputs"
        )
    if not isinstance(returned, Outcome):
        return Outcome(returned)
    info = {key: snapshot(value, keep) for key, value in returned.info.items()}
    if isinstance(returned, Stepped):
        return replace(returned, info=info)
    return Outcome(returned.value, returned.constraints, info, returned.error, returned.outputs)


def wrong_value(error: BaseException | None) -> dict[str, Any]:
    """Return, as a trial's ``info``, the value whose type an error rejects; empty for any other."""
    held = vars(error) if isinstance(error, TypeError) else {}
    return {RETURNED: held[RETURNED]} if RETURNED in held else {}


def gist(outcome: Outcome) -> tuple[Any, ...]:
    """Return a hashable key of an outcome's value, constraints and outputs, ignoring ``info``."""
    outputs = {name: np.nan_to_num(it, nan=np.inf) + 0.0 for name, it in outcome.outputs.items()}
    digests = frozenset(
        (name, hashlib.sha256(it.tobytes()).digest()) for name, it in outputs.items()
    )
    return outcome.value, *outcome.constraints, digests, is_stopped(outcome)


def same(a: Any, b: Any) -> bool:
    """Return whether two values are equal, comparing arrays at any depth. NaN equals NaN."""
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        floats = {np.asarray(a).dtype.kind, np.asarray(b).dtype.kind} <= {"f", "c"}
        return np.array_equal(a, b, equal_nan=floats)
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and type(a) is type(b):
        return len(a) == len(b) and all(map(same, a, b))
    return (
        a is b or bool(a == b) or all(isinstance(it, float | complex) and it != it for it in (a, b))
    )


def _show_note(note: tuple[Any, Any]) -> str:
    name, value = note
    return f"{name}: {value if isinstance(value, str) else reprlib.repr(value)}"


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
    got = f"the {type(value).__name__}{shape} {reprlib.repr(value)}"
    if what != _VALUE or isinstance(value, complex):  # A root may be complex at some points only.
        raise TypeError(f"{what} must be one number, got {got}")
    error = TypeError(f"{what} must be one number, got {got}. {_advice_on(value)}")
    is_plain = isinstance(value, str | tuple | list | np.ndarray) and not objects_in(value)
    vars(error)[RETURNED] = snapshot(value) if is_plain else reprlib.repr(value)
    raise error


def _advice_on(value: Any) -> str:
    """Say what to return in place of a value that is no number."""
    if isinstance(value, str | bytes):
        return "Convert it with float(), and return None or raise for a failure."
    advice = "a dict of named outputs, and say what is wanted of them in fwask.optimize."
    if isinstance(value, tuple | list) and len(value) == 2:
        return f"For a mean and its error, return fwask.Estimate(mean, std). Else return {advice}"
    return f"Return {advice}"
