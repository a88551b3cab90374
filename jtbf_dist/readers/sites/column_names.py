"""Recognises the columns of a position file by their names, however those are spelt.

A "role" is what a column holds: "lat", "lon", "x" or "y". A point column holds two roles, in one of
the `POINT_ORDERS`. `given` is the setting `position_columns` as a dict, from a role or an order to
a column's name, such as {"lat": "A", "lon": "B"}. It is empty if the names are to be recognised.
A name's "terms" are its words in a standard spelling, such as {"lat", "min"} for `LATMIN`.
"""

import re
import unicodedata

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.readers.sites.languages import foreign_roles
from jtbf_dist.readers.tables.table import Table
from jtbf_dist.system.input_file import as_windows_1252

ROLE_WORDS = {
    "lat": {"lat", "latitude"},
    "lon": {"lon", "lng", "long", "longitude"},
    "x": {"x", "easting", "eastings", "east", "xcoord", "xpos", "posx"},
    "y": {"y", "northing", "northings", "north", "ycoord", "ypos", "posy"},
}
PAIRS = (("lat", "lon"), ("x", "y"))
POINT_ORDERS = {"latlon": ("lat", "lon"), "lonlat": ("lon", "lat"), "xy": ("x", "y")}

METRES_PER_UNIT = (
    dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
    | dict.fromkeys(("km", "kilometres", "kilometers"), 1000.0)
    | dict.fromkeys(("ft", "feet", "foot"), 0.3048)
    | dict.fromkeys(("usft", "ftus"), 1200 / 3937)
    | dict.fromkeys(("yd", "yards"), 0.9144)
    | dict.fromkeys(("mi", "miles"), 1609.344)
    | {"cm": 0.01, "mm": 0.001}
)
DEGREE_UNITS = {"°", "deg", "degree", "degrees"}
MINUTE_WORDS = {"m", "mm", "mn", "min", "mins", "minute", "minutes", "minuten", "minutos"}
SECOND_WORDS = {
    *("s", "ss", "sc", "sec", "secs", "second", "seconds"),
    *("sek", "sekunden", "seg", "segundos", "secondes"),
}
HEMISPHERE_WORDS = {"hem", "hemi", "hemisphere", "ns", "ew"}
DIRECTION_WORDS = {"dir", "direction", "ref", "sign"}  # hemispheres only beside "lat" or "lon"
_PART_WORDS = MINUTE_WORDS | SECOND_WORDS | HEMISPHERE_WORDS | DIRECTION_WORDS
_FILLER_WORDS = {
    *("bs", "ue", "site", "pos", "position", "coord", "coordinate"),
    *("in", "wgs", "84", "dd"),
}
# A role and a part with nothing between them, as in LATMIN.
_GLUED = re.compile(
    r"\b(latitude|longitude|lat|long|lon|lng)"
    rf"({'|'.join(sorted(_PART_WORDS | DEGREE_UNITS | {'d', 'dd', 'dec', 'dms'}))}|lat|long?|lng)\b"
)
_POINT_WORDS = {
    *("point", "geopoint", "geo", "geom", "geometry", "wkt", "shape", "georeference"),
    *("coord", "coords", "coordinate", "coordinates", "coordonnees", "coordonnées", "gps", "xy"),
    *("location", "geolocation", "pos", "position"),
    *("coordenadas", "koordinaten", "współrzędne", "координаты", "坐标", "经纬度"),
}
_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0{1,2}")
# Marks a field as data, though it may mention a role, as in {"lat": 53.351, "lon": -6.262}.
_LIKE_DATA = re.compile(r"[{}]|\d\.\d{3}")


def plain(text: str) -> str:
    """Return a name or label in a normal form, so that two spellings of it compare equal.

    >>> plain(" Zone  A "), plain("2.0")
    ('zone a', '2')
    """
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(text)) else text


