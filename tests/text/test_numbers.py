"""Reading numbers as programs print them."""

import math
import re

import hypothesis
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwask.text.capture import captured
from fwask.text.numbers import read_number

finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.floats(), st.sampled_from(["", ".17g", ".17e", "+.17E", "30.17e", ".3f", ".0e"]))
def test_numbers_as_python_prints_them(number, style):
    text = format(number, style)
    assert (
        repr(read_number(text))
        == repr(read_number(text.replace(".", ","), ","))
        == repr(float(text))
    )


@given(finite, st.sampled_from("EDQed"), st.sampled_from(["0.", ".", "ES"]), st.booleans())
def test_numbers_as_fortran_prints_them(number, letter, form, wide):
    digits, exponent = f"{abs(number):.16e}".split("e")
    if form != "ES":
        digits, exponent = form + digits.replace(".", ""), int(exponent) + 1
    exponent = f"{int(exponent):+0{4 if wide else 3}d}"
    letter = "" if len(exponent) > 3 and not wide else letter  # No room for it.
    assert (
        read_number(f"  {'-' * (math.copysign(1, number) < 0)}{digits}{letter}{exponent}") == number
    )


@pytest.mark.parametrize(
    "text", ["3,5", "1_000", "1.2.3", "1e", "0x10", "2024-123", "1.5-2", "1 2", "", "٣", "5k"]
)
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match="not a number"):
        read_number(text)


@hypothesis.settings(max_examples=1500)
@given(
    number=st.floats(-1e200, 1e200),
    style=st.sampled_from(["", "+.3e", ".4f", ".0f", ".6E", "g"]),
    label=st.sampled_from(["loss", "7", "1.5", "x2", "1e"]),
    before=st.sampled_from([",", ", ", ";", "-", " -", "+", "=", ": ", "\t", "|", "(", '":"', "."]),
    after=st.sampled_from(["", ",", ",4", ", 4", ";4", "-100", " mm", ")", "}", '","n":3}', "|7"]),
    group=st.sampled_from([r"(\S+?)", r"(.+?)", r"([-+]?[\d.]+(?:[eE][-+]\d+)?)"]),
    decimal=st.sampled_from(".,"),
)
def test_what_the_pattern_spells_out_is_no_part_of_the_number(
    number, style, label, before, after, group, decimal
):
    written = format(number, style)
    pattern = f"^{re.escape(label + before)}{group.replace('d.', 'd.,')}{re.escape(after)}$"
    match = re.search(pattern, label + before + written.replace(".", decimal) + after)
    assert read_number(captured(match), decimal) == float(written)
