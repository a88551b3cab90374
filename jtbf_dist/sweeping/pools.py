"""The two places where a sweep's tasks can run: on Ray, or in this process (--no-ray).

The job is what all tasks of a sweep share. A part is one Parquet file of a run's rows.
"""

import pickle
import time
from collections.abc import Callable
from typing import Any, Protocol
from uuid import uuid4

import cloudpickle

from jtbf_dist.cluster.runtime.compile_relay import CompileReportReceiver, send_compile_reports
from jtbf_dist.cluster.runtime.liveness import LivenessCheck
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.store.staging import EncodedPart
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.progress import format_duration
from jtbf_dist.sweeping.serialization import QuickPickle
from jtbf_dist.sweeping.task import Result, Task, run_task
from jtbf_dist.system.scratch import likely_shortage

MAX_ATTEMPTS = 10
_POLL_S = 1.0  # the longest that an interrupt goes unseen
# How often the cluster's CPUs are counted: usually, and once the count is steady. Counting also
# reveals a lost head node, in time to say so before Ray ends this process 60 s later.
_RECOUNT_S, _STEADY_RECOUNT_S = 5.0, 20.0
_REMINDER_GAPS_S = 30.0, 600.0  # the first and the longest, while a cluster has no CPUs
_HELD_SHARE = 1 / 3  # the share of Ray's object store that `held_parts` may fill
_AUTOSCALER_DEMAND = 256  # tasks to submit to a cluster without CPUs, so that it adds nodes
_BURST_PER_CORE = 16  # short tasks that are submitted at once
_MAX_INLINE_JOB_BYTES = 50_000
_JOB_BY_ID: dict[str, Job] = {}  # in a worker, the job of the latest sweep


class Pool(Protocol):
    """Runs the tasks that are submitted to it, and hands back their results."""

    cores: int  # how many cores to plan for, at least 1
    running: int  # how many tasks run at once: none, while a cluster waits for nodes

    def has_room(self, *, may_queue: bool) -> bool:
        """Tell whether another task could start now or, with `may_queue`, wait its turn."""

    def submit(self, task: Task) -> None: ...

    def collect(self) -> list[tuple[Task, Result]]:
        """Give the tasks that have finished, after a short wait if none has."""

    def check_for_compiling(self) -> None:
        """Bring `is_compiling()` up to date with what the workers report."""


class InlinePool:
    """Runs one task at a time in this process, where a debugger can follow it."""

    cores = running = 1

    def __init__(self, job: Job) -> None:
        self._job = job
        self._task: Task | None = None

    def has_room(self, *, may_queue: bool) -> bool:
        return self._task is None

    def submit(self, task: Task) -> None:
        self._task = task

    def collect(self) -> list[tuple[Task, Result]]:
        task, self._task = self._task, None
        return [(task, run_task(self._job, task))] if task else []

    def check_for_compiling(self) -> None:
        pass  # this process's own reports arrive by themselves


