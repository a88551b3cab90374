"""Builds and compares the text by which a run recognises one version of a user's function.

The text is `sha256:A+B+…`, with one hash for each file of code or data. Releases up to 1.1.0 left
out the "helpers": the modules that they did not find, such as those reached through `sys.path`. So
the helpers' hashes come last, as in `sha256:A+B+helpers:C+D`, and what stands before them is what
those releases stored.
"""

import re
from collections.abc import Sequence

_HELPERS_MARK = "+helpers:"


def source_hash(hashes: Sequence[str], helper_hashes: Sequence[str]) -> str:
    """Join the hashes of a function's files into the text that a run stores.

    >>> source_hash(["a", "b"], []), source_hash(["a"], ["c", "d"])
    ('sha256:a+b', 'sha256:a+helpers:c+d')
    """
    text = "sha256:" + "+".join(hashes)
    if helper_hashes:
        text += _HELPERS_MARK + "+".join(helper_hashes)
    return text


def without_helpers(source: str) -> str:
    """Return the text that releases up to 1.1.0 made for the same code."""
    return source.partition(_HELPERS_MARK)[0]


def hashes_in(source: str) -> list[str]:
    """Return the separate hashes that the text was joined from, in their order."""
    return re.findall("[0-9a-f]{64}", source)


def is_unchanged(stored: str | None, present: str | None) -> bool:
    """Tell whether two hashes are of the same code. Helpers count only if `stored` has them.

    A built-in scheme has None for its hash.

    >>> is_unchanged("sha256:a", "sha256:a+helpers:c")
    True
    >>> is_unchanged("sha256:a+helpers:c", "sha256:a+helpers:d")
    False
    """
    return stored == present or (present is not None and stored == without_helpers(present))
