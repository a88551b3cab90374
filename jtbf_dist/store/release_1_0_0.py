"""Allows for what release 1.0.0 stored differently, so its runs can be read, extended and merged.

The form of its run.json is migrated in versions.py.
"""

import numpy as np

from jtbf_dist.arrays import Bools, Reals
from jtbf_dist.store.grid import Point

# A run's "identity" is the settings that all its rows share, and its hash names the default folder.
# Release 1.0.0 put these in every identity. Never add to them: a later setting enters one only if
# it departs from what that release did, so that its commands keep their folders.
ALWAYS_IN_IDENTITY = """seed solver combining enforce_max_power max_bs_power_dbm gamma_offset_db
    rho_factor cells bs_per_cell ues_per_cell min_distance_m realizations_per_drop cell_distance_m
    bs_ring_m first_bs_angle_deg path_loss_at_1km_db path_loss_per_decade_db shadowing_db
    antenna_gain_dbi noise_dbm_per_hz bandwidth_hz rician_k_db antenna_correlation sites centre
    area_radius_m site_filter position_columns cell_column ue_radius_m ue_positions channels
    variable axes convention noise_power serves csi_error_scale""".split()  # noqa: SIM905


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


def columns_decided_by_rounding(point: Point) -> tuple[str, ...]:
    """Name the columns that a merge must not compare at this grid point.

    Without CSI error, release 1.0.0 may have stored an outage of 1 where later ones store 0.
    """
    return ("outage",) if point.at["csi_error"] == 0 else ()
