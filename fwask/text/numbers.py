"""Parsing numbers as programs print them, Fortran's notations included."""

import re

# Fortran drops the letter when an exponent needs three digits: 0.1234-105.
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))(?:[edq](?P<exponent>[+-]?\d+)|(?P<bare>[+-]\d{3,4}))?",
    re.IGNORECASE | re.ASCII,
)
_SPECIAL = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)


def read_number(text: str, decimal: str = ".", remedy: str = "set decimal to {mark!r}") -> float:
    """Parse the whole of ``text`` as a number, or raise ValueError.

    ``remedy`` is the advice for a number that has the other decimal mark.

    >>> read_number("2.5D-03"), read_number("0.25-100"), read_number("3,5", decimal=",")
    (0.0025, 2.5e-101, 3.5)
    """
    token = text.strip().replace("\N{MINUS SIGN}", "-")
    if _SPECIAL.fullmatch(token):
        return float(token)
    other = "," if decimal == "." else "."
    match = None if other in token else _NUMBER.fullmatch(token.replace(decimal, "."))
    if match and not (match["bare"] and "." not in match["digits"]):
        return float(f"{match['digits']}e{match['exponent'] or match['bare'] or 0}")
    shown = repr(token[:80])
    if token and set(token) == {"*"}:
        raise ValueError(f"{shown} is not a number: the value overflowed its Fortran field")
    if _NUMBER.fullmatch(token.replace(other, ".")):
        advice = remedy.format(mark=other, mended=token.replace(other, decimal))
        raise ValueError(f"{shown} is not a number; if {other!r} is its decimal mark, {advice}")
    raise ValueError(f"{shown} is not a number")
