"""Rounding numbers to fit any input field, so that a program gets just what is recorded."""

import numpy as np

from fwask._data import Floats

FIELD_WIDTH = 20  # CalculiX and Abaqus cut a field there, in silence.

_DIGITS = 12
_DIGITS_IF_NARROW = 14  # The most that fit, with a sign and a two-digit exponent.
_NARROW, _TOO_NARROW = 1e-3, 1e-9  # A range's width, as a share of its larger end.
_EXACT_POWER = 22  # Larger powers of ten are not floats.


def digits_for(low: float, high: float) -> int:
    """Return how many significant digits proposals in a range have; 0 means no rounding."""
    share = (high - low) / (max(abs(low), abs(high)) or 1.0)
    return _DIGITS if share >= _NARROW else _DIGITS_IF_NARROW if share >= _TOO_NARROW else 0


def rounded(x: Floats, digits: Floats) -> Floats:
    """Round each column of ``x``, ``(n, d)``, to its number of significant decimal ``digits``."""
    power = digits - 1 - np.floor(np.log10(np.where(x == 0, 1.0, np.abs(x))))
    scale = 10.0 ** np.clip(power, 0, _EXACT_POWER)
    awkward = (power < 0) | (power > _EXACT_POWER)
    short: Floats = np.rint(x * scale) / scale
    for row, column in np.argwhere(awkward):
        short[row, column] = float(f"{x[row, column]:.{digits[column] - 1:.0f}e}")
    return short


def fitting(number: float, toward: float | None = None) -> float:
    """Return a number unchanged if it fits `FIELD_WIDTH` characters, or else the nearest that does.

    If ``toward`` is given, the rounding goes in its direction.
    """
    for digits in range(17, _DIGITS, -1):
        mantissa, exponent = f"{number:.{digits - 1}e}".split("e")
        short = float(f"{mantissa}e{exponent}")
        if toward is not None and short != number and (short > number) != (toward > number):
            last = int(mantissa.replace(".", "")) + (1 if toward > number else -1)
            short = float(f"{last}e{int(exponent) - digits + 1}")
        if len(repr(short)) <= FIELD_WIDTH:
            break
    return short
