"""The three kinds of parameter.

A value has three forms: what the user sees; a *number* that stands for it exactly (the value
of a continuous parameter, the level of a discrete one); and its search coordinate.
"""

import math
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

from fwask._checks import is_number
from fwask.space.choice import Choice

_LARGEST_BOUND = 1e300
_MOST_LEVELS = 2**48

Bound = Any  # A number or, for a vector, an array of them. In a `Layout` it is a number.


@dataclass(frozen=True)
class Real:
    """A float from ``low`` to ``high``, both included.

    Parameters
    ----------
    log
        Search evenly in the logarithm; ``low`` must be positive.
    step
        Take only the values ``low``, ``low + step``, ... up to ``high``.
    when
        An expression on other parameters. Where it is false, this one is absent from ``x``.
    size
        Make it a vector: an array of so many values. ``low`` and ``high`` may then be arrays.
    """

    low: Bound
    high: Bound
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: str | None = None
    size: int | None = None

    def _check(self) -> None:
        _check_bounds(self)

    def _levels(self) -> int | None:
        if self.step is None:
            return 1 if self.low == self.high else None
        span = (_decimal(self.high) - _decimal(self.low)) / _decimal(self.step)
        return int(span + Decimal("1e-9")) + 1

    def _value(self, number: float) -> float:
        if self.step is None:
            return number
        return min(float(_decimal(self.low) + int(number) * _decimal(self.step)), float(self.high))

    def _number(self, value: Any) -> float:
        _check_inside(self, value)
        if self.step is None:
            return float(value)
        level = (float(value) - self.low) / self.step
        if abs(level - round(level)) > 1e-6 and self._value(round(level)) != value:
            raise ValueError(f"{value!r} is not {self.low} plus a multiple of {self.step}")
        return float(round(level))


@dataclass(frozen=True)
class Integer:
    """An int from ``low`` to ``high``, both included. The keywords are as for `Real`."""

    low: Bound
    high: Bound
    _: KW_ONLY
    log: bool = False
    step: int = 1
    when: str | None = None
    size: int | None = None

    def _check(self) -> None:
        _check_bounds(self)
        if self.step is None or any(n != int(n) for n in (self.low, self.high, self.step)):
            raise ValueError(f"low, high and step must be whole numbers, got {self}")
        if self.log and self.high > 1e12:
            raise ValueError("an Integer with log=True can be at most 1e12; use a Real")

    def _levels(self) -> int:
        return (int(self.high) - int(self.low)) // int(self.step) + 1

    def _value(self, number: float) -> int:
        return int(number) if self.log else int(self.low) + int(number) * int(self.step)

    def _number(self, value: Any) -> float:
        _check_inside(self, value)
        level, rest = divmod(int(value) - int(self.low), int(self.step))
        if rest or value != int(value):
            raise ValueError(f"{value!r} is not {self.low} plus a multiple of {self.step}")
        return float(value if self.log else level)


Parameter = Real | Integer | Choice


def _decimal(number: float) -> Decimal:
    """Return the decimal that a float was written as, so that three steps of 0.1 make 0.3."""
    return Decimal(repr(float(number)))


def _check_bounds(parameter: Real | Integer) -> None:
    low, high, step = parameter.low, parameter.high, parameter.step
    if not all(is_number(bound) and abs(bound) <= _LARGEST_BOUND for bound in (low, high)):
        raise ValueError(f"bounds must be finite numbers within 1e300, got {low!r} and {high!r}")
    if low > high:
        raise ValueError(f"low ({low}) is above high ({high})")
    if not isinstance(parameter.log, bool):
        raise ValueError(f"log must be true or false, got {parameter.log!r}")
    if parameter.log and low <= 0:
        raise ValueError(f"log=True needs low > 0, got {low}")
    if step is None:
        return
    if not (is_number(step) and 0 < step < math.inf):
        raise ValueError(f"step must be a positive number, got {step!r}")
    if parameter.log and (isinstance(parameter, Real) or step != 1):
        raise ValueError("log and step cannot be combined")
    if (high - low) / step > _MOST_LEVELS:
        raise ValueError("it has more than 2**48 levels; use a Real without a step")


def _check_inside(parameter: Real | Integer, value: Any) -> None:
    if not is_number(value):
        raise ValueError(f"expected a number, got {value!r}")
    if parameter.low == parameter.high != value:
        raise ValueError(f"{value} is not its fixed value, {parameter.low}")
    if not parameter.low <= value <= parameter.high:
        raise ValueError(f"{value} is outside [{parameter.low}, {parameter.high}]")
