"""Tells from the name of a coordinate system whether positions in it can be used as they are."""

import re

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError

# WGS 84, and the datums of Europe, America, Oceania and East Asia that are within 2 m of it.
_LIKE_WGS84 = re.compile(
    r"(CRS:?84|WGS ?84|\D(4326|4979|4258|4171|4269|4674|4283|7844|4167|6668|4612|4490|4737))$"
)
# Projections of the whole world, such as Web Mercator, which stretches distances by 1 / cos(lat).
_DISTORTING = re.compile(
    r"\D(3857|3785|3395|3832|4087|32662|900913|102100|102113|54\d{3})$|(?i:(pseudo|web).mercator)"
)
# The ranges of the EPSG registry in which every projected grid is in metres and is none for the
# whole world. Those in between are mostly America's state planes, in feet and metres by turns.
_METRE_GRIDS = """2000-2065 2067-2135 2137-2154 2156-2158 2161-2193 2195-2203 2205-2221 2290-2313
    2315-2866 2935-2963 2969-2991 3003-3079 3092-3101 3103-3138 3141-3166 3168-3348 3366-3387
    3396-3403 3405-3406 3414-3416 3447-3450 3460-3478 3701-3727 3740-3751 3761-3784 3787-3829
    3833-3854 3873-3974 3976-3989 3995-4083 4491-4554 4647-4647 5014-5325 5337-5469 5479-5583
    5649-5653 5659-6125 6204-6387 6634-6784 6870-6879 6984-6996 7374-7586 7692-8032 8903-9741
    20064-21097 21148-22293 22307-23240 23433-24048 24600-25395 25828-26722 26891-27260
    27391-29333 29873-30179 30339-32000 32100-32161 32180-32661 32700-32766"""

_CONVERT = "convert it, as in: ogr2ogr -t_srs EPSG:4326 NEW.geojson OLD.geojson"


def is_grid(crs: str, source: str, *, has_unit: bool) -> bool:
    """Tell whether the system `crs` has x and y, and not degrees. Refuse one that is unusable.

    A grid that is not known to be in metres is refused unless the user has given its unit.
    """
    if not crs or _LIKE_WGS84.search(crs):
        return False
    code = int(match[1]) if (match := re.search(r"EPSG\b.*\D(\d{4,6})$", crs, re.IGNORECASE)) else 0
    ranges = (map(int, span.split("-")) for span in _METRE_GRIDS.split())
    if any(first <= code <= last for first, last in ranges):
        return True
    if _DISTORTING.search(crs):
        raise InputError(f"{source} is in {crs}, which does not keep distances, so {_CONVERT}")
    if not has_unit:
        raise InputError(
            f"{source} is in the coordinate system {crs}, whose unit jtbf does not know. If it is "
            "a grid that keeps distances, give the unit, as in --position-unit m or usft. "
            f"Otherwise {_CONVERT}"
        )
    return True


def refuse_degrees(xy_m: Reals, crs: str, source: str) -> None:
    """Refuse positions in the supposed grid `crs` that are small enough to be degrees."""
    if np.abs(xy_m).max() <= 360:
        raise InputError(f"{source} seems to be in degrees of {crs}, not of WGS 84, so {_CONVERT}")
