"""Outdoor path loss and line of sight in 3GPP TR 38.901's UMa, UMi street canyon and RMa.

The numbers are those of V16.1.0's Tables 7.4.1-1 (path loss, shadowing), 7.4.2-1 (line of sight)
and 7.5-6 (Rician factor K). LOS is line of sight, and NLOS its absence. `ground_m` is the
standard's d_2D and `direct_m` its d_3D. Methods take arrays of links of any shape.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jtbf_dist.arrays import Reals

_LIGHT_M_PER_NS = 0.3  # as the standard rounds it
_SHORTEST_LINK_M, _LONGEST_LINK_M = 10.0, 5000.0  # for which the formulas hold
Range = tuple[float, float]


@dataclass(frozen=True)
class Environment(ABC):
    """One of the standard's scenarios, at a given carrier frequency and antenna heights."""

    carrier_ghz: float
    bs_height_m: float
    ue_height_m: float

    title: ClassVar[str]
    valid_ranges: ClassVar[dict[str, Range]]  # the standard's, for each field above
    nlos_shadowing_db: ClassVar[float]
    k_mean_db: ClassVar[float]
    k_std_db: ClassVar[float]
    k_shadowing_correlation: ClassVar[float] = 0.0  # with the shadowing taken as a gain

    @abstractmethod
    def los_probability(self, ground_m: Reals) -> Reals:
        """Return the probability that each link has line of sight."""

    @abstractmethod
    def los_loss_db(self, ground_m: Reals, uniform: Reals) -> Reals:
        """Return the path loss with line of sight.

        `uniform` has a random number in (0, 1) for each link, which only high UEs in UMa need.
        """

    @abstractmethod
    def _nlos_fit_db(self, direct_m: Reals) -> Reals:
        """Return the standard's PL′_NLOS, which is fitted to measurements."""

    def nlos_loss_db(self, ground_m: Reals, los_loss_db: Reals) -> Reals:
        """Return the path loss without line of sight, max(PL_LOS, PL′_NLOS)."""
        return np.maximum(los_loss_db, self._nlos_fit_db(self.direct_m(ground_m)))

    def los_shadowing_db(self, ground_m: Reals) -> Reals | float:
        """Return the standard deviation of the shadowing with line of sight."""
        return 4.0

    def direct_m(self, ground_m: Reals) -> Reals:
        """Return the distance between the antennas, √(d_2D² + (h_BS − h_UE)²)."""
        return np.sqrt(ground_m**2 + (self.bs_height_m - self.ue_height_m) ** 2)

    def warnings(self, shortest_m: float, longest_m: float) -> list[str]:
        """Return a warning for each range of the standard that the fields or the links go outside.

        They leave out the offending value, so that a sweep over many values gives each only once.
        """
        found = [
            f"{name} = {low:g}" if low == high else f"{name} from {low:g} to {high:g}"
            for name, (low, high) in self.valid_ranges.items()
            if not low <= getattr(self, name) <= high
        ]
        if shortest_m < _SHORTEST_LINK_M:
            found.append(f"links of at least {_SHORTEST_LINK_M:g} m (see min_distance_m)")
        if longest_m > _LONGEST_LINK_M:
            found.append(f"links of at most {_LONGEST_LINK_M:g} m")
        return [
            f"TR 38.901 gives {self.title} for {scope}. This study goes outside that, where the "
            "formulas are extrapolated."
            for scope in found
        ]


class _Urban(Environment):
    """What UMa and UMi share. With the carrier f in GHz and n = `near_db_per_decade`,

        P_LOS  = q + (1 − q) · exp(−d_2D / los_decay_m),      q = min(18 m / d_2D, 1)
        PL_LOS = loss_at_1m_db + 20 log10(f) + n log10(d_3D)

    Beyond the breakpoint d_2D = 4 (h_BS − h_E)(h_UE − h_E) f / c, the loss grows by 40 dB a decade.
    h_E is the effective height of the environment.
    """

    loss_at_1m_db: ClassVar[float]  # at 1 GHz
    near_db_per_decade: ClassVar[float]
    los_decay_m: ClassVar[float]

    def los_probability(self, ground_m: Reals) -> Reals:
        near = np.minimum(18 / ground_m, 1)
        return np.asarray(near + np.exp(-ground_m / self.los_decay_m) * (1 - near))

    def los_loss_db(self, ground_m: Reals, uniform: Reals) -> Reals:
        environment_m = self._environment_height_m(ground_m, uniform)
        heights_m2 = (self.bs_height_m - environment_m) * (self.ue_height_m - environment_m)
        breakpoint_m = np.asarray(4 * heights_m2 * self.carrier_ghz / _LIGHT_M_PER_NS)
        decades = np.log10(self.direct_m(ground_m))
        breakpoint_decades = np.log10(self.direct_m(breakpoint_m))
        decades_beyond = np.where(ground_m > breakpoint_m, decades - breakpoint_decades, 0.0)
        return np.asarray(
            self.loss_at_1m_db
            + 20 * math.log10(self.carrier_ghz)
            + self.near_db_per_decade * decades
            + (40 - self.near_db_per_decade) * decades_beyond
        )

    def _environment_height_m(self, ground_m: Reals, uniform: Reals) -> Reals | float:
        return 1.0


