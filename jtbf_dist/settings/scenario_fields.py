"""All the settings that describe a network, with the values that follow directly from them."""

from jtbf_dist.settings.files import ChannelFile, Checks, FixedUes, Sites
from jtbf_dist.settings.placement import CellFree, Cells, Hexagons, OwnNetwork
from jtbf_dist.settings.power import Consumption, Transmission
from jtbf_dist.settings.radio import ErrorShape, Pilots, Propagation, Tr38901, UeAntennas
from jtbf_dist.settings.value_types import SettingGroup
from jtbf_dist.system.input_file import InputFile


class ScenarioFields(
    # Pydantic takes the fields of the last base first, so this is the reverse of their order.
    Checks,
    OwnNetwork,
    ChannelFile,
    FixedUes,
    Sites,
    Pilots,
    ErrorShape,
    Tr38901,
    Propagation,
    CellFree,
    Hexagons,
    Cells,
    Consumption,
    Transmission,
    UeAntennas,
):
    """All the settings that describe a network, without any check of how they combine."""

    @property
    def height_difference_m(self) -> float:
        """How far the BSs' antennas are above or below the UEs'."""
        return abs((self.bs_height_m or 0.0) - (self.ue_height_m or 0.0))

    @property
    def has_correlated_fading(self) -> bool:
        return bool(self.antenna_correlation) or self.angular_spread_deg is not None

    @property
    def chooses_clusters(self) -> bool:
        """Whether each drop's gains decide which BSs serve a UE."""
        return bool(self.cluster_size) or self.cluster_rule == "per-pilot"

    @property
    def pilot_power_mw(self) -> float | None:
        return None if self.pilot_power_dbm is None else float(10 ** (self.pilot_power_dbm / 10))

    @property
    def ue_pilots(self) -> int | None:
        """How many UEs can send without sharing a pilot, since each antenna takes its own."""
        return self.pilots and self.pilots // self.ue_antennas

    def files(self) -> dict[str, tuple[InputFile, ...]]:
        """Return the input files, under the names of the settings that give them."""
        files = {}
        for name, value in self:
            items = value if isinstance(value, tuple) else (value,)
            if items and isinstance(items[0], InputFile):
                files[name] = items
        return files

    def file_hashes(self) -> dict[str, str]:
        """Return the text that stands for each setting's files in a run's identity."""
        return {
            name: "sha256:" + "+".join(file.sha256 for file in files)
            for name, files in self.files().items()
        }


SCENARIO_GROUPS: tuple[type[SettingGroup], ...] = ScenarioFields.__bases__[::-1]
