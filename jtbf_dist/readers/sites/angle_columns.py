"""Reads a latitude or longitude whose minutes, seconds or hemisphere have columns of their own.

A `role` is "lat" or "lon". Columns are given by their numbers, and `titles` has the set of words in
each column's name. "Sixtieths" are the minutes and the seconds.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.readers.sites import column_names as names
from jtbf_dist.readers.sites.angles import parse_degrees
from jtbf_dist.readers.tables.table import Table

_SIGN_OF_TEXT = {
    "lat": dict.fromkeys(("n", "north", "nord", "norte", "+", "1"), 1.0)
    | dict.fromkeys(("s", "south", "sud", "süd", "sur", "sul", "-", "-1"), -1.0),
    "lon": dict.fromkeys(("e", "east", "est", "este", "ost", "+", "1"), 1.0)
    | dict.fromkeys(("w", "west", "ouest", "oeste", "ovest", "-", "-1"), -1.0),
}
_OTHER_ROLE = {"lat": "lon", "lon": "lat"}
_OWN_WORDS = {"lat": names.ROLE_WORDS["lat"] | {"ns"}, "lon": names.ROLE_WORDS["lon"] | {"ew"}}


@dataclass(frozen=True)
class AngleColumns:
    """The numbers of the columns that together hold a latitude or a longitude."""

    degrees: int
    sixtieths: tuple[int, ...] = ()  # minutes, then seconds
    hemisphere: int | None = None

    @property
    def all(self) -> list[int]:
        """The columns in order: degrees, then any minutes, seconds and hemisphere."""
        last = [] if self.hemisphere is None else [self.hemisphere]
        return [self.degrees, *self.sixtieths, *last]


def find_angle_columns(
    table: Table, degrees: dict[str, int], given: dict[str, str]
) -> dict[str, AngleColumns]:
    """Return all the columns of each role, given its column of `degrees`.

    `given` has the names that the setting `position_columns` lists for each role, if it is set.
    """
    titles = [{*names.terms(title), *names.roles_in(title)} for title in table.header]
    found = {
        role: _columns_by_name(table, titles, column, role, given.get(role, ""))
        for role, column in degrees.items()
    }
    if any(columns.hemisphere is not None for columns in found.values()):
        return found

    # N or S beside the latitude, with E or W beside the longitude, are clear whatever their names.
    after = {role: max(columns.all) + 1 for role, columns in found.items()}
    before = {role: min(columns.all) - 1 for role, columns in found.items()}
    for beside in (after, before):
        if all(
            0 <= column < len(titles) and _holds_hemispheres(table, column, role)
            for role, column in beside.items()
        ):
            return {role: replace(found[role], hemisphere=beside[role]) for role in found}
    return found


def _columns_by_name(
    table: Table, titles: list[set[str]], degrees: int, role: str, given: str
) -> AngleColumns:
    """Return the columns that `given` lists as "DEG+MIN+SEC+HEMISPHERE", or that names suggest."""
    names_after_degrees = names.parts_of(table.header, given)[1:]
    listed = [names.named_column(table, name) for name in names_after_degrees]
    if degrees in listed or len(set(listed)) < len(listed):
        raise InputError(
            f"position_columns names one column twice for {role}. If several columns of "
            f"{table.source} have one name, rename them."
        )
    hemisphere: int | None
    if listed and _holds_hemispheres(table, listed[-1], role):
        hemisphere = listed.pop()
    else:
        hemisphere = _named_hemisphere(table, titles, degrees, role)
    sixtieths = listed or _named_sixtieths(titles, degrees, role)
    return AngleColumns(degrees, tuple(sixtieths[:2]), hemisphere)


def unread_hemisphere(table: Table, columns: AngleColumns, role: str) -> int | None:
    """Return the column after these if it has a south or a west, so that the user can be told."""
    column = max(columns.all) + 1
    if column < len(table.header) and _holds_hemispheres(table, column, role):
        signs = {_SIGN_OF_TEXT[role].get(names.plain(text)) for text in set(table.column(column))}
        return column if -1 in signs else None
    return None


def with_sixtieths(table: Table, degrees: Reals, columns: AngleColumns) -> Reals:
    """Return the degrees plus their minutes and seconds, as (row,).

    A minus on any part makes the whole negative, since -0 degrees often loses its sign.
    """
    parts = [degrees]
    for column in columns.sixtieths:
        values = parse_degrees(table.column(column), "lon")  # either role reads plain numbers
        if np.isnan(values).any():  # try again without the unit marks, as in 21' or 30"
            bare = [text.rstrip("'′’\"″” ") for text in table.column(column)]
            values = parse_degrees(bare, "lon")
        table.require(
            np.isnan(degrees) | (np.abs(values) <= 60),
            column,
            "Write minutes and seconds as numbers from 0 to 60.",
        )
        # After 53.5 degrees the minutes must be 0, and likewise the seconds after 21.5 minutes.
        follows_decimals = parts[-1] > np.floor(parts[-1])
        table.require(
            ~follows_decimals | (values == 0),
            column,
            "The column before it has decimals, so the position is given twice. Keep one form.",
        )
        parts.append(values)
    magnitude = sum(np.abs(part) / 60**place for place, part in enumerate(parts))
    signed: Reals = np.where(np.signbit(parts).any(axis=0), -magnitude, magnitude)
    return signed


def with_hemisphere(table: Table, degrees: Reals, column: int, role: str) -> Reals:
    """Return the degrees with the signs that the column of hemispheres gives them, as (row,)."""
    texts = table.column(column)
    sign_of = {text: _SIGN_OF_TEXT[role].get(names.plain(text), 0.0) for text in set(texts)}
    signs = np.fromiter(map(sign_of.get, texts), np.float64)
    letters = "N or S" if role == "lat" else "E or W"
    table.require(np.isnan(degrees) | (signs != 0), column, f"Write {letters}.")
    table.require(~(degrees < 0) | (signs < 0), column, "The degrees are negative. Mend one.")
    signed: Reals = np.abs(degrees) * signs
    return signed


def _named_sixtieths(titles: list[set[str]], degrees: int, role: str) -> list[int]:
    """Return the columns of minutes and of seconds, as far as their names show them.

    `lat_min` counts anywhere. A bare `min` counts only directly after the degrees, and a bare `sec`
    directly after the minutes. A name is still bare if its other words are in the degrees' name.
    """
    found = [degrees]
    for part_words in (names.MINUTE_WORDS, names.SECOND_WORDS):
        candidates = []
        for column, title in enumerate(titles):
            if column in found or not title & part_words or title & _OWN_WORDS[_OTHER_ROLE[role]]:
                continue
            is_bare = (title - titles[degrees]).issubset(part_words)
            is_next = column == found[-1] + 1
            if title & _OWN_WORDS[role] or (is_bare and is_next):
                candidates.append(column)
        if not candidates:
            break
        found.append(_most_alike(titles, found[-1], candidates))
    return found[1:]


def _named_hemisphere(table: Table, titles: list[set[str]], degrees: int, role: str) -> int | None:
    """Return the role's column of hemispheres, if a name shows one.

    A name such as `lat_dir` is enough. With `hemisphere` or `lat_code`, the content must agree.
    """

    def fits(column: int, title: set[str]) -> bool:
        names_role = title & _OWN_WORDS[role]
        if names_role and title & (names.HEMISPHERE_WORDS | names.DIRECTION_WORDS):
            return any(table.column(column))
        is_likely = names_role or title & names.HEMISPHERE_WORDS
        return bool(is_likely) and _holds_hemispheres(table, column, role)

    candidates = [c for c, title in enumerate(titles) if c != degrees and fits(c, title)]
    return _most_alike(titles, degrees, candidates) if candidates else None


def _most_alike(titles: list[set[str]], column: int, candidates: list[int]) -> int:
    """Return the candidate whose name shares most words with that of `column`.

    So `tx_lat_min` goes with `tx_lat_deg`, even beside `rx_lat_min`. Of equals the nearest wins,
    and then the one to the right.
    """
    # The 0.1 breaks a tie in distance in favour of the right.
    return min(candidates, key=lambda c: (-len(titles[c] & titles[column]), abs(c - column - 0.1)))


def _holds_hemispheres(table: Table, column: int, role: str) -> bool:
    """Tell whether all of a column's fields are hemispheres of this role, in letters, or empty."""
    if re.search(r"\d", table.row(0)[column]):
        return False
    texts = table.column(column)
    return any(texts) and all(
        not text or (text.isalpha() and names.plain(text) in _SIGN_OF_TEXT[role])
        for text in set(texts)
    )
