"""Takes schemes out of a run, in steps that can be stopped anywhere and then run again.

First the rows go, then the tables are replaced, and last run.json forgets the schemes. So the run
always has tables, and run.json describes every row that is left. Until the last step, the deleted
rows merely count as missing.
"""

import json
import shlex
from collections.abc import Callable, Collection, Sequence
from itertools import compress, pairwise

from jtbf_dist.analysis.stored_tables import update_tables
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.settings.scheme_entries import split_schemes
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Grid
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.paths import WRITER
from jtbf_dist.store.writer import open_writer
from jtbf_dist.study import identity
from jtbf_dist.study.lookup import schemes_called
from jtbf_dist.sweeping import compatibility, manifest_updates

# Lists the names given to a `jtbf drop` until it has ended. If it is killed after run.json has
# forgotten them, running it again must succeed, while any other unknown name is refused.
_UNFINISHED = f"{WRITER}/dropping.json"


def drop_schemes(folder: RunFolder, asked: Sequence[str], announce: Callable[[str], None]) -> None:
    """Remove the schemes that the user's names stand for from the rows, tables and run.json."""
    location = folder.location
    compatibility.check_known_settings(folder.manifest, location)
    _schemes_to_drop(folder, asked)  # refuses a wrong name before waiting for the lock
    with open_writer(location, announce) as writer:
        names = _schemes_to_drop(writer.folder, asked)
        remaining = _manifest_without(writer.folder.manifest, names)
        stored = writer.check_parts()
        folder.write_file(_UNFINISHED, json.dumps(list(asked)).encode())
        writer.drop_schemes(names)
        update_tables(RunFolder(location, remaining), writer.parts)
        writer.write_manifest(remaining)
    if names:
        designs = sum(stored.statuses[name].total() for name in names)
        announce(f"Dropped {designs:,} designs of {', '.join(names)} from {location}.")
    else:
        announce(f"Already dropped from {location}: {', '.join(asked)}.")
    location.delete_file(_UNFINISHED)


def _schemes_to_drop(folder: RunFolder, asked: Sequence[str]) -> list[str]:
    """Return the run's names for the schemes asked for, leaving out those already dropped."""
    schemes = folder.manifest.schemes
    if not asked:
        raise InputError(f"Name a scheme to drop: --scheme {next(iter(schemes))}.")
    names = []
    for typed in asked:
        try:
            names += schemes_called(schemes, typed)
        except InputError:
            if typed not in _names_of_stopped_drop(folder.location):
                raise
    if set(names) == set(schemes):
        raise InputError("That would leave the run without a scheme. Delete its folder instead.")
    return list(dict.fromkeys(names))


def _names_of_stopped_drop(location: Location) -> list[str]:
    """Return the names that an unfinished drop was given; none if there is no readable record."""
    try:
        return [str(name) for name in json.loads(location.read_file(_UNFINISHED))]
    except (RunError, ValueError, TypeError):
        return []


def _manifest_without(manifest: Manifest, names: Collection[str]) -> Manifest:
    if not names:
        return manifest
    grids = [_grid_without(grid, names) for grid in manifest.grids]
    kept = [grid for grid in grids if grid.schemes]
    return manifest_updates.with_grids(manifest, kept, identity.flat(manifest))


def _grid_without(grid: Grid, names: Collection[str]) -> Grid:
    """Take schemes out of a grid, and out of the command line that reproduces it.

    The command lists the schemes in the grid's order, as `--schemes A,B` or `--set schemes=JSON`.
    """
    is_kept = [name not in names for name in grid.schemes]
    words = shlex.split(grid.command)
    for index, (flag, value) in enumerate(pairwise(words.copy()), start=1):  # the value's index
        if flag == "--schemes":
            words[index] = ",".join(compress(split_schemes(value), is_kept))
        elif flag == "--set" and value.startswith("schemes="):
            entries = compress(json.loads(value.removeprefix("schemes=")), is_kept)
            words[index] = f"schemes={json.dumps(list(entries), ensure_ascii=False)}"
    schemes = tuple(compress(grid.schemes, is_kept))
    return grid.model_copy(update={"schemes": schemes, "command": shlex.join(words)})
