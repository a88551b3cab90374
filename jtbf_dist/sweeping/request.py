"""Holds what a user asks of a sweep, and checks it before anything slow is imported."""

from dataclasses import dataclass
from numbers import Integral

from jtbf_dist.analysis.precision import Precision
from jtbf_dist.errors import InputError
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location, Target
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.compatibility import check_same_settings
from jtbf_dist.sweeping.default_folder import default_location, earlier_location


@dataclass(frozen=True)
class Resources:
    """Where a sweep's tasks run, and on how many cores."""

    address: str | None = None  # of a Ray cluster; None starts a private Ray on this machine
    workers: int | None = None  # None uses every core
    no_ray: bool = False  # run in this process

    def __post_init__(self) -> None:
        address, workers = self.address, self.workers
        if workers is not None and (not isinstance(workers, Integral) or workers < 1):
            raise InputError(f"--workers must be a whole number from 1 up, not {workers!r}.")
        if address is not None and not (isinstance(address, str) and address.strip()):
            raise InputError(f"--address must be HOST:PORT or auto, not {address!r}.")
        if self.no_ray and (address is not None or workers not in (None, 1)):
            other = "--workers" if address is None else "--address"
            raise InputError(
                f"--no-ray runs in this one process, so it takes no {other}. Drop one."
            )
        if workers is not None:  # it may be one of numpy's integers
            object.__setattr__(self, "workers", int(workers))


@dataclass(frozen=True)
class Request:
    """A checked sweep: what to compute, where to store it, and where to run it."""

    study: Study
    location: Location
    resources: Resources
    retry_failed: bool
    redo_changed: bool
    precision: Precision | None  # stop adding realizations once the intervals are this narrow


def make_request(
    study: Study,
    out: Target | None = None,
    *,
    address: str | None = None,
    workers: int | None = None,
    no_ray: bool = False,
    retry_failed: bool = False,
    redo_changed: bool = False,
    precision: object = None,
) -> Request:
    """Check the options, find the run's folder, and refuse a run there with other settings."""
    resources = Resources(address, workers, no_ray)
    goal = None if precision is None else Precision.parse(precision)
    if out is None:
        widths = [goal.power_db, goal.satisfied_points] if goal else []
        out = earlier_location(study, widths) if redo_changed else default_location(study, widths)
    location = Location.parse(out)
    if existing := RunFolder.find(location):
        check_same_settings(study, existing.manifest, location)
    return Request(study, location, resources, retry_failed, redo_changed, goal)
