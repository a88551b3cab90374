"""String operations on a whole column at once, in Arrow.

A site file may have a million rows, over which a loop in Python would take seconds.
"""

import re
import unicodedata
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.system.input_file import as_windows_1252

_LOOKALIKES = {"-": "−–", "°": "º˚", "'": "′’‘´`", '"': "″”“"}


@dataclass(frozen=True)
class TextColumn:
    """A column of texts. Its patterns are RE2's, which has no look-around."""

    array: Any  # a pyarrow array of strings

    @classmethod
    def normalized(cls, texts: list[str]) -> "TextColumn":
        """Return the texts in lower case, with one kind of dash, quote, space and degree sign."""
        import pyarrow as pa

        # They are joined by NULs and treated as one string, which is much faster.
        joined = as_windows_1252("\0".join(texts))
        if joined.count("\0") >= len(texts):  # a field has a NUL of its own
            joined = as_windows_1252("\0".join(text.replace("\0", " ") for text in texts))
        for plain, lookalikes in _LOOKALIKES.items():
            for lookalike in lookalikes:
                joined = joined.replace(lookalike, plain)
        whole = pa.array([unicodedata.normalize("NFKC", joined).encode("utf-8", "replace")])
        lowered = _compute().ascii_lower(whole.cast(pa.string()))
        return cls(_compute().split_pattern(lowered, "\0").values)

    def take(self, rows: Ints) -> "TextColumn":
        return TextColumn(self.array.take(rows))

    def replaced(self, pattern: str, replacement: str) -> "TextColumn":
        """Return the texts with every match of a regular expression replaced."""
        if re.escape(pattern) == pattern:  # plain text, which is faster
            return TextColumn(_compute().replace_substring(self.array, pattern, replacement))
        return TextColumn(_compute().replace_substring_regex(self.array, pattern, replacement))

    def groups(self, pattern: str) -> list["TextColumn"]:
        """Return a column for each group of the pattern, with "" where a whole text is no match."""
        numbers = count()  # Arrow wants each group named
        named = re.sub(r"(?<![\\\[])\((?!\?)", lambda _: f"(?P<g{next(numbers)}>", pattern)
        found = _compute().extract_regex(self.array, f"(?s)^(?:{named})$")
        return [TextColumn(group.fill_null("")) for group in found.flatten()]

    def equals(self, text: str) -> Bools:
        return np.asarray(_compute().equal(self.array, text))

    def contains(self, pattern: str) -> Bools:
        """Return whether each text has a match of the regular expression somewhere in it."""
        return np.asarray(_compute().match_substring_regex(self.array, pattern))

    def numbers(self) -> Reals:
        """Return the texts as floats, with NaN for "". Any other non-number raises ValueError."""
        filled = _compute().if_else(self.equals(""), "nan", _compute().ascii_ltrim(self.array, "+"))
        return np.array(filled.cast("float64"))

    def to_numpy(self) -> Any:
        return self.array.to_numpy(zero_copy_only=False)


def parse_bare_numbers(texts: list[str], mark: str) -> Reals | None:
    """Return the numbers if every text is a bare one with this decimal mark, or is empty (NaN).

    This is the fast path for most files. None means that the texts need a fuller parser.
    """
    import pyarrow as pa

    joined = "".join(texts)
    # translate(None, characters) deletes those, so whatever remains is no part of a number.
    if not joined.isascii() or joined.encode().translate(None, f"0123456789+-eE{mark}".encode()):
        return None
    fields = TextColumn(pa.array(texts, pa.string()))
    # Arrow would take 21E0012, which is 21° 0′ 12″ east, for a number. So too for a doubled sign.
    if any(letter in joined for letter in "+eE") and fields.contains(r"[eE]\d{4}|\+[+-]").any():
        return None
    try:
        return (fields if mark == "." else fields.replaced(mark, ".")).numbers()
    except ValueError:
        return None


def _compute() -> Any:
    """Return `pyarrow.compute`, which is imported late since it is slow to load."""
    from pyarrow import compute

    return compute
