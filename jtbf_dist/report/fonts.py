"""Fonts for labels in any script."""

from __future__ import annotations

from contextlib import suppress

from matplotlib import font_manager

_USUAL = ("STIXGeneral", "DejaVu Sans")  # both come with matplotlib


def fonts_for(text: str) -> tuple[list[str], str]:
    """Font families that cover the text between them, and the letters that no font here has."""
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
    return list(dict.fromkeys(families)), "".join(sorted(lacking, key=text.index))
