"""Which row of a position file is its header."""

import re
from itertools import accumulate, zip_longest

from jtbf_dist.readers.sites import column_names as names
from jtbf_dist.readers.sites.points import is_point
from jtbf_dist.readers.tables.table import Header, is_like_data

# The downloads for one country come without it.
_OPENCELLID_HEADER = (
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"
)
_RADIO = re.compile(r"gsm|umts|cdma|lte|nr|nb-?iot", re.IGNORECASE)


def find_header(fields: list[str], below: list[str], given: dict[str, str]) -> Header | None:
    """A column for each coordinate ranks first, and one column for both last."""
    if names.coordinate_columns(fields, given):
        return _with_second_row(fields, below) or Header(fields)
    opencellid = _OPENCELLID_HEADER.split(",")
    # A flawed first row must be read, and refused, rather than pass for a title.
    is_row = _is_opencellid_row(fields) or (_is_opencellid_row(below) and is_like_data(fields, 13))
    if is_row and names.coordinate_columns(opencellid, given):
        return Header(opencellid, height=0, rank=1)
    for column in names.point_columns(fields, given):
        first = below[column] if column < len(below) else ""
        if is_point(first) or (len(below) > 1 and not first and given):
            return Header(fields, rank=2)
    return None


def _is_opencellid_row(fields: list[str]) -> bool:
    return len(fields) <= 14 and is_like_data(fields, 13) and bool(_RADIO.fullmatch(fields[0]))


def _carried_on(last: str, title: str) -> str:
    return title or last


def _with_second_row(fields: list[str], below: list[str]) -> Header | None:
    """As in a sheet where "Latitude" spans "Deg", "Min" and "Sec"."""
    lower = [set(names.terms(field)) for field in below]
    has_minutes = any(title & names.MINUTE_WORDS - {"m", "mm"} for title in lower)
    if not has_minutes or any(re.search(r"\d", field) for field in below):
        return None
    pairs = list(zip_longest(fields, below, fillvalue=""))
    spanning = accumulate([upper for upper, _ in pairs], _carried_on)
    titles = [
        f"{above} {under}" if under else upper
        for above, (upper, under) in zip(spanning, pairs, strict=True)
    ]
    return Header(titles, height=2)
