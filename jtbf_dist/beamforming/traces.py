"""Says which iterations are kept of a *trace*, an own metric that has a value per iteration.

Iterations are numbered from 1. The first 1,000 are all kept, and then those with two significant
digits: 1,100, 1,200, …, 10,000, 11,000 and so on. So a million iterations leave 1,270 values.
"""

import numpy as np

from jtbf_dist.arrays import Ints, Reals

KEPT_ITERATIONS: Ints = np.concatenate(
    [np.arange(1, 1001), *(np.arange(11, 101) * 10**power for power in range(2, 10))]
)


def thinned(trace: Reals) -> Reals:
    """Return a trace's values at `KEPT_ITERATIONS`, up to the first that is not before its end.

    A trace holds its last value once it has ended, so each value is exact for its iteration.

    >>> thinned(np.arange(1.0, 1235))[-4:]  # for the iterations 1,000, 1,100, 1,200 and 1,300
    array([1000., 1100., 1200., 1234.])
    """
    count = np.searchsorted(KEPT_ITERATIONS, len(trace)) + 1
    return trace.take(np.minimum(KEPT_ITERATIONS[:count], len(trace)) - 1)