class RayPool:
    """Keeps every CPU of a connected Ray busy as nodes come and go, and redoes lost tasks.

    Tasks of a stopped sweep end with the connection, or run to their end. They are not cancelled,
    because `ray.cancel` can race with a finishing task and abort the driver.
    """

    def __init__(self, job: Job, workers: int | None, announce: Callable[[str], None]) -> None:
        import ray

        self._liveness = LivenessCheck()
        # Retrying here rather than in Ray lets the sweep say so, and Ray keeps no task's inputs.
        self._remote = ray.remote(num_cpus=1, max_retries=0)(_run_pickled)
        self._job_id = uuid4().hex
        self._compile_reports = CompileReportReceiver(self._job_id, self._liveness)
        pickled = cloudpickle.dumps(job.for_workers())
        # Ray does not resolve a reference inside a list, so a large job is fetched only by
        # a worker that does not have the job yet.
        self._job = pickled if len(pickled) < _MAX_INLINE_JOB_BYTES else [ray.put(pickled)]
        self._workers = workers
        self._announce = announce
        self._running: dict[Any, tuple[Task, int]] = {}  # by object reference, with its attempt
        # References to the results that brought a part to the driver, by the part's digest. The
        # workers can build the tables from those, without the driver sending the parts back.
        self.held_parts: dict[str, Any] = {}
        self._held_bytes = 0
        self._cpus = int(self._liveness.ask(ray.cluster_resources).get("CPU", 0))
        self._max_submitted_floor = 1 if self._cpus else _AUTOSCALER_DEMAND
        self._recount_at = 0.0
        self._had_cpus_at = self._reminded_at = self._cpus_changed_at = time.monotonic()
        self._recount_if_due()

    def has_room(self, *, may_queue: bool) -> bool:
        return len(self._running) < (self.max_submitted if may_queue else self.cores)

    def submit(self, task: Task, attempt: int = 1) -> None:
        # Ray's own pickler would be most of the driver's time per task.
        reference = self._remote.remote(self._job_id, self._job, pickle.dumps(task))
        self._running[reference] = task, attempt

    def collect(self) -> list[tuple[Task, Result]]:
        import ray

        finished: list[tuple[Task, Result]] = []
        lost = 0
        for reference in self._wait(list(self._running)):
            task, attempt = self._running[reference]
            try:
                result = ray.get(reference)
            except ray.exceptions.RayError as error:
                if finished:
                    continue  # left for the next call, so that raising loses no result
                _raise_unless_worth_retrying(error, task, attempt)
                self.submit(task, attempt + 1)
                lost += 1
            else:
                finished.append((task, result))
                self._hold_if_part(result.product, reference)
            del self._running[reference]
        if lost:
            self._announce(f"A worker or node was lost. Tasks to redo: {lost}.")
        return finished

    def check_for_compiling(self) -> None:
        self._compile_reports.poll()

    def _wait(self, references: list[Any]) -> list[Any]:
        """Give the references that are ready, after a short wait if none is."""
        import ray

        self._recount_if_due()
        ready: list[Any]
        ready, waiting = ray.wait(references, timeout=_POLL_S)
        if ready and waiting:
            ready += ray.wait(waiting, num_returns=len(waiting), timeout=0)[0]
        return ready

    def are_ready(self, references: list[Any], *, fetch: bool) -> bool:
        """Tell whether all are ready, after a short wait if not. `fetch` copies them here."""
        import ray

        self._recount_if_due()
        count = len(references)
        _, waiting = ray.wait(references, num_returns=count, timeout=_POLL_S, fetch_local=fetch)
        return not waiting

    def _hold_if_part(self, product: object, reference: Any) -> None:
        """Keep a part's bytes in Ray's object store, until `_HELD_SHARE` of the store is used."""
        if isinstance(product, EncodedPart):
            self._held_bytes += sum(map(len, product.files.values()))
            if self._held_bytes <= _HELD_SHARE * self._store_bytes:
                self.held_parts[product.contents.digest] = reference

    def _recount_if_due(self) -> None:
        """Count the cluster's CPUs, and set from that how many tasks are submitted at once."""
        import ray

        if time.monotonic() < self._recount_at:
            return
        resources = self._liveness.ask(ray.cluster_resources)
        cpus = int(resources.get("CPU", 0))
        self._store_bytes = resources.get("object_store_memory", 0)
        now = time.monotonic()
        if cpus != self._cpus:
            self._cpus_changed_at = now
            waiting = "" if cpus else " Waiting for nodes to join."
            self._announce(f"CPUs in the cluster: now {cpus}.{waiting}")
        is_steady = cpus > 0 and now - self._cpus_changed_at > _STEADY_RECOUNT_S
        self._cpus, self._recount_at = cpus, now + (_STEADY_RECOUNT_S if is_steady else _RECOUNT_S)
        self._remind_if_without_cpus()
        self.running = min(cpus, self._workers or cpus)
        self.cores = max(1, self.running)
        # Twice the CPUs: a next task is always ready, and an autoscaler sees demand.
        self.max_submitted = max(2 * cpus, self._max_submitted_floor)
        # The limit for the short tasks that build tables, which cost less when sent together.
        self.max_submitted_short = _BURST_PER_CORE * self.cores
        # Only the number of submitted tasks can keep a sweep to fewer CPUs than Ray has.
        if self._workers and self._workers != cpus:
            self.max_submitted = self.max_submitted_short = min(self.max_submitted, self._workers)

    def _remind_if_without_cpus(self) -> None:
        """Say that the sweep still waits for a node, each time that the wait has doubled."""
        now, (first_gap_s, longest_gap_s) = time.monotonic(), _REMINDER_GAPS_S
        gap_s = min(max(self._reminded_at - self._had_cpus_at, first_gap_s), longest_gap_s)
        if self._cpus:
            self._had_cpus_at = self._reminded_at = now
        elif now >= self._reminded_at + gap_s:
            self._reminded_at = now
            self._announce(
                f"The cluster has had no CPUs for {format_duration(now - self._had_cpus_at)}. "
                "Add a worker if its size is fixed, or see with `ray status` why its autoscaler "
                "starts none. Ctrl-C keeps what is stored."
            )


def _run_pickled(job_id: str, job: bytes | list[Any], task: bytes) -> QuickPickle:
    """Run a task on a worker. The job, with its own schemes' processes, stays for later tasks."""
    import ray

    if job_id not in _JOB_BY_ID:
        while _JOB_BY_ID:
            _, earlier_job = _JOB_BY_ID.popitem()
            earlier_job.close()
        send_compile_reports(job_id)
        _JOB_BY_ID[job_id] = pickle.loads(job if isinstance(job, bytes) else ray.get(job[0]))
    return QuickPickle(run_task(_JOB_BY_ID[job_id], pickle.loads(task)))


def _raise_unless_worth_retrying(error: Exception, task: Task, attempt: int) -> None:
    """Raise an error for the user, unless the task was lost with its worker and may be retried."""
    from ray import exceptions

    work = task.draws.batch
    if isinstance(error, exceptions.RayTaskError):
        cause = error.cause
        if isinstance(cause, InputError):
            raise type(cause)(str(cause)) from None
        if not isinstance(cause, exceptions.RayError):
            raise RunError(
                f"A worker raised {type(cause).__name__}: {cause} ({work}). If a node lacks a "
                "package, install it there; otherwise --no-ray shows the traceback."
            ) from error
    if isinstance(error, exceptions.RuntimeEnvSetupError):
        raise RunError(f"Ray could not bring jtbf to a node: {error}") from None
    if attempt >= MAX_ATTEMPTS:
        raise RunError(
            f"Workers died {attempt} times running {work} ({type(error).__name__}). "
            + likely_shortage()
        ) from error
