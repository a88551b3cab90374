"""Reads and writes the values of an axis as text.

A user may type one number, a list, MATLAB's start:step:stop, or log:first:last:count. The functions
that read raise a `ValueError` that says what is wrong, and the caller adds the setting's name.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

from jtbf_dist.settings.value_types import NUMBER, split_list

MAX_AXIS_VALUES = 1_000

# Axis values are keys of rows, so 0.1 + 0.2 must be the same key as 0.3.
_SIGNIFICANT_DIGITS = 12
_LARGEST_WHOLE = 2**64  # up to here whole numbers stay exact, as a seed must
_FACTORS = {"%": Decimal("0.01"), "k": Decimal(10**3), "M": Decimal(10**6), "G": Decimal(10**9)}


def split_axis(value: Any) -> list[Any]:
    """Split a list, an array or comma-separated text into items, each a value or a range."""
    if isinstance(value, range):
        check_count(len(value))
    elif hasattr(value, "flat"):  # as text, a float32 0.1 stays 0.1
        check_count(value.size)
        value = [str(item) for item in value.flat]
    items: list[Any] = split_list(value)
    if isinstance(value, str) and "," in value and any(re.match(r"0\d", item) for item in items):
        raise ValueError("commas separate values, so write decimals with a point, as in 0.05")
    if not items:
        raise ValueError("it needs at least one value")
    return items


def expand(item: object, unit: str = "") -> list[float]:
    """Return the numbers that a typed number or range stands for, in order.

    >>> expand("0.1:0.1:0.3"), expand("log:1e-4:0.1:4"), expand("0:6:12 dB", unit="dB")
    ([0.1, 0.2, 0.3], [0.0001, 0.001, 0.01, 0.1], [0, 6, 12])
    >>> expand("10%"), expand("10k 2M"), expand(0.1 + 0.2)
    ([0.1], [10000, 2000000], [0.3])
    """
    text = re.sub(r"\s*:\s*", ":", str(item).replace("−", "-"))
    text = re.sub(r"(?<=\d)\s+(?=%)", "", text)
    if unit:
        # A prefix keeps its case, so that 1 mW is never read as a megawatt.
        text = re.sub(rf"(?<=[\d.])\s*([kMG]?)(?i:{re.escape(unit)})(?![\w/])", r"\1", text)
    return [_rounded(number) for word in text.split() or [""] for number in _expand(word, unit)]


def format_axis(values: Sequence[Any]) -> str:
    """Write values as text that reads back the same: a range if they are evenly spaced.

    >>> format_axis((0.1, 0.2, 0.3, 0.4)), format_axis((1, 2, 4, 8)), format_axis((None, True))
    ('0.1:0.1:0.4', '1,2,4,8', 'none,true')
    """
    texts = [format_value(value) for value in values]
    if len(values) > 3 and all(type(value) in (int, float) for value in values):
        steps = {after - before for before, after in pairwise(map(Decimal, texts))}
        if len(steps) == 1 and 0 not in steps:
            return f"{texts[0]}:{steps.pop()}:{texts[-1]}"
    return ",".join(texts)


def format_value(value: Any) -> str:
    """Write one value as the shortest text that reads back exactly."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def check_count(count: int) -> None:
    """Refuse an axis with too many values, before they are listed."""
    if count > MAX_AXIS_VALUES:
        raise ValueError(f"an axis can have at most {MAX_AXIS_VALUES:,} values. Take longer steps")


def _rounded(number: Decimal) -> float:
    rounded = Decimal(f"{number:.{_SIGNIFICANT_DIGITS}g}")
    for candidate in (number, rounded):  # log:1:1000:4 gives 9.999… for 10
        if abs(candidate) < _LARGEST_WHOLE and candidate == int(candidate):
            return int(candidate)
    return float(rounded) + 0.0  # which turns -0.0 into 0.0


def _expand(word: str, unit: str) -> list[Decimal]:
    parts = word.split(":")
    if parts[0].lower() == "log":
        return _log_spaced([_number(part, word, unit) for part in parts[1:]])
    numbers = [_number(part, word, unit) for part in word.split(":", 2)]
    if len(numbers) == 1:
        return numbers
    start, step, stop = numbers if len(numbers) == 3 else (numbers[0], Decimal(1), numbers[1])
    if step == 0:
        raise ValueError("the step of start:step:stop cannot be 0")
    steps = (stop - start) / step
    if steps < 0:
        raise ValueError(
            f"a step of {step} never gets from {start} to {stop}. A range is start:step:stop, "
            f"as in {stop}:{step}:{start}"
        )
    if steps < 1 and start != stop and len(numbers) == 3:
        # Typed in Python's order, 0:20:2 would silently be the single value 0.
        raise ValueError(f"the step {step} is longer than the range. A range is start:step:stop")
    check_count(int(steps) + 1)
    return [start + index * step for index in range(int(steps) + 1)]


def _log_spaced(numbers: list[Decimal]) -> list[Decimal]:
    if len(numbers) != 3 or min(numbers) <= 0 or numbers[2] != int(numbers[2]) or numbers[2] < 2:
        raise ValueError(
            "a log-spaced range is log:FIRST:LAST:COUNT, with FIRST and LAST above 0 and a COUNT "
            "from 2 up, as in log:1e-4:1e-1:4"
        )
    first, last, count = numbers
    check_count(int(count))
    return [first * (last / first) ** (index / (count - 1)) for index in range(int(count))]


def _number(text: str, word: str, unit: str) -> Decimal:
    """Parse one number, such as 2.5, 10k or 5%. `word` is the whole range, for the message."""
    has_factor = text[-1:] in _FACTORS and not (unit and text.endswith("%"))
    digits = text[:-1] if has_factor else text
    if not NUMBER.fullmatch(digits):
        in_unit = f" in {unit}" if unit else ""
        raise ValueError(
            f"{word!r} is not a finite number{in_unit} or a range. Write a number, a list such "
            "as 2,4,8, or start:step:stop"
        )
    return Decimal(digits) * (_FACTORS[text[-1]] if has_factor else 1)
