import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jtbf_dist.settings.ranges import expand, format_axis, split_axis


def parse_axis(given):
    return sorted({number for item in split_axis(given) for number in expand(item)})


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("0:2:20", list(range(0, 21, 2))),
        ("0.1:0.1:0.9", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]),
        ("-10:5:10", [-10, -5, 0, 5, 10]),
        ("0:3:10", [0, 3, 6, 9]),
        ("6:-3:0", [0, 3, 6]),
        ("2:4", [2, 3, 4]),
        ("[8 2, 4 : 2 : 8]", [2, 4, 6, 8]),
        ("1e-3,−1", [-1, 0.001]),
        (12, [12]),
        (["0:1", 5.5], [0, 1, 5.5]),
        (range(3), [0, 1, 2]),
        (np.arange(0.1, 0.35, 0.1), [0.1, 0.2, 0.3]),
        (np.float32(0.1), [0.1]),
    ],
)
def test_forms(given, values):
    assert parse_axis(given) == values


def test_minus_zero_is_zero():
    assert str([float(x) for x in parse_axis("-0, -1e-999")]) == "[0.0]"


@given(st.integers(-5000, 5000), st.integers(1, 900), st.integers(1, 30))
def test_ranges_hold_exact_decimals(start, step, count):
    expected = [(start + index * step) / 1000 for index in range(count)]
    assert parse_axis(f"{start}e-3:{step}e-3:{expected[-1]}") == expected


@given(st.lists(st.decimals(-1e6, 1e6, places=4).map(float) | st.integers(0, 2**53), min_size=1))
def test_formatted_values_read_back_in_their_order(values):
    assert [x for item in split_axis(format_axis(values)) for x in expand(item)] == values


@given(st.floats(1e-9, 1e9), st.floats(1e-9, 1e9), st.integers(2, 40))
def test_log_ranges_are_numpys(first, last, count):
    found = expand(f"log:{first}:{last}:{count}")
    np.testing.assert_allclose(found, np.geomspace(first, last, count), rtol=1e-11)


@given(st.lists(st.sampled_from([*"019:,.-+ e%k[]", "log:", "999", "nan", "dB"])).map("".join))
def test_any_text_gives_few_numbers_or_a_value_error(text):
    with suppress(ValueError):
        for item in split_axis(text):
            assert 0 < len(expand(item, "dB")) <= 1000 * len(re.split(r"\s+", item))
