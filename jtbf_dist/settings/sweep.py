"""The settings of the sweep itself: the targets, the schemes and the number of realizations."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from jtbf_dist.beamforming.limits import GAMMA_DB_RANGE, MAX_ANTENNAS
from jtbf_dist.beamforming.registry import COMBININGS, SCHEMES, SOLVERS, check_solver
from jtbf_dist.errors import unknown_name
from jtbf_dist.settings import limits
from jtbf_dist.settings.declaration import Role, setting
from jtbf_dist.settings.value_types import Keyword, Real, SettingGroup, Whole, split_list


def _combining(name: str) -> str:
    if name.replace("-", "") not in COMBININGS:
        raise unknown_name("combining", name, COMBININGS)
    return name.replace("-", "")


def _solver(name: str) -> str:
    check_solver(name)
    return name


def _groups(value: Any) -> Any:
    """Read groups of axes: one as "a,b" or ["a", "b"], several as "a,b;c,d" or a list of lists."""
    if isinstance(value, str):
        value = value.split(";")
    elif all(isinstance(item, str) and "," not in item for item in split_list(value)):
        value = [value]
    return [names for group in split_list(value) if (names := split_list(group))]


class Sweep(SettingGroup):
    """The sweep"""

    gamma_db: Real = setting(
        12.0,
        "SINR target.",
        role=Role.PROBLEM,
        flag="--gamma",
        label="SINR target",
        symbol="γ",
        unit="dB",
        exported=True,
        ge=GAMMA_DB_RANGE[0],
        le=GAMMA_DB_RANGE[1],
    )
    rho: Real = setting(
        0.1,
        "Outage probability allowed, between 0 and 1.",
        role=Role.PROBLEM,
        flag="--rho",
        label="Outage allowed",
        symbol="ρ",
        exported=True,
        gt=0,
        lt=1,
    )
    nt: Whole = setting(
        4,
        "Antennas per BS.",
        flag="--nt",
        default_text="4, or a channel file's",
        label="Antennas per BS",
        symbol="Nt",
        ge=1,
        le=MAX_ANTENNAS,
    )
    csi_error: Real = setting(
        0.1,
        "Variance ε² of the channel error, relative to the link's gain.",
        role=Role.PROBLEM,
        flag="--csi-error",
        label="CSI error variance",
        symbol="ε²",
        unset_text="unused",
        exported=True,
        ge=0,
        le=limits.MAX_CSI_ERROR,
    )
    schemes: tuple[str, ...] = setting(
        ("r-jtbf", "nr-jtbf", "nr-njtbf", "zf"),
        f"Any of {', '.join(SCHEMES)}, or your own as FILE.py:FUNCTION. With a label and "
        "parameters: Ours=mine.py:f(alpha=[0.1,1],steps=0:2:20).",
        role=Role.EXTENT,
        flag="--schemes",
        metavar="LIST",
    )
    realizations: Whole = setting(
        1000,
        "Per grid point.",
        role=Role.EXTENT,
        flag="--realizations",
        metavar="N",
        default_text="1000, or a channel file's",
        ge=1,
        le=limits.MAX_REALIZATIONS,
    )
    first_realization: Whole = setting(
        0,
        "The number of the first realization, to compute one piece of a run for `jtbf merge`.",
        role=Role.EXTENT,
        flag="--first-realization",
        metavar="K",
        ge=0,
        le=limits.MAX_REALIZATIONS,
    )
    seed: Whole = setting(
        0,
        "Decides every random draw.",
        flag="--seed",
        label="Seed",
        exported=True,
        ge=0,
        le=limits.MAX_SEED,
    )
    solver: Annotated[str, Keyword, AfterValidator(_solver)] = setting(
        "auto",
        f"One of {', '.join(SOLVERS)}.",
        role=Role.PROBLEM,
        flag="--solver",
        label="Solver",
        choices=SOLVERS,
    )
    combining: Annotated[str, Keyword, AfterValidator(_combining)] = setting(
        "noncoherent",
        'A UE\'s BSs add in power ("noncoherent") or amplitude ("coherent").',
        role=Role.PROBLEM,
        flag="--combining",
        label="Combining",
        choices=COMBININGS,
        exported=True,
    )
    enforce_max_power: bool = setting(
        False,
        "Hold each BS to its maximum power.",
        role=Role.PROBLEM,
        flag="--enforce-max-power",
        label="Maximum power enforced",
        exported=True,
    )
    exact_outage: bool = setting(
        False,
        "Compute the exact outage of per-drop schemes too, such as p-mmse. It is slow.",
        role=Role.PROBLEM,
        flag="--exact-outage",
        label="Exact outage of per-drop schemes",
        exported=True,
    )
    pre_log: Real | None = setting(
        None,
        "A factor on the long-term rates, on top of that from coherence_samples.",
        0.5,
        role=Role.TABLES,
        label="Pre-log",
        exported=True,
        gt=0,
        le=1,
    )
    together: Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_groups)] | None = setting(
        None,
        "Axes that step side by side, in the order typed, rather than in every combination.",
        ["nt", "bs_per_cell"],
        role=Role.EXTENT,
        flag="--together",
        metavar="NAME,NAME",
    )
    time_limit_s: Real = setting(
        600.0,
        "The longest that one call of an own scheme or network may take before it fails.",
        role=Role.EXTENT,
        flag="--time-limit",
        metavar="SECONDS",
        unit="s",
        gt=0,
        le=1e7,
    )
