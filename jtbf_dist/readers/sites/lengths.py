"""Distances as text, with either decimal mark, grouped digits and a unit."""

import re
from itertools import chain

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.readers.sites.column_names import METRES_PER_UNIT, plain
from jtbf_dist.readers.sites.many_texts import plain_numbers
from jtbf_dist.readers.sites.selection import Selection
from jtbf_dist.readers.tables.table import StoredNumber
from jtbf_dist.settings.value_types import NUMBER

_QUANTITY = re.compile(r"([+-]?[\d.,' ]*\d\.?(?:e[+-]?\d+)?) ?([a-z]*)")


def decimal_mark(rows: Selection, xs: list[str], ys: list[str]) -> str:
    """One mark holds for the whole file. `1,234` alone does not show which."""
    everything = "".join(chain(xs, ys))
    if "," not in everything:
        return "."
    has_points = "." in everything
    shown, doubtful = set(), None
    for index, text in enumerate(chain.from_iterable(zip(xs, ys, strict=True))):
        digits = re.sub(r"[^\d.,]", "", text.lower().partition("e")[0])
        marks = [] if isinstance(text, StoredNumber) else re.findall(r"[.,]", digits)
        if marks and _is_grouped(digits, marks[0]):
            doubtful = doubtful or ((index // 2, text) if marks == [","] else None)
        elif marks:
            shown.add(marks[-1])
            if "." in shown or not has_points:
                break
    if shown or not doubtful:
        return "," if shown == {","} else "."
    if rows.table.separator == ";":  # which is what locales with a decimal comma write
        return ","
    raise rows.table.error(
        int(rows.rows[doubtful[0]]),
        f"the comma in {doubtful[1]!r} may mark decimals or thousands. Write numbers with a "
        "decimal point and no thousands separator.",
    )


def parse_metres(texts: list[str], column_unit: str, mark: str) -> Reals:
    """NaN for what is no length."""
    numbers = plain_numbers(texts, mark)
    if numbers is not None:
        return numbers * METRES_PER_UNIT.get(column_unit, np.nan)
    return np.array([_metres(text, column_unit, mark) for text in texts])


def _is_grouped(digits: str, separator: str) -> bool:
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+", digits))


def _metres(text: str, column_unit: str, mark: str) -> float:
    match = _QUANTITY.fullmatch(re.sub("[−–]", "-", plain(text)).replace("’", "'"))
    if not match:
        return np.nan
    whole, point, fraction = match[1].partition("." if isinstance(text, StoredNumber) else mark)
    if _is_grouped(whole, ".,' "):
        whole = re.sub(r"[.,' ]", "", whole)
    number = whole + "." * len(point) + fraction
    factor = METRES_PER_UNIT.get(match[2] or column_unit, np.nan)
    return float(number) * factor if NUMBER.fullmatch(number) else np.nan
