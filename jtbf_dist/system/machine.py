"""Finds how many cores and how much memory this process may use.

Slurm and containers set their limits through Linux's control groups (cgroups), of which there are
two versions with different files. taskset sets the cores that a process may run on.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Count the cores that this process may keep busy, which is at least one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A group may use `quota` of CPU time in each `period`. Version 1 has a file for each number.
    quotas = list(_limits("", "cpu.max"))
    v1_quotas, v1_periods = _limits("cpu", "cpu.cfs_quota_us"), _limits("cpu", "cpu.cfs_period_us")
    quotas += [[quota, period] for (quota,), (period,) in zip(v1_quotas, v1_periods, strict=False)]
    limits = [quota // period for quota, period in quotas if quota > 0]  # −1 is no limit
    return max(1, min([cores or 1, *limits]))


def usable_memory_bytes() -> float:
    """Give the memory that this process may use, or infinity where the system does not say."""
    whole = math.inf
    if hasattr(os, "sysconf"):
        whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([whole, *(limit for (limit,) in limits)])


def _limits(controller: str, name: str) -> Iterator[list[int]]:
    """Yield the numbers in that file of the process's control group, and of each group above it.

    `controller` is "cpu" or "memory" for version 1, and empty for version 2.
    """
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            # A line reads "4:cpu,cpuacct:/slurm/job" in version 1, and "0::/slurm/job" in 2.
            _, controllers, group = line.split(":", 2)
            if controller not in controllers.split(","):
                continue
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # "max" is no limit
                    file = _CONTROL_GROUPS / controller / folder.relative_to("/") / name
                    yield [int(word) for word in file.read_text().split()]
