"""Recognising a table's columns by their names, however those are spelt."""

import re
import unicodedata

from jtbf_dist.errors import InputError

_ROLE_WORDS = {
    "lat": {"lat", "latitude"},
    "lon": {"lon", "lng", "long", "longitude"},
    "x": {"x", "easting", "eastings", "east", "xcoord", "xpos", "posx"},
    "y": {"y", "northing", "northings", "north", "ycoord", "ypos", "posy"},
}
_CELL_NAME = re.compile(r"(bs|ue|site|serving)?(cell|cluster)(id|name|no|number|index|label)?")
PAIRS = (("lat", "lon"), ("x", "y"))

METRES_PER_UNIT = (
    dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
    | dict.fromkeys(("km", "kilometres", "kilometers"), 1000.0)
    | dict.fromkeys(("ft", "feet"), 0.3048)
    | dict.fromkeys(("mi", "miles"), 1609.344)
    | {"cm": 0.01, "mm": 0.001}
)
DEGREE_UNITS = {"°", "deg", "degree", "degrees"}
_FILLER = {"bs", "ue", "site", "pos", "position", "coord", "coordinate", "in", "wgs", "84", "dd"}


def plain(text: str) -> str:
    """What two spellings of one name or label have in common.

    >>> plain(" Zone  A "), plain("2.0")
    ('zone a', '2')
    """
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text)


def words(name: str) -> list[str]:
    """
    >>> words("siteLat (deg)")
    ['site', 'lat', 'deg']
    """
    return re.findall(r"[^\W\d_]+|\d+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def named_columns(header: list[str], name: str) -> list[int]:
    bare = "".join(words(name))
    return [column for column, title in enumerate(header) if "".join(words(title)) == bare]


def cell_columns(header: list[str]) -> list[int]:
    return [i for i, title in enumerate(header) if _CELL_NAME.fullmatch("".join(words(title)))]


def coordinate_columns(header: list[str], given: dict[str, str]) -> dict[str, list[int]]:
    """The candidates for each role of every pair that the header holds in full."""
    if given:
        found = {role: named_columns(header, name) for role, name in given.items()}
    else:
        found = {role: _candidates(header, names) for role, names in _ROLE_WORDS.items()}
    complete = [pair for pair in PAIRS if all(map(found.get, pair))]
    return {role: found[role] for a, b in complete if found[a] != found[b] for role in (a, b)}


def parse_position_columns(assignments: tuple[str, ...] | None) -> dict[str, str]:
    parts = [assignment.partition("=") for assignment in assignments or ()]
    given = {plain(role): name for role, _, name in parts if name.strip()}
    if parts and (len(parts) != 2 or tuple(sorted(given)) not in PAIRS):
        raise InputError(
            'position_columns should be "x=COLUMN,y=COLUMN" or "lat=COLUMN,lon=COLUMN".'
        )
    return given


def _candidates(header: list[str], names: set[str]) -> list[int]:
    """`lat` wins over `lat_error`, which still counts where nothing plainer exists."""
    titles = [set(words(title)) for title in header]
    mentions = [column for column, title in enumerate(titles) if title & names and len(title) < 6]
    harmless = names | _FILLER | DEGREE_UNITS | set(METRES_PER_UNIT)
    return [column for column in mentions if titles[column] <= harmless] or mentions
