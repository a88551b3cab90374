import random

import numpy as np
import pytest

from jtbf_dist.inputs.ranges import format_axis, parse_axis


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
    assert str(parse_axis("-0")) == "[0.0]"


def test_ranges_hold_exact_decimals_and_survive_formatting():
    rng = random.Random(0)
    for _ in range(200):
        start, step, count = rng.randint(-5000, 5000), rng.randint(1, 900), rng.randint(1, 30)
        expected = [(start + index * step) / 1000 for index in range(count)]
        assert parse_axis(f"{start}e-3:{step}e-3:{expected[-1]}") == expected
        some = tuple(sorted(rng.sample(expected, rng.randint(1, count))))
        assert parse_axis(format_axis(some)) == list(some)
