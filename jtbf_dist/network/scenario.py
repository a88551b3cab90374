"""Every setting of the network."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import model_validator

from jtbf_dist.beamforming.limits import MAX_BSS, MAX_UES
from jtbf_dist.errors import InputError
from jtbf_dist.inputs.declaration import Role, setting
from jtbf_dist.inputs.input_file import InputFile, InputFiles
from jtbf_dist.inputs.value_types import (
    AsList,
    CommaText,
    Conditions,
    Convention,
    Keyword,
    Milliwatts,
    Real,
    Serving,
    Settings,
    Whole,
)
from jtbf_dist.network.doubts import Doubt

DEFAULT_CELLS = 3
DEFAULT_BS_PER_CELL = 3
MAX_LENGTH_M = 1e6


def with_default_counts(values: dict[str, Any]) -> dict[str, Any]:
    """Only hexagons have default counts: a file's come from the file."""
    if values.get("sites") or values.get("channels"):
        return values
    counts = {"cells": DEFAULT_CELLS, "bs_per_cell": DEFAULT_BS_PER_CELL}
    return values | {name: count for name, count in counts.items() if values.get(name) is None}


def check_network_size(bs_count: int, ue_count: int, remedy: str) -> None:
    for count, limit, name in ((bs_count, MAX_BSS, "BSs"), (ue_count, MAX_UES, "UEs")):
        if count > limit:
            raise InputError(f"The network has {count:,} {name}; the limit is {limit}. {remedy}")


class Transmission(Settings):
    """Power and per-UE targets"""

    max_bs_power_dbm: Real = setting(
        24.0,
        "Each BS's maximum power.",
        role=Role.PROBLEM,
        flag="--max-power",
        label="Maximum power per BS",
        symbol="Pmax",
        unit="dBm",
        exported=True,
        ge=-150,
        le=150,
    )
    gamma_offset_db: Annotated[tuple[Real, ...], AsList] | None = setting(
        None,
        "One value per UE, added to gamma_db to give that UE's target.",
        [0, -3, 3],
        role=Role.PROBLEM,
        exported=True,
    )
    rho_factor: Annotated[tuple[Real, ...], AsList] | None = setting(
        None,
        "One value per UE, multiplying rho to give that UE's outage limit.",
        [1, 0.1, 0.5],
        role=Role.PROBLEM,
        exported=True,
    )


class Cells(Settings):
    """Cells and UEs"""

    cells: Whole | None = setting(
        None,
        "Number of cells.",
        DEFAULT_CELLS,
        flag="--cells",
        default_text=str(DEFAULT_CELLS),
        label="Cells",
        ge=1,
        le=MAX_BSS,
    )
    bs_per_cell: Whole | None = setting(
        None,
        "BSs in each cell.",
        DEFAULT_BS_PER_CELL,
        flag="--bs-per-cell",
        default_text=str(DEFAULT_BS_PER_CELL),
        label="BSs per cell",
        ge=1,
        le=MAX_BSS,
    )
    ues_per_cell: Whole = setting(
        1,
        "UEs dropped in each cell.",
        flag="--ues-per-cell",
        label="UEs per cell",
        ge=1,
        le=MAX_UES,
    )
    min_distance_m: Real = setting(
        10.0,
        "Least distance from a UE to a BS.",
        label="Least distance to a BS",
        unit="m",
        ge=0.01,
        le=1e5,
    )
    realizations_per_drop: Whole = setting(
        1,
        "Hold UE positions and shadowing for this many realizations.",
        label="Realizations per drop",
        exported=True,
        ge=1,
        le=10**9,
    )


class Hexagons(Settings):
    """Hexagonal layout"""

    cell_distance_m: Real = setting(
        500.0,
        "Between the centres of cells.",
        label="Distance between cells",
        unit="m",
        ge=1,
        le=MAX_LENGTH_M,
    )
    bs_ring_m: Real | None = setting(
        None,
        "Radius of a cell's ring of BSs. Unset: half the cell's radius, or 0 for a lone BS.",
        144.3,
        label="Radius of the BS ring",
        unit="m",
        ge=0,
        le=MAX_LENGTH_M,
    )
    first_bs_angle_deg: Real = setting(
        90.0,
        "Where on the ring the first BS stands, anticlockwise from east.",
        label="Angle of the first BS",
        unit="deg",
        ge=-360,
        le=360,
    )


