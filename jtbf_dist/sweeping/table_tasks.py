"""A run's tables, worked out by the workers of the Ray that has just computed its rows."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from jtbf_dist.analysis.shuffle import PartCuts, Promise, RunnerFailedError, Split
from jtbf_dist.store.parcel import EncodedPart
from jtbf_dist.store.parts import parquet_table
from jtbf_dist.sweeping.pools import MAX_ATTEMPTS, RayPool
from jtbf_dist.sweeping.task import Result
from jtbf_dist.sweeping.wire import Sealed


class RayRunner:
    """Results go from worker to worker. Ray makes those of a lost node again."""

    def __init__(
        self, pool: RayPool, interrupted: Callable[[], bool], *, workers_read: bool
    ) -> None:
        self.cores, self._pool = pool.cores, pool
        self._interrupted, self._workers_read = interrupted, workers_read
        # Those that may still run, the oldest first.
        self._splits: list[Any] = []
        self._steps: list[Any] = []
        self._split, self._step = cache(_remote(_split).options), _remote(_step)

    def split(self, split: Split) -> list[Promise]:
        # Splits need not wait for anything, so they would overtake the units and fill the memory.
        self._make_room(self._steps, self._pool.capacity)
        held = {} if self._workers_read else self._pool.held_parts
        results = [held[part.digest] for part in split.parts if part.digest in held]
        sends = not self._workers_read and len(results) < len(split.parts)
        self._make_room(self._splits, self._pool.capacity if sends else self._pool.burst)
        if sends:
            parts = (part if part.digest in held else split.loaded(part) for part in split.parts)
            split = replace(split, parts=tuple(parts))
        *bundles, ended = self._split(num_returns=len(split.bundles) + 1).remote(
            Sealed(split), *results
        )
        self._splits.append(ended)
        return list(bundles)

    def start(self, step: Callable[..., Any], inputs: Sequence[Promise]) -> Promise:
        self._make_room(self._steps, self._pool.burst)
        # Ray's own pickler would be most of the driver's time per task.
        self._steps.append(self._step.remote(pickle.dumps(step), *inputs))
        return self._steps[-1]

    def results(self, promises: Sequence[Promise]) -> list[Any]:
        import ray

        self._wait_for(list(promises), fetch=True)
        try:
            return list(ray.get(list(promises)))
        except ray.exceptions.RayError as error:
            raise RunnerFailedError from error

    def _make_room(self, running: list[Any], limit: int) -> None:
        if len(running) >= limit:
            older = running[: len(running) - limit // 2]
            if running is self._splits:
                self.results(older)  # to hear early of workers that cannot read
            else:
                self._wait_for(older, fetch=False)
            del running[: len(older)]

    def _wait_for(self, references: list[Any], *, fetch: bool) -> None:
        while references and not self._pool.are_ready(references, fetch=fetch):
            if self._interrupted():
                raise KeyboardInterrupt


def _remote(function: Callable[..., Any]) -> Any:
    import ray

    return ray.remote(num_cpus=1, max_retries=MAX_ATTEMPTS)(function)


def _split(split: Split, *held: Result) -> list[object]:
    """The last of these is small, and tells how the task has ended."""
    encoded = {result.product.contents.digest: result.product for result in held}
    parts = tuple(_filled(part, encoded.get(part.digest)) for part in split.parts)
    return [*replace(split, parts=parts).bundled(), None]


def _filled(part: PartCuts, encoded: EncodedPart | None) -> PartCuts:
    if not encoded:
        return part
    metrics, data = encoded.files.values()
    return replace(part, data=data, metrics=parquet_table(metrics))


def _step(step: bytes, *inputs: Any) -> Sealed:
    return Sealed(pickle.loads(step)(*inputs))
