"""Corrects what release 1.0.0 stored differently, so that its runs read like today's."""

from __future__ import annotations

import numpy as np

from jtbf_dist.arrays import Bools, Reals


def outage_without_rounding_misses(outage: Reals, meets_target: Bools, csi_error: Reals) -> Reals:
    """Return the stored outage probabilities, with 0 where a UE is certain to meet its target.

    Without CSI error the outage is 0 or 1. Release 1.0.0 stored 1 also for an SINR that only
    rounding kept from its target.

    Args:
        outage: (design, UE), as stored.
        meets_target: (design, UE), whether the SINR meets its target within the solvers' tolerance.
        csi_error: (design,), the variance of the CSI error.
    """
    return np.where(meets_target & (csi_error == 0)[:, None], 0.0, outage)
