"""Finds installed fonts for labels in any script, such as Chinese or Arabic."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from matplotlib import font_manager

_USUAL = ("STIXGeneral", "DejaVu Sans")  # both come with matplotlib


class Fonts(NamedTuple):
    families: list[str]
    missing_letters: str  # those that no installed font has


def fonts_for(text: str) -> Fonts:
    """Return font families that cover a text between them, as far as any here do."""
    families, lacking = list(_USUAL), {letter for letter in text if not letter.isascii()}
    installed = sorted(
        font_manager.fontManager.ttflist,
        key=lambda one: (one.name not in _USUAL, one.weight not in (400, "normal"), one.name),
    )
    for entry in installed:
        # matplotlib's Last Resort font has a box for every letter.
        if lacking and entry.style == "normal" and not entry.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # removed since matplotlib listed it
                font = font_manager.get_font(entry.fname)
                if found := {letter for letter in lacking if font.get_char_index(ord(letter))}:
                    lacking -= found
                    families.append(entry.name)
    return Fonts(list(dict.fromkeys(families)), "".join(sorted(lacking, key=text.index)))
