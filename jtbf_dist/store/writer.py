"""Adds rows to a run and removes them. No other code changes its results/ folder.

Rows are kept in *parts*, Parquet files that are first written to a staging folder and then renamed.
Every change is one atomic step on one file, so wherever a writer is killed, results/ holds whole
parts and no row twice. The next writer finds what is missing by reading what is there. Each part
has a second file with its *metrics*, such as solving times, named by the hash of the part.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from uuid import uuid4

from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.inventory import Inventory, ProgressCallback, ignore_progress, take_inventory
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock import writer_lock
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.paths import (
    DAMAGED,
    PART_METRICS,
    RESULTS,
    STAGING,
    TABLES_FOLDER,
    is_part_name,
    metrics_name,
)
from jtbf_dist.store.row_ranges import PartContents, Selection, at_points
from jtbf_dist.store.staging import EncodedPart, PackedRows, RowsWithMetrics, StagedPart, stage

# Rows that are too few for a part are buffered until there are this many, or until they have
# waited for a share of the time run so far. So a crash loses little, and the files stay few.
_MAX_BUFFERED_ROWS = 100_000
_WAIT_SHARE = 0.2
_MIN_WAIT_S = 2.0
_MAX_WAIT_S = 120.0
_PARALLEL_WRITES = 16  # a write mostly waits, for the disk or for object storage


@contextmanager
def open_writer(location: Location, announce: Callable[[str], None]) -> Iterator[Writer]:
    """Take the run's lock, clear away what killed processes left, and yield its `Writer`."""
    location.refuse_links(STAGING, RESULTS, PART_METRICS, TABLES_FOLDER, DAMAGED)
    with writer_lock(location, announce) as confirm_lock:
        # Done first, so that a writer that has lost the lock can move no more parts into results/.
        _empty_staging(location)
        try:
            writer = Writer(location, confirm_lock, announce)  # refuses a folder that is no run
            location.remove_temporary_files()
            yield writer
        finally:
            with suppress(RunError):
                confirm_lock()
                _empty_staging(location)


