"""The settings that turn distances into channels, and channels into estimates.

Each is `setting(default, help, example)`. The example is shown where the default is None, "unset".
"""

from typing import Annotated, Literal

from jtbf_dist.beamforming.limits import MAX_UE_ANTENNAS
from jtbf_dist.settings.declaration import Role, setting
from jtbf_dist.settings.value_types import Keyword, Real, SettingGroup, Whole

SLOPE_SHADOWING_DB = 8.0
DEFAULT_CARRIER_GHZ = 3.5
DEFAULT_BS_HEIGHT_M = {"uma": 25.0, "umi": 10.0, "rma": 35.0}
DEFAULT_UE_HEIGHT_M = 1.5
DEFAULT_PILOT_POWER_DBM = 20.0


class UeAntennas(SettingGroup):
    """UEs with several antennas"""

    ue_antennas: Whole = setting(
        1,
        "Antennas per UE, with independent fading and errors.",
        flag="--nr",
        default_text="1, or a channel file's",
        label="Antennas per UE",
        symbol="Nr",
        ge=1,
        le=MAX_UE_ANTENNAS,
    )
    streams: Whole | None = setting(
        None,
        "The most streams that a UE is sent. Unset: one for each of its antennas.",
        1,
        role=Role.PROBLEM,
        flag="--streams",
        label="Streams per UE",
        unset_text="= all",
        exported=True,
        ge=1,
        le=MAX_UE_ANTENNAS,
    )


class Propagation(SettingGroup):
    """Propagation and noise"""

    propagation: Annotated[Literal["slope", "uma", "umi", "rma", "iid"], Keyword] = setting(
        "slope",
        'One path-loss "slope"; 3GPP TR 38.901\'s urban macro ("uma"), urban micro ("umi") or '
        'rural macro ("rma"); or "iid": CN(0, 1) links over a noise of 1 mW, with no positions.',
        flag="--propagation",
        label="Propagation",
    )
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
    shadowing_db: Real | None = setting(
        None,
        f"Standard deviation on each link. Unset: {SLOPE_SHADOWING_DB:g}, or a 3GPP model's own.",
        SLOPE_SHADOWING_DB,
        formerly=SLOPE_SHADOWING_DB,
        label="Shadowing",
        unit="dB",
        ge=0,
        le=30,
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
        "Line-of-sight over scattered power. Unset: Rayleigh fading, or a 3GPP model's own.",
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
    angular_spread_deg: Real | None = setting(
        None,
        "Correlate the antennas by local scattering, with this standard deviation in azimuth.",
        15.0,
        label="Angular spread",
        unit="deg",
        ge=0,
        le=360,
    )
    elevation_spread_deg: Real | None = setting(
        None,
        "Local scattering's standard deviation in elevation. Unset: 0.",
        15.0,
        label="Elevation spread",
        unit="deg",
        ge=0,
        le=360,
    )
    shadowing_distance_m: Real | None = setting(
        None,
        "UEs this far apart have shadowing of correlation ½ towards one BS. Unset: independent.",
        9.0,
        label="Shadowing's correlation distance",
        unit="m",
        gt=0,
        le=1e6,
    )
    cross_gain_db: Real = setting(
        0.0,
        "With iid, the gain of the links from other cells.",
        label="Gain from other cells",
        unit="dB",
        ge=-300,
        le=100,
    )


class Tr38901(SettingGroup):
    """Heights, and 3GPP propagation: uma, umi and rma"""

    carrier_ghz: Real | None = setting(
        None,
        "Carrier frequency.",
        DEFAULT_CARRIER_GHZ,
        label="Carrier",
        unit="GHz",
        ge=0.01,
        le=1000,
    )
    bs_height_m: Real | None = setting(
        None,
        "Above the ground. Unset: 25 for uma, 10 for umi, 35 for rma and 0 for slope.",
        DEFAULT_BS_HEIGHT_M["uma"],
        label="BS height",
        unit="m",
        ge=0,
        le=1000,
    )
    ue_height_m: Real | None = setting(
        None,
        "Above the ground. Unset: 1.5 for a 3GPP model, and 0 for slope.",
        DEFAULT_UE_HEIGHT_M,
        label="UE height",
        unit="m",
        ge=0,
        le=1000,
    )
    line_of_sight: Annotated[Literal["random", "always", "never"], Keyword] | None = setting(
        None,
        'A link has it at "random", with the model\'s probability, or "always" or "never".',
        "random",
        label="Line of sight",
    )


class ErrorShape(SettingGroup):
    """The error that csi_error scales"""

    csi_error_shape: Annotated[Literal["white", "channel"], Keyword] = setting(
        "white",
        'Its covariance is ε² times the gain at each antenna ("white"), or ε² times the '
        'channel\'s covariance ("channel").',
        label="Shape of the CSI error",
    )


class Pilots(SettingGroup):
    """Estimates from pilots, in place of csi_error"""

    pilots: Whole | None = setting(
        None,
        "Estimate the channels from this many orthogonal pilots, in place of csi_error.",
        10,
        flag="--pilots",
        label="Pilots",
        ge=1,
        le=10_000,
    )
    pilot_power_dbm: Real | None = setting(
        None,
        "Each UE's power while it sends its pilot.",
        DEFAULT_PILOT_POWER_DBM,
        label="Pilot power",
        unit="dBm",
        ge=-100,
        le=100,
    )
    coherence_samples: Whole | None = setting(
        None,
        "Samples in a coherence block. Long-term rates are multiplied by 1 − pilots / this.",
        200,
        role=Role.TABLES,
        label="Samples per coherence block",
        ge=2,
        le=10**9,
    )
