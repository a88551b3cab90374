"""Parses lengths from text, with a decimal point or comma, grouped thousands and a unit."""

import re
from itertools import chain

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.readers.sites.column_names import METRES_PER_UNIT, plain
from jtbf_dist.readers.sites.text_column import parse_bare_numbers
from jtbf_dist.readers.tables.table import StoredNumber, Table
from jtbf_dist.settings.value_types import NUMBER

# A number and an optional unit, as in "-1 200,5 km" or "1.2e3".
_QUANTITY = re.compile(r"([+-]?[\d.,' ]*\d\.?(?:e[+-]?\d+)?) ?([a-z]*)")


def decimal_mark(table: Table, xs: list[str], ys: list[str]) -> str:
    """Return the file's decimal mark, "." or ",", as its x and y fields show it.

    `1,234` does not show which it is. A file that has only such numbers is refused.
    """
    everything = "".join(chain(xs, ys))
    if "," not in everything:
        return "."
    has_points = "." in everything
    shown: set[str] = set()  # the marks that some field, such as 1,5, proves to be decimal
    ambiguous = None  # the first row and field like 1,234
    fields = ((row, text) for row, xy in enumerate(zip(xs, ys, strict=True)) for text in xy)
    for row, text in fields:
        digits = re.sub(r"[^\d.,]", "", text.lower().partition("e")[0])
        marks = re.findall(r"[.,]", digits)
        if not marks or isinstance(text, StoredNumber):
            continue
        if not _is_grouped(digits, separators=marks[0]):  # as in 1,5 or 1.234,5
            shown.add(marks[-1])
            if "." in shown or not has_points:  # no later field can change the answer
                break
        elif marks == [","] and ambiguous is None:
            ambiguous = row, text
    if shown or not ambiguous:
        return "," if shown == {","} else "."
    if table.separator == ";":  # which is what locales with a decimal comma write
        return ","
    row, text = ambiguous
    raise table.error(
        row,
        f"the comma in {text!r} may mark decimals or thousands. Write numbers with a decimal "
        "point and no thousands separator.",
    )


def parse_metres(texts: list[str], column_unit: str, mark: str) -> Reals:
    """Return metres, with NaN for what is no length. A field's own unit overrides the column's."""
    numbers = parse_bare_numbers(texts, mark)
    if numbers is not None:
        return numbers * METRES_PER_UNIT.get(column_unit, np.nan)
    return np.array([_parse_length(text, column_unit, mark) for text in texts])


def _is_grouped(digits: str, separators: str) -> bool:
    """Tell whether these digits are in groups of three, split by any character of `separators`."""
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{separators}]\d{{3}})+", digits))


def _parse_length(text: str, column_unit: str, mark: str) -> float:
    """Return one field such as "1 200,5 km" in metres, or NaN."""
    match = _QUANTITY.fullmatch(re.sub("[−–]", "-", plain(text)).replace("’", "'"))
    if not match:
        return np.nan
    whole, point, fraction = match[1].partition("." if isinstance(text, StoredNumber) else mark)
    if _is_grouped(whole, ".,' "):
        whole = re.sub(r"[.,' ]", "", whole)
    number = f"{whole}.{fraction}" if point else whole
    factor = METRES_PER_UNIT.get(match[2] or column_unit, np.nan)
    return float(number) * factor if NUMBER.fullmatch(number) else np.nan