class UrbanMacro(_Urban):
    """UMa, whose BSs are above the rooftops. UEs above 13 m have line of sight more often."""

    title = "UMa"
    valid_ranges: ClassVar = {
        "carrier_ghz": (0.5, 100),
        "bs_height_m": (25, 25),
        "ue_height_m": (1.5, 22.5),
    }
    loss_at_1m_db, near_db_per_decade, los_decay_m = 28.0, 22.0, 63.0
    nlos_shadowing_db, k_mean_db, k_std_db = 6.0, 9.0, 3.5

    def los_probability(self, ground_m: Reals) -> Reals:
        return np.minimum(super().los_probability(ground_m) * (1 + self._height_term(ground_m)), 1)

    def _nlos_fit_db(self, direct_m: Reals) -> Reals:
        constant_db = 13.54 + 20 * math.log10(self.carrier_ghz) - 0.6 * (self.ue_height_m - 1.5)
        return constant_db + 39.08 * np.log10(direct_m)

    def _environment_height_m(self, ground_m: Reals, uniform: Reals) -> Reals | float:
        """Draw h_E: 1 m with probability 1 / (1 + C), or else any of 12, 15, … h_UE − 1.5 m."""
        if self.ue_height_m <= 13:
            return 1.0
        term, count = self._height_term(ground_m), max(1, (self.ue_height_m - 10.5) // 3)
        # `term` is C, and `count` the number of heights from 12 m on. `excess` is positive with
        # probability C / (1 + C). Then excess / C is uniform in (0, 1), and picks the height.
        excess = uniform * (1 + term) - 1
        return np.where(excess > 0, 12 + 3 * (count * excess // np.maximum(term, 1e-16)), 1.0)

    def _height_term(self, ground_m: Reals) -> Reals | float:
        """Return the standard's C(d_2D, h_UE), which is 0 for UEs up to 13 m."""
        if self.ue_height_m <= 13:
            return 0.0
        of_distance = 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
        of_distance = np.where(ground_m > 18, of_distance, 0.0)
        return np.asarray(((self.ue_height_m - 13) / 10) ** 1.5 * of_distance)


class UrbanMicro(_Urban):
    """UMi street canyon, whose BSs are below the rooftops."""

    title = "UMi"
    valid_ranges: ClassVar = UrbanMacro.valid_ranges | {"bs_height_m": (10, 10)}
    loss_at_1m_db, near_db_per_decade, los_decay_m = 32.4, 21.0, 36.0
    nlos_shadowing_db, k_mean_db, k_std_db, k_shadowing_correlation = 7.82, 9.0, 5.0, 0.5

    def _nlos_fit_db(self, direct_m: Reals) -> Reals:
        constant_db = 22.4 + 21.3 * math.log10(self.carrier_ghz) - 0.3 * (self.ue_height_m - 1.5)
        return constant_db + 35.3 * np.log10(direct_m)


class RuralMacro(Environment):
    """RMa, for open country. The probability of line of sight is exp(−(d_2D − 10 m) / 1 km).

    Beyond the breakpoint d_2D = 2π h_BS h_UE f / c, PL_LOS grows by 40 dB a decade.
    """

    title = "RMa"
    valid_ranges: ClassVar = {
        "carrier_ghz": (0.5, 30),
        "bs_height_m": (10, 150),
        "ue_height_m": (1, 10),
    }
    nlos_shadowing_db, k_mean_db, k_std_db = 8.0, 7.0, 4.0
    building_m, street_m = 5.0, 20.0  # the standard's default height and width

    def los_probability(self, ground_m: Reals) -> Reals:
        return np.exp(-np.maximum(ground_m - 10, 0) / 1000)

    def los_loss_db(self, ground_m: Reals, uniform: Reals) -> Reals:
        direct_m, breakpoint_m = self.direct_m(ground_m), self._breakpoint_m()
        near_m = np.where(ground_m <= breakpoint_m, direct_m, breakpoint_m)
        return np.asarray(
            20 * np.log10(40 * np.pi * near_m * self.carrier_ghz / 3)
            + 0.03 * self.building_m**1.72 * np.log10(near_m)
            - 0.044 * self.building_m**1.72
            + 0.002 * math.log10(self.building_m) * near_m
            + 40 * np.log10(direct_m / near_m)
        )

    def los_shadowing_db(self, ground_m: Reals) -> Reals:
        return np.where(ground_m <= self._breakpoint_m(), 4.0, 6.0)

    def _nlos_fit_db(self, direct_m: Reals) -> Reals:
        log_height = math.log10(self.bs_height_m)
        at_1km_db = (
            161.04
            - 7.1 * math.log10(self.street_m)
            + 7.5 * math.log10(self.building_m)
            - (24.37 - 3.7 * (self.building_m / self.bs_height_m) ** 2) * log_height
            + 20 * math.log10(self.carrier_ghz)
            - (3.2 * math.log10(11.75 * self.ue_height_m) ** 2 - 4.97)
        )
        return at_1km_db + (43.42 - 3.1 * log_height) * np.log10(direct_m / 1000)

    def _breakpoint_m(self) -> float:
        return math.tau * self.bs_height_m * self.ue_height_m * self.carrier_ghz / _LIGHT_M_PER_NS


ENVIRONMENTS: dict[str, type[Environment]] = {
    "uma": UrbanMacro,
    "umi": UrbanMicro,
    "rma": RuralMacro,
}
