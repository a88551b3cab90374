"""Latitudes and longitudes as text: decimal, or in degrees, minutes and seconds."""

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.readers.sites.many_texts import Texts, plain_numbers

_POSITIVE_AND_NEGATIVE = {"lat": ("n", "s"), "lon": ("e", "w")}
_PART = r"(\d\d?(?:\.\d+)?)"
_ANGLE = (
    r"([nsew]?) ?([+-]?)((?:\d{1,3}(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?)"
    rf"(?: ?(?:°|degrees?|deg|d|[*: -]) ?(?:{_PART}"
    rf"""(?: ?(?:min|[': -]) ?(?:{_PART} ?(?:''|"|sec)?)?)?)?)?"""
    r" ?([nsew]?)\.?"
)
# Other spellings, and what they become.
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
    """NaN for what is no latitude, or no longitude, as `role` says.

    >>> parse_degrees(["6,25 W", "6°15′W", "-6:15:0", "6W1500", "6.25N"], "lon")
    array([-6.25, -6.25, -6.25, -6.25,   nan])
    """
    for mark in ".,":
        if (numbers := plain_numbers(texts, mark)) is not None:
            return numbers
    fields = Texts.plainly(texts).replaced(",", ".")
    degrees = _degrees(fields, role)
    rest = np.flatnonzero(np.isnan(degrees))
    fields = fields.at(rest)
    for pattern, spelling in _RESPELLINGS:
        fields = fields.replaced(pattern, spelling)
    degrees[rest] = _degrees(fields, role)
    return degrees


def _degrees(fields: Texts, role: str) -> Reals:
    before, sign, *numbers, after = fields.groups(_ANGLE)
    degrees, minutes, seconds = (part.numbers() for part in numbers)
    positive, negative = _POSITIVE_AND_NEGATIVE[role]
    has_minus = sign.are("-")
    letter_counts = (~before.are("")).astype(np.int64) + ~after.are("")
    is_negative = before.are(negative) | after.are(negative)
    has_own_letter = is_negative | before.are(positive) | after.are(positive)
    is_wrong = (letter_counts != has_own_letter) | (has_own_letter & has_minus)
    is_wrong |= (minutes > 60) | (seconds > 60) | fields.contain(r"- ?\.?$")  # a trailing minus
    is_wrong |= ((degrees > np.floor(degrees)) & (minutes >= 0)) | (
        (minutes % 1 > 0) & (seconds > 0)
    )
    size = degrees + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.where(is_wrong, np.nan, np.where(has_minus | is_negative, -size, size))
