"""The settings that name site, UE and channel files, and say how to read them.

Each is `setting(default, help, example)`. The example is shown where the default is None, "unset".
"""

from typing import Annotated, Literal, get_args

from jtbf_dist.settings.declaration import Role, setting
from jtbf_dist.settings.input_warnings import WarningKind
from jtbf_dist.settings.placement import MAX_LENGTH_M
from jtbf_dist.settings.value_types import (
    AsList,
    CommaText,
    Conditions,
    Convention,
    Keyword,
    Milliwatts,
    Real,
    Serving,
    SettingGroup,
)
from jtbf_dist.system.input_file import InputFile, InputFiles


class Sites(SettingGroup):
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
        None, "Which sheet, file of an archive or list in JSON holds the sites.", "Sites"
    )
    encoding: str | None = setting(
        None,
        "Code page of a site or UE file that is not Unicode, if its column names do not show it.",
        "cp1251",
        flag="--encoding",
        metavar="NAME",
        label="Encoding",
    )


class FixedUes(SettingGroup):
    """Fixed UE positions in place of random ones"""

    ue_positions: InputFile | None = setting(
        None, "UE positions, in any format that a site file can have.", "ues.csv", metavar="FILE"
    )
    ue_sheet: str | None = setting(None, "Which sheet or file within it holds the UEs.", "UEs")


class ChannelFile(SettingGroup):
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
    true_channels: InputFiles | None = setting(
        None,
        "The true channels, laid out as the estimates in --channels are.",
        "true.mat",
        flag="--true-channels",
        metavar="FILE",
    )
    true_variable: CommaText | None = setting(
        None,
        "The variable of the true channels, in that file or else beside the estimates.",
        "H_true",
        flag="--true-variable",
        metavar="NAME",
        exported=True,
    )
    error_cov_variable: str | None = setting(
        None,
        "In place of csi_error, the variable of the error's covariances, which broadcasts to "
        "(realization, BS, UE, antenna, antenna).",
        "C",
        flag="--error-cov-variable",
        metavar="NAME",
        exported=True,
    )
    gain_variable: str | None = setting(
        None,
        "The variable of the channels' large-scale gains, in the unit of |h|², which broadcasts to "
        "(realization, BS, UE). Cell-free precoders share out their power by them.",
        "beta",
    )


class Checks(SettingGroup):
    """Checks on site and channel files"""

    # It does not change how a file is read, so a run that began without it can be extended with it.
    accept: Annotated[tuple[Annotated[WarningKind, Keyword], ...], AsList] | None = setting(
        None,
        f"Go on with a file that looks wrong in these ways: {', '.join(get_args(WarningKind))}.",
        ["wide-cells"],
        role=Role.EXTENT,
        flag="--accept",
        metavar="LIST",
    )
