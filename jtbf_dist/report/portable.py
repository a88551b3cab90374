"""A run's commands as others may see them: without the paths of the author's disk."""

from __future__ import annotations

import re
import shlex

_SCHEME_FOLDER = re.compile(r'(^|[=,"])/.*?(?=[^/]*\.py:)', re.IGNORECASE)
_FILE_FOLDER = re.compile(r"^(\w+=)?/(.*/)?", re.DOTALL)
_QUOTED_FOLDER = re.compile(r"""(?<=['"])/[^'"]*/""")


def without_folders(commands: str) -> str:
    """Each input file goes by its name alone.

    >>> print(without_folders("jtbf sweep --schemes zf,A=/home/me/a.py:f --sites '/my data/s.csv'"))
    jtbf sweep --schemes zf,A=a.py:f --sites s.csv
    """
    words = shlex.split(commands)
    bare = [
        _QUOTED_FOLDER.sub("", _SCHEME_FOLDER.sub(r"\1", word))
        if ".py:" in word.lower()
        else _FILE_FOLDER.sub(r"\1", word)
        for word in words
    ]
    return shlex.join(bare).replace(" jtbf sweep --", "\njtbf sweep --")
