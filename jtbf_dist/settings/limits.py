"""The largest studies accepted: far above real use, and checked before anything is allocated."""

from jtbf_dist.beamforming.limits import MAX_BSS, MAX_UES
from jtbf_dist.errors import InputError

MAX_GRID_POINTS = 100_000
MAX_NETWORKS = 10_000  # each is opened and checked before work starts
MAX_SCHEMES = 100
MAX_OWN_NETWORKS = 1000  # one for each value of a function's parameters
MAX_REALIZATIONS = 10**9
MAX_SEED = 2**63 - 1
MAX_CSI_ERROR = 100.0
MAX_COEFFICIENTS = 10**6  # BSs × UEs × antennas, in one realization


def check_network_size(bs_count: int, ue_count: int, remedy: str) -> None:
    """Refuse a network with more BSs or UEs than jtbf takes."""
    for count, limit, name in ((bs_count, MAX_BSS, "BSs"), (ue_count, MAX_UES, "UEs")):
        if count > limit:
            raise InputError(f"The network has {count:,} {name}; the limit is {limit}. {remedy}")
