"""Shortens the paths in a report, so that it can be shared without naming its author's folders."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterable, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.store.folder import RunFolder

_ROOT = r"(?:/|[A-Z]:[\\/])"  # how an absolute path starts: / or C:\
# From an opening quote to the closing one, or to the ".py:" in front of a function's name.
_QUOTED_PATH = rf"""(?<=['"]){_ROOT}.*?(?=\.py:|['"])"""
# In a command a path may also start a word, or follow = or a comma. It then ends at ".py:", at the
# next path of a list, or with the word.
_ANY_PATH = rf"(?:^|(?<=[=,])){_ROOT}.*?(?=\.py:|,{_ROOT}|\Z)|{_QUOTED_PATH}"
# These take the name of an HDF5 variable, which only looks like a path.
_FLAGS_WITHOUT_PATHS = ("--variable", "--noise-variable", "--serves")


def without_folders(commands: str) -> str:
    """Return sweep commands with each absolute path shortened, one command on each line.

    >>> print(without_folders("jtbf sweep --schemes zf,A=/home/me/a.py:f --sites '/my data/s.csv'"))
    jtbf sweep --schemes zf,A=a.py:f --sites s.csv
    """
    words = shlex.split(commands)
    shorten = _shortener(_ANY_PATH, words)
    bare = [
        word if previous in _FLAGS_WITHOUT_PATHS else shorten(word)
        for previous, word in zip(["", *words], words, strict=False)
    ]
    return shlex.join(bare).replace(" jtbf sweep --", "\njtbf sweep --")


def with_short_names(
    folder: RunFolder, tables: Mapping[str, pa.Table]
) -> tuple[RunFolder, Mapping[str, pa.Table]]:
    """Return the run and its tables with the paths in their schemes' parameters shortened.

    The result is for showing only, since the stored rows keep the schemes' full names.
    """
    records = folder.manifest.schemes
    texts = [text for record in records.values() for text in record.parameters.values()]
    shorten = _shortener(_QUOTED_PATH, texts)
    shortened = {
        shorten(name): record.model_copy(
            update={"parameters": {key: shorten(text) for key, text in record.parameters.items()}}
        )
        for name, record in records.items()
    }
    # Keep the full names if two would become one, as f('/data/a.csv') and f('a.csv') would.
    if shortened == records or len(shortened) < len(records):
        return folder, tables

    def renamed(table: pa.Table) -> pa.Table:
        names = pc.unique(table["scheme"])
        short = pa.array(map(shorten, names.to_pylist()), pa.string())
        return table.set_column(0, "scheme", short.take(pc.index_in(table["scheme"], names)))

    shown = RunFolder(folder.location, folder.manifest.changed(schemes=shortened))
    return shown, {name: renamed(table) for name, table in tables.items()}


def _shortener(path_pattern: str, texts: Iterable[str]) -> Callable[[str], str]:
    """Return a function that shortens the paths in a text.

    A path keeps its last part, and as many folders as tell it from the other paths in `texts`.
    """
    pattern = re.compile(path_pattern, re.IGNORECASE | re.DOTALL)
    paths = {path for text in texts for path in pattern.findall(text)}

    def shortest(found: re.Match[str]) -> str:
        path = found[0]
        rivals = paths - {path}
        starts = [part.start() for part in re.finditer(r"[^/\\]+", path)]
        for start in reversed(starts):  # for /a/b/c.csv: c.csv, then b/c.csv, then a/b/c.csv
            tail = path[start:]
            if not any(rival.endswith((f"/{tail}", f"\\{tail}")) for rival in rivals):
                return tail
        return path

    return lambda text: pattern.sub(shortest, text)