class Propagation(Settings):
    """Propagation and noise"""

    path_loss_at_1km_db: Real = setting(
        145.4, "Path loss at 1 km.", label="Path loss at 1 km", unit="dB", ge=0, le=300
    )
    path_loss_per_decade_db: Real = setting(
        37.5,
        "Further loss for ten times the distance: 10 × the exponent.",
        label="Path loss per decade",
        unit="dB",
        ge=0,
        le=100,
    )
    shadowing_db: Real = setting(
        8.0, "Standard deviation, independent per link.", label="Shadowing", unit="dB", ge=0, le=30
    )
    antenna_gain_dbi: Real = setting(
        5.0, "Gain on every link.", label="Antenna gain", unit="dBi", ge=-100, le=100
    )
    noise_dbm_per_hz: Real = setting(
        -174.0,
        "Noise density, noise figure included.",
        label="Noise density",
        unit="dBm/Hz",
        ge=-250,
        le=0,
    )
    bandwidth_hz: Real = setting(
        10e6, "Bandwidth of the noise.", label="Bandwidth", unit="Hz", ge=1, le=1e12
    )
    rician_k_db: Real | None = setting(
        None,
        "Line-of-sight over scattered power. Unset: Rayleigh fading.",
        6.0,
        label="Rician factor",
        unit="dB",
        ge=-100,
        le=100,
    )
    antenna_correlation: Real = setting(
        0.0,
        "Correlation of the scattered part at neighbouring antennas, 0 to 1.",
        label="Antenna correlation",
        ge=0,
        le=1,
    )


class Sites(Settings):
    """Real sites in place of hexagons"""

    sites: InputFile | None = setting(
        None,
        "BS positions as x and y, or lat and lon: CSV, xlsx, GeoJSON or KML.",
        "sites.csv",
        flag="--sites",
        metavar="FILE",
    )
    centre: Annotated[tuple[Real, ...], AsList] | None = setting(
        None,
        "Take the sites nearest to this latitude and longitude, or x and y.",
        [53.35, -6.26],
        flag="--centre",
        metavar="LAT,LON",
    )
    area_radius_m: Real | None = setting(
        None,
        "Take the sites within this distance of the centre.",
        400.0,
        label="Radius of the area",
        unit="m",
        gt=0,
        le=MAX_LENGTH_M,
    )
    site_filter: Conditions | None = setting(
        None, "Take only the rows with these values.", ["operator=north", "band=900"]
    )
    position_columns: Conditions | None = setting(
        None, "Which columns hold x and y, or lat and lon.", ["x=east", "y=north"]
    )
    cell_column: str | None = setting(
        None, 'Which column names the cell. Unset: "cell", if there is one. "none": none.', "zone"
    )
    ue_radius_m: Real = setting(
        250.0,
        "Drop UEs within this distance of a site.",
        label="UE radius",
        unit="m",
        gt=0,
        le=MAX_LENGTH_M,
    )
    position_unit: Annotated[Literal["m", "km", "ft", "usft", "mi"], Keyword] | None = setting(
        None,
        "Of the centre, and of x and y where a file states none: m, km, ft, usft or mi.",
        "ft",
        flag="--position-unit",
        metavar="UNIT",
        default_text="m",
        label="Unit of positions",
    )
    site_sheet: str | None = setting(
        None, "Which sheet of a workbook, or which file of an archive, holds the sites.", "Sites"
    )


class FixedUes(Settings):
    """Fixed UE positions in place of random ones"""

    ue_positions: InputFile | None = setting(
        None, "UE positions, in any format that a site file can have.", "ues.csv", metavar="FILE"
    )
    ue_sheet: str | None = setting(None, "Which sheet or file within it holds the UEs.", "UEs")


