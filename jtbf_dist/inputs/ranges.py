"""A sweep's axis: a number, a list, or MATLAB's start:step:stop."""

import re
from decimal import Decimal
from itertools import pairwise
from typing import Any

from jtbf_dist.inputs.value_types import NUMBER, split_list

MAX_AXIS_VALUES = 1_000
# Axis values are keys of rows, so 0.1 + 0.2 must be the same key as 0.3.
_SIGNIFICANT_DIGITS = 12


def parse_axis(value: Any) -> list[float]:
    """The distinct values, in order. A `ValueError` says what is wrong.

    >>> parse_axis("0.1:0.1:0.3"), parse_axis("20, -10:5:0"), parse_axis([0.1 + 0.2])
    ([0.1, 0.2, 0.3], [-10.0, -5.0, 0.0, 20.0], [0.3])
    """
    if isinstance(value, range):
        _check_count(len(value))
    elif hasattr(value, "flat"):  # as text, a float32 0.1 stays 0.1
        _check_count(value.size)
        value = [str(item) for item in value.flat]
    values: set[float] = set()
    for item in split_list(value):
        text = re.sub(r"\s*:\s*", ":", str(item).replace("−", "-"))
        if isinstance(value, str) and re.match(r"0\d", text) and "," in value:
            raise ValueError("commas separate values, so write decimals with a point, as in 0.05")
        for word in text.split():
            values.update(float(f"{x:.{_SIGNIFICANT_DIGITS}g}") + 0.0 for x in _expand(word))
            _check_count(len(values))
    if not values:
        raise ValueError("it needs at least one value")
    return sorted(values)


def format_axis(values: tuple[float, ...]) -> str:
    """The shortest of the texts that `parse_axis` reads back.

    >>> format_axis((0.1, 0.2, 0.3, 0.4)), format_axis((1, 2, 4, 8))
    ('0.1:0.1:0.4', '1,2,4,8')
    """
    texts = [f"{value:.{_SIGNIFICANT_DIGITS}g}" for value in values]
    numbers = [Decimal(text) for text in texts]
    steps = {after - before for before, after in pairwise(numbers)}
    if len(values) > 3 and len(steps) == 1:
        return f"{texts[0]}:{steps.pop()}:{texts[-1]}"
    return ",".join(texts)


def _expand(word: str) -> list[Decimal]:
    parts = word.split(":")
    if len(parts) > 3 or not all(map(NUMBER.fullmatch, parts)):
        raise ValueError(
            f"{word!r} is not a finite number or a range. Write a number, a list such as 2,4,8, "
            "or start:step:stop"
        )
    if len(parts) == 1:
        return [Decimal(word)]
    start, step, stop = map(Decimal, parts if len(parts) == 3 else (parts[0], "1", parts[1]))
    if step == 0:
        raise ValueError("the step of start:step:stop cannot be 0")
    steps = (stop - start) / step
    if steps < 0:
        raise ValueError(
            f"a step of {step} never gets from {start} to {stop}. A range is start:step:stop, "
            f"as in {stop}:{step}:{start}"
        )
    if steps < 1 and start != stop and len(parts) == 3:
        # Typed in Python's order, 0:20:2 would silently be the single value 0.
        raise ValueError(f"the step {step} is longer than the range. A range is start:step:stop")
    _check_count(int(steps) + 1)
    return [start + index * step for index in range(int(steps) + 1)]


def _check_count(count: int) -> None:
    if count > MAX_AXIS_VALUES:
        raise ValueError(f"an axis can have at most {MAX_AXIS_VALUES:,} values. Take longer steps")
