import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift_streams.files.numbers import read_number


def number(text):
    return read_number(np.frombuffer(text.encode(), np.uint8), 0, len(text))


@given(st.integers(-(10**13) + 1, 10**13 - 1))
def test_observation_fields_are_read_exactly(thousandths):
    text = f"{thousandths / 1000:14.3f}"
    assert number(text) == float(text)


@given(st.floats(1e-30, 1e30), st.sampled_from("EDed"), st.sampled_from(["", "-", "+"]))
def test_exponents_in_any_letter(value, letter, sign):
    text = f"{sign}{value:.12E}"
    assert number(text.replace("E", letter)) == pytest.approx(float(text), rel=4e-16, abs=0)


@pytest.mark.parametrize(
    ("text", "value"), [("-.5D+01", -5), (" 7. ", 7), ("1" + "0" * 24, 1e24), ("1E3", 1000)]
)
def test_unusual_spellings(text, value):
    assert number(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize("text", ["-", ".", "1 2", "1.2.3", "1E", "1E+", "nan", "****", "1E999"])
def test_nonsense_is_marked(text):
    assert number(text) == math.inf


def test_blank_is_missing():
    assert math.isnan(number("   "))
