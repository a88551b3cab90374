"""The settings that say where BSs and UEs stand, and who serves whom.

Each is `setting(default, help, example)`. The example is shown where the default is None, "unset".
model_choice.py fills in the `DEFAULT_` values, for the layouts in which they apply.
"""

from typing import Annotated, Literal

from jtbf_dist.beamforming.limits import MAX_BSS, MAX_UES
from jtbf_dist.settings.declaration import setting
from jtbf_dist.settings.value_types import Keyword, Real, SettingGroup, Whole

DEFAULT_CELLS = 3
DEFAULT_BS_PER_CELL = 3
DEFAULT_BSS = 16
DEFAULT_UES = 4
DEFAULT_SIDE_M = 500.0
MAX_LENGTH_M = 1e6


class Cells(SettingGroup):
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
        "Least distance from a UE to a BS, along the ground. It may be 0 if their heights differ.",
        label="Least distance to a BS",
        unit="m",
        ge=0,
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
    layout: Annotated[Literal["hexagons", "random"], Keyword] = setting(
        "hexagons",
        '"hexagons", or "random" for a cell-free network: BSs and UEs anywhere in a square.',
        flag="--layout",
        label="Layout",
    )
    wrap_around: bool = setting(
        False,
        "Join the layout's opposite edges, so that no cell lies at an edge.",
        flag="--wrap-around",
        label="Wrap-around",
    )
    cluster_size: Whole | None = setting(
        None,
        "Serve each UE from this many BSs, its strongest in each drop.",
        5,
        flag="--cluster-size",
        default_text="its cell's, or all in a random layout",
        label="BSs per UE",
        ge=1,
        le=MAX_BSS,
    )
    cluster_rule: Annotated[Literal["strongest", "per-pilot"], Keyword] = setting(
        "strongest",
        'As cluster_size says ("strongest"), or "per-pilot": each UE has its strongest BS, and '
        "each BS serves its strongest UE on every pilot.",
        label="Rule for clusters",
    )


class OwnNetwork(SettingGroup):
    """Your own network, in place of a layout"""

    # A value is the name of one function with one value for each of its parameters.
    network: str | None = setting(
        None,
        "A function that returns each drop's positions, gains or channels, as FILE.py:FUNCTION. "
        "With a label and parameters: Ring=mine.py:f(radius_m=[100,200]).",
        "mine.py:ring",
        flag="--network",
        metavar="FUNCTION",
        label="Network",
        choices=(),
    )


class Hexagons(SettingGroup):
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


class CellFree(SettingGroup):
    """Random layout"""

    bss: Whole | None = setting(
        None,
        "BSs in a random layout.",
        DEFAULT_BSS,
        flag="--bss",
        default_text=str(DEFAULT_BSS),
        label="BSs",
        ge=1,
        le=MAX_BSS,
    )
    ues: Whole | None = setting(
        None,
        "UEs in a random layout.",
        DEFAULT_UES,
        flag="--ues",
        default_text=str(DEFAULT_UES),
        label="UEs",
        ge=1,
        le=MAX_UES,
    )
    side_m: Real | None = setting(
        None,
        "Side of its square.",
        DEFAULT_SIDE_M,
        label="Side of the square",
        unit="m",
        ge=1,
        le=MAX_LENGTH_M,
    )
