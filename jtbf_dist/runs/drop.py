"""Taking schemes out of a run.

Rows go before run.json forgets or redefines their scheme. So whenever this is cut off, the rows
that are left still are what run.json says they are, and the rest count as missing.
"""

from __future__ import annotations

import json
import shlex
from collections.abc import Callable, Collection, Sequence
from itertools import compress, pairwise

from jtbf_dist.analysis.stored_tables import renew_tables
from jtbf_dist.errors import InputError
from jtbf_dist.settings.scheme_entries import split_schemes
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Grid
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.writer import open_writer
from jtbf_dist.study import identity
from jtbf_dist.study.lookup import schemes_called
from jtbf_dist.sweeping import manifest_updates as record
from jtbf_dist.sweeping.scheme_removal import drop_rows


def drop_schemes(folder: RunFolder, asked: Sequence[str], announce: Callable[[str], None]) -> None:
    record.check_known_settings(folder.manifest, folder.location)
    _chosen(folder.manifest, asked)  # before waiting for the lock
    with open_writer(folder.location, announce) as writer:
        manifest = writer.folder.manifest
        names = _chosen(manifest, asked)
        found = writer.take_stock()
        drop_rows(writer, names)
        grids = [_without(grid, names) for grid in manifest.grids]
        kept = [grid for grid in grids if grid.schemes]
        writer.describe(record.with_grids(manifest, kept, identity.flat(manifest)))
        renew_tables(writer.folder, writer.parts)
    designs = sum(found.statuses[name].total() for name in names)
    announce(f"Dropped {designs:,} designs of {', '.join(names)} from {folder.location}.")


def _chosen(manifest: Manifest, asked: Sequence[str]) -> list[str]:
    names = list(
        dict.fromkeys(name for one in asked for name in schemes_called(manifest.schemes, one))
    )
    if not names:
        raise InputError(f"Name a scheme to drop: --scheme {next(iter(manifest.schemes))}.")
    if len(names) == len(manifest.schemes):
        raise InputError("That would leave the run without a scheme. Delete its folder instead.")
    return names


def _without(grid: Grid, names: Collection[str]) -> Grid:
    """The command lists the grid's schemes in their order, in one of two forms."""
    keeps = [name not in names for name in grid.schemes]
    words = shlex.split(grid.command)
    for at, (flag, word) in enumerate(pairwise(words.copy()), 1):
        if flag == "--schemes":
            words[at] = ",".join(compress(split_schemes(word), keeps))
        elif flag == "--set" and word.startswith("schemes="):
            texts = compress(json.loads(word.removeprefix("schemes=")), keeps)
            words[at] = f"schemes={json.dumps(list(texts), ensure_ascii=False)}"
    schemes = tuple(compress(grid.schemes, keeps))
    return grid.model_copy(update={"schemes": schemes, "command": shlex.join(words)})
