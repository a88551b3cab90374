"""Runs the steps that build a run's tables as tasks on the Ray that has just computed its rows.

A *part* is one Parquet file of results, and its *digest* is its hash. A read step regroups the rows
of some parts into *bundles*, from which later steps compute statistics (see analysis/shuffle.py).

If the workers can reach the run (`workers_read`), they read the parts themselves. If not, they use
the copies that the sweep has left in Ray's object store (the pool's `held_parts`), and the driver
sends them the rest.
"""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from jtbf_dist.analysis.shuffle import Promise, ReadStep, RunnerFailedError
from jtbf_dist.store.parts import parquet_table
from jtbf_dist.sweeping.pools import MAX_ATTEMPTS, RayPool
from jtbf_dist.sweeping.serialization import QuickPickle
from jtbf_dist.sweeping.task import Result


@dataclass
class _Promise:
    """A task's result: Ray's reference to it, or its value once the driver has fetched that."""

    reference: Any
    value: Any = None


class RayRunner:
    """Runs steps on Ray, which passes results from worker to worker and redoes a lost node's."""

    def __init__(
        self, pool: RayPool, interrupted: Callable[[], bool], *, workers_read: bool
    ) -> None:
        import ray

        self.cores = pool.cores
        self._pool = pool
        self._interrupted = interrupted
        self._workers_read = workers_read
        # The tasks that may still be running, oldest first.
        self._reads: list[_Promise] = []
        self._steps: list[_Promise] = []
        as_task: Any = ray.remote(num_cpus=1, max_retries=MAX_ATTEMPTS)
        self._read_task = cache(as_task(_run_read_step).options)  # one for each `num_returns`
        self._step_task = as_task(_run_pickled_step)

    def read(self, step: ReadStep) -> list[Promise]:
        """Start a read step, and return a promise of each of its bundles."""
        # Reads have no inputs to wait for, so they would overtake other steps and fill the memory.
        self._limit_running_steps(self._pool.max_submitted)
        held = {} if self._workers_read else self._pool.held_parts
        held_results = [held[part.digest] for part in step.parts if part.digest in held]
        sends_parts = not self._workers_read and len(held_results) < len(step.parts)
        # The pool limits the tasks under way. Those that carry no files count as short.
        max_reads = self._pool.max_submitted if sends_parts else self._pool.max_submitted_short
        self.results(_pop_oldest(self._reads, max_reads))  # raises early if workers cannot read
        if sends_parts:
            parts = (part if part.digest in held else step.loaded(part) for part in step.parts)
            step = replace(step, parts=tuple(parts))
        task = self._read_task(num_returns=len(step.bundle_numbers) + 1)
        *bundles, end_marker = task.remote(QuickPickle(step), *held_results)
        self._reads.append(_Promise(end_marker))
        return [_Promise(bundle) for bundle in bundles]

    def start(self, step: Callable[..., Any], inputs: Sequence[Promise]) -> Promise:
        """Start `step(*values of the inputs)`, and return a promise of its result."""
        self._limit_running_steps(self._pool.max_submitted_short)
        arguments = [
            QuickPickle(promise.value) if promise.reference is None else promise.reference
            for promise in inputs
        ]
        # Ray's own pickler would be most of the driver's time per task.
        started = _Promise(self._step_task.remote(pickle.dumps(step), *arguments))
        self._steps.append(started)
        return started

    def results(self, promises: Sequence[Promise]) -> list[Any]:
        """Wait for the promises, and return their values."""
        remote = [promise for promise in promises if promise.reference is not None]
        at_once = self._pool.max_submitted_short  # all might not fit in this node's object store
        for first in range(0, len(remote), at_once):
            self._fetch(remote[first : first + at_once])
        return [promise.value for promise in promises]

    def _fetch(self, promises: list[_Promise]) -> None:
        """Put the promises' values in place of their references, which frees them in Ray."""
        import ray

        self._wait_for(promises, fetch=True)
        try:
            values = ray.get([promise.reference for promise in promises])
        except ray.exceptions.RayError as error:
            raise RunnerFailedError from error
        for promise, value in zip(promises, values, strict=True):
            promise.reference, promise.value = None, value

    def _limit_running_steps(self, limit: int) -> None:
        """If `limit` steps may be running, wait for the older ones to end."""
        oldest = _pop_oldest(self._steps, limit)
        if self._workers_read:  # with many realizations, fetching could double the driver's time
            self._wait_for(oldest, fetch=False)
        else:  # Ray keeps the parts that the driver sent until their results have been fetched
            self.results(oldest)

    def _wait_for(self, promises: list[_Promise], *, fetch: bool) -> None:
        references = [promise.reference for promise in promises if promise.reference is not None]
        while references and not self._pool.are_ready(references, fetch=fetch):
            if self._interrupted():
                raise KeyboardInterrupt


def _pop_oldest(running: list[_Promise], limit: int) -> list[_Promise]:
    """Once `running` has `limit` tasks, take out and return all but the newest `limit // 2`.

    Making room for many at once lets the next tasks be sent together, which costs less.
    """
    if len(running) < limit:
        return []
    oldest = running[: len(running) - limit // 2]
    del running[: len(oldest)]
    return oldest


def _run_read_step(step: ReadStep, *held: Result) -> list[object]:
    """Return the step's bundles and then None, which the driver fetches cheaply to see any error.

    `held` are results of the sweep's tasks, each with the bytes of a part and of its metrics.
    """
    encoded = {result.product.contents.digest: result.product for result in held}
    parts = []
    for part in step.parts:
        if copy := encoded.get(part.digest):
            parts.append(replace(part, data=copy.data, metrics=parquet_table(copy.metrics)))
        else:
            parts.append(part)
    return [*replace(step, parts=tuple(parts)).run(), None]


def _run_pickled_step(step: bytes, *inputs: Any) -> QuickPickle:
    return QuickPickle(pickle.loads(step)(*inputs))
