"""Widening what a pattern captured to a whole number."""

import re

import hypothesis
from hypothesis import given
from hypothesis import strategies as st

from fwask.text.capture import captured
from fwask.text.numbers import read_number


@hypothesis.settings(max_examples=1500)
@given(
    number=st.floats(-1e200, 1e200),
    style=st.sampled_from(["", "+.3e", ".4f", ".0f", ".6E", "g"]),
    before=st.sampled_from([" ", "=", ": ", " (", '": ', '":"', " [", ","]),
    after=st.sampled_from(["", ",", ", 4", ";", " mm", ")", "}", '","n":3}', ",n=3", "].", "."]),
    group=st.sampled_from([r"(\S+)", r"[-+]??(\S+)", r"\D*(\d+)", r".*?([\d.]+)", r".*?(\d)"]),
)
def test_punctuation_is_dropped_and_a_number_is_never_read_in_part(
    number, style, before, after, group
):
    written = format(number, style)
    match = re.search(f"loss{re.escape(before)}{group}", f"loss{before}{written}{after}")
    assert read_number(captured(match)) == float(written)
