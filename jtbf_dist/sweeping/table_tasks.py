"""A run's tables, worked out by the workers of the Ray that has just computed its rows."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from jtbf_dist.analysis.shuffle import PartCuts, Promise, RunnerFailedError, Split
from jtbf_dist.store.parts import parquet_table
from jtbf_dist.store.staging import EncodedPart
from jtbf_dist.sweeping.pools import MAX_ATTEMPTS, RayPool
from jtbf_dist.sweeping.serialization import Sealed
from jtbf_dist.sweeping.task import Result


@dataclass
class _Result:
    reference: Any  # None once the value has been fetched
    value: Any = None


class RayRunner:
    """Results go from worker to worker. Ray makes those of a lost node again."""

    def __init__(
        self, pool: RayPool, interrupted: Callable[[], bool], *, workers_read: bool
    ) -> None:
        self.cores, self._pool = pool.cores, pool
        self._interrupted, self._workers_read = interrupted, workers_read
        # Those that may still run, the oldest first.
        self._splits: list[_Result] = []
        self._steps: list[_Result] = []
        self._split, self._step = cache(_remote(_split).options), _remote(_step)

    def split(self, split: Split) -> list[Promise]:
        # Splits need not wait for anything, so they would overtake the units and fill the memory.
        self._make_room_for_step(self._pool.capacity)
        held = {} if self._workers_read else self._pool.held_parts
        results = [held[part.digest] for part in split.parts if part.digest in held]
        sends = not self._workers_read and len(results) < len(split.parts)
        # Fetching tells early of workers that cannot read.
        self.results(_take_older(self._splits, self._pool.capacity if sends else self._pool.burst))
        if sends:
            parts = (part if part.digest in held else split.loaded(part) for part in split.parts)
            split = replace(split, parts=tuple(parts))
        *bundles, ended = self._split(num_returns=len(split.bundles) + 1).remote(
            Sealed(split), *results
        )
        self._splits.append(_Result(ended))
        return list(map(_Result, bundles))

    def start(self, step: Callable[..., Any], inputs: Sequence[Promise]) -> Promise:
        self._make_room_for_step(self._pool.burst)
        arguments = [
            Sealed(one.value) if one.reference is None else one.reference for one in inputs
        ]
        # Ray's own pickler would be most of the driver's time per task.
        self._steps.append(_Result(self._step.remote(pickle.dumps(step), *arguments)))
        return self._steps[-1]

    def results(self, promises: Sequence[Promise]) -> list[Any]:
        import ray

        remote = [one for one in promises if one.reference is not None]
        self._wait_for(remote, fetch=True)
        try:
            values = ray.get([one.reference for one in remote])
        except ray.exceptions.RayError as error:
            raise RunnerFailedError from error
        for one, value in zip(remote, values, strict=True):
            one.reference, one.value = None, value
        return [one.value for one in promises]

    def _make_room_for_step(self, limit: int) -> None:
        older = _take_older(self._steps, limit)
        if self._workers_read:
            self._wait_for(older, fetch=False)
        else:  # Ray keeps the parts that were sent for as long as it holds anything made of them
            self.results(older)

    def _wait_for(self, results: list[_Result], *, fetch: bool) -> None:
        references = [one.reference for one in results if one.reference is not None]
        while references and not self._pool.are_ready(references, fetch=fetch):
            if self._interrupted():
                raise KeyboardInterrupt


def _take_older(running: list[_Result], limit: int) -> list[_Result]:
    """At the limit, all but the newest half: tasks cost less when they are sent together."""
    older = running[: len(running) - limit // 2] if len(running) >= limit else []
    del running[: len(older)]
    return older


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
