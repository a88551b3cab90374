"""Lets a reader, which holds no lock, tell whether a sweep or `jtbf drop` changed a run meanwhile.

A *part* is one of the run's Parquet files of rows. A writer first changes the parts, then declares
them final, and last stores the summary tables.
"""

from __future__ import annotations

import json
from dataclasses import dataclass

from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import RunFolder, part_files
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock import has_writer
from jtbf_dist.store.paths import WRITER, digest_of

_FINAL_ROWS = f"{WRITER}/final-rows"  # a hash of the list of parts that the last writer ended with


@dataclass(frozen=True)
class Snapshot:
    """A run's run.json and its list of parts at one moment. Equal snapshots mean no change."""

    folder: RunFolder
    parts: dict[str, tuple[int, int]]  # by path: the size, and the time of the last change

    @classmethod
    def take(cls, location: Location) -> Snapshot:
        """List the parts, and then read run.json.

        In this order run.json describes all rows that are later read from these parts. A writer
        adds a scheme to run.json before it stores the scheme's rows, and deletes the rows before it
        takes the scheme out.
        """
        parts = _sizes_and_times(location)
        return cls(RunFolder.open(location), parts)

    def has_lost_rows(self) -> bool:
        """Return whether any of these parts has since been rewritten or deleted."""
        return not self.parts.items() <= Snapshot.take(self.folder.location).parts.items()

    def is_superseded(self) -> bool:
        """Return whether the run has changed since, and no writer will change more rows.

        Tables built from a superseded snapshot must not be stored. While a writer still changes
        rows this is false, since that writer will replace the tables in the end.
        """
        location = self.folder.location
        is_being_written = has_writer(location)
        current = Snapshot.take(location)
        if current == self:
            return False
        if not is_being_written:
            return True
        is_declared = location.info(_FINAL_ROWS).is_file
        return is_declared and location.read_file(_FINAL_ROWS) == current.parts_hash()

    def parts_hash(self) -> bytes:
        """Return a hash of the parts' names and sizes. A copy of the run has the same one."""
        sizes = {path: size for path, (size, _) in self.parts.items()}
        return digest_of(json.dumps(sizes).encode()).encode()


def declare_rows_final(folder: RunFolder) -> None:
    """Tell readers that the lock's holder changes no more rows, and is about to store tables."""
    folder.write_file(_FINAL_ROWS, Snapshot(folder, _sizes_and_times(folder.location)).parts_hash())


def _sizes_and_times(location: Location) -> dict[str, tuple[int, int]]:
    return {path: (file.size, file.mtime_ns) for path, file in part_files(location).items()}


def changed_while_read(location: Location) -> RunError:
    """Return the error for a command that could not get one consistent view of a run."""
    return RunError(
        f"A sweep or `jtbf drop` changed {location} while it was being read. Wait for that to "
        "end, and try again."
    )
