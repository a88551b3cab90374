"""Shortens the paths in a report, so that it can be shared without naming its author's folders."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.report.charts.dimensions import NETWORK, SCHEME
from jtbf_dist.report.charts.run_tables import RunTables
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.row_ranges import consecutive_points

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


def with_short_names(run: RunTables) -> RunTables:
    """Return the run with the paths in its schemes' and networks' parameters shortened."""
    manifest = run.folder.manifest
    records = manifest.schemes | run.networks
    texts = [text for record in records.values() for text in record.parameters.values()]
    shorten = _shortener(_QUOTED_PATH, texts)
    # Keep the full names if two would become one, as f('/data/a.csv') and f('a.csv') would.
    if [*map(shorten, texts)] == texts or len({*map(shorten, records)}) < len(records):
        return run
    with_names = manifest.model_dump(include={"identity", "schemes", "study", "networks"})
    folder = RunFolder(run.folder.location, manifest.changed(**_in_each_text(with_names, shorten)))
    tables = {name: _renamed(table, shorten) for name, table in run.tables.items()}
    points, _ = consecutive_points(tables["power"])
    counts = {
        new: run.pairing.stored.get(old, 0) for old, new in zip(run.points, points, strict=True)
    }
    return RunTables(folder, tables, replace(run.pairing, stored=counts), as_stored=run)


def _in_each_text(value: Any, change: Callable[[str], str]) -> Any:
    """Return nested dicts and lists with each text changed, the keys too."""
    if isinstance(value, dict):
        return {change(key): _in_each_text(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_in_each_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _renamed(table: pa.Table, shorten: Callable[[str], str]) -> pa.Table:
    """Return a table with the names of its schemes and networks shortened."""
    for column in {SCHEME, NETWORK}.intersection(table.column_names):
        names = pc.unique(table[column])
        short = pa.array(_in_each_text(names.to_pylist(), shorten), pa.string())
        place = table.column_names.index(column)
        table = table.set_column(place, column, short.take(pc.index_in(table[column], names)))
    return table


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
