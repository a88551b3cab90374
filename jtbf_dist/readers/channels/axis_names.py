"""Parses the text of --axes, such as "subcarrier,ue=0..4,bs:3*antenna".

Commas separate the axes of the stored array. Each axis has one "factor", or several joined by `*`
if it stacks them. A factor's "role" is what it counts, one of `ROLES`. Several names share a role:
time and subcarrier both count realizations.
"""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise

from jtbf_dist.errors import InputError

ROLES = ("complex", "realization", "bs", "ue", "ue_antenna", "antenna", "path")
ONE_INDEX = "index"  # the role of a factor that is written as a number, and fixed at that index

# Each name's role and "pace". Factors of one role count like the digits of a number, and the pace
# orders them: with `ue:4,cell:3`, the UEs of cell 0 come first. Equal paces keep the file's order.
_SLOWEST, _IN_ORDER, _FASTEST = -1, 0, 1
_NAMES = (
    {role: (role, _IN_ORDER) for role in ROLES}
    | dict.fromkeys(
        ("realisation", "time", "snapshot", "sample", "batch", "drop"), ("realization", _IN_ORDER)
    )
    # So that the subcarriers of one drop stay together.
    | dict.fromkeys(("subcarrier", "frequency"), ("realization", _FASTEST))
    | dict.fromkeys(("ray", "tap"), ("path", _IN_ORDER))
    | {"user": ("ue", _IN_ORDER), "cell": ("ue", _SLOWEST), "bs_cell": ("bs", _SLOWEST)}
)
_PICK = re.compile(r"(\d{1,11})(?:(?:\.\.|-)(\d{1,11}))?")


class ShapeError(InputError):
    """The names in --axes do not match the array's axes. The message quotes the array's shape."""


@dataclass(frozen=True)
class Factor:
    """One name in --axes, with its size and the indices that it picks."""

    name: str
    role: str
    size: int | None = None  # None until it is worked out from the array's shape
    picks: tuple[range, ...] = ()  # the indices to take, if not all
    pace: int = _IN_ORDER  # see `_NAMES`

    @property
    def count(self) -> int:
        """How many of its indices are read."""
        return sum(map(len, self.picks)) or self.size or 1

    @property
    def is_subcarrier(self) -> bool:
        return self.pace == _FASTEST

    @property
    def is_cell(self) -> bool:
        return self.pace == _SLOWEST


Axis = tuple[Factor, ...]  # the factors of one axis, the slowest first


def role_of_column(title: str) -> str:
    """Return the role that a table's column counts, going by its title, or "" if there is none.

    "cell" and "bs_cell" are returned as they are, since a column of cells may count UEs or BSs.

    >>> [role_of_column(title) for title in ("User index", "bs_id", "bs1", "cell")]
    ['ue', 'bs', '', 'cell']
    """
    name = re.sub(r"[ _]?(index|idx|id|number|no)$", "", title.lower())
    role, pace = _NAMES.get(name, ("", _IN_ORDER))
    return name if pace == _SLOWEST else role


def parse_axes(text: str, shape: tuple[int, ...]) -> list[Axis]:
    """Return the factors of each axis, or refuse the text. The array's `shape` is for messages."""
    named = [tuple(map(_parse_factor, axis.split("*"))) for axis in text.lower().split(",")]
    factors = [factor for axis in named for factor in axis]
    roles = [factor.role for factor in factors]
    if roles.count("antenna") > 1:
        raise ShapeError(
            f"--axes names antenna twice, for the shape {shape}. It means the BS's. Name the axis "
            "that counts the UE's antennas ue_antenna, or write 0 in its place to take the first."
        )
    for factor in factors:
        may_repeat = factor.role in ("realization", "path", ONE_INDEX)
        # `cell` shares the role of `ue` without repeating it, as does `bs_cell` that of `bs`.
        alike = [f for f in factors if f.role == factor.role and f.is_cell == factor.is_cell]
        if not may_repeat and len(alike) > 1:
            raise InputError(
                f"--axes names {factor.name} twice. Only realization and path may repeat. If one "
                "axis counts cells, name it cell for the UEs' cell, or bs_cell for the BSs'."
            )
    if any(factor.name == "cell" for factor in factors) and "bs" not in roles:
        raise InputError(
            "--axes has cell but no bs. cell is the cell that a UE is in, and every UE needs its "
            "channel from every BS. If this axis counts the BSs, name it bs."
        )
    return named


def _parse_factor(text: str) -> Factor:
    """Parse NAME, NAME:SIZE, NAME=PICKS or a bare index."""
    sized, equals, picked = (part.strip() for part in text.partition("="))
    name, colon, size = (part.strip() for part in sized.partition(":"))
    if "[" in name or "(" in name or (colon and not re.fullmatch(r"0*[1-9]\d{0,10}", size)):
        raise InputError(
            f"--axes has {text!r}. A size is a whole number, as in bs:3*antenna. A range counts "
            "from 0 and includes both ends, as in ue=0..4."
        )
    count = int(size) if colon else None
    if name.isdecimal() and not equals:
        return Factor(name, ONE_INDEX, count, _parse_picks(name, text))
    known = _known_name(name)
    role, pace = _NAMES[known]
    picks = _parse_picks(picked, text) if equals else ()
    return Factor(known, role, 2 if role == "complex" else count, picks, pace)


def _known_name(name: str) -> str:
    """Return the key of `_NAMES` that a name or its plural stands for, or refuse the name."""
    name = name.replace("-", "_")
    known = name if name in _NAMES else name.removesuffix("s")
    if known not in _NAMES:
        # Hint at typing errors only: "path" is like "batch", and "rx_antenna" like "antenna".
        alike = [other for other in _NAMES if other[0] == name[:1]]
        hints = get_close_matches(name, alike, n=1, cutoff=0.85)
        hint = f" Did you mean {hints[0]!r}?" if hints else ""
        raise InputError(
            f"Unknown axis {name!r}.{hint} Choose from: {', '.join(_NAMES)}. A number takes one "
            "index."
        )
    return known


def _parse_picks(picked: str, text: str) -> tuple[range, ...]:
    """Return the ranges of indices in `picked`. The factor's whole `text` is for messages.

    >>> _parse_picks("0..4+7", "")
    (range(0, 5), range(7, 8))
    """
    matches = [_PICK.fullmatch(part) for part in picked.replace(" ", "").split("+")]
    picks = [range(int(it[1]), int(it[2] or it[1]) + 1) for it in matches if it]
    overlap = any(a.stop > b.start for a, b in pairwise(sorted(picks, key=lambda it: it.start)))
    if len(picks) < len(matches) or not all(picks) or overlap:
        raise InputError(
            f"--axes has {text!r}. Give each index once, counting from 0: a range with both ends "
            "included, as in ue=0..4, or several joined by +, as in ue=0+2+5..7."
        )
    return tuple(picks)
