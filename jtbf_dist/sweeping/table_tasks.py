"""A run's tables, worked out by the workers of the Ray that has just computed its rows."""

from __future__ import annotations

import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from jtbf_dist.analysis.shuffle import InlineRunner, Split, Unit
from jtbf_dist.sweeping.pools import MAX_ATTEMPTS, RayPool


class RayRunner:
    """Pieces go from worker to worker. Ray makes those of a lost node again."""

    def __init__(
        self, pool: RayPool, interrupted: Callable[[], bool], *, workers_read: bool
    ) -> None:
        import ray

        self.cores, self._pool = pool.cores, pool
        self._interrupted, self._workers_read = interrupted, workers_read
        remote: Any = ray.remote(num_cpus=1, max_retries=MAX_ATTEMPTS)
        self._split, self._measure = remote(_split), remote(_measure)

    def run(self, splits: Sequence[Split], units: Mapping[int, Unit]) -> Iterator[object]:
        import ray

        done = 0
        with suppress(ray.exceptions.RayError):  # the driver then does the rest, or says why not
            for result in self._on_workers(splits, units):
                done += 1
                yield result
        if done < len(units):
            yield from islice(InlineRunner().run(splits, units), done, None)

    def _on_workers(self, splits: Sequence[Split], units: Mapping[int, Unit]) -> Iterator[object]:
        import ray

        pieces = defaultdict(list)
        running: deque[Any] = deque()
        for split in splits:
            self._make_room(running)
            numbers = split.units
            sent = split if self._workers_read else split.loaded()
            *references, ended = self._split.options(num_returns=len(numbers) + 1).remote(sent)
            running.append(ended)
            for number, reference in zip(numbers, references, strict=True):
                pieces[number].append(reference)
        results: deque[Any] = deque()
        for number, unit in units.items():
            self._make_room(running)
            # Ray's own pickler would be most of the driver's time per task.
            results.append(self._measure.remote(pickle.dumps(unit), *pieces.pop(number)))
            running.append(results[-1])
            while results and results[0] not in running:
                yield pickle.loads(ray.get(results.popleft()))
        for reference in results:
            self._wait_for(reference)
            yield pickle.loads(ray.get(reference))

    def _make_room(self, running: deque[Any]) -> None:
        if len(running) >= self._pool.capacity:
            self._wait_for(running.popleft())

    def _wait_for(self, reference: Any) -> None:
        while not self._interrupted():
            if self._pool.wait([reference]):
                return
        raise KeyboardInterrupt


def _split(split: Split) -> list[object]:
    """The last of these is small, and tells that the task has ended."""
    return [*split.pieces(), None]


def _measure(unit: bytes, *pieces: Any) -> bytes:
    return pickle.dumps(pickle.loads(unit).measured(*pieces))