def words(name: str) -> list[str]:
    """Split a name into lower-case words and numbers.

    >>> words("siteLat (deg)")
    ['site', 'lat', 'deg']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", as_windows_1252(name))
    return re.findall(r"[^\W\d_]+|\d+", plain(spaced))


def terms(name: str, *, split_glued: bool = True) -> list[str]:
    """Split a name into words, with one spelling for those that mark a coordinate's parts.

    >>> terms("LATMIN"), terms("Lon E/W")
    (['lat', 'min'], ['lon', 'ew'])
    """
    # A final ′ means minutes and a final ″ seconds, unless it closes a quote.
    if not re.search(r"""['"‘“]\w""", name):
        name = re.sub(r"['′’]\W*$", " min", re.sub(r"""(''|["″”])\W*$""", " sec", name))
    text = re.sub(r"\b(n|north) (or )?(s|south)\b", "ns", " ".join(words(name)))
    text = re.sub(r"\b((e|east) (or )?(w|west)|w e)\b", "ew", text)
    return (_GLUED.sub(r"\1 \2", text) if split_glued else text).split()


def roles_in(name: str) -> list[str]:
    """Return which of "lat" and "lon" a name mentions in any language, in its order."""
    found = [role for word in terms(name) for role in PAIRS[0] if word in ROLE_WORDS[role]]
    found = found or [role for role in foreign_roles(as_windows_1252(name)) if role in PAIRS[0]]
    return list(dict.fromkeys(found))


def unit_in(text: str) -> str | None:
    """Return the unit of length or angle that a column's name mentions, if any."""
    if "°" in as_windows_1252(text):
        return "°"
    units = DEGREE_UNITS | set(METRES_PER_UNIT) | {"rad", "radians"}
    spelt = re.sub(r"\bus (survey )?(ft|feet|foot)\b|\bft us\b", "usft", " ".join(words(text)))
    return next((word for word in spelt.split() if word in units), None)


def named_columns(header: list[str], name: str) -> list[int]:
    """Return the columns that have this very name, or else those whose names have the same words.

    The exact name comes first because `Lat°` and `Lat′` have the same words.
    """
    bare = "".join(words(name))
    alike = [column for column, title in enumerate(header) if "".join(words(title)) == bare]
    return [column for column in alike if header[column] == name.strip()] or alike


def named_column(table: Table, name: str) -> int:
    """Return the first column that has this name, or refuse the name."""
    columns = named_columns(table.header, name)
    if not columns:
        raise unknown_name(f"column of {table.source}", name, table.header)
    return columns[0]


def coordinate_columns(header: list[str], given: dict[str, str]) -> dict[str, list[int]]:
    """Return each role's candidate columns, for those `PAIRS` whose roles both have some."""
    if given:
        found = {role: named_columns(header, parts_of(header, n)[0]) for role, n in given.items()}
        return _complete_pairs(found)
    for split_glued in (False, True):  # names such as LATDEG count only if no others are found
        titles = _term_sets(header, split_glued=split_glued)
        if found := _complete_pairs({role: _candidates(titles, role) for role in ROLE_WORDS}):
            break
    return found


def foreign_columns(header: list[str]) -> dict[str, list[int]]:
    """Return what `coordinate_columns` does, but for names in other languages than English."""
    titles = _term_sets(header, split_glued=False)
    for title, name in zip(titles, header, strict=True):
        if title and (roles := foreign_roles(as_windows_1252(name))):
            # The role's word stands in for the foreign one, so that "Breite" is as plain as "lat".
            title -= {word for word in title if foreign_roles(word)}
            title.update(roles)
    return _complete_pairs({role: _candidates(titles, role) for role in ROLE_WORDS})


def parts_of(header: list[str], name: str) -> list[str]:
    """Split "DEGREES+MINUTES+SECONDS" into names, unless the whole is one column's name."""
    return [name] if named_columns(header, name) else name.split("+")


def point_columns(header: list[str], given: dict[str, str]) -> list[int]:
    """Return the columns whose names suggest that they hold both coordinates."""
    if given:
        names = [name for order, name in given.items() if order in POINT_ORDERS]
        return named_columns(header, names[0]) if names else []
    titles = _term_sets(header, split_glued=True)
    return [
        column
        for column, title in enumerate(titles)
        if title & _POINT_WORDS or (title and len(roles_in(header[column])) == 2)
    ]


def parse_position_columns(assignments: tuple[str, ...] | None) -> dict[str, str]:
    """Turn assignments such as ("lat=A", "lon=B") into `given`, or refuse them."""
    parts = [assignment.partition("=") for assignment in assignments or ()]
    given = {plain(role): name for role, _, name in parts if name.strip()}
    forms = [*PAIRS, *((order,) for order in POINT_ORDERS)]
    if parts and (len(parts) != len(given) or tuple(sorted(given)) not in forms):
        raise InputError(
            'position_columns should be "x=COLUMN,y=COLUMN" or "lat=COLUMN,lon=COLUMN". For one '
            'column that holds both, it is "latlon=COLUMN", "lonlat=COLUMN" or "xy=COLUMN".'
        )
    return given


def _term_sets(header: list[str], *, split_glued: bool) -> list[set[str]]:
    """Return the terms of each name. A field that looks like data has none."""
    return [
        set() if _LIKE_DATA.search(title) else set(terms(title, split_glued=split_glued))
        for title in header
    ]


def _complete_pairs(found: dict[str, list[int]]) -> dict[str, list[int]]:
    """Keep lat and lon, or x and y, if both have columns. A lone `lat_lon` column is no pair."""
    complete = [(a, b) for a, b in PAIRS if found.get(a) and found.get(b) and found[a] != found[b]]
    return {role: found[role] for pair in complete for role in pair}


def _candidates(titles: list[set[str]], role: str) -> list[int]:
    """Return the columns whose names mention the role, keeping only the plainest if there are any.

    So `lat` wins over `lat_error`, which still counts where nothing plainer exists. `titles` has
    each name's terms. A name of six terms or more is taken for a sentence, and never counts.
    """
    names = ROLE_WORDS[role]
    mentions = [column for column, title in enumerate(titles) if title & names and len(title) < 6]
    if role in ("lat", "lon"):
        mentions = [column for column in mentions if not titles[column] & _PART_WORDS] or mentions
    harmless = names | _FILLER_WORDS | DEGREE_UNITS | set(METRES_PER_UNIT)
    return [column for column in mentions if titles[column] <= harmless] or mentions
