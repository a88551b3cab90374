"""Estimates the memory that a sweep's workers need, and warns if there is not enough."""

from dataclasses import replace

from jtbf_dist.beamforming.registry import Streams
from jtbf_dist.beamforming.ue_antennas import streams_as_ues
from jtbf_dist.solvers.memory import peak_memory_bytes
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import format_bytes
from jtbf_dist.sweeping.request import Resources
from jtbf_dist.sweeping.workload import Workload
from jtbf_dist.system.machine import usable_cores, usable_memory_bytes

_WORKER_BYTES = 300_000_000  # Python, its libraries and a task's rows
_WHOLE_DROP_COPIES = 7  # arrays of the size of h that a per-drop scheme's task holds at once
_CLUSTER_BYTES_PER_CPU = 10**9  # the least that our launch files give


def worker_bytes(workload: Workload, missing: list[Batch]) -> int:
    """Estimate one worker's peak memory, on the kind of design that needs the most.

    What an own scheme or CVXPY allocates is not known, and is left out.
    """
    # One point stands for all of its kind: those with the same scheme, network size and solver.
    point_of_kind = {
        workload.traits(point).kind: point for batch in missing for point in batch.points
    }
    task_bytes = max((_task_bytes(workload, point) for point in point_of_kind.values()), default=0)
    return round(_WORKER_BYTES + task_bytes, -7)  # to 10 MB


def _task_bytes(workload: Workload, point: Point) -> int:
    """Estimate the memory of the largest task at this point, from its first realization."""
    first_realization = Problems.drawn(workload.study, point.place, range(1))
    scheme, settings = workload.job.built_in.get(point.scheme), workload.job.settings_at(point)
    problem = first_realization.at(settings)
    count = min(workload.study.realizations, workload.traits(point).limits.longest_piece)
    whole_drops_bytes = 0
    if workload.study.schemes[point.scheme].is_per_drop:
        whole_drops_bytes = _WHOLE_DROP_COPIES * count * problem.h.nbytes
        if not settings.exact_outage:
            return whole_drops_bytes
    if problem.ue_antennas > 1:  # roughly as if each stream were a UE
        sends_one = scheme is not None and scheme.streams is Streams.ONE
        problem = streams_as_ues(replace(problem, streams=1) if sends_one else problem)
    solving_bytes = peak_memory_bytes(
        problem,
        count,
        robust=scheme is not None and "csi_error" not in scheme.ignores and not scheme.per_drop,
        every_link=scheme is not None and scheme.every_link,
    )
    return max(whole_drops_bytes, solving_bytes)


def local_workers(resources: Resources) -> int | None:
    """Count the workers that run on this machine, or give None if the sweep is on a cluster."""
    if resources.address not in (None, "local"):
        return None
    if resources.no_ray:
        return 1
    return resources.workers or usable_cores()


def memory_warning(bytes_per_worker: int, resources: Resources) -> str | None:
    """Give a warning if the workers may not fit in memory, and otherwise None."""
    workers = local_workers(resources)
    if workers is None:  # a cluster's memory is not known here
        if bytes_per_worker <= _CLUSTER_BYTES_PER_CPU:
            return None
        return (
            f"Warning: each CPU of the cluster may need {format_bytes(bytes_per_worker)} of memory."
        )
    needed_bytes, usable_bytes = workers * bytes_per_worker, usable_memory_bytes()
    if needed_bytes <= usable_bytes:
        return None
    fitting = int(usable_bytes // bytes_per_worker)
    remedy = (
        f"Give --workers {fitting}." if fitting else "Use a smaller network or a larger machine."
    )
    return (
        f"Warning: the workers may need {format_bytes(needed_bytes)} of memory, and this "
        f"process may use {format_bytes(usable_bytes)}. {remedy}"
    )
