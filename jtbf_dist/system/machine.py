"""How much of this machine the process may use: Slurm, taskset and containers all set limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def usable_cores() -> int:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    older = zip(
        _limits("cpu", "cpu.cfs_quota_us"), _limits("cpu", "cpu.cfs_period_us"), strict=False
    )
    quotas = [*_limits("", "cpu.max"), *(quota + period for quota, period in older)]
    return max(1, min([cores, *(quota // period for quota, period in quotas if quota > 0)]))


def usable_memory_bytes() -> float:
    """Infinite where the system does not say."""
    whole = math.inf
    if hasattr(os, "sysconf"):
        whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([whole, *(limit for (limit,) in limits)])


def _limits(controller: str, name: str) -> Iterator[list[int]]:
    """The numbers in that file of the process's control group, and of each group above it."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for folder in (
                (Path(group), *Path(group).parents) if controller in controllers.split(",") else ()
            ):
                with suppress(OSError, ValueError):  # "max" is no limit
                    file = _CONTROL_GROUPS / controller / folder.relative_to("/") / name
                    yield [int(word) for word in file.read_text().split()]
