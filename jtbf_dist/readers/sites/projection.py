"""Projects latitudes and longitudes onto a plane around an origin, in metres."""

import numpy as np

from jtbf_dist.arrays import Complexes, Reals

_WGS84_RADIUS_M = 6_378_137.0
_WGS84_ECCENTRICITY_SQUARED = 6.69437999014e-3


def to_metres(values: Reals, origin_deg: tuple[float, ...] | None) -> Complexes:
    """Return (row, 2) positions as (row,) complex numbers, east + j·north.

    Without an origin they are x and y already. With one they are latitude and longitude on WGS 84,
    and each keeps its straight-line distance and its bearing from the origin.
    """
    if origin_deg is None:
        return values[:, 0] + 1j * values[:, 1]
    lat, lon = np.radians(origin_deg)
    dx, dy, dz = _earth_centred(values) - _earth_centred(np.array([origin_deg]))
    east = np.cos(lon) * dy - np.sin(lon) * dx
    north = np.cos(lat) * dz - np.sin(lat) * (np.cos(lon) * dx + np.sin(lon) * dy)
    positions: Complexes = np.sqrt(dx**2 + dy**2 + dz**2) * np.exp(1j * np.arctan2(north, east))
    return positions


def _earth_centred(degrees: Reals) -> Reals:
    """Return the Earth-centred x, y and z in metres, as (3, row), of (row, 2) degrees."""
    lat, lon = np.radians(degrees).T
    # With N = a / √(1 − e² sin² lat), a point is N (cos lat cos lon, cos lat sin lon,
    # (1 − e²) sin lat). N is `radius`.
    radius = _WGS84_RADIUS_M / np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    polar = (1 - _WGS84_ECCENTRICITY_SQUARED) * np.sin(lat)
    equatorial = radius * np.cos(lat)
    return np.array([equatorial * np.cos(lon), equatorial * np.sin(lon), radius * polar])
