"""Carries the workers' reports that they are compiling to the driver, from any node."""

import time
from contextlib import suppress
from functools import partial
from uuid import uuid4

from jtbf_dist.cluster.runtime.internals import read_shared_value, write_shared_value
from jtbf_dist.cluster.runtime.liveness import LivenessCheck
from jtbf_dist.system.compile_reports import REPORT_EVERY_S, forward_compiling_to, report_compiling


def send_compile_reports(job_id: str) -> None:
    """In a worker: write a new value under the job's name for each report."""

    def send() -> None:
        with suppress(Exception):  # a lost report must not fail the task
            write_shared_value(job_id, uuid4().bytes)

    forward_compiling_to(send)


class CompileReportReceiver:
    """In the driver: takes each new value under the job's name for a report."""

    def __init__(self, job_id: str, liveness: LivenessCheck) -> None:
        self._read = partial(liveness.ask, partial(read_shared_value, job_id))
        self._value: bytes | None = None
        self._read_at = time.monotonic() + REPORT_EVERY_S

    def poll(self) -> None:
        """Look for a report, if it is time to."""
        if time.monotonic() >= self._read_at:
            previous, self._value = self._value, self._read()
            self._read_at = time.monotonic() + REPORT_EVERY_S
            if self._value != previous:
                report_compiling()
