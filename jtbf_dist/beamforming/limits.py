"""Limits on a problem's size, far above real use, checked before anything is allocated."""

MAX_ANTENNAS = 1024
MAX_UE_ANTENNAS = 64
MAX_BSS = 512
MAX_UES = 256
GAMMA_DB_RANGE = (-60.0, 60.0)
MAX_CVXPY_ANTENNAS = 32  # per beam: the model's memory grows with their fourth power
MAX_COVARIANCE_ENTRIES = 10**7  # BSs × UEs × antennas², in one drop
