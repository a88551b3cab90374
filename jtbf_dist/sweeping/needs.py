"""The memory that a sweep's workers will need, and designs that are slow enough to warn of."""

from __future__ import annotations

from rich.filesize import decimal

from jtbf_dist.beamforming.memory import peak_memory_bytes
from jtbf_dist.machine import usable_cores, usable_memory_bytes
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.study.study import describe_point
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import duration
from jtbf_dist.sweeping.request import Resources
from jtbf_dist.sweeping.workload import Workload

SLOW_DESIGN_S = 60.0
_WORKER_BYTES = 300_000_000  # Python, its libraries and a task's rows


def worker_bytes(workload: Workload, missing: list[Batch]) -> int:
    """At the hungriest kind of design. What an own scheme or CVXPY allocates is not known."""
    study, job, most = workload.study, workload.job, 0
    kinds = {workload.traits(point).kind: point for batch in missing for point in batch.points}
    for point in kinds.values():
        problem = Problems.drawn(study, point.place, range(1)).at(job.values_at(point))
        count = min(study.realizations, workload.traits(point).max_realizations)
        robust = point.scheme in job.built_in and "rho" not in job.built_in[point.scheme].ignores
        most = max(most, peak_memory_bytes(problem, count, robust=robust))
    return round(_WORKER_BYTES + most, -7)


def local_workers(resources: Resources) -> int | None:
    """None on a cluster, whose size and memory are not this machine's."""
    if resources.address not in (None, "local"):
        return None
    return 1 if resources.no_ray else resources.workers or usable_cores()


def memory_warning(each_bytes: int, resources: Resources) -> str | None:
    workers, usable = local_workers(resources), usable_memory_bytes()
    if workers is None or workers * each_bytes <= usable:
        return None
    fitting = int(usable // each_bytes)
    return (
        f"Warning: the workers may need {decimal(workers * each_bytes)} of memory, and this "
        f"process may use {decimal(int(usable))}. "
        + (
            f"Give --workers {fitting}."
            if fitting
            else "Use a smaller network or a larger machine."
        )
    )


def slow_design_warning(point: Point, design_s: float) -> str:
    return (
        f"Warning: one design of {describe_point(point)} takes about {duration(design_s)}. "
        "Try fewer --realizations first, or a cluster."
    )
