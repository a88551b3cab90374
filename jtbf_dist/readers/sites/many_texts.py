"""Whole columns of text at once, in Arrow: a loop over a million fields would take seconds."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.system.input_file import as_western

_PLAINER = dict(zip("−–º˚′’‘´`″”“", "--°°" + 5 * "'" + 3 * '"', strict=True))


@dataclass(frozen=True)
class Texts:
    array: Any

    @classmethod
    def plainly(cls, texts: list[str]) -> "Texts":
        """In lower case, with one kind of dash, quote, space and degree sign."""
        import pyarrow as pa

        joined = as_western("\0".join(texts))
        if joined.count("\0") >= len(texts):
            joined = as_western("\0".join(text.replace("\0", " ") for text in texts))
        for mark, plainer in _PLAINER.items():
            joined = joined.replace(mark, plainer)
        whole = pa.array([unicodedata.normalize("NFKC", joined).encode("utf-8", "replace")])
        lowered = _compute().ascii_lower(whole.cast(pa.string()))
        return cls(_compute().split_pattern(lowered, "\0").values)

    def at(self, rows: Ints) -> "Texts":
        return Texts(self.array.take(rows))

    def replaced(self, pattern: str, replacement: str) -> "Texts":
        replace = (
            "replace_substring" if re.escape(pattern) == pattern else "replace_substring_regex"
        )
        return Texts(getattr(_compute(), replace)(self.array, pattern, replacement))

    def groups(self, pattern: str) -> list["Texts"]:
        """Each group of the pattern: empty where it does not match the whole text."""
        numbers = count()  # Arrow wants each group named
        named = re.sub(r"(?<![\\\[])\((?!\?)", lambda _: f"(?P<g{next(numbers)}>", pattern)
        found = _compute().extract_regex(self.array, f"(?s)^(?:{named})$")
        return [Texts(group.fill_null("")) for group in found.flatten()]

    def are(self, text: str) -> Bools:
        return np.asarray(_compute().equal(self.array, text))

    def contain(self, pattern: str) -> Bools:
        return np.asarray(_compute().match_substring_regex(self.array, pattern))

    def numbers(self) -> Reals:
        """NaN for an empty text. Anything else that is no number raises a ValueError."""
        filled = _compute().if_else(self.are(""), "nan", _compute().ascii_ltrim(self.array, "+"))
        return np.array(filled.cast("float64"))

    def to_numpy(self) -> Any:
        return self.array.to_numpy(zero_copy_only=False)


def plain_numbers(texts: list[str], mark: str) -> Reals | None:
    """None unless each is a bare number with this decimal mark, or is empty (NaN)."""
    import pyarrow as pa

    joined = "".join(texts)
    if not joined.isascii() or joined.encode().translate(None, f"0123456789+-eE{mark}".encode()):
        return None
    fields = Texts(pa.array(texts, pa.string()))
    # Not exponents or signs: 21E0012 is 21° 0′ 12″ east.
    if any(letter in joined for letter in "+eE") and fields.contain(r"[eE]\d{4}|\+[+-]").any():
        return None
    try:
        return (fields if mark == "." else fields.replaced(mark, ".")).numbers()
    except ValueError:
        return None


def _compute() -> Any:
    from pyarrow import compute

    return compute
