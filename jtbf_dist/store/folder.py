"""Opens a stored run, and reads its run.json and its parts (the Parquet files of rows)."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from jtbf_dist.errors import InputError, RunError
from jtbf_dist.store.columns import ALL_COLUMNS
from jtbf_dist.store.location import TEMPORARY_PREFIX, Location, Target
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.paths import MANIFEST, RESULTS, WRITER, digest_of, is_part_name, metrics_name
from jtbf_dist.store.versions import FORMAT_VERSION, migrated

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.dataset as ds
    from pyarrow.fs import FileInfo

    from jtbf_dist.store.staging import RowsWithMetrics


class DamagedPartError(RunError):
    """A file in results/ cannot be used."""

    def __init__(self, part: str, reason: str) -> None:
        super().__init__(
            f"{part} is damaged: {reason}. Run the sweep again to set it aside and recompute it."
        )
        self.part, self.reason = part, reason

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.part, self.reason)


@dataclass(frozen=True)
class RunFolder:
    """A run on a local disk or in object storage, with its run.json as it was when opened."""

    location: Location
    manifest: Manifest

    @classmethod
    def open(cls, target: Target) -> RunFolder:
        """Open the run at a path or URI. Raises InputError if there is none."""
        location = Location.parse(target)
        folder = cls.find(location)
        if folder is None:
            raise InputError(f"There is no run at {location}. Name the folder a sweep wrote to.")
        return folder

    @classmethod
    def find(cls, location: Location) -> RunFolder | None:
        """Return the run at `location`, or None if a new run may be made there.

        Raises InputError if the location holds something else, or a run that cannot be read.
        """
        for parent in Path(location.root).parents if location.is_local else ():
            if os.path.isfile(parent):  # noqa: PTH113 (never raises)
                raise InputError(f"{parent} is a file, so {location} cannot be a folder.")
        if location.info().is_file:
            raise InputError(f"{location} is a file, not a run. Name a folder.")
        names = {entry.base_name for entry in location.entries()}
        if MANIFEST in names:
            return cls(location, _read_manifest(location))
        # A sweep killed before it wrote run.json leaves only its lock folder and temporary files.
        others = sorted(name for name in names - {WRITER} if not name.startswith(TEMPORARY_PREFIX))
        if others:
            first = location.child(others[0])
            such_as = f", such as {first}," if first.info(MANIFEST).is_file else ""
            raise InputError(
                f"{location} is not a run: it holds {others[0]!r} but no {MANIFEST}. "
                f"Name a run's folder{such_as} or, for a new sweep, a new or empty one."
            )
        return None

    @classmethod
    def create(cls, target: Target, manifest: Manifest) -> RunFolder:
        """Write or replace run.json, and return the run that it describes."""
        folder = cls(Location.parse(target), manifest)
        folder.write_file(MANIFEST, (manifest.model_dump_json(indent=2) + "\n").encode())
        return folder

    def parts(self) -> list[str]:
        """Return the paths of the result files, relative to the run."""
        return list(part_files(self.location))

    def read_part(self, part: str) -> pa.Table:
        """Read one part's rows. Raises DamagedPartError if they fail a check."""
        return self.decode(part, self.location.read_file(part))

    def read_with_metrics(self, part: str) -> RowsWithMetrics:
        return self.decode_with_metrics(part, self.location.read_file(part))

    def decode_with_metrics(self, part: str, data: bytes) -> RowsWithMetrics:
        """Decode a part's bytes, and add its metrics: solving times, and what a scheme reported.

        The metrics are in a file of their own. If that is lost, every solving time is null.
        """
        import pyarrow as pa

        from jtbf_dist.store.row_ranges import first_ue_mask
        from jtbf_dist.store.staging import RowsWithMetrics

        rows = self.decode(part, data)
        metrics = read_metrics(self.location, digest_of(data))
        unknown = pa.table({"seconds": pa.nulls(first_ue_mask(rows).sum(), pa.float64())})
        return RowsWithMetrics(rows, metrics or unknown)

    def decode(self, part: str, data: bytes) -> pa.Table:
        """Turn a part's bytes into rows. Raises DamagedPartError if they fail a check."""
        from jtbf_dist.store.parts import decode

        try:
            return decode(data, self.manifest)
        except ValueError as error:
            raise DamagedPartError(str(self.location.child(part)), str(error)) from None

    def dataset(self) -> ds.Dataset:
        """Return the rows stored so far as an Arrow dataset, which reads them on demand."""
        import pyarrow.dataset as ds

        checked = ds.ParquetFragmentScanOptions(page_checksum_verification=True)
        return ds.dataset(
            [self.location.path(part) for part in self.parts()],
            schema=self.manifest.row_format.schema,
            format=ds.ParquetFileFormat(default_fragment_scan_options=checked),
            filesystem=self.location.filesystem,
        )

    def write_file(self, relative: str, data: bytes) -> None:
        """Create or replace a file in one step, unless it holds these bytes already."""
        old = self.location.info(relative)
        has_same_size = old.is_file and old.size == len(data)
        if not has_same_size or self.location.read_file(relative) != data:
            self.location.write_file(relative, data)


def part_files(location: Location) -> dict[str, FileInfo]:
    """List a run's result files, by their paths relative to the run."""
    return {
        f"{RESULTS}/{entry.base_name}": entry
        for entry in location.entries(RESULTS)
        if entry.is_file and is_part_name(entry.base_name)
    }


def read_metrics(location: Location, digest: str) -> pa.Table | None:
    """Read the metrics of the part whose bytes have this hash; None if lost or damaged."""
    from jtbf_dist.store.parts import parquet_table

    if location.info(metrics_name(digest)).is_file:
        with suppress(ValueError):
            return parquet_table(location.read_file(metrics_name(digest)))
    return None


def _read_manifest(location: Location) -> Manifest:
    """Read run.json and convert it to the current format. Raises InputError if that fails."""
    where = location.child(MANIFEST)
    remedy = "Restore it from a copy, or use another folder."
    try:
        content = json.loads(location.read_file(MANIFEST))
    except ValueError as error:
        raise InputError(f"{where} is not valid JSON ({error}). {remedy}") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{location} is not a run: its {MANIFEST} has no format_version. {remedy}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{location} has format version {version}, and this jtbf reads up to "
            f"{FORMAT_VERSION}. Upgrade jtbf."
        )
    try:
        manifest = Manifest.model_validate(migrated(content))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{where} is damaged: {error!r}. {remedy}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        name = ".".join(map(str, fault["loc"]))
        raise InputError(f"{where} is damaged: {name}: {fault['msg']}. {remedy}") from None
    if unknown := set(manifest.columns) - set(ALL_COLUMNS):
        raise InputError(f"{location} has a later release's column {min(unknown)}. Upgrade jtbf.")
    return manifest
