"""Parses latitudes and longitudes from text: decimal, or in degrees, minutes and seconds."""

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.readers.sites.text_column import TextColumn, parse_bare_numbers

_POSITIVE_AND_NEGATIVE = {"lat": ("n", "s"), "lon": ("e", "w")}
_PART = r"(\d\d?(?:\.\d+)?)"
# Its groups are: a hemisphere in front, a sign, degrees, minutes, seconds, a hemisphere behind.
_ANGLE = (
    r"([nsew]?) ?([+-]?)((?:\d{1,3}(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?)"
    rf"(?: ?(?:°|degrees?|deg|d|[*: -]) ?(?:{_PART}"
    rf"""(?: ?(?:min|[': -]) ?(?:{_PART} ?(?:''|"|sec)?)?)?)?)?"""
    r" ?([nsew]?)\.?"
)
# Rarer spellings, and how each is rewritten to fit that pattern. The last three are for 6w1500,
# 0061500w and w0061500.
_RESPELLINGS = (
    (r"\s+", " "),
    (r"-([nsew])$", r"\1"),
    (r"(n)orth|(s)outh|(e)ast|(w)est", r"\1\2\3\4"),
    (r"m(?:in)? ?([\d.]+) ?s(?:ec)?", r"'\1''"),  # in 39d59m48s, the s is not south
    (r"m(?:in)?", "'"),
    (r"""^(\d{1,3}) ?([nsew]) ?(\d\d)[' ]?(\d\d(?:\.\d+)?)(?:"|'')?$""", r"\1 \3 \4\2"),
    (r"^(\d{2,3})(\d\d)(\d\d(?:\.\d+)?) ?([nsew])$", r"\1 \2 \3\4"),
    (r"^([nsew]) ?(\d{2,3})(\d\d)(\d\d(?:\.\d+)?)$", r"\2 \3 \4\1"),
)


def parse_degrees(texts: list[str], role: str) -> Reals:
    """Return signed degrees, with NaN for a text that does not fit the `role`, "lat" or "lon".

    >>> parse_degrees(["6,25 W", "6°15′W", "-6:15:0", "6W1500", "6.25N"], "lon")
    array([-6.25, -6.25, -6.25, -6.25,   nan])
    """
    for decimal_mark in ".,":
        if (numbers := parse_bare_numbers(texts, decimal_mark)) is not None:
            return numbers
    fields = TextColumn.normalized(texts).replaced(",", ".")
    degrees = _match_degrees(fields, role)
    unparsed = np.flatnonzero(np.isnan(degrees))
    fields = fields.take(unparsed)
    for pattern, spelling in _RESPELLINGS:
        fields = fields.replaced(pattern, spelling)
    degrees[unparsed] = _match_degrees(fields, role)
    return degrees


def _match_degrees(fields: TextColumn, role: str) -> Reals:
    """Return signed degrees for the fields that match `_ANGLE` and make sense, and else NaN."""
    before, sign, *numbers, after = fields.groups(_ANGLE)
    degrees, minutes, seconds = (part.numbers() for part in numbers)
    positive, negative = _POSITIVE_AND_NEGATIVE[role]
    has_minus = sign.equals("-")
    letter_count = (~before.equals("")).astype(np.int64) + ~after.equals("")
    is_negative = before.equals(negative) | after.equals(negative)
    has_own_letter = is_negative | before.equals(positive) | after.equals(positive)

    is_wrong = letter_count != np.where(has_own_letter, 1, 0)  # "N6N", or "6E" for a latitude
    is_wrong |= has_own_letter & has_minus
    is_wrong |= fields.contains(r"- ?\.?$")  # a trailing minus
    is_wrong |= (minutes > 60) | (seconds > 60)
    has_minutes = minutes >= 0  # a missing part is NaN
    is_wrong |= (degrees > np.floor(degrees)) & has_minutes  # as in 6.5°15'
    is_wrong |= (minutes % 1 > 0) & (seconds > 0)  # as in 6°15.5'30"
    magnitude = degrees + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.where(is_wrong, np.nan, np.where(has_minus | is_negative, -magnitude, magnitude))
