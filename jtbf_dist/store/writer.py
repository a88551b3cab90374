"""The only code that changes results/.

Every change is one atomic step on one file, so whenever it is cut off, results/ holds whole parts
and no row twice. What is missing is found by reading what is there.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from uuid import uuid4

import pyarrow as pa

from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock import writer_lock
from jtbf_dist.store.manifest import Grid, Manifest
from jtbf_dist.store.parcel import STAGING, EncodedPart, LooseRows, Parcel, StagedPart, stage
from jtbf_dist.store.parts import encode, part_name
from jtbf_dist.store.paths import RESULTS, is_part_name
from jtbf_dist.store.schema import SCHEMA, failed_rows
from jtbf_dist.store.survey import Survey, survey

SET_ASIDE = "damaged"
_GATHERED_PART_ROWS = 100_000
# Gathered rows wait a share of the time run so far: a crash loses little, and files stay few.
_WAIT_SHARE, _MIN_WAIT_S, _MAX_WAIT_S = 0.2, 2.0, 120.0
_PARALLEL_WRITES = 16  # a write mostly waits, for the disk or for object storage


@contextmanager
def open_writer(location: Location, announce: Callable[[str], None]) -> Iterator[Writer]:
    with writer_lock(location, announce) as confirm_lock:
        # Emptied before anything is read, so that a former writer has nothing left to move in.
        _empty_staging(location)
        try:
            yield Writer(location, confirm_lock, announce)
        finally:
            with suppress(RunError):
                confirm_lock()
                _empty_staging(location)


class Writer:
    """The holder of a run's lock. A new run takes no rows until `describe` is called."""

    def __init__(
        self, location: Location, confirm_lock: Callable[[], None], announce: Callable[[str], None]
    ) -> None:
        self.location = location
        self._confirm_lock = confirm_lock
        self._announce = announce
        self._opened_at = time.monotonic()
        self._gathered: list[pa.RecordBatch] = []
        self._gathered_rows = 0
        self._flush_at = 0.0
        self._folder = RunFolder.find(location)

    @property
    def folder(self) -> RunFolder:
        assert self._folder is not None
        return self._folder

    @property
    def manifest(self) -> Manifest | None:
        return self._folder.manifest if self._folder else None

    def describe(self, manifest: Manifest) -> None:
        self._confirm_lock()
        self._folder = RunFolder.create(self.location, manifest)
        self.location.make_folder(RESULTS)

    def take_stock(self) -> Survey:
        """Survey the run, and move out of results/ whatever is not a sound part."""
        if self._folder is None:
            return Survey()
        found = survey(self.folder)
        for part, reason in found.damaged.items():
            self._set_aside(part, f"is damaged: {reason}", "; any rows it owes are recomputed")
        for entry in self.location.entries(RESULTS):
            if entry.is_file and not is_part_name(entry.base_name):
                self._set_aside(f"{RESULTS}/{entry.base_name}", "is not a result file")
        return found

    def store(self, parcels: Sequence[Parcel]) -> None:
        """Store tasks' rows. Call it often, with or without parcels, and `flush` at the end."""
        parts = []
        for parcel in parcels:
            if isinstance(parcel, LooseRows):
                self._gather(pa.ipc.read_record_batch(pa.py_buffer(parcel.record_batch), SCHEMA))
            else:
                parts.append(parcel)
        if parts:
            with ThreadPoolExecutor(_PARALLEL_WRITES) as threads:
                list(threads.map(self._commit, parts))
        if self._gathered_rows >= _GATHERED_PART_ROWS or time.monotonic() >= self._flush_at:
            self.flush()

    def flush(self) -> None:
        gathered, self._gathered, self._gathered_rows = self._gathered, [], 0
        if gathered:
            rows = pa.Table.from_batches(gathered).combine_chunks()
            self._commit(EncodedPart(encode(rows, self.folder.manifest.fingerprint)))

    def drop_failed(self, part: str, grid: Grid) -> None:
        """Take the grid's failed rows out of a part. They then count as missing."""
        rows = self.folder.read_part(part)
        kept = rows.filter(~failed_rows(grid))
        if not len(kept):
            self._confirm_lock()
            self.location.delete_file(part)
        elif len(kept) < len(rows):
            data = encode(kept, self.folder.manifest.fingerprint)
            self._commit(stage(data, part, self.location))

    def _gather(self, rows: pa.RecordBatch) -> None:
        if not self._gathered:
            now = time.monotonic()
            wait_s = _WAIT_SHARE * (now - self._opened_at)
            self._flush_at = now + min(max(wait_s, _MIN_WAIT_S), _MAX_WAIT_S)
        self._gathered.append(rows)
        self._gathered_rows += len(rows)

    def _commit(self, part: EncodedPart | StagedPart) -> None:
        if isinstance(part, EncodedPart):
            part = stage(part.data, part_name(part.data), self.location)
        # Checked between staging and moving: a successor that comes later empties the staging
        # folder, so either this move fails or the successor sees the part.
        self._confirm_lock()
        self.location.move(part.staged, part.name)

    def _set_aside(self, path: str, fault: str, outlook: str = "") -> None:
        self._confirm_lock()
        name = path.removeprefix(f"{RESULTS}/")
        self.location.move(path, f"{SET_ASIDE}/{name}.{uuid4().hex[:6]}")
        self._announce(f"{self.location.child(path)} {fault}. Moved to {SET_ASIDE}/{outlook}.")


def _empty_staging(location: Location) -> None:
    for entry in location.entries(STAGING):
        location.delete_file(f"{STAGING}/{entry.base_name}")