class Writer:
    """Changes a run while its lock is held. A new run needs `write_manifest` before any rows."""

    def __init__(
        self, location: Location, confirm_lock: Callable[[], None], announce: Callable[[str], None]
    ) -> None:
        self.location = location
        self._confirm_lock = confirm_lock  # raises if another writer has taken the lock over
        self._announce = announce
        self._opened_at = time.monotonic()
        self._buffer: list[RowsWithMetrics] = []
        self._buffered_rows = 0
        self._flush_at = 0.0
        self._folder = RunFolder.find(location)
        self.parts: dict[str, PartContents] = {}  # complete once `check_parts` has been called

    @property
    def folder(self) -> RunFolder:
        assert self._folder is not None
        return self._folder

    @property
    def manifest(self) -> Manifest | None:
        return self._folder.manifest if self._folder else None

    @cached_property
    def marker_file(self) -> str | None:
        """The path of an empty file. A worker that sees it shares this disk, and may stage parts.

        It is deleted with the staged files, so the tasks of an earlier writer then stop writing.
        In object storage, where a path means the same to everyone, it is None.
        """
        if not self.location.is_local:
            return None
        name = f"{STAGING}/{uuid4().hex}"
        self.location.write_in_place(name, b"", durably=False)
        return name

    def can_read(self, part: StagedPart) -> bool:
        """Return whether a worker's files are all here. A synchronized folder shows them late."""
        return not self.location.is_local or all(
            self.location.readable_bytes(staged) == size for staged, size in part.staged.values()
        )

    def write_manifest(self, manifest: Manifest) -> None:
        """Create or update run.json."""
        if manifest != self.manifest:  # an old format is upgraded only when the run changes
            self._confirm_lock()
            self._folder = RunFolder.create(self.location, manifest)
        self.location.make_folder(RESULTS)

    def check_parts(self, report: ProgressCallback = ignore_progress) -> Inventory:
        """Return what the run holds, after moving all but valid parts from results/ to damaged/."""
        if self._folder is None:
            return Inventory()
        found = take_inventory(self.folder, report=report)
        self.parts = dict(found.valid)
        for part, reason in found.damaged.items():
            self._set_aside(part, f"is damaged: {reason}", "; any rows it owes are recomputed")
        for entry in self.location.entries(RESULTS, with_ignored=True):
            if entry.is_file and not is_part_name(entry.base_name):
                self._set_aside(f"{RESULTS}/{entry.base_name}", "is not a result file")
        return found

    def store(self, finished: Sequence[PackedRows]) -> None:
        """Store the rows of finished tasks, or buffer them if they are few.

        Call it often, even with nothing, so that the buffer is written in time. Call `flush` last.
        """
        parts = []
        for packed in finished:
            if isinstance(packed, RowsWithMetrics):
                self._add_to_buffer(packed)
            else:
                parts.append(packed)
        only_renames = self.location.is_local and all(isinstance(p, StagedPart) for p in parts)
        if len(parts) < 2 or only_renames:
            for part in parts:
                self._commit(part)
        else:
            with ThreadPoolExecutor(_PARALLEL_WRITES) as threads:
                list(threads.map(self._commit, parts))
        if self._buffered_rows >= _MAX_BUFFERED_ROWS or time.monotonic() >= self._flush_at:
            self.flush()

    def flush(self) -> None:
        """Write the buffered rows as one part."""
        pieces = self._buffer
        self._buffer = []
        self._buffered_rows = 0
        if pieces:
            self._commit(RowsWithMetrics.joined(pieces).encoded(self.folder.manifest.row_format))

    def drop(self, part: str, selection: Selection) -> None:
        """Take the selected rows out of a part. They then count as missing."""
        stored = self.folder.read_with_metrics(part)
        dropped = selection(stored.rows)
        if not dropped.any():
            return
        old_metrics = metrics_name(self.parts[part].digest)
        if dropped.all():
            self._confirm_lock()
            self.location.delete_file(part)
            del self.parts[part]
        else:
            kept = stored.filter(~dropped)
            self._commit(kept.encoded(self.folder.manifest.row_format, name=part))
        self.location.delete_file(old_metrics)

    def drop_schemes(self, schemes: Collection[str]) -> None:
        """Take these schemes' rows out of every part. The tables and run.json stay."""
        for part, contents in list(self.parts.items()):
            if points := [point for point, _ in contents.ranges if point.scheme in schemes]:
                self.drop(part, at_points(points))

    def _add_to_buffer(self, loose: RowsWithMetrics) -> None:
        if not self._buffer:
            now = time.monotonic()
            wait_s = _WAIT_SHARE * (now - self._opened_at)
            self._flush_at = now + min(max(wait_s, _MIN_WAIT_S), _MAX_WAIT_S)
        self._buffer.append(loose)
        self._buffered_rows += len(loose.rows)

    def _commit(self, part: EncodedPart | StagedPart) -> None:
        """Move a part into results/, after its metrics. It is staged first if need be."""
        if isinstance(part, EncodedPart):
            part = stage(part, self.location)
        # A writer that takes the lock over after this check empties the staging folder first. So
        # either the move below fails, or that writer sees the part.
        self._confirm_lock()
        for destination, file in part.staged.items():
            self.location.move(file.path, destination)
        self.parts[part.path] = part.contents

    def _set_aside(self, path: str, fault: str, outlook: str = "") -> None:
        """Move a file to damaged/, and tell the user its fault and what follows from it."""
        self._confirm_lock()
        name = path.removeprefix(f"{RESULTS}/")
        self.location.move(path, f"{DAMAGED}/{name}.{uuid4().hex[:6]}")
        self._announce(f"{self.location.child(path)} {fault}. Moved to {DAMAGED}/{outlook}.")


def _empty_staging(location: Location) -> None:
    for entry in location.entries(STAGING):
        if entry.is_file:  # jtbf puts nothing else there
            location.delete_file(f"{STAGING}/{entry.base_name}")
