"""The largest studies accepted: far above real use, and checked before anything is allocated."""

MAX_GRID_POINTS = 100_000
MAX_NETWORKS = 10_000  # each is opened and checked before work starts
MAX_SCHEMES = 100
MAX_REALIZATIONS = 10**9
MAX_SEED = 2**63 - 1
MAX_CSI_ERROR = 100.0
MAX_COEFFICIENTS = 10**6  # BSs × UEs × antennas, in one realization
