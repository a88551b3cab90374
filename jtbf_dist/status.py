"""The statuses that a scheme's result for one realization can have."""

from enum import IntEnum


class Status(IntEnum):
    """A status as the code that solvers pass. Users and stored rows see `STATUS_NAMES[code]`."""

    OK = 0  # the beams were checked against the scheme's constraints
    INFEASIBLE = 1  # proved to have no solution
    NO_RANK_ONE = 2  # the semidefinite relaxation was solved, but no beams were found
    NOT_FOUND = 3  # a heuristic found no beams, which proves nothing
    FAILED = 4  # no solver gave a verdict


STATUS_NAMES = tuple(status.name.lower() for status in Status)
