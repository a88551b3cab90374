"""Tracks whether a sweep's workers can reach the run's folder themselves.

If they can, they write and read its result files directly. If not, as on a cluster without a shared
disk, the files travel through the driver, the process that hands out the tasks.
"""

from collections.abc import Callable

from jtbf_dist.store.staging import EncodedPart, PackedRows, StagedPart
from jtbf_dist.store.writer import Writer
from jtbf_dist.sweeping.task import BatchChannels, RowsTask


class WorkerAccess:
    """Assumes that the workers reach the run, until a task's result shows that one does not."""

    def __init__(self, writer: Writer, announce: Callable[[str], None]) -> None:
        self._writer = writer
        self._announce = announce
        self._workers_write = True
        self.workers_read = True  # whether all of them can read the run, to build its tables

    def task(self, draws: BatchChannels) -> RowsTask:
        """Return the task for a batch, which names the run if the worker is to write there."""
        row_format = self._writer.folder.manifest.row_format
        if not self._workers_write:
            return RowsTask(draws, row_format)
        return RowsTask(draws, row_format, self._writer.location, self._writer.marker_file)

    def check_arrival(self, rows: PackedRows) -> bool:
        """Return whether a task's rows reached the driver. If not, it must be done again.

        This also updates what is assumed of the workers. A `StagedPart` is a file that the worker
        wrote into the run. An `EncodedPart` with a `staging_fault` is one that it could not write.
        """
        if isinstance(rows, StagedPart) and not self._writer.can_read(rows):
            self._let_driver_write(
                "What a worker wrote to the folder cannot be read on this machine."
            )
            return False
        if isinstance(rows, EncodedPart) and rows.staging_fault:
            self.workers_read = False
            # It is normal that only some nodes share a disk, and those go on writing.
            if not self._writer.location.is_local:
                self._let_driver_write(f"A worker said: {rows.staging_fault}")
        return True

    def _let_driver_write(self, reason: str) -> None:
        if self._workers_write:
            self._announce(f"The driver writes from here on. {reason}")
        self._workers_write = False
        self.workers_read = False
