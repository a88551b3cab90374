"""Splits a column of points, such as "POINT (-6.26 53.35)" or "53.35, -6.26", into coordinates.

A point's "order" says which coordinate comes first: "latlon", "lonlat" or "xy".
"""

from typing import Any

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.sites.angles import parse_degrees
from jtbf_dist.readers.sites.column_names import POINT_ORDERS, ROLE_WORDS, roles_in, terms
from jtbf_dist.readers.sites.text_column import TextColumn

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_ANGLE = r"""\d[\d.,°'": ]*?"""
_LAT, _LON = (
    rf"""\b(?:{"|".join(sorted(ROLE_WORDS[role]))})["']?\s*[:=]\s*["']?{_NUMBER}"""
    for role in ("lat", "lon")
)
_WKT = r"(?:srid=\d+;)?(?:multi)?point ?z?m? ?\(+ ?"  # the start of a point in well-known text

# Each form is a pattern with a group for each coordinate, and their order if the form shows it.
_FORMS = (
    # (53.35, -6.26); point (-6.26 53.35); lat: 53.35, lon: -6.26 and its reverse; GeoJSON:
    (rf"[(\[]?\s*{_NUMBER}\s*[,;/ ]\s*{_NUMBER}\s*[)\]]?", ""),
    (rf"{_WKT}{_NUMBER},? +{_NUMBER}(?: [-\d. ]*)?\)+", "lonlat"),
    (rf".*?{_LAT}.*?{_LON}.*", "latlon"),
    (rf".*?{_LON}.*?{_LAT}.*", "lonlat"),
    (rf"""\{{.*?coordinates["']: ?[(\[]{_NUMBER}, ?{_NUMBER}[-\d., ]*[)\]].*""", "lonlat"),
    # 53°21'n 6°15'w and its reverse; n53°21' w6°15':
    (rf"({_ANGLE}[ns])[,;/ ]*({_ANGLE}[ew])", "latlon"),
    (rf"({_ANGLE}[ew])[,;/ ]*({_ANGLE}[ns])", "lonlat"),
    (rf"([ns] ?{_ANGLE})[,;/ ]*([ew] ?{_ANGLE})", "latlon"),
    (r"[(\[]?([-+]?\d+,\d+)(?:, |[;/ ] ?)([-+]?\d+,\d+)[)\]]?", ""),  # with decimal commas
    (r"([-+]?\d+\.\d+), ?([-+]?\d+\.\d+), ?[-\d.]+", ""),  # with a height
    (rf".*\n\({_NUMBER}, ?{_NUMBER}\)", ""),  # below an address
)


def is_point(text: str) -> bool:
    """Tell whether a field has one of the forms of a point.

    >>> is_point("POINT (-6.26 53.35)"), is_point("12 Main Street")
    (True, False)
    """
    firsts, _, _ = _split([text])
    return bool(firsts[0])


def split_points(
    texts: list[str], title: str, given_order: str | None, centre: tuple[float, ...] | None
) -> dict[str, list[str]]:
    """Return the texts of "lat" and "lon", or of "x" and "y", with "" where a field is no point.

    Where a point's form does not show its order, that is `given_order`, or else what the column's
    `title` shows, or else what the values and `centre` show.
    """
    firsts, seconds, orders = _split(texts)
    if given_order == "xy":
        return {"x": firsts.tolist(), "y": seconds.tolist()}
    if (lacks_order := orders == "").any():
        orders[lacks_order] = (
            given_order
            or _order_in_title(title)
            or _order_of_values(
                firsts[lacks_order].tolist(), seconds[lacks_order].tolist(), title, centre
            )
        )
    is_swapped = orders == "lonlat"
    lats, lons = np.where(is_swapped, seconds, firsts), np.where(is_swapped, firsts, seconds)
    return {"lat": lats.tolist(), "lon": lons.tolist()}


def _split(texts: list[str]) -> tuple[Any, Any, Any]:
    """Return arrays of the points' first texts, second texts and orders ("" if not shown)."""
    firsts, seconds = np.full((2, len(texts)), "", dtype=object)
    # A field that is no point keeps this order, so that none has to be worked out for it.
    orders = np.full(len(texts), "latlon")
    fields, unmatched = TextColumn.normalized(texts), np.arange(len(texts))
    for form, order in _FORMS:
        first, second = fields.take(unmatched).groups(form)
        firsts[unmatched], seconds[unmatched] = first.to_numpy(), second.to_numpy()
        orders[unmatched[~first.equals("")]] = order
        unmatched = unmatched[first.equals("")]
        if not len(unmatched):
            break
    return firsts, seconds, orders


def _order_in_title(title: str) -> str | None:
    """Return the order that a column's name, such as `lat_lon`, shows, if any."""
    order = "".join(roles_in(title))
    if "".join(terms(title)).startswith("geopoint"):  # as open-data portals export it
        return "latlon"
    return order if order in POINT_ORDERS else None


def _order_of_values(
    firsts: list[str], seconds: list[str], title: str, centre: tuple[float, ...] | None
) -> str:
    """Return the order that values beyond ±90, or their nearness to `centre`, show. Else refuse."""
    values = np.stack([parse_degrees(texts, "lon") for texts in (firsts, seconds)], axis=1)
    values = values[np.isfinite(values).all(axis=1)]
    if len(values):
        first_is_no_latitude, second_is_no_latitude = np.median(np.abs(values), axis=0) > 90
        if first_is_no_latitude != second_is_no_latitude:
            return "lonlat" if first_is_no_latitude else "latlon"
        if centre and len(centre) == 2:
            is_near = (np.abs(values - centre).max(axis=1) < 0.5).any()
            is_near_if_swapped = (np.abs(values - centre[::-1]).max(axis=1) < 0.5).any()
            # Being near only if swapped does not prove "lonlat": --centre itself may be swapped.
            if is_near and not is_near_if_swapped:
                return "latlon"
    raise InputError(
        f"Nothing shows which number of {title!r} is the latitude, as in {firsts[0]}, "
        f"{seconds[0]}. If it is the first, add --set 'position_columns=latlon={title}'. If it "
        "is the second, write lonlat for latlon. For x and y, write xy."
    )
