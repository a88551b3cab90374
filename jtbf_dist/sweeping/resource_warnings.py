"""The memory that a sweep's workers will need, and designs that are slow enough to warn of."""

from __future__ import annotations

from collections.abc import Iterator

from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.solvers.duration import design_seconds
from jtbf_dist.solvers.memory import peak_memory_bytes
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.study.study import describe_point
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import duration, size
from jtbf_dist.sweeping.request import Resources
from jtbf_dist.sweeping.workload import Workload
from jtbf_dist.system.machine import usable_cores, usable_memory_bytes

SLOW_DESIGN_S = 60.0
_REMEDY = "Try fewer --realizations first, or a cluster."
_WORKER_BYTES = 300_000_000  # Python, its libraries and a task's rows
_CLUSTER_BYTES_PER_CPU = 10**9  # the least that our launch files give


def worker_bytes(workload: Workload, missing: list[Batch]) -> int:
    """At the hungriest kind of design. What an own scheme or CVXPY allocates is not known."""
    most = 0
    for point, problem in _kinds(workload, missing):
        count = min(workload.study.realizations, workload.traits(point).max_realizations)
        robust = _reads(workload, point, "rho")
        scheme = workload.job.built_in.get(point.scheme)
        every_link = scheme is not None and scheme.every_link
        most = max(most, peak_memory_bytes(problem, count, robust=robust, every_link=every_link))
    return round(_WORKER_BYTES + most, -7)


def size_warning(workload: Workload, missing: list[Batch]) -> str | None:
    """Of the slowest least-power design, before any has been timed."""
    slowest_s, slowest = SLOW_DESIGN_S, None
    for point, problem in _kinds(workload, missing):
        if _reads(workload, point, "solver"):
            solver = workload.job.values_at(point)["solver"]
            design_s = design_seconds(problem, robust=_reads(workload, point, "rho"), solver=solver)
            if design_s >= slowest_s:
                slowest_s, slowest = design_s, point
    if slowest is None:
        return None
    return (
        f"Warning: going by its size, each design of {describe_point(slowest)} may take "
        f"{duration(slowest_s)}. {_REMEDY}"
    )


def _kinds(workload: Workload, missing: list[Batch]) -> Iterator[tuple[Point, Problem]]:
    """A point of each kind of design, with its first realization."""
    kinds = {workload.traits(point).kind: point for batch in missing for point in batch.points}
    for point in kinds.values():
        drawn = Problems.drawn(workload.study, point.place, range(1))
        yield point, drawn.at(workload.job.values_at(point))


def _reads(workload: Workload, point: Point, setting: str) -> bool:
    scheme = workload.job.built_in.get(point.scheme)
    return scheme is not None and setting not in scheme.ignores


def local_workers(resources: Resources) -> int | None:
    """None on a cluster, whose size and memory are not this machine's."""
    if resources.address not in (None, "local"):
        return None
    return 1 if resources.no_ray else resources.workers or usable_cores()


def memory_warning(each_bytes: int, resources: Resources) -> str | None:
    workers, usable = local_workers(resources), usable_memory_bytes()
    if workers is None:
        note = f"Warning: each CPU of the cluster may need {size(each_bytes)} of memory."
        return note if each_bytes > _CLUSTER_BYTES_PER_CPU else None
    if workers * each_bytes <= usable:
        return None
    fitting = int(usable // each_bytes)
    return (
        f"Warning: the workers may need {size(workers * each_bytes)} of memory, and this "
        f"process may use {size(usable)}. "
        + (
            f"Give --workers {fitting}."
            if fitting
            else "Use a smaller network or a larger machine."
        )
    )


def slow_design_warning(point: Point, design_s: float) -> str:
    return (
        f"Warning: one design of {describe_point(point)} takes about {duration(design_s)}. "
        f"{_REMEDY}"
    )
