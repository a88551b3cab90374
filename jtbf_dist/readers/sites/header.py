"""Recognises the header of a position file: a row that names columns of coordinates."""

import re
from itertools import zip_longest

from jtbf_dist.readers.sites import column_names as names
from jtbf_dist.readers.sites.points import is_point
from jtbf_dist.readers.tables.table import Header, is_like_data

# OpenCelliD, an open database of radio cells, leaves this header out of its per-country downloads.
_OPENCELLID_HEADER = (
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"
)
_OPENCELLID_LEAST_FIELDS = 13  # of its 14, since a row's empty last field is cut off
_RADIO = re.compile(r"gsm|umts|cdma|lte|nr|nb-?iot", re.IGNORECASE)


def find_header(fields: list[str], below: list[str], given: dict[str, str]) -> Header | None:
    """Return the header that starts at the row `fields`, if one does. `below` is the next row.

    `given` is the setting `position_columns`, such as {"lat": "A", "lon": "B"}, or else empty.
    If a file has several such rows, the header with the lowest rank wins:

    0. A column for each coordinate.
    1. OpenCelliD's header, which takes up no row of the file.
    2. One column of points, which holds both coordinates. Or names in another language, which are
       less sure: "Breite" and "ширина" also mean a width.
    """
    if names.coordinate_columns(fields, given):
        return _with_second_row(fields, below) or Header(fields)
    opencellid = _OPENCELLID_HEADER.split(",")
    if _starts_opencellid_data(fields, below) and names.coordinate_columns(opencellid, given):
        return Header(opencellid, height=0, rank=1)
    for column in names.point_columns(fields, given):
        first_value = below[column] if column < len(below) else ""
        is_gap_in_data = len(below) > 1 and not first_value
        if is_point(first_value) or (given and is_gap_in_data):  # trust a column that is named
            return Header(fields, rank=2)
    if not given and names.foreign_columns(fields):
        return (_with_second_row(fields, below) or Header(fields))._replace(rank=2)
    return None


def _starts_opencellid_data(fields: list[str], below: list[str]) -> bool:
    # A flawed first row must be read, and refused, rather than be skipped as a title.
    is_flawed_row = _is_opencellid_row(below) and is_like_data(fields, _OPENCELLID_LEAST_FIELDS)
    return _is_opencellid_row(fields) or is_flawed_row


def _is_opencellid_row(fields: list[str]) -> bool:
    """Tell whether a row is data in OpenCelliD's 14 columns, the first of which is like "LTE"."""
    has_its_columns = len(fields) <= 14 and is_like_data(fields, _OPENCELLID_LEAST_FIELDS)
    return has_its_columns and bool(_RADIO.fullmatch(fields[0]))


def _with_second_row(fields: list[str], below: list[str]) -> Header | None:
    """Return a header of two rows, as where "Latitude" spans "Deg", "Min" and "Sec", or None."""
    minute_words = names.MINUTE_WORDS - {"m", "mm"}  # which would be a row of units
    has_minutes = any(minute_words & set(names.terms(field)) for field in below)
    if not has_minutes or any(re.search(r"\d", field) for field in below):
        return None
    titles, spanning = [], ""
    for upper, lower in zip_longest(fields, below, fillvalue=""):
        spanning = upper or spanning
        titles.append(f"{spanning} {lower}" if lower else upper)
    return Header(titles, height=2)
