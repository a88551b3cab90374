"""Both coordinates in one column."""

from typing import Any

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.sites.angles import parse_degrees
from jtbf_dist.readers.sites.column_names import POINT_ORDERS, ROLE_WORDS, terms
from jtbf_dist.readers.sites.many_texts import Texts

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_ANGLE = r"""\d[\d.,°'": ]*?"""
_LAT, _LON = (
    rf"""\b(?:{"|".join(sorted(ROLE_WORDS[role]))})["']?\s*[:=]\s*["']?{_NUMBER}"""
    for role in ("lat", "lon")
)
_WKT = r"(?:srid=4326;)?(?:multi)?point ?z?m? ?\(+ ?"

# Each form has two groups, and may tell their order.
_FORMS = (
    (rf"[(\[]?\s*{_NUMBER}\s*[,;/ ]\s*{_NUMBER}\s*[)\]]?", ""),
    (rf"{_WKT}{_NUMBER},? +{_NUMBER}(?: [-\d. ]*)?\)+", "lonlat"),
    (rf".*?{_LAT}.*?{_LON}.*", "latlon"),
    (rf".*?{_LON}.*?{_LAT}.*", "lonlat"),
    (rf"""\{{.*?coordinates["']: ?[(\[]{_NUMBER}, ?{_NUMBER}[-\d., ]*[)\]].*""", "lonlat"),
    (rf"({_ANGLE}[ns])[,;/ ]*({_ANGLE}[ew])", "latlon"),
    (rf"({_ANGLE}[ew])[,;/ ]*({_ANGLE}[ns])", "lonlat"),
    (rf"([ns] ?{_ANGLE})[,;/ ]*([ew] ?{_ANGLE})", "latlon"),
    (r"[(\[]?([-+]?\d+,\d+)(?:, |[;/ ] ?)([-+]?\d+,\d+)[)\]]?", ""),  # with decimal commas
    (r"([-+]?\d+\.\d+), ?([-+]?\d+\.\d+), ?[-\d.]+", ""),  # with a height
    (rf".*\n\({_NUMBER}, ?{_NUMBER}\)", ""),  # below an address
)


def is_point(text: str) -> bool:
    """
    >>> is_point("POINT (-6.26 53.35)"), is_point("12 Main Street")
    (True, False)
    """
    return bool(_split([text])[0][0])


def split_points(
    texts: list[str], title: str, given_order: str | None, centre: tuple[float, ...] | None
) -> dict[str, list[str]]:
    """The texts of each role. They are empty where a field is no point."""
    firsts, seconds, orders = _split(texts)
    if given_order == "xy":
        return {"x": firsts.tolist(), "y": seconds.tolist()}
    if (is_bare := orders == "").any():
        orders[is_bare] = (
            given_order
            or _order_in_title(title)
            or _order_of_values(firsts[is_bare].tolist(), seconds[is_bare].tolist(), title, centre)
        )
    lats, lons = np.where(orders == "lonlat", [seconds, firsts], [firsts, seconds])
    return {"lat": lats.tolist(), "lon": lons.tolist()}


def _split(texts: list[str]) -> tuple[Any, Any, Any]:
    """Arrays of each point's first and second text, and of their order where its form tells."""
    firsts, seconds = np.full((2, len(texts)), "", dtype=object)
    orders = np.full(len(texts), "latlon")
    fields, rest = Texts.plainly(texts), np.arange(len(texts))
    for form, order in _FORMS:
        first, second = fields.at(rest).groups(form)
        firsts[rest], seconds[rest] = first.to_numpy(), second.to_numpy()
        orders[rest[~first.are("")]] = order
        if not len(rest := rest[first.are("")]):
            break
    return firsts, seconds, orders


def _order_in_title(title: str) -> str | None:
    found = terms(title)
    order = "".join(role for word in found for role in ("lat", "lon") if word in ROLE_WORDS[role])
    if "".join(found).startswith("geopoint"):  # as open-data portals export it
        return "latlon"
    return order if order in POINT_ORDERS else None


def _order_of_values(
    firsts: list[str], seconds: list[str], title: str, centre: tuple[float, ...] | None
) -> str:
    values = np.stack([parse_degrees(texts, "lon") for texts in (firsts, seconds)], axis=1)
    values = values[np.isfinite(values).all(axis=1)]
    if len(values):
        first_is_no_latitude, second_is_no_latitude = np.median(np.abs(values), axis=0) > 90
        if first_is_no_latitude != second_is_no_latitude:
            return "lonlat" if first_is_no_latitude else "latlon"
        if centre and len(centre) == 2:
            near = [(np.abs(values - at).max(axis=1) < 0.5).any() for at in (centre, centre[::-1])]
            if near == [True, False]:  # a swap could be the centre's mistake, so it shows nothing
                return "latlon"
    raise InputError(
        f"Nothing shows which number of {title!r} is the latitude, as in {firsts[0]}, "
        f"{seconds[0]}. If it is the first, add --set 'position_columns=latlon={title}'. If it "
        "is the second, write lonlat for latlon. For x and y, write xy."
    )