class ChannelFile(Settings):
    """Channels from a file, in place of a layout and a propagation model"""

    channels: InputFiles | None = setting(
        None,
        "Your own channels: a .npy, .npz, .mat, HDF5 or CSV file. Several make a first axis.",
        "channels.mat",
        flag="--channels",
        metavar="FILE",
    )
    variable: CommaText | None = setting(
        None,
        'Its variable: "H", "H{2}", "REAL,IMAGINARY", or a list that makes a first axis.',
        "H",
        flag="--variable",
        metavar="NAME",
        exported=True,
    )
    axes: CommaText | None = setting(
        None,
        "The variable's axes in order, as in realization,ue,antenna.",
        "realization,bs,ue,antenna",
        flag="--axes",
        metavar="LIST",
        exported=True,
    )
    convention: Annotated[Literal["hHw", "Hw"], Convention] | None = setting(
        None,
        'A UE receives h^H w ("hHw") or H w ("Hw").',
        "Hw",
        flag="--convention",
        label="Convention",
        exported=True,
    )
    noise_power: Milliwatts | None = setting(
        None,
        'Noise power in mW, or as "-94dBm" or "-124dBW".',
        1.0,
        flag="--noise-power",
        label="Noise power",
        unit="mW",
        exported=True,
    )
    serves: Serving | None = setting(
        None,
        'Each UE\'s BSs, counted from 0 (0+1,0+1,2); or "all"; or a variable of 0 and 1.',
        "0+1,0+1,2",
        flag="--serves",
        metavar="LIST",
        exported=True,
    )
    csi_error_scale: str = setting(
        "link",
        'csi_error multiplies each link\'s mean |h|² ("link"), 1 ("absolute"), or the square '
        "of a (realization, BS, UE) variable named here.",
        label="Scale of the CSI error",
        choices=("link", "absolute"),
        exported=True,
        pattern="^[^,]*$",
    )
    noise_variable: str | None = setting(
        None,
        "In place of the noise power, the variable that holds it, as NAME in mW or NAME:UNIT.",
        "sigma2:W",
        flag="--noise-variable",
        metavar="NAME",
    )
    gains: Annotated[Literal["db", "loss-db", "linear"], Keyword] | None = setting(
        None,
        'The file holds large-scale gains, and Rayleigh fading is drawn: "db", "loss-db" for '
        'path losses, or "linear" for power ratios.',
        "db",
        flag="--gains",
        metavar="FORM",
        label="Form of the gains",
    )
    skip_blocked_ues: bool = setting(
        False,
        "Leave out UEs that have no channel.",
        flag="--skip-blocked-ues",
        label="Blocked UEs left out",
    )


class Checks(Settings):
    """Checks on site and channel files"""

    # No reading changes with it, so a run that began without it can be extended with it.
    accept: Annotated[tuple[Annotated[Doubt, Keyword], ...], AsList] | None = setting(
        None,
        f"Go on with a file that looks wrong in these ways: {', '.join(get_args(Doubt))}.",
        ["wide-cells"],
        role=Role.EXTENT,
        flag="--accept",
        metavar="LIST",
    )


GROUPS = (Transmission, Cells, Hexagons, Propagation, Sites, FixedUes, ChannelFile, Checks)


class Scenario(Checks, ChannelFile, FixedUes, Sites, Propagation, Hexagons, Cells, Transmission):
    """The network. Without arguments it is the paper's."""

    @model_validator(mode="before")
    @classmethod
    def _count_hexagons(cls, values: Any) -> Any:
        return with_default_counts(values) if isinstance(values, dict) else values

    @model_validator(mode="after")
    def _refuse_idle_settings(self) -> Self:
        """A setting that would change nothing is a mistake that the results would not show."""
        idle: dict[str, str] = {}

        def mark(reason: str, *groups: type[Settings]) -> None:
            idle.update({name: reason for group in groups for name in group.model_fields})

        if self.channels:
            mark("with a channel file", Cells, Hexagons, Propagation, Sites, FixedUes)
            del idle["realizations_per_drop"]  # it still tells the intervals what is independent
            if self.noise_variable:
                idle["noise_power"] = "with --noise-variable"
        else:
            mark("without --channels", ChannelFile)
            mark(*(("with a site file", Hexagons) if self.sites else ("without --sites", Sites)))
            if self.ue_positions:
                idle |= dict.fromkeys(("ues_per_cell", "ue_radius_m"), "with ue_positions")
                idle.pop("position_unit", None)
            else:
                idle["ue_sheet"] = "without ue_positions"
            if self.sites and not self.centre:
                idle["area_radius_m"] = "without --centre"
        for name, reason in idle.items():
            if getattr(self, name) != Scenario.model_fields[name].default:
                raise InputError(f"The setting {name} has no effect {reason}. Leave it out.")
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        cells = self.cells or 1
        counts = (cells * (self.bs_per_cell or 1), cells * self.ues_per_cell)
        check_network_size(*counts, "Use fewer cells, or smaller ones.")
        return self

    def files(self) -> dict[str, tuple[InputFile, ...]]:
        """Of each setting that names any."""
        listed = {name: value if isinstance(value, tuple) else (value,) for name, value in self}
        return {name: it for name, it in listed.items() if it and isinstance(it[0], InputFile)}

    def identity(self) -> dict[str, Any]:
        """Every setting as JSON, with each file's hash in place of its path."""
        hashes = {
            name: "sha256:" + "+".join(file.sha256 for file in files)
            for name, files in self.files().items()
        }
        return self.model_dump(mode="json") | hashes
