"""Whether the workers write and read a run's parts themselves, or the driver does it for them."""

from __future__ import annotations

from collections.abc import Callable

from jtbf_dist.store.staging import EncodedPart, Parcel, StagedPart
from jtbf_dist.store.writer import Writer
from jtbf_dist.sweeping.task import Draws, RowsTask


class Access:
    """Workers are taken to reach the run until one shows that it does not."""

    def __init__(self, writer: Writer, announce: Callable[[str], None]) -> None:
        self._writer, self._announce = writer, announce
        self._workers_write = self.workers_read = True

    def task(self, draws: Draws) -> RowsTask:
        row_format = self._writer.folder.manifest.row_format
        if not self._workers_write:
            return RowsTask(draws, row_format)
        return RowsTask(draws, row_format, self._writer.location, self._writer.witness)

    def has_arrived(self, parcel: Parcel) -> bool:
        """If not, its task must be done again."""
        if isinstance(parcel, StagedPart) and not self._writer.can_read(parcel):
            self._take_over("What a worker wrote to the folder cannot be read on this machine.")
            return False
        if isinstance(parcel, EncodedPart) and parcel.staging_fault:
            self.workers_read = False
            if not self._writer.location.is_local:  # no node has to share a disk
                self._take_over(f"A worker said: {parcel.staging_fault}")
        return True

    def _take_over(self, reason: str) -> None:
        if self._workers_write:
            self._announce(f"The driver writes from here on. {reason}")
        self._workers_write = self.workers_read = False
