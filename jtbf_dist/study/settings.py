"""A study: a scenario, and the grid of targets, array sizes and schemes to run on it."""

import json
import math
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from jtbf_dist.beamforming.limits import GAMMA_DB_RANGE, MAX_ANTENNAS
from jtbf_dist.beamforming.registry import COMBININGS, SCHEMES, SOLVERS
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.inputs.declaration import setting
from jtbf_dist.inputs.input_file import InputFile
from jtbf_dist.inputs.ranges import format_axis, parse_axis
from jtbf_dist.inputs.value_types import AsList, Keyword, Settings, Whole
from jtbf_dist.network.scenario import Scenario
from jtbf_dist.study import limits
from jtbf_dist.study.flags import AXES, EXPORTED_SETTINGS, FLAGS

_AsAxis = BeforeValidator(parse_axis)
_GammaDb = Annotated[float, Field(ge=GAMMA_DB_RANGE[0], le=GAMMA_DB_RANGE[1])]
_Rho = Annotated[float, Field(gt=0, lt=1)]
_Nt = Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
_CsiError = Annotated[float, Field(ge=0, le=limits.MAX_CSI_ERROR)]


class Sweep(Settings):
    """The sweep. An axis is a number, a list, or "start:step:stop" with the stop included"""

    gamma_db: Annotated[tuple[_GammaDb, ...], _AsAxis] = setting((12.0,), "Axis: SINR target.")
    rho: Annotated[tuple[_Rho, ...], _AsAxis] = setting((0.1,), "Axis: outage probability allowed.")
    nt: Annotated[tuple[_Nt, ...], _AsAxis] = setting((4,), "Axis: antennas per BS.")
    csi_error: Annotated[tuple[_CsiError, ...], _AsAxis] = setting(
        (0.1,), "Axis: variance ε² of the channel error, relative to the link's gain."
    )
    schemes: Annotated[tuple[str, ...], AsList] = setting(
        ("r-jtbf", "nr-jtbf", "nr-njtbf", "zf"),
        f'Any of {", ".join(SCHEMES)}, or your own as "FILE.py:FUNCTION".',
        min_length=1,
        max_length=limits.MAX_SCHEMES,
    )
    realizations: Whole = setting(1000, "Per grid point.", ge=1, le=limits.MAX_REALIZATIONS)
    seed: Whole = setting(0, "Decides every random draw.", ge=0, le=limits.MAX_SEED)
    solver: Annotated[str, Keyword] = setting("auto", f"One of {', '.join(SOLVERS)}.")
    combining: Annotated[str, Keyword] = setting(
        "noncoherent", 'A cell\'s BSs add in power ("noncoherent") or amplitude ("coherent").'
    )
    enforce_max_power: bool = setting(False, "Hold each BS to max_bs_power_dbm.")

    @field_validator("combining")
    @classmethod
    def _check_combining(cls, name: str) -> str:
        if name.replace("-", "") not in COMBININGS:
            raise unknown_name("combining", name, COMBININGS)
        return name.replace("-", "")


class Study(Sweep):
    """Build one with `config.make_study`, which also checks it against its files."""

    scenario: Scenario = Field(default_factory=Scenario)
    # For each own scheme, its file and then the modules that it imports from the same folder.
    own_schemes: dict[str, tuple[InputFile, ...]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        sizes = [len(getattr(self, axis)) for axis in AXES]
        if math.prod(sizes) > limits.MAX_GRID_POINTS:
            raise InputError(
                f"The grid has {' × '.join(map(str, sizes))} points; the limit is "
                f"{limits.MAX_GRID_POINTS:,}. Take longer steps, or sweep fewer axes at once."
            )
        low_db, high_db = GAMMA_DB_RANGE
        for offset in self.scenario.gamma_offset_db or ():
            if not all(low_db <= gamma + offset <= high_db for gamma in self.gamma_db):
                raise InputError(
                    f"gamma_offset_db has {offset:g}, which takes a UE's target outside "
                    f"{low_db:g} to {high_db:g} dB. Use a smaller offset."
                )
        for factor in self.scenario.rho_factor or ():
            if not all(0 < rho * factor < 1 for rho in self.rho):
                raise InputError(
                    f"rho_factor has {factor:g}, but rho × rho_factor must lie strictly between "
                    "0 and 1. Change the factor."
                )
        return self

    def identity(self) -> dict[str, Any]:
        """What may not change within a run. Each own scheme adds a key for its source."""
        fixed = {"seed", "solver", "combining", "enforce_max_power"}
        sources = {
            f"source of {name}": "sha256:" + "+".join(file.sha256 for file in files)
            for name, files in self.own_schemes.items()
        }
        return self.scenario.identity() | self.model_dump(include=fixed) | sources

    def input_files(self) -> list[Path]:
        sources = [file for files in self.own_schemes.values() for file in files]
        return list(dict.fromkeys(f.path for f in [*self.scenario.files().values(), *sources]))

    def command(self) -> str:
        """The command line that reproduces the study.

        >>> Study(gamma_db="0:2:20", schemes="zf", scenario={"shadowing_db": 6}).command()
        ... # doctest: +ELLIPSIS
        'jtbf sweep --gamma 0:2:20 --rho 0.1 ... --seed 0 --set shadowing_db=6.0'
        """
        return shlex.join(["jtbf", "sweep", *self.arguments()])

    def arguments(self, locate: Callable[[Path], object] = str) -> list[str]:
        """Flags that need no config file. `locate` says where each input file will be."""
        schemes = [
            f"{locate(self.own_schemes[name][0].path)}:{name.rpartition(':')[2]}"
            if name in self.own_schemes
            else name
            for name in self.schemes
        ]
        values = {name: getattr(self, name) for name in Sweep.model_fields} | dict(self.scenario)
        values |= {axis: format_axis(values[axis]) for axis in AXES} | {"schemes": tuple(schemes)}
        values |= {name: str(locate(file.path)) for name, file in self.scenario.files().items()}

        defaults = dict(Sweep()) | dict(Scenario())
        always = {"schemes", "realizations", "seed"}
        if self.scenario.sites:
            always |= {"cells", "bs_per_cell"}
        if self.scenario.channels:  # which may bring defaults of its own
            always |= set(EXPORTED_SETTINGS)
        return [
            word
            for name, value in values.items()
            if value is not None and (name in always or value != defaults[name])
            for word in _as_flag(name, value)
        ]


def _as_flag(name: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [FLAGS[name] if value else FLAGS[name].replace("--", "--no-")]
    items = [str(item) for item in (value if isinstance(value, tuple) else [value])]
    text = ",".join(items)
    if isinstance(value, tuple) and any("," in item for item in items):
        text = json.dumps(items, ensure_ascii=False)
    elif name in FLAGS:
        return [FLAGS[name], text]
    return ["--set", f"{name}={text}"]
