"""Says where a point's realizations may be cut into tasks, so that a worker's memory is bounded.

A *drop* is the consecutive realizations that share positions and gains. A *per-drop* scheme's beams
depend on all of them, so its tasks are whole drops or lie within one. A task draws its channels in
*pieces* that fit in memory, and most tasks are one piece. A *coefficient* is one complex number of
a channel. docs/internals/sweeps.md has the resulting sizes.
"""

from collections.abc import Iterator
from typing import NamedTuple

from jtbf_dist.network.channels import Network
from jtbf_dist.study.schemes import SchemeChoice

MAX_TASK_COEFFICIENTS = 1_000_000  # 16 MB
# A drop of up to this many times that limit is still drawn at once, to spare a second pass.
_WHOLE_DROP_ALLOWANCE = 4
_PIECE_COEFFICIENTS = 260_000  # of a longer drop; small, since the task's rows are held too
_MAX_ROWS_OF_LONG_DROP = 500_000  # in one task; many, since each task may need the drop's means


class TaskLimits(NamedTuple):
    """How a point's realizations may be cut. All three are counts of realizations."""

    longest: int  # the most in one task
    longest_piece: int  # the most whose channels are held at once
    drop_length: int = 1  # for a per-drop scheme, and otherwise 1

    @property
    def cuts_drops(self) -> bool:
        """Whether a drop is too long to hold, so that one pass must first find its means."""
        return self.drop_length > self.longest_piece

    def task_length(self, realizations: range, wanted: int) -> int:
        """Return how many of these make the next task: about `wanted`, if the drops allow it.

        >>> limits = TaskLimits(longest=1000, longest_piece=1000, drop_length=100)
        >>> [limits.task_length(range(900), wanted) for wanted in (1, 250)]
        [100, 200]
        >>> limits.task_length(range(130, 900), 250)
        70
        """
        return self._aligned_length(realizations, wanted, most=self.longest)

    def pieces(self, realizations: range) -> Iterator[range]:
        """Cut realizations into ranges that fit in memory, each of whole drops or within one."""
        while realizations:
            length = self._aligned_length(realizations, self.longest_piece, most=self.longest_piece)
            yield realizations[:length]
            realizations = realizations[length:]

    def enclosing_drops(self, realizations: range) -> range:
        """Return the realizations of all the drops that these lie in.

        >>> limits = TaskLimits(longest=1000, longest_piece=1000, drop_length=100)
        >>> limits.enclosing_drops(range(130, 131))
        range(100, 200)
        """
        start, stop = realizations.start, realizations.stop
        return range(start - start % self.drop_length, stop + -stop % self.drop_length)

    def _aligned_length(self, realizations: range, wanted: int, most: int) -> int:
        """Return a count near `wanted` and up to `most`, of whole drops or within the first."""
        most, into_drop = min(most, len(realizations)), realizations.start % self.drop_length
        if into_drop or most < self.drop_length:
            return min(most, self.drop_length - into_drop)
        return max(min(wanted, most) // self.drop_length, 1) * self.drop_length


def task_limits(
    scheme: SchemeChoice, network: Network, nt: int, design_rows: int, max_returned: int | None
) -> TaskLimits:
    """Return the limits for a scheme's tasks on a network whose BSs have `nt` antennas.

    Args:
        design_rows: The memory that one design's results take, as a number of ordinary rows.
        max_returned: If tasks return their channels, the most coefficients that one may return.
    """
    coefficients = network.entries_per_realization(nt)
    fitting = max(1, (max_returned or MAX_TASK_COEFFICIENTS) // coefficients)
    drop_length = network.realizations_per_drop if scheme.is_per_drop else 1
    is_own_scheme = scheme.code is not None  # which gets its drop in one call, however long
    if is_own_scheme or drop_length <= _WHOLE_DROP_ALLOWANCE * fitting:
        at_once = max(fitting, drop_length)
        return TaskLimits(at_once, at_once, drop_length)
    if max_returned or sends_channels(network):  # all of a task's channels travel together
        return TaskLimits(fitting, fitting, drop_length)
    longest_piece = max(1, min(fitting, _PIECE_COEFFICIENTS // coefficients))
    longest = max(longest_piece, _MAX_ROWS_OF_LONG_DROP // design_rows)
    return TaskLimits(longest, longest_piece, drop_length)


def sends_channels(network: Network) -> bool:
    """Tell whether the channels come from a file, and so travel with each task."""
    return bool(network.scenario.channels) and not network.scenario.gains
